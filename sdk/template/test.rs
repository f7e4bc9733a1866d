//! The plugin on virtual time, with a simulated drive.

use std::time::Duration;

use driveport_testkit::{Bench, Error, fail_safe};

fn bench() -> Result<Bench, Error> {
    Bench::new(&[&my_plugin::PLUGIN], "my-plugin")
}

#[test]
fn the_motor_runs_no_faster_than_the_limit() -> Result<(), Error> {
    let mut bench = bench()?;
    bench.set("my-plugin.limit", 600)?;
    bench.send(180, &[0, 0, 0x84, 0x03])?;
    bench.send(180, &[1, 0, 0x84, 0x03])?;
    bench.run(Duration::from_secs(1));
    assert_eq!(bench.receive(190)?, 600i16.to_le_bytes());
    Ok(())
}

#[test]
fn the_profile_fails_safe() -> Result<(), Error> {
    assert_eq!(fail_safe::broken_rules(bench)?, Vec::<String>::new());
    Ok(())
}
