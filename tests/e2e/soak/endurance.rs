//! Long runs of a healthy plant.

use driveport_device::{Motor, Origin, Watch};
use driveport_sdk::{Quantity, Status};

use crate::support::enip::{Open, Scanner};
use crate::support::plant::MODBUS_DRIVE;
use crate::support::words;

/// The device skips what the link says has not changed. A step must still show the plugins what the link has now.
fn assert_image_is_fresh(rig: &mut Scanner) {
    let entry = rig.device.directory().entry(rig.device.model().find("probe.status").unwrap());
    _ = rig.device.write(entry, 0.into(), Origin { host: 99, watch: Watch::Unwatched });
    let (device, link) = (&rig.device, rig.device.drive().link());
    let Some(report) = link.report().filter(|_| device.failure().is_none()) else { return };
    let trip = (Status::FAULT | Status::READY).bits();
    assert_eq!(crate::support::point(device, "probe.status") as u32 & !trip, report.status.bits() & !trip);
    for (key, quantity) in [("probe.current", Quantity::Current), ("probe.accel_time", Quantity::AccelTime)] {
        let holder = link.table().holder(quantity, Motor::default()).unwrap();
        let thousandths = link.peek(holder.number).unwrap_or(0) as f64 * holder.step * 1000.0;
        assert_eq!(crate::support::point(device, key), thousandths.round() as i64, "{key}");
    }
}

#[test]
fn the_plugins_always_see_the_drives_latest_values() {
    for link in ["", MODBUS_DRIVE] {
        let rig = &mut Scanner::new("fena-01", &["plugins=['odva', 'probe']", link]);
        rig.open(&Open::io(21, 71, 4)).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            match random.u8(0..40) {
                0..8 => rig.output(&words(&[[0x60, 0x61, 0x62, 0x64][random.usize(0..4)], random.i32(0..1500)])),
                8 => _ = rig.drive().inject_fault(1),
                9 => rig.drive().set_parameter(2202, random.i64(5..10)).unwrap(),
                _ => {}
            }
            rig.run(random.u64(1..40));
            assert_image_is_fresh(rig);
        }
    }
}

/// The 16-bit sequence counts wrap twice, and the scanner's 32-bit sequence number once.
#[test]
fn a_connection_runs_for_three_days_and_misses_no_packet() {
    let mut rig = Scanner::new("fena-01", &[]);
    rig.open(&Open { rpi_us: 1_500_000, ..Open::io(21, 71, 4) }).unwrap();
    rig.io().sequence = u32::MAX - 1000;
    rig.output(&words(&[0x60, 900]));
    rig.run(3000);
    for hour in 0..72 {
        let (before, rpm) = (rig.io().received, 100 + 10 * hour);
        rig.io().sending = Some(words(&[1, 0, 0x61, rpm]));
        rig.run(3_600_000);
        assert_eq!((rig.io().received - before, rig.input()), (2400, words(&[0x04F4, rpm])), "hour {hour}");
    }
}
