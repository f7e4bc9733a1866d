//! The real command, on a loopback address of its own.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::enip::{Reply, frame, message, parse, unconnected};

pub fn driveport() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_driveport"));
    command.env_remove("DRIVEPORT_PLUGIN_PATH").env_remove("DRIVEPORT_LOG");
    command
}

/// Runs the command to its end, and gives its exit status, standard output and standard error.
pub fn run(arguments: &[&str]) -> (i32, String, String) {
    let output = driveport().args(arguments).output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

/// A loopback address, with some after it, that no other test or test process uses.
pub fn address() -> Ipv4Addr {
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [low, high, ..] = std::process::id().to_le_bytes();
    Ipv4Addr::new(127, 1 + high % 250, low, NEXT.fetch_add(4, Ordering::Relaxed))
}

#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    let end = Instant::now() + Duration::from_secs(30);
    while !condition() {
        assert!(Instant::now() < end, "not within 30 seconds");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Process {
    child: Child,
    pub address: Ipv4Addr,
    pub ready: String,
    pub state: PathBuf,
    folder: TempDir,
}

impl Process {
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_with(arguments, |_| {})
    }

    /// `prepare` may change the command, to give it another standard error for one.
    pub fn start_with(arguments: &[&str], prepare: impl FnOnce(&mut Command)) -> Self {
        let folder = TempDir::new().unwrap();
        Self::launch(&folder.path().join("state"), arguments, folder, prepare)
    }

    pub fn start_in(state: &Path, arguments: &[&str]) -> Self {
        Self::launch(state, arguments, TempDir::new().unwrap(), |_| {})
    }

    fn launch(state: &Path, arguments: &[&str], folder: TempDir, prepare: impl FnOnce(&mut Command)) -> Self {
        let address = address();
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut command = driveport();
        command.arg("run").args(["--listen", &address.to_string(), "--state"]).arg(state).args(arguments);
        if !arguments.contains(&"--can") {
            command.args(["--can", &format!("tcp:{address}:7301")]);
        }
        prepare(command.stdout(Stdio::piped()).stderr(log));
        let mut child = command.spawn().unwrap();
        let mut ready = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut ready).unwrap();
        let process = Self { child, address, ready, state: state.into(), folder };
        assert!(process.ready.starts_with("ready"), "{}", process.log());
        process
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    /// Runs a command that talks to this process.
    pub fn ask(&self, arguments: &[&str]) -> (i32, String, String) {
        run(&[arguments, &["--state", self.state.to_str().unwrap()]].concat())
    }

    /// The status of a device, counted from 0.
    pub fn status(&self, device: usize) -> serde_json::Value {
        serde_json::from_str::<serde_json::Value>(&self.ask(&["status", "--json"]).1).unwrap()["devices"][device].take()
    }

    pub fn id(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.id(), signal).unwrap();
    }

    /// Stops the process as a debugger or a frozen container would, and returns once it stands still.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        let stat = format!("/proc/{}/stat", self.child.id());
        eventually(|| std::fs::read_to_string(&stat).unwrap().contains(") T "));
    }

    /// Gives the exit status, once the process has ended by itself.
    pub fn wait(&mut self) -> i32 {
        eventually(|| self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code().unwrap()
    }

    pub fn terminate(&mut self) -> i32 {
        self.signal(Signal::TERM);
        self.wait()
    }

    pub fn client(&self) -> Client {
        Client::connect(self.address)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// An EtherNet/IP session over a real socket.
pub struct Client {
    pub stream: TcpStream,
    session: u32,
}

impl Client {
    pub fn connect(address: Ipv4Addr) -> Self {
        let stream = TcpStream::connect((address, 44_818)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let mut client = Self { stream, session: 0 };
        client.session =
            u32::from_le_bytes(client.exchange(&frame(0x65, 0, &[1, 0, 0, 0])).unwrap()[4..8].try_into().unwrap());
        client
    }

    pub fn exchange(&mut self, request: &[u8]) -> std::io::Result<Vec<u8>> {
        self.stream.write_all(request)?;
        let mut reply = vec![0; 24];
        self.stream.read_exact(&mut reply)?;
        reply.resize(24 + usize::from(u16::from_le_bytes([reply[2], reply[3]])), 0);
        self.stream.read_exact(&mut reply[24..])?;
        Ok(reply)
    }

    /// Sends a request, and does not wait for its reply.
    pub fn post(&mut self, message: &[u8]) {
        self.stream.write_all(&unconnected(self.session, message)).unwrap();
    }

    pub fn request(&mut self, message: &[u8]) -> std::io::Result<Reply> {
        Ok(parse(&self.exchange(&unconnected(self.session, message))?[40..]))
    }

    pub fn try_service(&mut self, service: u8, ids: &[u16], data: &[u8]) -> std::io::Result<Reply> {
        self.request(&message(service, ids, data))
    }

    pub fn get(&mut self, class: u16, instance: u16, attribute: u16) -> Reply {
        self.try_service(0x0E, &[class, instance, attribute], &[]).unwrap()
    }

    pub fn set(&mut self, class: u16, instance: u16, attribute: u16, data: &[u8]) -> Reply {
        self.try_service(0x10, &[class, instance, attribute], data).unwrap()
    }

    /// Runs the motor to 900 rpm through assembly 21. The device needs a control timeout.
    pub fn spin(&mut self) {
        for control in [0x60, 0x61] {
            self.set(4, 21, 3, &[control, 0, 0x84, 0x03]).unwrap();
        }
        eventually(|| self.get(4, 71, 3) == Ok(vec![0xF4, 4, 0x84, 0x03]));
    }
}
