//! The cyclic path in one process, through the plugins' .so files, with the simulated drive's own work included.

#![allow(clippy::unwrap_used, missing_docs)]

#[path = "../tests/cyclic/paths.rs"]
mod paths;

use std::time::Instant;

use criterion::Criterion;
use driveport_loader::Loader;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let loader = Loader::new(vec![std::env::current_exe().unwrap().parent().unwrap().into()], Vec::new());
    for mut path in paths::all(&loader) {
        criterion.bench_function(&format!("{}, steady", path.name), |bencher| bencher.iter(|| path.cycle(900)));
        let mut rpm = 900;
        let mut next = || {
            rpm = 1801 - rpm;
            rpm
        };
        criterion
            .bench_function(&format!("{}, new reference", path.name), |bencher| bencher.iter(|| path.cycle(next())));

        // Each output comes after a real millisecond of sleep, so that the caches are as cold as in use.
        let mut times: Vec<_> = (0..3000)
            .map(|_| {
                let rpm = next();
                std::thread::sleep(std::time::Duration::from_millis(1));
                let start = Instant::now();
                path.command(rpm);
                let time = start.elapsed();
                assert_eq!(path.device.demand().command.ref1, i32::from(rpm) * 1000);
                path.answer();
                time
            })
            .collect();
        times.sort();
        println!("{}, output in to DCU command out: p50 {:.1?}, p99 {:.1?}\n", path.name, times[1500], times[2970]);
    }
}
