//! What one idle device costs, and what many running ones do.

use std::time::{Duration, Instant};

use anyhow::Result;
use driveport_master::enip::{Assemblies, Connection, Session};

use crate::process::{ADDRESS, Process, Tally};
use crate::quantile;

const INTERVAL: Duration = Duration::from_millis(10);

struct IdleCost {
    megabytes: f64,
    load: f64,
    start_milliseconds: f64,
}

/// Memory depends on where the process happens to be mapped, so several are measured.
pub fn idle() -> Result<()> {
    let one = |_| {
        let process = Process::driveport(&[])?;
        let load = process.load_during(|| {
            std::thread::sleep(Duration::from_millis(2500));
            Ok(())
        })?;
        Ok(IdleCost {
            megabytes: process.megabytes()?,
            load,
            start_milliseconds: process.start_time.as_secs_f64() * 1e3,
        })
    };
    let runs = (0..11).map(one).collect::<Result<Vec<_>>>()?;
    let of = |figure: fn(&IdleCost) -> f64, share| quantile(runs.iter().map(figure).collect(), share);
    let megabytes = of(|run| run.megabytes, 0.5);
    let most = of(|run| run.megabytes, 1.0);
    let load = of(|run| run.load, 0.5);
    let start = of(|run| run.start_milliseconds, 0.5);
    println!("one idle device: {megabytes:.1} MB (at most {most:.1}), {load:.2} % of a core, ready in {start:.0} ms");
    Ok(())
}

pub fn run() -> Result<()> {
    for count in [25, 125, 250] {
        many(count)?;
    }
    Ok(())
}

/// Each connection times out after 16 intervals, a usual scanner's setting at 10 ms.
fn many(count: u32) -> Result<()> {
    let process = Process::driveport(&["--count", &count.to_string()])?;
    let open = |index: u32| {
        let session = Session::open((ADDRESS.to_bits() + index).into())?;
        let connection = Connection::open(session, Assemblies::SPEED_CONTROL, INTERVAL, 2)?;
        Ok(connection.socket.set_nonblocking(true).map(|()| connection)?)
    };
    let mut connections = (0..count).map(open).collect::<Result<Vec<_>>>()?;
    let mut due = Instant::now();
    let mut scan = |control: u8, cycles: u32| -> Result<u32> {
        let mut received = 0;
        for _ in 0..cycles {
            for connection in &mut connections {
                connection.send(&[control, 0, 0x84, 0x03])?;
                received += std::iter::from_fn(|| connection.socket.recv(&mut [0; 64]).ok()).count() as u32;
            }
            due += INTERVAL;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        Ok(received)
    };
    scan(0x60, 10).and(scan(0x61, 100))?;
    let mut received = 0;
    let load = process.load_during(|| scan(0x61, 1000).map(|count| received = count))?;
    let (megabytes, Tally { running, losses }) = std::thread::scope(|scope| {
        let status = scope.spawn(|| process.tally());
        while !status.is_finished() {
            scan(0x61, 1)?;
        }
        anyhow::Ok((process.megabytes()?, status.join().unwrap()?))
    })?;
    println!(
        "{count} drives at 10 ms: {load:.1} % of a core ({:.3} each), {megabytes:.1} MB, {running} running, {losses} timeouts, {:.2} % of inputs",
        load / f64::from(count),
        f64::from(received) / f64::from(count * 1000) * 100.0
    );
    Ok(())
}
