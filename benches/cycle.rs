//! The cyclic path in one process, through the plugins' .so files, on each bus and to each kind of drive.

#![allow(clippy::unwrap_used, missing_docs)]

#[path = "../tests/cyclic/paths.rs"]
mod paths;

use std::time::{Duration, Instant};

use criterion::Criterion;
use driveport_loader::Loader;

/// How many cycles pass between two responses of a Modbus drive.
const BATCH: u64 = 10;

/// The Modbus line's work is timed too, though that includes the simulated drive at its far end.
fn time_cycles(path: &mut paths::Path, cycles: u64, mut rpm: impl FnMut() -> i16) -> Duration {
    let start = Instant::now();
    for cycle in 0..cycles {
        if cycle.is_multiple_of(BATCH) {
            path.serve_line();
        }
        path.cycle(rpm());
    }
    start.elapsed()
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let loader = Loader::new(vec![std::env::current_exe().unwrap().parent().unwrap().into()], Vec::new());
    for mut path in paths::all(&loader) {
        criterion.bench_function(&format!("{}, steady", path.name), |bencher| {
            bencher.iter_custom(|cycles| time_cycles(&mut path, cycles, || 900))
        });
        let mut rpm = 900;
        let mut next = || {
            rpm = 1801 - rpm;
            rpm
        };
        criterion.bench_function(&format!("{}, new reference", path.name), |bencher| {
            bencher.iter_custom(|cycles| time_cycles(&mut path, cycles, &mut next))
        });

        // Each output comes after a real millisecond of sleep, so that the caches are as cold as in use.
        let mut times: Vec<_> = (0..3000)
            .map(|_| {
                let rpm = next();
                path.serve_line();
                std::thread::sleep(Duration::from_millis(1));
                let start = Instant::now();
                path.command(rpm);
                let time = start.elapsed();
                assert_eq!(path.device.drive().demand().command.ref1, i32::from(rpm) * 1000);
                path.answer();
                time
            })
            .collect();
        times.sort();
        println!("{}, output in to DCU command out: p50 {:.1?}, p99 {:.1?}\n", path.name, times[1500], times[2970]);
    }
}
