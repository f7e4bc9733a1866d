//! What a real drive may answer.

#![no_main]

use std::sync::LazyLock;

use driveport_device::{Operation, Stored, Time};
use driveport_device_file::Spec;
use driveport_fuzz::{pass, preset};
use driveport_modbus_drive::{Failure, ModbusDrive, Request};

static SPECS: LazyLock<[Spec; 3]> = LazyLock::new(|| {
    let on_a_line = |map| preset("fcan-01", &["drive.link=modbus-tcp:unused:502", &format!("drive.map={map}")]);
    ["acs355", "acs580", "vacon"].map(on_a_line)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let spec = &SPECS[input.len() % SPECS.len()];
    let mut device =
        spec.device(Stored::new(), spec.drive.unconnected(&Stored::new(), Time::ZERO).unwrap(), Time::ZERO).unwrap();
    let mut slave = spec.drive.slave(Time::ZERO).unwrap();
    for step in input.chunks_exact(3) {
        let now = device.now();
        let value = u16::from_le_bytes([step[1], step[2]]);
        let link = device.link_as::<ModbusDrive>().unwrap();
        if let Some(transaction) = link.poll_transaction() {
            let response = match (step[0], &transaction.request) {
                (0, _) => Err(Failure::NoAnswer),
                (1, _) => Err(Failure::Exception(step[1])),
                (2..16, Request::Read(_, count)) => Ok(vec![value; usize::from(*count)]),
                (_, request) => slave.handle(request, now).map_err(Failure::Exception),
            };
            link.finish(transaction.is_command, response);
        }
        if step[0] >= 250 {
            drop(device.operate(if step[0] == 250 {
                Operation::Read(value)
            } else {
                Operation::Write(value, step[0] as i64 - 251)
            }));
        }
        pass(&mut device, 30);
    }
    device.obstacles(None);
});
