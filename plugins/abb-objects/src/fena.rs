//! Configuration group 1 of the FENA-01.

use crate::groups::{Settings, add_slot};

const ETHERNET: u16 = 128;

pub fn advertise(settings: &mut Settings<'_>) {
    settings.add(1, "FBA TYPE", |point| point.default(ETHERNET));
    settings.add(2, "PROTOCOL/PROFILE", |point| {
        let on = |bus: &str, profile: &str| [("bus", bus.into()), ("profile", profile.into())];
        let abb_on_modbus =
            |map: &str| [&on("modbus-tcp", "abb-drives")[..], &[("abb-drives.modbus_registers", map.into())]].concat();
        // The default shows for a profile that has no number here.
        let point =
            point.default(u16::MAX).staged().choice(0, &abb_on_modbus("classic")).choice(1, &abb_on_modbus("enhanced"));
        let others = [
            (2, on("modbus-tcp", "transparent16")),
            (3, on("modbus-tcp", "transparent32")),
            (100, on("ethernet-ip", "odva")),
            (101, on("ethernet-ip", "abb-drives")),
            (102, on("ethernet-ip", "transparent16")),
            (103, on("ethernet-ip", "transparent32")),
        ];
        others.iter().fold(point, |point, (number, settings)| point.choice(*number, settings))
    });
    settings.alias(3, "COMMRATE", "ethernet.rate");
    settings.alias(4, "IP CONFIGURATION", "ethernet.dhcp");
    settings.alias(9, "SUBNET CIDR", "ethernet.prefix");
    for octet in 1..=4u8 {
        let index = u16::from(octet);
        settings.add(4 + index, &format!("IP ADDRESS {octet}"), |point| {
            point.byte_of("ethernet.address", 4 - octet).staged()
        });
        settings.add(9 + index, &format!("GW ADDRESS {octet}"), |point| {
            point.byte_of("ethernet.gateway", 4 - octet).staged()
        });
    }
    settings.t16_scale(19);
    settings.alias(20, "CONTROL TIMEOUT", "adapter.control_timeout");
    settings.alias(21, "IDLE ACTION", "adapter.idle_action");
    settings.odva(22, 23, 24);
    settings.b.only_when("bus", &["modbus-tcp"], |b| {
        for slot in 11..=12 {
            add_slot(b, slot);
        }
    });
}
