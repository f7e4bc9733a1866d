//! The bench's drive. Its parameters have the numbers that an ACS355 gives them.

use driveport_device::{Access, DriveTable, Fault, FaultRole, Parameter};
use driveport_sdk::Type;

/// Number, role, unit, the size of one count, and the default. One with no default is measured.
const PARAMETERS: [(u16, &str, &str, f64, Option<i64>); 18] = [
    (102, "speed", "rpm", 1.0, None),
    (103, "frequency", "Hz", 0.1, None),
    (104, "current", "A", 0.1, None),
    (105, "torque", "%", 0.1, None),
    (106, "power", "kW", 0.1, None),
    (107, "dc_voltage", "V", 1.0, None),
    (109, "output_voltage", "V", 1.0, None),
    (1105, "ref1_max", "rpm", 1.0, Some(1500)),
    (2001, "min_speed", "rpm", 1.0, Some(0)),
    (2002, "max_speed", "rpm", 1.0, Some(1500)),
    (2202, "accel_time", "s", 0.1, Some(10)),
    (2203, "decel_time", "s", 0.1, Some(10)),
    (3019, "loss_time", "s", 0.1, Some(5)),
    (9905, "nominal_voltage", "V", 1.0, Some(400)),
    (9906, "nominal_current", "A", 0.1, Some(82)),
    (9907, "nominal_frequency", "Hz", 0.1, Some(500)),
    (9908, "nominal_speed", "rpm", 1.0, Some(1440)),
    (9909, "nominal_power", "kW", 0.1, Some(40)),
];

pub fn table() -> DriveTable {
    let parameters = PARAMETERS.map(|(number, role, unit, step, default)| Parameter {
        number,
        name: role.into(),
        ty: Type::I16,
        unit: unit.into(),
        step,
        min: if default.is_some() { 0 } else { i16::MIN.into() },
        max: i16::MAX.into(),
        default: default.unwrap_or(0),
        access: if default.is_some() { Access::Always } else { Access::ReadOnly },
        role: role.parse().ok(),
        ..Parameter::default()
    });
    let faults = vec![
        Fault { number: 1, name: "Overcurrent".into(), code: 0x2310, role: None },
        Fault { number: 28, name: "Master lost".into(), code: 0x7510, role: Some(FaultRole::MasterLoss) },
    ];
    DriveTable::new(parameters.into(), faults, false)
}
