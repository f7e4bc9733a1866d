//! One slow or failed thing holds up no other.

use std::fs;
use std::net::TcpStream;

use rustix::process::{Resource, Rlimit, prlimit};

use crate::support::process::{Client, Process, eventually};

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
