//! The 1 ms packet interval under load: from TCP clients, and from other programs. The bare sender has the same load.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use driveport_master::enip::Assemblies;

use crate::interval::{Round, bare, class_1, connect, report};
use crate::process::{ADDRESS, Process};

const ROUNDS: usize = 5;

/// Runs `work` beside `threads` of `load`, which returns once its flag is set.
fn beside<T>(
    threads: usize,
    load: impl Fn(&AtomicBool) -> Result<()> + Sync,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let ends = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let loads: Vec<_> = (0..threads).map(|_| scope.spawn(|| load(&ends))).collect();
        let result = work();
        ends.store(true, Ordering::Relaxed);
        loads.into_iter().try_for_each(|load| load.join().unwrap()).and(result)
    })
}

/// Connects 1,000 clients that each send `greeting`. Until `ends`, flooding ones keep sending it, and reconnect when closed.
fn crowd(greeting: &[u8], floods: bool, has_joined: &AtomicBool, ends: &AtomicBool) -> Result<()> {
    let join = || -> Result<TcpStream> {
        let mut stream = TcpStream::connect((ADDRESS, 44_818))?;
        stream.write_all(greeting).ok();
        Ok(stream.set_nonblocking(true).map(|()| stream)?)
    };
    let mut clients = (0..1000).map(|_| join()).collect::<Result<Vec<_>>>()?;
    has_joined.store(true, Ordering::Relaxed);
    while !ends.load(Ordering::Relaxed) {
        if floods {
            for client in &mut clients {
                let is_closed = matches!(client.read(&mut [0; 16_384]), Ok(0));
                if is_closed
                    || client.write(greeting).is_err_and(|error| error.kind() != std::io::ErrorKind::WouldBlock)
                {
                    *client = join()?;
                }
            }
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}

pub fn in_a_crowd() -> Result<()> {
    let driveport = Process::driveport(&[])?;
    let list_identity = [&[0x63][..], &[0; 23]].concat();
    println!("crowd, before: {:.1} MB", driveport.megabytes()?);
    for (name, greeting) in
        [("idle", Vec::new()), ("half-open", list_identity[..10].to_vec()), ("flooding", list_identity.repeat(40))]
    {
        let round = |_| {
            let mut connection = connect(ADDRESS, Assemblies::SPEED_CONTROL)?;
            let has_joined = AtomicBool::new(false);
            let load = |ends: &AtomicBool| crowd(&greeting, name == "flooding", &has_joined, ends);
            beside(1, load, || {
                for _ in 0..30_000 {
                    if has_joined.load(Ordering::Relaxed) {
                        break;
                    }
                    connection.send(&[0; 4]).and_then(|()| connection.receive())?;
                }
                ensure!(has_joined.load(Ordering::Relaxed), "the clients did not all connect");
                Ok(Round { measured: class_1(connection, &[0; 4])?, floor: bare()? })
            })
        };
        report(&format!("among 1,000 {name} clients"), &(0..ROUNDS).map(round).collect::<Result<Vec<_>>>()?);
        println!("crowd, after the {name} clients: {:.1} MB", driveport.megabytes()?);
    }
    Ok(())
}

pub fn on_a_busy_machine() -> Result<()> {
    const OPTIONS: [&[&str]; 2] = [&[], &["--priority", "50", "--cpu", "0", "--lock-memory"]];
    let spin = |ends: &AtomicBool| {
        while !ends.load(Ordering::Relaxed) {}
        Ok(())
    };
    let mut results = OPTIONS.map(|_| Vec::new());
    beside(4 * std::thread::available_parallelism()?.get(), spin, || {
        for _ in 0..ROUNDS {
            let floor = bare()?;
            for (options, results) in OPTIONS.iter().zip(&mut results) {
                let _driveport = Process::driveport(options)?;
                let measured = class_1(connect(ADDRESS, Assemblies::SPEED_CONTROL)?, &[0; 4])?;
                results.push(Round { measured, floor });
            }
        }
        Ok(())
    })?;
    for (options, results) in OPTIONS.iter().zip(&results) {
        report(&format!("busy, with {options:?}"), results);
    }
    Ok(())
}
