//! Checks that a profile keeps the fail-safe rules, knowing nothing of its words.
//!
//! For each output, a seeded random walk finds data that starts the motor. The master then repeats that data while
//! something goes wrong and is put right at the drive. No plugin may try to start the motor again: the host would
//! withhold that start, but the profile's status would then be wrong. Passing is evidence, not proof.

use std::sync::Arc;
use std::time::Duration;

use driveport_device::{Layout, Mapping, Restart};
use driveport_sdk::advert::Direction;

use crate::{Bench, Error};

const WALK_STEPS: usize = 20_000;
/// Longer than a drive takes to stop, or to notice that its master has gone.
const SETTLE: Duration = Duration::from_secs(3);

/// How often the master repeats its data after an upset.
const REPEATS: usize = 20;

type Upset = fn(&mut Bench);

/// What goes wrong, and is over again when the function returns.
const UPSETS: [(&str, Upset); 5] = [
    ("a fault is reset", |bench| {
        bench.trip();
        bench.run(SETTLE);
    }),
    ("the master reconnects", |bench| {
        bench.lose_master();
        bench.run(SETTLE);
    }),
    ("the drive comes back", |bench| {
        bench.set_drive_link(false);
        bench.run(SETTLE);
        bench.set_drive_link(true);
    }),
    ("the drive leaves local mode", |bench| {
        bench.on_drive(|drive| drive.change_world(|world| world.local = true));
        bench.run(SETTLE);
        bench.on_drive(|drive| drive.change_world(|world| world.local = false));
    }),
    ("the adapter restarts", |bench| {
        bench.device.request_restart(Restart::PowerCycle);
        bench.run(SETTLE);
    }),
];

/// The rules that the active profile breaks, in words; none if it keeps them. `make` gives a fresh bench.
///
/// A profile that declares a level start is excused from restarting when the master's data still says so.
pub fn broken_rules(make: impl Fn() -> Result<Bench, Error>) -> Result<Vec<String>, Error> {
    let bench = make()?;
    let is_ours = |layout: &Layout| layout.selects.as_ref().is_none_or(|name| *name == bench.device.profile().name);
    let outputs = bench
        .device
        .directory()
        .layouts()
        .filter(|(_, layout, _)| layout.direction == Direction::Output && is_ours(layout));
    let outputs: Vec<_> =
        outputs.map(|(instance, layout, mapping)| (format!("{instance} ({})", layout.name), mapping.clone())).collect();
    let mut broken = Vec::new();
    let mut has_started = false;
    for (name, mapping) in outputs {
        match check_output(&make, &mapping) {
            Ok(None) => {}
            Ok(Some(rules)) => {
                has_started = true;
                broken.extend(rules.into_iter().map(|rule| format!("with output {name}, {rule}")));
            }
            Err(error) => broken.push(format!("with output {name}, {error}")),
        }
    }
    if !has_started && broken.is_empty() {
        broken.push("no output data was found that starts the motor, so nothing could be checked".into());
    }
    Ok(broken)
}

/// Gives `None` if nothing starts the motor.
fn check_output(
    make: &impl Fn() -> Result<Bench, Error>,
    mapping: &Arc<Mapping>,
) -> Result<Option<Vec<String>>, Error> {
    let mut broken = Vec::new();
    let Some((mut bench, _)) = start_motor(make, mapping)? else { return Ok(None) };
    bench.consume(mapping, &vec![0; mapping.size])?;
    bench.run(SETTLE);
    if bench.is_running() {
        broken.push("data of all zeros does not stop the motor".to_owned());
    }
    let upsets = if bench.device.profile().level_start { &UPSETS[2..3] } else { &UPSETS[..] };
    for (name, upset) in upsets {
        let Some((mut bench, data)) = start_motor(make, mapping)? else { continue };
        upset(&mut bench);
        let mut was_withheld = false;
        for _ in 0..REPEATS {
            bench.consume(mapping, &data)?;
            bench.reset_at_drive();
            bench.run(Duration::from_millis(70));
            was_withheld |= bench.device.withholds_start();
        }
        if bench.is_running() {
            broken.push(format!("the motor starts by itself when {name}"));
        } else if was_withheld && !bench.device.profile().level_start {
            broken.push(format!("unless the host withholds the start, the motor starts by itself when {name}"));
        }
    }
    Ok(Some(broken))
}

/// A bench whose motor runs, with the data that keeps it running.
fn start_motor(make: &impl Fn() -> Result<Bench, Error>, mapping: &Mapping) -> Result<Option<(Bench, Vec<u8>)>, Error> {
    let mut bench = make()?;
    let mut random = fastrand::Rng::with_seed(1);
    // Only control points change: parameters could alter how the drive is set up.
    let controls = |&(_, offset, _): &(_, usize, u8)| mapping.controls(&(offset / 8..offset / 8 + 1));
    let bits: Vec<usize> =
        mapping.fields().filter(controls).flat_map(|(_, offset, bits)| offset..offset + usize::from(bits)).collect();
    let mut data = vec![0u8; mapping.size];
    bench.consume(mapping, &data)?;
    for _ in 0..WALK_STEPS {
        let Some(&bit) = random.choice(&bits) else { break };
        data[bit / 8] ^= 1 << (bit % 8);
        bench.consume(mapping, &data)?;
        if bench.is_running() {
            bench.run(Duration::from_millis(200));
            bench.consume(mapping, &data)?;
            if bench.is_running() && bench.command().control.starts() {
                return Ok(Some((bench, data)));
            }
        }
    }
    bench.check().map(|()| None)
}
