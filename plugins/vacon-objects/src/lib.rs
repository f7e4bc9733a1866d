//! The objects of the VACON OPTE7, and those that it adds when it emulates the OPTC7.

#![forbid(unsafe_code)]

mod keypad;

use driveport_sdk::{Builder, Context, Error, Handle, Plugin, Point, Refusal, Reply, Request, Token};
use driveport_vacon_common::{
    CLASSES, Card, Commander, DEVICENET, IDENTITY, MONITORING_DATA, MOTOR_DATA, Monitor, OBJECT_NAME, Odva,
    ProcessControl, describe_class, drive_attribute,
};

const RESET: u16 = 0x05;
const GET_ATTRIBUTE_SINGLE: u16 = 0x0E;
const CLASS_ATTRIBUTES: [u16; 8] = [1, 2, 3, 4, 5, 6, 7, OBJECT_NAME];

/// The object set.
pub struct VaconObjects {
    process: ProcessControl,
    monitor: Option<Monitor>,
    keypad: keypad::Keypad,
    /// Whether the bypass profile has taken the drive from the Control Supervisor, if that plugin is there.
    bypassed: Option<Handle<bool>>,
}

impl Plugin for VaconObjects {
    const NAME: &str = "vacon-objects";
    const DESCRIPTION: &str = "VACON OPTE7 and OPTC7 objects, and process control 25/75";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        let odva = Odva::import(b);
        driveport_vacon_common::advertise(b, Card::Vacon);
        for (class, name) in CLASSES {
            describe_class(
                b,
                class,
                name,
                &CLASS_ATTRIBUTES,
                if class == IDENTITY { &[RESET, GET_ATTRIBUTE_SINGLE] } else { &[GET_ATTRIBUTE_SINGLE] },
            );
        }
        b.add(Point::<u8>::new("bus_off_separation", "Bus-off Separation").default(128).cip(DEVICENET, 1, 100));
        let motor_types = [(3, "pm-synchronous"), (7, "squirrel-cage")];
        b.add(
            Point::<u8>::new("motor_type", "MotorType")
                .alias("odva.motor_type", 0)
                .labels(&motor_types)
                .writable()
                .cip(MOTOR_DATA, 1, 3),
        );
        b.add(
            drive_attribute::<i8>(24, "torque_scale", "TorqueScale")
                .alias("odva.torque_scale", 0)
                .range(-8..=7)
                .writable(),
        );

        let emulates_optc7 = b.option("mode", [("normal", false), ("optc7", true)]);
        let monitor = if emulates_optc7 {
            describe_class(
                b,
                MONITORING_DATA,
                "Monitor Data",
                &CLASS_ATTRIBUTES[1..],
                &[GET_ATTRIBUTE_SINGLE, 0x14, 0x18],
            );
            Some(Monitor::advertise(b, Self::NAME, odva))
        } else {
            None
        };
        let bypassed = b.has_plugin("vacon-bypass").then(|| b.import("vacon-bypass.active"));
        Ok(Self {
            process: ProcessControl::advertise(b, odva, Card::Vacon),
            monitor,
            keypad: keypad::Keypad::advertise(b, odva),
            bypassed,
        })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let bypassed = self.bypassed.is_some_and(|bypassed| cx.get(bypassed));
        let commander = if bypassed { Commander::Bypass } else { Commander::ControlSupervisor };
        self.process.step(cx);
        if let Some(monitor) = &mut self.monitor {
            monitor.step(cx, commander);
        }
        self.keypad.step(cx, commander);
        Ok(())
    }

    fn request(&mut self, cx: &mut Context<'_>, token: Token, request: Request) -> Result<Reply, Error> {
        Ok(match request {
            Request::Write { slot, value, .. } => self.process.write(cx, token, slot, value),
            _ => Reply::Refused(Refusal::NotSupported),
        })
    }
}

driveport_sdk::export!(VaconObjects);
