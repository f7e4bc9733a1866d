//! What the VACON boards and the Altivar 78's card share. The Altivar 78 is a VACON NX inside.
//!
//! This is a library and no plugin. It builds on the ODVA plugin's points.

#![forbid(unsafe_code)]

mod monitor;
mod odva;
mod process;

use driveport_sdk::advert::Numbering;
use driveport_sdk::{AddressRange, Builder, Context, Handle, Point, Quantity, Scalar};

pub use monitor::{Commander, MONITORING_DATA, Monitor};
pub use odva::{Odva, SpeedReference};
pub use process::{PROCESS_DATA_IN, PROCESS_DATA_OUT, ProcessControl};

/// The class that reaches the drive's parameters.
pub const PARAMETER: u16 = 0xA0;
/// The Identity class.
pub const IDENTITY: u16 = 0x01;
const MESSAGE_ROUTER: u16 = 0x02;
/// The DeviceNet class.
pub const DEVICENET: u16 = 0x03;
/// The Assembly class.
pub const ASSEMBLY: u16 = 0x04;
/// The DeviceNet Connection class.
pub const CONNECTION: u16 = 0x05;
/// The Motor Data class.
pub const MOTOR_DATA: u16 = 0x28;
const CONTROL_SUPERVISOR: u16 = 0x29;
const AC_DC_DRIVE: u16 = 0x2A;
/// The class attribute that names a class.
pub const OBJECT_NAME: u16 = 176;

/// The standard classes that these boards have, with the names that they give them.
pub const CLASSES: [(u16, &str); 8] = [
    (IDENTITY, "Identity"),
    (MESSAGE_ROUTER, "Message Router"),
    (DEVICENET, "DeviceNet"),
    (ASSEMBLY, "Assembly"),
    (CONNECTION, "DeviceNet Connection"),
    (MOTOR_DATA, "Motor Data"),
    (CONTROL_SUPERVISOR, "Control Supervisor"),
    (AC_DC_DRIVE, "AC/DC Drive"),
];

/// Whose objects to advertise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Card {
    /// The OPTE7 or the OPTC7.
    Vacon,
    /// The Altivar 78's card. Its speed and current limits are read-only. It has only two drive modes, and for process
    /// control no NetProc bit, no choice of destination and no attributes.
    Altivar,
}

/// The points of a control word and of its status word.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct WordPair {
    pub control: Handle<u16>,
    pub status: Handle<u16>,
}

impl WordPair {
    /// Gives both points the values of those in `source`.
    pub fn copy_from(self, cx: &mut Context<'_>, source: Self) {
        cx.set(self.control, cx.get(source.control));
        cx.set(self.status, cx.get(source.status));
    }
}

/// An attribute of the AC/DC Drive object.
pub fn drive_attribute<T: Scalar>(attribute: u16, key: &str, name: &str) -> Point<T> {
    Point::new(key, name).cip(AC_DC_DRIVE, 1, attribute)
}

/// Gives a class its name and its lists of optional attributes and services.
pub fn describe_class(b: &mut Builder, class: u16, name: &str, attributes: &[u16], services: &[u16]) {
    let counted =
        |list: &[u16]| [list.len() as u16].iter().chain(list).flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
    b.add(
        Point::bytes(&format!("class{class}.attributes"), "Optional Attribute List", &counted(attributes))
            .cip(class, 0, 4),
    );
    b.add(
        Point::bytes(&format!("class{class}.services"), "Optional Service List", &counted(services)).cip(class, 0, 5),
    );
    b.add(Point::text(&format!("class{class}.name"), "Object Name", name, 32).cip(class, 0, OBJECT_NAME));
}

/// Advertises class A0h and the attributes that these boards add to the standard objects.
pub fn advertise(b: &mut Builder, card: Card) {
    b.name_class(PARAMETER, "Parameter");
    let by_id = AddressRange::Cip { class: PARAMETER, instances: 1..=256, attributes: 0..=255 };
    b.parameters(
        "Drive parameters: the instance is the ID's high byte plus 1, the attribute its low byte",
        by_id,
        Numbering::new(0, 256).words(),
    );

    // Both connections count, allocated or not.
    b.add(Point::<u16>::new("connections.max", "Max Instance").default(2).cip(CONNECTION, 0, 2));
    b.add(Point::<u16>::new("connections.count", "Number of Instances").default(2).cip(CONNECTION, 0, 3));

    b.add(drive_attribute::<i16>(9, "current_actual", "CurrentActual").unit("100 mA").quantity(Quantity::Current, 0.1));
    b.add(drive_attribute::<i16>(15, "power_actual", "PowerActual").unit("W").quantity(Quantity::Power, 0.001));
    // The DC bus holds the peak of the mains.
    b.add(
        drive_attribute::<i16>(16, "input_voltage", "InputVoltage")
            .unit("V")
            .quantity(Quantity::DcVoltage, std::f64::consts::SQRT_2),
    );
    b.add(
        drive_attribute::<i16>(17, "output_voltage", "OutputVoltage").unit("V").quantity(Quantity::OutputVoltage, 1.0),
    );
    let limits_are_settable = card == Card::Vacon;
    let current = drive_attribute::<i16>(10, "current_limit", "CurrentLimit")
        .unit("100 mA")
        .quantity(Quantity::CurrentLimit, 0.1);
    b.add(if limits_are_settable { current.writable() } else { current });
    for (attribute, key, name, quantity) in [
        (20, "low_speed_limit", "LowSpdLimit", Quantity::MinSpeed),
        (21, "high_speed_limit", "HighSpdLimit", Quantity::MaxSpeed),
    ] {
        let limit = drive_attribute::<u16>(attribute, key, name).unit("rpm").quantity(quantity, 1.0);
        b.add(if limits_are_settable { limit.writable() } else { limit });
    }
}
