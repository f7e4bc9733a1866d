//! One slow or failed thing holds up no other.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;

use rustix::fs::{CWD, FileType, Mode, mknodat};
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use tempfile::TempDir;

use crate::support::process::{Client, Process, address, driveport, eventually};

/// Lets the process open only this many descriptors more than it has.
fn limit_descriptors(process: &Process, spare: u64) {
    let open = fs::read_dir(format!("/proc/{}/fd", process.id())).unwrap().count() as u64;
    prlimit(Some(process.id()), Resource::Nofile, Rlimit { current: Some(open + spare), maximum: Some(open + 100) })
        .unwrap();
}

/// Whether the devices' thread is waiting, and not running.
fn is_asleep(process: &Process) -> bool {
    fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap().contains(") S ")
}

#[test]
fn a_listener_that_is_out_of_descriptors_backs_off_and_says_so() {
    for (preset, port) in [("fena-01", 44_818), ("fena-01-modbus", 5020), ("fcan-01", 7301)] {
        let process = Process::start(&[preset]);
        limit_descriptors(&process, 0);
        let _clients: Vec<_> = (0..30).map(|_| TcpStream::connect((process.address, port)).unwrap()).collect();
        eventually(|| process.log().contains("cannot accept more clients"));
        eventually(|| is_asleep(&process));
        assert_eq!(process.log().matches("cannot accept").count(), 1, "{preset}");
    }
}

#[test]
fn clients_leave_descriptors_for_storing_settings_and_for_status() {
    let process = Process::start(&[]);
    let mut first = process.client();
    limit_descriptors(&process, 10);
    let clients: Vec<_> = (0..30).map(|_| TcpStream::connect((process.address, 44_818)).unwrap()).collect();
    eventually(|| process.log().contains("cannot accept more clients"));
    assert_eq!((first.set(0x2A, 1, 22, &[1]), process.ask(&["status"]).0), (Ok(vec![]), 0));
    drop(clients);
    assert_eq!(Client::connect(process.address).get(0x2A, 1, 22), Ok(vec![1]));
}

#[test]
fn idle_clients_of_the_control_socket_leave_descriptors_too() {
    let process = Process::start(&[]);
    let mut client = process.client();
    limit_descriptors(&process, 10);
    let _idle: Vec<_> = (0..30).map(|_| UnixStream::connect(process.state.join("control.sock")).unwrap()).collect();
    assert_eq!(process.ask(&["status"]).0, 1, "this comes after all the others, and finds no room");
    assert_eq!(client.set(0x2A, 1, 22, &[1]), Ok(vec![]));
}

#[test]
fn a_stored_bus_whose_port_is_taken_does_not_stop_the_start() {
    let state = TempDir::new().unwrap();
    let stored = r#"{"format": 1, "values": {"bus": "modbus-tcp", "profile": "abb-drives"}}"#;
    fs::write(state.path().join("fena-01.json"), stored).unwrap();
    let host = address();
    let taken = TcpListener::bind((host, 5020)).unwrap();
    let process = Process::start_in(state.path(), &["--set", &format!("ethernet.listen={host}")]);
    assert!(process.ready.contains("cannot listen"), "{}", process.ready);
    drop(taken);
    eventually(|| TcpStream::connect((host, 5020)).is_ok());
}

#[test]
fn a_file_that_hangs_at_the_start_does_not_keep_the_process_from_ending() {
    let state = TempDir::new().unwrap();
    mknodat(CWD, state.path().join("fena-01.json"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    let mut command = driveport();
    command.args(["run", "--listen", &address().to_string(), "--state"]).arg(state.path());
    let mut child = command.spawn().unwrap();
    // The workers start just before the file is opened.
    let is_workers =
        |thread: fs::DirEntry| fs::read_to_string(thread.path().join("comm")).is_ok_and(|name| name == "workers\n");
    eventually(|| fs::read_dir(format!("/proc/{}/task", child.id())).unwrap().flatten().any(is_workers));
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    eventually(|| child.try_wait().unwrap().is_some());
    child.wait().unwrap();
}
