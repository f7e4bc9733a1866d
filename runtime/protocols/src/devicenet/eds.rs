//! The Electronic Data Sheet for DeviceNet. It lists the assemblies of every profile, since choosing an output
//! assembly is what chooses the profile.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use driveport_device::{Device, settings};
use driveport_sdk::advert::Direction;

use super::Config;
use crate::Identity;
use crate::cip::class;
use crate::cip::eds::{Parameters, heading, hex, quoted};
use crate::cip::path::{self, Format};
use crate::cip::router::ASSEMBLY_DATA;

const POLL: u16 = 1 << 0;
const CHANGE_OF_STATE: u16 = 1 << 2;
const CYCLIC: u16 = 1 << 3;

/// The EDS file of a device.
pub fn eds(identity: &Identity, config: &Config, device: &Device) -> Result<String, fmt::Error> {
    let mut out = String::new();
    heading(&mut out, identity, device, "DeviceNet")?;

    let of = |direction| {
        let offered = device.all_layouts().into_iter().filter(|offered| offered.layout.direction == direction);
        offered.map(|offered| (offered.instance, offered.layout)).collect::<BTreeMap<_, _>>()
    };
    let lists =
        [("Input", Direction::Input, of(Direction::Input)), ("Output", Direction::Output, of(Direction::Output))];
    let defaults = lists.each_ref().map(|(_, direction, layouts)| {
        let chosen = device.setting(settings::assembly(*direction));
        layouts.keys().position(|&instance| instance == chosen).map_or(0, |index| index + 1)
    });
    let triggers = [("Poll", POLL), ("COS", CHANGE_OF_STATE), ("Cyclic", CYCLIC)]
        .into_iter()
        .filter(|&(_, bit)| bit == POLL || config.change_of_state);
    let all: u16 = triggers.clone().map(|(_, bit)| bit).sum();
    writeln!(out, "\n[IO_Info]\n    Default = 0x{POLL:04X};")?;
    for (name, bit) in triggers {
        // Polling goes with either of the others, which exclude each other.
        let [input, output] = defaults;
        writeln!(out, "    {name}Info = 0x{:04X}, {input}, {output};", if bit == POLL { all } else { POLL | bit })?;
    }
    for (name, _, layouts) in &lists {
        for (number, (&instance, layout)) in (1..).zip(layouts) {
            let path = path::to_attribute(class::ASSEMBLY, instance, ASSEMBLY_DATA, Format::Packed);
            writeln!(
                out,
                "    {name}{number} =\n        {}, 0, 0x{all:04X}, {},",
                device.directory().size_of(layout),
                quoted(&layout.name)
            )?;
            writeln!(out, "        {}, {}, \"Assembly {instance}\";", path.len(), hex(&path))?;
        }
    }

    let parameters = Parameters::of(device);
    writeln!(
        out,
        "\n[ParamClass]\n    MaxInst = {};\n    Descriptor = 0x0000;\n    CfgAssembly = 0;\n\n[Params]",
        parameters.len()
    )?;
    parameters.write(&mut out, device, Format::Packed)?;
    Ok(out)
}
