//! Process control (assemblies 25 and 75), the control mode, and the way of a torque reference into the drive.

use driveport_sdk::{Builder, Context, ControlMode, Handle, Point, Quantity, Refusal, Reply, Scalar, Token};

use crate::{Card, Odva, SpeedReference, drive_attribute};

/// The ID of the first of the drive's 16 process data items from the master.
pub const PROCESS_DATA_IN: u16 = 2004;
/// The ID of the first of those to the master.
pub const PROCESS_DATA_OUT: u16 = 2104;

/// The values of assembly 25's Drive Mode byte.
const TO_ITEM_1: u8 = 0;
const TO_ITEM_2: u8 = 4;

/// The values of the DriveMode attribute.
const FREQUENCY: u8 = 0;
const OPEN_LOOP_SPEED: u8 = 1;
const CLOSED_LOOP_SPEED: u8 = 2;
const TORQUE: u8 = 3;

/// The points of process control.
pub struct ProcessControl {
    odva: Odva,
    drive_mode: Handle<u8>,
    net_proc: Handle<bool>,
    destination: Handle<u8>,
    reference: Handle<i16>,
    items: [Handle<i16>; 2],
}

impl ProcessControl {
    /// Advertises them.
    pub fn advertise(b: &mut Builder, odva: Odva, card: Card) -> Self {
        fn attribute<T: Scalar>(card: Card, number: u16, key: &str, name: &str) -> Point<T> {
            match card {
                Card::Vacon => drive_attribute(number, key, name),
                Card::Altivar => Point::new(key, name),
            }
        }
        let modes = [
            (FREQUENCY, "frequency"),
            (OPEN_LOOP_SPEED, "open-loop speed"),
            (CLOSED_LOOP_SPEED, "closed-loop speed"),
            (TORQUE, "torque"),
        ];
        let modes: Vec<_> = modes
            .into_iter()
            .filter(|&(mode, _)| card == Card::Vacon || matches!(mode, OPEN_LOOP_SPEED | TORQUE))
            .collect();
        let control = Self {
            odva,
            drive_mode: b
                .add(drive_attribute(6, "drive_mode", "DriveMode").labels(&modes).default(OPEN_LOOP_SPEED).served()),
            net_proc: b.add(attribute(card, 5, "net_proc", "NetProc").reference()),
            destination: b.add(Point::new("process_mode", "Drive Mode").reference()),
            reference: b.add(attribute(card, 14, "process_ref", "ProcessRef").control()),
            items: [1, 2].map(|item| {
                b.add(
                    Point::new(&format!("process_in{item}"), "Process data in")
                        .drive_parameter(PROCESS_DATA_IN + item - 1),
                )
            }),
        };
        let actual =
            b.add(attribute::<i16>(card, 13, "process_actual", "ProcessActual").drive_parameter(PROCESS_DATA_OUT));
        let output = odva.output("Extended Process Control", 25, SpeedReference::SpeedRef);
        let output = match card {
            Card::Vacon => output.bit(7, control.net_proc).then(control.destination),
            Card::Altivar => output.implies(control.net_proc, true),
        };
        b.layout(output.pad_to(2).then(odva.speed_ref).then(control.reference));
        b.layout(odva.input("Extended Process Status", 75).then(odva.speed_actual).then(actual));
        control
    }

    /// Passes the process or torque reference to the drive, and shows its control mode.
    pub fn step(&self, cx: &mut Context<'_>) {
        let mode = cx.drive().control_mode();
        let [item_1, item_2] = self.items;
        let shown = match (mode, cx.get(self.drive_mode)) {
            (ControlMode::Scalar, _) => FREQUENCY,
            (ControlMode::Torque, _) => TORQUE,
            (_, FREQUENCY | TORQUE) => OPEN_LOOP_SPEED,
            (_, either_loop) => either_loop,
        };
        cx.set(self.drive_mode, shown);

        let destination = cx.get(self.net_proc).then(|| cx.get(self.destination));
        match destination {
            Some(TO_ITEM_1) => cx.set(item_1, cx.get(self.reference)),
            Some(TO_ITEM_2) => cx.set(item_2, cx.get(self.reference)),
            _ => {}
        }
        // The vendor assemblies carry item 1 themselves.
        if mode == ControlMode::Torque
            && cx.get(self.odva.net_ref)
            && !cx.get(self.odva.use_fine_speed_ref)
            && destination != Some(TO_ITEM_1)
        {
            const THOUSANDTHS_PER_COUNT: f64 = 100.0;
            cx.set(item_1, i16::rounded(f64::from(cx.command().ref2) / THOUSANDTHS_PER_COUNT));
        }
    }

    /// Answers a write to DriveMode, once the drive has.
    pub fn write(&self, cx: &mut Context<'_>, token: Token, slot: u32, value: i64) -> Reply {
        if !self.drive_mode.is(slot) {
            return Reply::Refused(Refusal::NotSupported);
        }
        let mode = match u8::saturating(value) {
            FREQUENCY => ControlMode::Scalar,
            TORQUE => ControlMode::Torque,
            _ => ControlMode::Speed,
        };
        cx.set(self.drive_mode, u8::saturating(value));
        cx.write_quantity(token, Quantity::ControlMode, f64::from(mode as u8));
        Reply::Later
    }
}
