//! The cyclic path allocates nothing. This is a program of its own, since it replaces the allocator.

#![cfg(feature = "bundled")]
#![allow(clippy::unwrap_used)]

mod paths;

use driveport_loader::Loader;

#[test]
fn a_cycle_allocates_nothing_on_any_bus() {
    // A loaded library has an allocator of its own, so only linked plugins are counted.
    let linked = vec![
        &driveport_abb_drives::PLUGIN,
        &driveport_abb_objects::PLUGIN,
        &driveport_cia402::PLUGIN,
        &driveport_odva::PLUGIN,
        &driveport_transparent::PLUGIN,
    ];
    for mut path in paths::all(&Loader::new(Vec::new(), linked)) {
        let mut sent = 0;
        for step in 0..3000 {
            path.serve_line();
            let counted = allocation_counter::measure(|| sent += path.cycle((900 - step / 2).max(400)));
            assert_eq!(counted.count_total, 0, "{}", path.name);
        }
        assert!(sent >= 20 && path.device.drive().report().act1 < 410_000, "{}", path.name);
    }
}
