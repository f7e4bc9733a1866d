//! The built-in CAN bus, over real sockets.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

use crate::support::process::{Process, eventually, run};

pub struct Slcan(BufReader<TcpStream>);

impl Slcan {
    pub fn join(address: Ipv4Addr) -> Self {
        eventually(|| TcpStream::connect((address, 7301)).is_ok());
        let stream = TcpStream::connect((address, 7301)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn send(&mut self, lines: &str) {
        self.0.get_mut().write_all(lines.as_bytes()).unwrap();
    }

    /// Reads up to the next line that starts with `prefix`.
    pub fn until(&mut self, prefix: &str) -> String {
        loop {
            let mut line = Vec::new();
            assert_ne!(self.0.read_until(b'\r', &mut line).unwrap(), 0);
            if line.starts_with(prefix.as_bytes()) {
                return String::from_utf8(line).unwrap();
            }
        }
    }
}

fn on_line(process: &Process, count: usize) {
    eventually(|| process.log().matches("on line as").count() == count);
}

#[test]
fn several_devices_share_the_bus_and_a_stalled_client_stalls_nobody() {
    let process = Process::start(&["opte7", "--count", "2", "--set", "can.node=1"]);
    let (_stalled, mut master, mut observer) =
        (Slcan::join(process.address), Slcan::join(process.address), Slcan::join(process.address));
    on_line(&process, 2);
    // 13 MB is more than the stalled client's socket and backlog hold.
    let watcher = std::thread::spawn(move || observer.until("t413"));
    master.send(&"t10080011223344556677\r".repeat(600_000));
    master.send("C\rS6\r\rO\rt40E6004B03010100\rt4166004B03010100\r");
    assert_eq!([master.until("t40B"), watcher.join().unwrap()], ["t40B300CB00\r", "t413300CB00\r"]);
}

#[test]
fn a_second_process_joins_the_bus_finds_its_twin_and_takes_over_the_port() {
    let first = Process::start(&["fdna-01"]);
    on_line(&first, 1);
    let (address, bus) = (first.address, format!("tcp:{}:7301", first.address));
    let second = Process::start(&["atv78", "--can", &bus, "--count", "2", "--set", "can.node=62"]);
    eventually(|| second.log().contains("another node has MAC ID 63"));
    on_line(&second, 1);
    drop(first);
    on_line(&second, 2);
    let mut master = Slcan::join(address);
    master.send("t5F66004B03010100\r");
    assert_eq!(master.until("t5F3"), "t5F3300CB00\r");
}

#[test]
fn a_missing_interface_exits_with_1_and_says_what_to_do() {
    let state = tempfile::TempDir::new().unwrap();
    let (status, _, errors) = run(&["run", "opte7", "--can", "nocan9", "--state", state.path().to_str().unwrap()]);
    assert!(
        status == 1 && errors.contains("cannot open the CAN interface nocan9") && errors.contains("--can tcp:"),
        "{errors}"
    );
    assert_eq!(run(&["check", "opte7", "--count", "2"]).0, 2, "no MAC ID follows 63");
}
