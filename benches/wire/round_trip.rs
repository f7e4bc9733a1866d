//! Unconnected Get_Attribute_Single, beside an echo of the same bytes. The runs are interleaved.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::process::{ADDRESS, Process, on_one_core};
use crate::quantile;

/// How many times the processes are started, since each start has a speed of its own.
const STARTS: usize = 9;
const ROUNDS: usize = 7;
const REQUESTS: usize = 2000;
/// Reads the Identity object's vendor ID.
const ITEMS: &[u8] = b"\0\0\0\0\0\0\x02\0\0\0\0\0\xB2\0\x08\0\x0E\x03\x20\x01\x24\x01\x30\x01";

pub fn echo() -> Result<()> {
    let listener = TcpListener::bind((ADDRESS, 0))?;
    println!("{}", listener.local_addr()?);
    let mut stream = listener.accept()?.0;
    let mut buffer = [0; 512];
    stream.set_nodelay(true)?;
    while let length @ 1.. = stream.read(&mut buffer)? {
        stream.write_all(&buffer[..length])?;
    }
    Ok(())
}

struct Peer {
    stream: TcpStream,
    request: Vec<u8>,
}

impl Peer {
    fn new(mut stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        stream.write_all(&[&b"\x65\0\x04\0"[..], &[0; 20], b"\x01\0\0\0"].concat())?;
        let mut reply = [0; 28];
        stream.read_exact(&mut reply)?;
        Ok(Self { stream, request: [&[0x6F, 0, ITEMS.len() as u8, 0], &reply[4..8], &[0; 16], ITEMS].concat() })
    }

    /// The median of one round, in microseconds.
    fn measure(&mut self) -> Result<f64> {
        let mut reply = [0; 512];
        let once = |_| {
            let start = Instant::now();
            self.stream.write_all(&self.request)?;
            let length = self.stream.read(&mut reply)?;
            let time = start.elapsed().as_secs_f64() * 1e6;
            ensure!(
                reply[..length] == self.request || (length == 46 && reply[40..43] == [0x8E, 0, 0]),
                "a wrong reply"
            );
            Ok(time)
        };
        Ok(quantile((0..REQUESTS).map(once).collect::<Result<_>>()?, 0.5))
    }
}

/// Each round's time for the echo, for driveport and for each other adapter.
fn rounds(others: &[Ipv4Addr]) -> Result<Vec<Vec<f64>>> {
    let echo = Process::helper(&["echo"])?;
    let _driveport = Process::driveport(&[])?;
    let mut peers = vec![Peer::new(TcpStream::connect(echo.ready.trim())?)?];
    for &address in [ADDRESS].iter().chain(others) {
        peers.push(Peer::new(TcpStream::connect((address, 44_818))?)?);
    }
    (0..ROUNDS).map(|_| peers.iter_mut().map(Peer::measure).collect()).collect()
}

pub fn run(others: &[Ipv4Addr]) -> Result<()> {
    let rounds = on_one_core(|| (0..STARTS).map(|_| rounds(others)).collect::<Result<Vec<_>>>())?.concat();
    let names = ["TCP echo".into(), "driveport".into()].into_iter().chain(others.iter().map(Ipv4Addr::to_string));
    for (index, name) in names.enumerate() {
        let median = |of: &dyn Fn(&[f64]) -> f64| quantile(rounds.iter().map(|round| of(round)).collect(), 0.5);
        let time = median(&|round| round[index]);
        let ratio = median(&|round| round[index] / round[0]);
        println!("round trip, {name}: p50 {time:.1} µs, {ratio:.2} × the echo");
    }
    Ok(())
}
