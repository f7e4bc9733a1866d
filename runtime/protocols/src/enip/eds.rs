//! The Electronic Data Sheet for EtherNet/IP.

use std::fmt::{self, Write};

use driveport_device::settings::SLOTS;
use driveport_device::{Device, Layout, Mapping};
use driveport_sdk::advert::Direction;

use super::connection::{MAX_EXPLICIT_CONNECTIONS, MAX_IO_CONNECTIONS};
use super::{Config, network};
use crate::Identity;
use crate::cip::class;
use crate::cip::eds::{Parameters, heading, hex, quoted};
use crate::cip::identity::device_type;
use crate::cip::path::{self, Format};
use crate::cip::router::ASSEMBLY_DATA;

/// Class 1 with the cyclic trigger. The application type is added to this.
const CLASS_1_CYCLIC: u32 = 1 << 1 | 1 << 16;
const LISTEN_ONLY: u32 = 1 << 24;
const INPUT_ONLY: u32 = 1 << 25;
const EXCLUSIVE_OWNER: u32 = 1 << 26;
/// Fixed sizes; output point to point; input multicast or point to point; any priority from low to scheduled.
const DELIVERY: u32 = 1 | 1 << 2 | 1 << 18 | 0b11 << 21 | 0b111 << 24 | 0b111 << 28;
const HEARTBEAT: u32 = 3 << 8;
const RUN_IDLE_HEADER: u32 = 4 << 8;
/// Any instance will do, since there is no configuration data.
const CONFIGURATION: u16 = 1;

#[derive(Clone, Copy)]
struct Assembly<'a> {
    instance: u16,
    layout: &'a Layout,
    mapping: &'a Mapping,
}

/// An entry of the \[Connection Manager\] section.
struct OfferedConnection<'a> {
    name: String,
    application_type: u32,
    consumed_point: u16,
    /// `None` if the originator sends only a heartbeat.
    output: Option<&'a Mapping>,
    input: Assembly<'a>,
}

/// The EDS file of a device. A tool keeps one file for each identity, so `others` is the same device in its other
/// profiles, and those with the same device type are described too.
pub fn eds(identity: &Identity, config: &Config, device: &Device, others: &[Device]) -> Result<String, fmt::Error> {
    let mut out = String::new();
    heading(&mut out, identity, device, "EtherNetIP")?;

    let mut layouts: Vec<Assembly<'_>> = Vec::new();
    let mut parameters = Parameters::of(device);
    for profile in
        [device].into_iter().chain(others).filter(|other| device_type(identity, other) == device_type(identity, device))
    {
        if profile.directory().layouts().all(|(instance, ..)| layouts.iter().all(|known| known.instance != instance)) {
            for (instance, layout, mapping) in profile.directory().layouts() {
                layouts.push(Assembly { instance, layout, mapping });
                parameters.add_members(profile, mapping);
            }
        }
    }
    writeln!(out, "\n[Params]")?;
    parameters.write(&mut out, device, Format::Padded)?;
    let rpi = parameters.len() + 1;
    let min_rpi = config.min_rpi.as_micros();
    writeln!(
        out,
        "    Param{rpi} =\n        0, ,, 0x0000, 0xC8, 4,\n        \"Packet interval\", \"microseconds\", \"\","
    )?;
    writeln!(out, "        {min_rpi}, 10000000, {},\n        ,,,,,,,,0;", min_rpi.max(20_000))?;

    // A slot that carries nothing yet still needs a name, or a PLC gets no tag for it.
    let slot_parameter =
        |direction, slot: usize| rpi + slot + if direction == Direction::Input { usize::from(SLOTS) } else { 0 };
    for (direction, name) in [(Direction::Output, "DATA OUT"), (Direction::Input, "DATA IN")] {
        for slot in 1..=usize::from(SLOTS) {
            let number = slot_parameter(direction, slot);
            writeln!(
                out,
                "    Param{number} =\n        0, ,, 0x0000, 0xC3, 2,\n        \"{name} {slot}\", \"\", \"\",\n        -32768, 32767, 0,\n        ,,,,,,,,0;"
            )?;
        }
    }

    writeln!(out, "\n[Assembly]\n    Object_Name = \"Assembly Object\";\n    Object_Class_Code = 0x04;")?;
    for &Assembly { instance, layout, mapping } in &layouts {
        let path = hex(&path::to_attribute(class::ASSEMBLY, instance, ASSEMBLY_DATA, Format::Padded));
        writeln!(out, "    Assem{instance} =\n        {}, {path}, {}, 0x0000, ,,", quoted(&layout.name), mapping.size)?;
        writeln!(
            out,
            "        {};",
            members(layout, mapping, &parameters, |slot| slot_parameter(layout.direction, slot)).join(",\n        ")
        )?;
    }

    writeln!(
        out,
        "\n[Connection Manager]\n    Object_Name = \"Connection Manager Object\";\n    Object_Class_Code = 0x06;"
    )?;
    let of = |direction| layouts.iter().copied().filter(move |assembly| assembly.layout.direction == direction);
    let owners = of(Direction::Output).zip(of(Direction::Input)).map(|(output, input)| OfferedConnection {
        name: output.layout.name.clone(),
        application_type: EXCLUSIVE_OWNER,
        consumed_point: output.instance,
        output: Some(output.mapping),
        input,
    });
    let observers = of(Direction::Input).flat_map(|input| {
        [(INPUT_ONLY, config.input_only, "input only"), (LISTEN_ONLY, config.listen_only, "listen only")].map(
            |(application_type, consumed_point, name)| OfferedConnection {
                name: format!("{}, {name}", input.layout.name),
                application_type,
                consumed_point,
                output: None,
                input,
            },
        )
    });
    for (number, offered) in (1..).zip(owners.chain(observers)) {
        let OfferedConnection { name, application_type, consumed_point: point, output, input } = offered;
        let Assembly { instance: input, mapping: produced, .. } = input;
        let (format, consumed) = output
            .map_or((HEARTBEAT, "0,".into()), |output| (RUN_IDLE_HEADER, format!("{}, Assem{point}", output.size)));
        writeln!(
            out,
            "    Connection{number} =\n        0x{:08X}, 0x{:08X},",
            CLASS_1_CYCLIC | application_type,
            DELIVERY | format
        )?;
        writeln!(
            out,
            "        Param{rpi}, {consumed},\n        Param{rpi}, {}, Assem{input},\n        ,, ,,",
            produced.size
        )?;
        writeln!(out, "        {}, \"\", {};", quoted(&name), hex(&path::to_connection(CONFIGURATION, point, input)))?;
    }

    writeln!(
        out,
        "\n[Capacity]\n    MaxIOConnections = {MAX_IO_CONNECTIONS};\n    MaxMsgConnections = {MAX_EXPLICIT_CONNECTIONS};"
    )?;
    for class in [network::TCP_IP, network::ETHERNET_LINK] {
        writeln!(out, "\n[{} Class]\n    Revision = {};", class.name, class.revision)?;
        writeln!(
            out,
            "    Object_Name = \"{} Object\";\n    Object_Class_Code = 0x{:02X};\n    MaxInst = 1;",
            class.name, class.id
        )?;
    }
    Ok(out)
}

/// An assembly's members in order, each as its size in bits and its parameter. A gap has no parameter.
fn members(
    layout: &Layout,
    mapping: &Mapping,
    parameters: &Parameters,
    slot_parameter: impl Fn(usize) -> usize,
) -> Vec<String> {
    let mut fields: Vec<_> =
        mapping.fields().map(|(target, offset, bits)| (offset, usize::from(bits), parameters.number(target))).collect();
    for (slot, offset) in (1..).zip((usize::from(layout.size) * 8..mapping.size * 8).step_by(16)) {
        if !fields.iter().any(|&(start, bits, _)| (start..start + bits).contains(&offset)) {
            fields.push((offset, 16, Some(slot_parameter(slot))));
        }
    }
    fields.sort_unstable();
    let mut members = Vec::new();
    let mut at = 0;
    for (offset, bits, parameter) in fields.into_iter().chain([(mapping.size * 8, 0, None)]) {
        if offset > at {
            members.push(format!("{},", offset - at));
        }
        if bits > 0 {
            let reference = parameter.map(|number| format!(" Param{number}")).unwrap_or_default();
            members.push(format!("{bits},{reference}"));
        }
        at = offset + bits;
    }
    members
}
