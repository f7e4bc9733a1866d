//! The real process with a Modbus drive that has no watchdog: nothing may keep the stop from the drive's registers.

use std::io::{PipeReader, PipeWriter, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::fs::{Mode, OFlags, fcntl_setfl};
use rustix::process::Signal;
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::support::drive_server::DriveServer;
use crate::support::process::{Client, Process, eventually};

/// A process whose motor runs, with `prepare` applied to its command.
fn running(drive: &DriveServer, more: &[&str], prepare: impl FnOnce(&mut Command)) -> Process {
    let usual = ["fena-01", "--set", "adapter.control_timeout=600", "--drive", &drive.link];
    let process = Process::start_with(&[&usual, more].concat(), prepare);
    eventually(|| process.status(0)["drive"]["online"] == true);
    process.client().spin();
    assert!(drive.has_start());
    process
}

#[test]
fn the_stop_is_written_however_many_signals_come() {
    let drive = DriveServer::start();
    let mut process = running(&drive, &[], |_| {});
    for signal in [Signal::TERM, Signal::HUP, Signal::INT].repeat(3) {
        process.signal(signal);
    }
    assert_eq!((process.wait(), drive.has_start()), (0, false));
}

#[test]
fn no_signal_that_can_be_caught_skips_the_stop() {
    for signal in [Signal::QUIT, Signal::USR1, Signal::ALARM] {
        let drive = DriveServer::start();
        let mut process = running(&drive, &[], |_| {});
        // Ctrl-Z, which would hold up the next signal for ever.
        process.signal(Signal::TSTP);
        process.signal(signal);
        assert_eq!((process.wait(), drive.has_start()), (0, false), "{signal:?}");
    }
}

#[test]
fn the_stop_waits_for_a_drive_that_is_away() {
    let drive = DriveServer::start();
    let mut process = running(&drive, &[], |_| {});
    drive.set_away(true);
    eventually(|| process.status(0)["motor"] == "unknown");
    process.signal(Signal::TERM);
    process.signal(Signal::HUP);
    eventually(|| process.log().contains("stopping the motors"));
    let missed = drive.missed();
    eventually(|| drive.missed() > missed);
    drive.set_away(false);
    assert_eq!((process.wait(), drive.has_start()), (0, false));
}

#[test]
fn a_stop_that_never_arrives_is_reported() {
    let drive = DriveServer::start();
    let mut process = running(&drive, &[], |_| {});
    drive.set_away(true);
    process.signal(Signal::TERM);
    process.wait();
    assert!(process.log().contains("the drive has not taken the stop"), "{}", process.log());
}

fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, mut writer) = std::io::pipe().unwrap();
    fcntl_setfl(&writer, OFlags::NONBLOCK).unwrap();
    while writer.write(b".").is_ok() {}
    fcntl_setfl(&writer, OFlags::empty()).unwrap();
    (reader, writer)
}

#[test]
fn a_full_log_pipe_holds_up_neither_a_plugins_panic_nor_the_end() {
    let (_reader, writer) = full_pipe();
    let drive = DriveServer::start();
    let mut process = running(&drive, &["--plugin", "probe"], |command| _ = command.stderr(writer));
    process.client().set(0x70, 1, 1, &[1]).unwrap();
    eventually(|| !drive.has_start());
    assert!(process.status(0)["reasons"][0].as_str().unwrap().contains("panicked"));
    assert_eq!(process.terminate(), 0);
}

#[test]
fn a_panic_with_a_full_log_pipe_stops_no_other_device() {
    let (_reader, writer) = full_pipe();
    let arguments = ["fena-01", "--count", "2", "--plugin", "probe", "--set", "adapter.control_timeout=600"];
    let process = Process::start_with(&arguments, |command| _ = command.stderr(writer));
    let mut clients = [process.client(), Client::connect((process.address.to_bits() + 1).into())];
    clients.iter_mut().for_each(Client::spin);
    clients[0].set(0x70, 1, 1, &[1]).unwrap();
    eventually(|| process.status(0)["motor"] == "stopped");
    assert_eq!(clients[1].get(4, 71, 3), Ok(vec![0xF4, 4, 0x84, 0x03]));
}

/// Makes a new terminal the command's own, and its standard error. Dropping the result closes the terminal.
#[allow(unsafe_code)]
fn give_terminal(command: &mut Command, ignores_hang_up: bool) -> OwnedFd {
    let terminal = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&terminal).and(unlockpt(&terminal)).unwrap();
    let name = ptsname(&terminal, Vec::new()).unwrap();
    command.stderr(rustix::fs::open(name, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap());
    // SAFETY: between fork and exec this makes only system calls, which take no lock and do not allocate.
    unsafe {
        command.pre_exec(move || {
            libc::signal(libc::SIGHUP, if ignores_hang_up { libc::SIG_IGN } else { libc::SIG_DFL });
            rustix::process::setsid()?;
            Ok(rustix::process::ioctl_tiocsctty(rustix::stdio::stderr().as_fd())?)
        });
    }
    terminal
}

#[test]
fn closing_the_terminal_stops_the_motor() {
    let (drive, mut terminal) = (DriveServer::start(), None);
    let mut process = running(&drive, &[], |command| terminal = Some(give_terminal(command, false)));
    drop(terminal);
    assert_eq!((process.wait(), drive.has_start()), (0, false));
}

#[test]
fn under_nohup_the_process_outlives_its_terminal() {
    let (drive, mut terminal) = (DriveServer::start(), None);
    let mut process = running(&drive, &[], |command| terminal = Some(give_terminal(command, true)));
    drop(terminal);
    process.signal(Signal::HUP);
    // A process that was ending would refuse this, and a dead one would not answer.
    process.client().set(4, 21, 3, &[0x60, 0, 0, 0]).unwrap();
    eventually(|| !drive.has_start());
    process.client().spin();
    assert_eq!((process.terminate(), drive.has_start()), (0, false));
}
