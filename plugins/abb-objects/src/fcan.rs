//! Configuration group A of the FCAN-01, and its list of alarms.

use driveport_sdk::{Builder, Context, Handle, Point};

use crate::groups::{Settings, add_slot};

const CANOPEN: u16 = 32;
const ALARMS: u16 = 0x2100;

pub fn advertise(settings: &mut Settings<'_>) {
    settings.add(1, "FBA TYPE", |point| point.default(CANOPEN));
    settings.alias(2, "NODE ID", "can.node");
    settings.alias(3, "BIT RATE", "can.bit_rate");
    settings.alias(4, "CONF LOC", "canopen.pdo_source");
    settings.add(5, "PROFILE", |point| {
        // The default shows for a profile that has no number here.
        let profiles = (0..).zip(["cia402", "abb-drives", "transparent16", "transparent32"]);
        profiles.fold(point.default(u16::MAX).staged(), |point, (number, name)| {
            point.choice(number, &[("profile", name.into())])
        })
    });
    settings.t16_scale(6);
    let pdos = ["rpdo1", "tpdo1", "rpdo6", "tpdo6", "rpdo21", "tpdo21"];
    let fields = [("COB-ID", "cob_id"), ("TR TYPE", "type"), ("EV TIME", "event_time")];
    let mut index = 7;
    for pdo in pdos {
        for (name, key) in fields {
            settings.alias(index, &format!("{}-{name}", pdo.to_uppercase()), &format!("canopen.{pdo}.{key}"));
            index += 1;
        }
    }
    if settings.b.has_plugin("cia402") {
        settings.alias(25, "CONFORMANCE MODE", "cia402.conformance");
    }
    for slot in 11..=12 {
        add_slot(settings.b, slot);
    }
}

/// The last five alarms, the latest first.
pub struct Alarms {
    codes: [Handle<u16>; 5],
    active: u16,
}

impl Alarms {
    pub fn advertise(b: &mut Builder) -> Self {
        b.name_record(ALARMS, "Alarm codes");
        let code = |sub: u8| Point::new(&format!("alarm{sub}"), &format!("Alarm code {sub}")).canopen(ALARMS, sub);
        Self { codes: [1, 2, 3, 4, 5].map(|sub| b.add(code(sub))), active: 0 }
    }

    pub fn step(&mut self, cx: &mut Context<'_>) {
        let code = cx.drive().alarm_code();
        let is_new = code != 0 && code != self.active;
        self.active = code;
        if is_new {
            let mut newer = code;
            for point in self.codes {
                let older = cx.get(point);
                cx.set(point, newer);
                newer = older;
            }
        }
    }
}
