//! The Electronic Data Sheet for EtherNet/IP. It describes the active profile, since each has its own assemblies.

use std::fmt::{self, Write};

use driveport_device::{Device, Mapping};
use driveport_sdk::advert::Direction;

use super::connection::{MAX_EXPLICIT_CONNECTIONS, MAX_IO_CONNECTIONS};
use super::{Config, network};
use crate::Identity;
use crate::cip::class;
use crate::cip::eds::{Parameters, heading, hex, quoted};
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

/// The EDS file of a device.
pub fn eds(identity: &Identity, config: &Config, device: &Device) -> Result<String, fmt::Error> {
    let mut out = String::new();
    heading(&mut out, identity, device, "EtherNetIP")?;

    let mut parameters = Parameters::of(device);
    device.layouts().for_each(|(_, _, mapping)| parameters.add_members(device, mapping));
    writeln!(out, "\n[Params]")?;
    parameters.write(&mut out, device, Format::Padded)?;
    let (rpi, min_rpi) = (parameters.len() + 1, config.min_rpi.as_micros());
    writeln!(
        out,
        "    Param{rpi} =\n        0, ,, 0x0000, 0xC8, 4,\n        \"Packet interval\", \"microseconds\", \"\","
    )?;
    writeln!(out, "        {min_rpi}, 10000000, {},\n        ,,,,,,,,0;", min_rpi.max(20_000))?;

    writeln!(out, "\n[Assembly]\n    Object_Name = \"Assembly Object\";\n    Object_Class_Code = 0x04;")?;
    for (instance, layout, mapping) in device.layouts() {
        let path = hex(&path::to_attribute(class::ASSEMBLY, instance, ASSEMBLY_DATA, Format::Padded));
        writeln!(out, "    Assem{instance} =\n        {}, {path}, {}, 0x0000, ,,", quoted(&layout.name), mapping.size)?;
        writeln!(out, "        {};", members(mapping, &parameters).join(",\n        "))?;
    }

    writeln!(
        out,
        "\n[Connection Manager]\n    Object_Name = \"Connection Manager Object\";\n    Object_Class_Code = 0x06;"
    )?;
    let of = |direction| device.layouts().filter(move |(_, layout, _)| layout.direction == direction);
    let owners = of(Direction::Output)
        .zip(of(Direction::Input))
        .map(|(output, input)| (EXCLUSIVE_OWNER, output.0, Some(output.2), input, output.1.name.clone()));
    let observers = of(Direction::Input).flat_map(|input| {
        [(INPUT_ONLY, config.input_only, "input only"), (LISTEN_ONLY, config.listen_only, "listen only")]
            .map(|(application, point, name)| (application, point, None, input, format!("{}, {name}", input.1.name)))
    });
    for (number, (application, point, output, (input, _, produced), name)) in (1..).zip(owners.chain(observers)) {
        let (format, consumed) = output
            .map_or((HEARTBEAT, "0,".into()), |output| (RUN_IDLE_HEADER, format!("{}, Assem{point}", output.size)));
        writeln!(
            out,
            "    Connection{number} =\n        0x{:08X}, 0x{:08X},",
            CLASS_1_CYCLIC | application,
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
fn members(mapping: &Mapping, parameters: &Parameters) -> Vec<String> {
    let mut fields: Vec<_> =
        mapping.fields().map(|(target, offset, bits)| (offset, usize::from(bits), parameters.number(target))).collect();
    fields.sort_unstable();
    let (mut members, mut at) = (Vec::new(), 0);
    for (offset, bits, parameter) in fields.into_iter().chain([(mapping.size * 8, 0, None)]) {
        members.extend((offset > at).then(|| format!("{},", offset - at)));
        members.extend(
            (bits > 0)
                .then(|| format!("{bits},{}", parameter.map(|number| format!(" Param{number}")).unwrap_or_default())),
        );
        at = offset + bits;
    }
    members
}
