//! The real process is stopped with SIGSTOP. Its master gives a start, and dies. That start must not act later.

use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::time::Duration;

use rustix::process::Signal;

use crate::support::drive_server::DriveServer;
use crate::support::enip::{Open, message};
use crate::support::hex;
use crate::support::process::{Process, eventually};

/// Longer than the 1.6 s that each master here may be silent for.
const STALL: Duration = Duration::from_millis(2000);

/// `connect` takes control with the motor stopped, and gives what sends the start.
fn stall<Start: FnOnce()>(arguments: &[&str], connect: impl FnOnce(&Process) -> Start) {
    let drive = DriveServer::start();
    // The link to the drive must outlast the stall, or its loss alone would withdraw the permit.
    let link = ["--drive", &drive.link, "--set", "drive.max_age_ms=60000", "--set", "drive.timeout_ms=1000"];
    let process = Process::start(&[arguments, &link].concat());
    eventually(|| process.status(0)["drive"]["online"] == true);
    let start = connect(&process);
    eventually(|| process.status(0)["master"] == "online");
    process.freeze();
    start();
    std::thread::sleep(STALL);
    process.signal(Signal::CONT);
    eventually(|| process.status(0)["master"] == "lost");
    eventually(|| process.status(0)["drive"]["fault_code"] != 0);
    assert!(!drive.was_started(), "{}", process.log());
}

#[test]
fn on_an_io_connection() {
    stall(&["fena-01"], |process| {
        let open = Open { rpi_us: 400_000, ..Open::io(21, 71, 4) };
        let id = process.client().request(&open.message()).unwrap().unwrap()[..4].to_vec();
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect((process.address, 2222)).unwrap();
        let send = move |sequence: u8, control: &str| {
            let data = hex(&format!("{sequence:02X}000000 B100 0A00 {sequence:02X}00 01000000 {control} 00 8403"));
            socket.send(&[hex("0200 0280 0800"), id.clone(), data].concat()).unwrap();
        };
        send(1, "60");
        move || (2..100).for_each(|sequence| send(sequence, "61"))
    });
}

#[test]
fn by_unconnected_requests() {
    stall(&["fena-01", "--set", "adapter.control_timeout=16"], |process| {
        let mut client = process.client();
        client.set(4, 21, 3, &hex("60 00 8403")).unwrap();
        move || {
            for output in ["60 00 8403", "61 00 8403"] {
                client.post(&message(0x10, &[4, 21, 3], &hex(output)));
            }
        }
    });
}

#[test]
fn on_modbus() {
    stall(&["fena-01-modbus", "--profile", "transparent16", "--set", "adapter.control_timeout=16"], |process| {
        let mut stream = TcpStream::connect((process.address, 5020)).unwrap();
        stream.write_all(&hex("0001 0000 0006 01 06 0000 0001")).unwrap();
        move || stream.write_all(&hex("0002 0000 0006 01 06 0000 0002").repeat(20)).unwrap()
    });
}

/// Sends SLCAN frames on the built-in bus.
fn can(process: &Process) -> impl FnMut(&[&str]) + use<> {
    let mut stream = TcpStream::connect((process.address, 7301)).unwrap();
    move |frames| frames.iter().for_each(|frame| write!(stream, "t{}\r", frame.replace(' ', "")).unwrap())
}

#[test]
fn on_devicenet() {
    stall(&["fdna-01"], |process| {
        eventually(|| process.log().contains("on line as MAC ID"));
        let mut send = can(process);
        send(&["5FE 6 01 4B 03 01 03 01", "5FC 7 01 10 05 02 09 90 01", "5FD 4 00 00 84 03"]);
        move || send(&["5FD 4 01 00 84 03"; 50])
    });
}

#[test]
fn on_canopen() {
    stall(&["fcan-01"], |process| {
        let mut send = can(process);
        // 1600 ms into the event timer of RPDO 1, and NMT start.
        send(&["603 8 2B 00 14 05 40 06 00 00", "000 2 01 03", "203 2 7E 00"]);
        move || send(&["203 2 7E 00", "203 2 7F 00"].repeat(25))
    });
}
