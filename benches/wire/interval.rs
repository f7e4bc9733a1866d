//! How well a 1 ms packet interval is kept, as the receiver sees it.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use driveport_master::enip::{Assemblies, Connection, Session};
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

/// The mean interval, and the 99th percentile of its distance from 1 ms, both in microseconds.
type Timing = (f64, f64);

fn measure(mut receive: impl FnMut() -> Result<()>) -> Result<Timing> {
    (0..20).try_for_each(|_| receive())?;
    let (start, mut intervals) = (Instant::now(), Vec::new());
    let mut last = start;
    while last - start < ROUND {
        receive()?;
        let now = Instant::now();
        intervals.push((now - std::mem::replace(&mut last, now)).as_secs_f64() * 1e6);
    }
    let mean = intervals.iter().sum::<f64>() / intervals.len() as f64;
    Ok((mean, quantile(intervals.iter().map(|interval| (interval - 1000.0).abs()).collect(), 0.99)))
}

fn bare() -> Result<Timing> {
    let socket = UdpSocket::bind((ADDRESS, 0))?;
    let _sender = Process::helper(&["sender", &socket.local_addr()?.port().to_string()])?;
    measure(|| Ok(socket.recv(&mut [0; 64]).map(drop)?))
}

fn connect(address: Ipv4Addr, assemblies: Assemblies) -> Result<Connection> {
    Connection::open(Session::open(address)?, assemblies, INTERVAL, 7)
}

fn class_1(mut connection: Connection, output: &[u8]) -> Result<Timing> {
    let measured = measure(|| connection.send(output).and_then(|()| connection.receive().map(drop)));
    connection.close().and(measured)
}

fn report(name: &str, rounds: &[(Timing, Timing)]) {
    let median = |of: fn(&(Timing, Timing)) -> f64| quantile(rounds.iter().map(of).collect(), 0.5);
    let (mean, jitter, ratio) =
        (median(|round| round.0.0), median(|round| round.0.1), median(|round| round.0.1 / round.1.1));
    println!("1 ms interval, {name}: mean {mean:.1} µs, p99 jitter {jitter:.0} µs, {ratio:.2} × the bare sender");
}

pub fn run(others: &[String]) -> Result<()> {
    let _driveport = Process::driveport(&[])?;
    let mut adapters = vec![("driveport", ADDRESS, Assemblies::SPEED_CONTROL)];
    for other in others {
        let (address, numbers) = other.split_once(',').context("give IP,CONFIGURATION,OUTPUT,BYTES,INPUT,BYTES")?;
        let numbers = numbers.split(',').map(str::parse).collect::<Result<Vec<u16>, _>>()?;
        let [configuration, output, consumed, input, produced] = numbers[..].try_into()?;
        adapters.push((
            address,
            address.parse()?,
            Assemblies { configuration, output: (output, consumed), input: (input, produced) },
        ));
    }
    let (mut floors, mut results) = (Vec::new(), vec![Vec::new(); adapters.len()]);
    for _ in 0..ROUNDS {
        let floor = bare()?;
        floors.push((floor, floor));
        for (&(_, address, assemblies), results) in adapters.iter().zip(&mut results) {
            results.push((class_1(connect(address, assemblies)?, &vec![0; assemblies.output.1.into()])?, floor));
        }
    }
    report("bare sender", &floors);
    adapters.iter().zip(&results).for_each(|(adapter, results)| report(adapter.0, results));
    Ok(())
}

/// Keeps 1,000 clients connected, each having sent `greeting`, until `ends`. Flooding ones keep sending it.
fn crowd(greeting: &[u8], floods: bool, ends: &AtomicBool) -> Result<()> {
    let join = || -> Result<TcpStream> {
        let mut stream = TcpStream::connect((ADDRESS, 44_818))?;
        stream.write_all(greeting).ok();
        Ok(stream.set_nonblocking(true).map(|()| stream)?)
    };
    let mut clients = (0..1000).map(|_| join()).collect::<Result<Vec<_>>>()?;
    while !ends.load(Ordering::Relaxed) {
        for client in clients.iter_mut().filter(|_| floods) {
            let is_closed = matches!(client.read(&mut [0; 16_384]), Ok(0));
            if is_closed || client.write(greeting).is_err_and(|error| error.kind() != std::io::ErrorKind::WouldBlock) {
                *client = join()?;
            }
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}

pub fn in_a_crowd() -> Result<()> {
    let (driveport, list_identity) = (Process::driveport(&[])?, [&[0x63][..], &[0; 23]].concat());
    println!("crowd, before: {:.1} MB", driveport.megabytes()?);
    for (name, greeting) in
        [("idle", Vec::new()), ("half-open", list_identity[..10].to_vec()), ("flooding", list_identity.repeat(40))]
    {
        let round = |_| {
            let (floor, connection, ends) =
                (bare()?, connect(ADDRESS, Assemblies::SPEED_CONTROL)?, AtomicBool::new(false));
            std::thread::scope(|scope| {
                let crowd = scope.spawn(|| crowd(&greeting, name == "flooding", &ends));
                let measured = class_1(connection, &[0; 4]);
                ends.store(true, Ordering::Relaxed);
                crowd.join().unwrap().and(Ok((measured?, floor)))
            })
        };
        report(&format!("among 1,000 {name} clients"), &(0..3).map(round).collect::<Result<Vec<_>>>()?);
        println!("crowd, after the {name} clients: {:.1} MB", driveport.megabytes()?);
    }
    Ok(())
}
