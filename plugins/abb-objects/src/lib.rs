//! What ABB's adapters add to every profile: access to the drive's parameters, and the three configuration groups.

#![forbid(unsafe_code)]

mod fcan;
mod fdna;
mod fena;
mod groups;

use driveport_sdk::advert::Numbering;
use driveport_sdk::{AddressRange, Builder, Context, Error, Handle, Master, Plugin, Point};

use groups::Settings;

const DRIVE_PARAMETER: u16 = 0x90;

#[derive(Clone, Copy)]
enum Adapter {
    Fena,
    Fdna,
    Fcan,
}

/// The values of the adapter's communication status, parameter 31 of group 1.
const LINK_TIMEOUT: u16 = 2;
const OFF_LINE: u16 = 4;
const ON_LINE: u16 = 5;

/// The DCU status word and actual values, at the 32-bit virtual addresses.
struct DcuPoints {
    status: Handle<u32>,
    act1: Handle<i32>,
    act2: Handle<i32>,
}

/// The object set.
pub struct AbbObjects {
    link_status: Handle<u16>,
    alarms: fcan::Alarms,
    dcu: DcuPoints,
}

impl Plugin for AbbObjects {
    const NAME: &str = "abb-objects";
    const DESCRIPTION: &str = "ABB parameter access and configuration groups";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        b.name_class(DRIVE_PARAMETER, "Drive Parameter");
        let by_group = AddressRange::Cip { class: DRIVE_PARAMETER, instances: 0..=99, attributes: 1..=99 };
        b.parameters(
            "Drive parameters: the instance is the group, the attribute the index",
            by_group,
            Numbering::new(1, 100),
        );
        b.parameters(
            "Drive parameters: 4000h plus the group, with the index as subindex",
            AddressRange::CanOpen { indices: 0x4001..=0x4063, subs: 1..=99 },
            Numbering::new(101, 100),
        );
        // Register 400101 is parameter 01.01, and 420202 the same in 32 bits.
        b.parameters(
            "Drive parameters, in 16 bits",
            AddressRange::Modbus { registers: 100..=9998 },
            Numbering::new(101, 0).words(),
        );
        b.parameters(
            "Drive parameters, in 32 bits",
            AddressRange::Modbus { registers: 20_201..=39_998 },
            Numbering::new(101, 0).double_words(),
        );

        let adapter =
            b.option("adapter", [("fena-01", Adapter::Fena), ("fdna-01", Adapter::Fdna), ("fcan-01", Adapter::Fcan)]);
        let mut settings = Settings::new(b);
        match adapter {
            Adapter::Fdna => fdna::advertise(&mut settings),
            Adapter::Fena => fena::advertise(&mut settings),
            Adapter::Fcan => fcan::advertise(&mut settings),
        }
        settings.finish(10);
        let statuses = [(LINK_TIMEOUT, "time-out"), (OFF_LINE, "off-line"), (ON_LINE, "on-line")];
        let link_status = b.add(
            Point::new("link_status", "D2FBA COMM STA")
                .labels(&statuses)
                .default(OFF_LINE)
                .parameter(groups::SETTINGS + 31),
        );

        if b.has_plugin("odva") {
            b.only_in(&["odva"], |b| {
                let view = |key: &str, name: &str, address| {
                    Point::<i16>::new(key, name).alias(&format!("odva.{key}"), 0).parameter(address)
                };
                b.add(Point::<u16>::new("control_word", "Control word").alias("odva.control_word", 0).parameter(1));
                b.add(view("speed_ref", "Reference 1", 2).control());
                b.add(view("torque_ref", "Reference 2", 3).control());
                b.add(Point::<u16>::new("status_word", "Status word").alias("odva.status_word", 0).parameter(4));
                b.add(view("speed_actual", "Actual value 1", 5));
                b.add(view("torque_actual", "Actual value 2", 6));
            });
        }
        let dcu = b.only_in(&["odva", "abb-drives", "transparent16"], |b| DcuPoints {
            status: b.add(Point::new("dcu_status", "DCU status word").parameter(14)),
            act1: b.add(Point::new("dcu_act1", "DCU actual value 1").parameter(15)),
            act2: b.add(Point::new("dcu_act2", "DCU actual value 2").parameter(16)),
        });
        Ok(Self { link_status, dcu, alarms: fcan::Alarms::advertise(b) })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let drive = cx.drive();
        let link_status = if !drive.is_online() {
            LINK_TIMEOUT
        } else if cx.master() == Master::Online {
            ON_LINE
        } else {
            OFF_LINE
        };
        cx.set(self.link_status, link_status);
        self.alarms.step(cx);
        cx.set(self.dcu.status, drive.status().bits());
        cx.set(self.dcu.act1, drive.act1());
        cx.set(self.dcu.act2, drive.act2());
        Ok(())
    }
}

driveport_sdk::export!(AbbObjects);
