//! How well a 1 ms packet interval is kept, by the kernel's stamps on the packets as they arrive.

use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use driveport_master::enip::{Assemblies, Assembly, Connection, Session};
use rustix::thread::{ClockId, Timespec, clock_nanosleep_absolute};

use crate::process::{ADDRESS, Process};
use crate::quantile;

const INTERVAL: Duration = Duration::from_millis(1);
const ROUNDS: usize = 11;
const ROUND: Duration = Duration::from_millis(1500);

/// Sends a packet at each absolute deadline, and does nothing else.
pub fn bare_sender(port: u16) -> Result<()> {
    let socket = UdpSocket::bind((ADDRESS, 0))?;
    rustix::thread::set_current_timer_slack(std::num::NonZero::new(1))?;
    println!("ready");
    let mut due = rustix::time::clock_gettime(ClockId::Monotonic);
    loop {
        due += Timespec::try_from(INTERVAL)?;
        clock_nanosleep_absolute(ClockId::Monotonic, &due)?;
        socket.send_to(&[0; 24], (ADDRESS, port))?;
    }
}

/// In microseconds.
#[derive(Clone, Copy)]
pub struct Timing {
    mean: f64,
    /// The 99th percentile of an interval's distance from 1 ms.
    jitter: f64,
}

/// One round's timing, beside the bare sender's in the same round.
#[derive(Clone, Copy)]
pub struct Round {
    pub measured: Timing,
    pub floor: Timing,
}

struct Adapter<'a> {
    name: &'a str,
    address: Ipv4Addr,
    assemblies: Assemblies,
}

/// When the packet last received reached the socket. This leaves out how long the receiver took to wake.
#[allow(unsafe_code)]
fn arrival(socket: &UdpSocket) -> Result<Duration> {
    const SIOCGSTAMPNS: libc::Ioctl = 0x8907;
    let mut stamp = libc::timespec::default();
    // SAFETY: the call writes one `timespec`, and `stamp` outlives it.
    ensure!(unsafe { libc::ioctl(socket.as_raw_fd(), SIOCGSTAMPNS, &raw mut stamp) } == 0, "a packet has no stamp");
    Ok(Duration::new(stamp.tv_sec.try_into()?, stamp.tv_nsec.try_into()?))
}

/// `receive` waits for a packet and gives its arrival.
fn measure(mut receive: impl FnMut() -> Result<Duration>) -> Result<Timing> {
    // The first request for a stamp turns them on.
    let start = (0..100).try_fold(Duration::ZERO, |_, _| receive())?;
    let mut last = start;
    let mut intervals = Vec::new();
    while last.saturating_sub(start) < ROUND {
        let now = receive()?;
        intervals.push(now.saturating_sub(last).as_secs_f64() * 1e6);
        last = now;
    }
    let mean = intervals.iter().sum::<f64>() / intervals.len() as f64;
    let jitter = quantile(intervals.iter().map(|interval| (interval - 1000.0).abs()).collect(), 0.99);
    Ok(Timing { mean, jitter })
}

pub fn bare() -> Result<Timing> {
    let socket = UdpSocket::bind((ADDRESS, 0))?;
    let _sender = Process::helper(&["sender", &socket.local_addr()?.port().to_string()])?;
    measure(|| socket.recv(&mut [0; 64]).map_err(Into::into).and_then(|_| arrival(&socket)))
}

pub fn connect(address: Ipv4Addr, assemblies: Assemblies) -> Result<Connection> {
    Connection::open(Session::open(address)?, assemblies, INTERVAL, 7)
}

pub fn class_1(mut connection: Connection, output: &[u8]) -> Result<Timing> {
    let measured = measure(|| {
        connection.send(output)?;
        connection.receive()?;
        arrival(&connection.socket)
    });
    connection.close().and(measured)
}

pub fn report(name: &str, rounds: &[Round]) {
    let median = |of: fn(&Round) -> f64| quantile(rounds.iter().map(of).collect(), 0.5);
    let mean = median(|round| round.measured.mean);
    let jitter = median(|round| round.measured.jitter);
    let ratio = median(|round| round.measured.jitter / round.floor.jitter);
    println!("1 ms interval, {name}: mean {mean:.1} µs, p99 jitter {jitter:.0} µs, {ratio:.2} × the bare sender");
}

pub fn run(others: &[String]) -> Result<()> {
    let _driveport = Process::driveport(&[])?;
    let mut adapters = vec![Adapter { name: "driveport", address: ADDRESS, assemblies: Assemblies::SPEED_CONTROL }];
    for other in others {
        let (address, numbers) = other.split_once(',').context("give IP,CONFIGURATION,OUTPUT,BYTES,INPUT,BYTES")?;
        let numbers = numbers.split(',').map(str::parse).collect::<Result<Vec<u16>, _>>()?;
        let [configuration, output, consumed, input, produced] = numbers[..].try_into()?;
        let output = Assembly { instance: output, size: consumed };
        let input = Assembly { instance: input, size: produced };
        let assemblies = Assemblies { configuration, output, input };
        adapters.push(Adapter { name: address, address: address.parse()?, assemblies });
    }
    let mut floors = Vec::new();
    let mut results = vec![Vec::new(); adapters.len()];
    for _ in 0..ROUNDS {
        let floor = bare()?;
        floors.push(Round { measured: floor, floor });
        for (&Adapter { address, assemblies, .. }, results) in adapters.iter().zip(&mut results) {
            let measured = class_1(connect(address, assemblies)?, &vec![0; assemblies.output.size.into()])?;
            results.push(Round { measured, floor });
        }
    }
    report("bare sender", &floors);
    for (adapter, results) in adapters.iter().zip(&results) {
        report(adapter.name, results);
    }
    Ok(())
}
