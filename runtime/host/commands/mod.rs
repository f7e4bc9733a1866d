//! The subcommands.

pub mod describe;
pub mod master;
pub mod plugin;
pub mod remote;
pub mod run;
pub mod serve;
mod signals;
mod table;

use std::io::{ErrorKind, Write};

use driveport_device::{Hazard, Time};
use driveport_protocols::{canopen, devicenet, enip};
use driveport_sdk::Bus;

use crate::cli::StateOption;
use crate::file::{Can, CanProtocol, FileError, Spec, Wiring};
use crate::state::{self, SettingsFile};

/// Writes to standard output. A reader that has had enough, such as `head`, is no error.
pub fn print(text: &str) -> anyhow::Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    print(&(serde_json::to_string_pretty(value)? + "\n"))
}

pub fn check(spec: &Spec, state: &StateOption, json: bool) -> anyhow::Result<()> {
    let device = spec.offline_device()?;
    let warnings = hazards(spec, state)?;
    if json {
        let plugins: Vec<_> = spec.model.plugins().map(plugin::summary).collect();
        return print_json(
            &serde_json::json!({ "name": spec.name, "bus": device.bus(), "profile": device.profile().name, "plugins": plugins, "warnings": warnings }),
        );
    }
    let mut text = format!("{}: ok, profile {} on {}\n", spec.name, device.profile().name, device.bus().name());
    for plugin in spec.model.plugins() {
        text += &format!("  plugin {} {} ({})\n", plugin.name, plugin.version, plugin.origin);
    }
    for warning in warnings {
        text += &format!("  warning: {warning}\n");
    }
    print(&text)
}

/// Whatever would let the motor run on without its master, with the settings that the device has stored.
fn hazards(spec: &Spec, state: &StateOption) -> anyhow::Result<Vec<String>> {
    let file = state::directory(state.state.as_deref()).map(|directory| SettingsFile::new(&directory, &spec.name));
    let stored = file.ok().and_then(|file| file.peek()).unwrap_or_default();
    let drive = spec.drive.simulate(&stored, Time::ZERO)?;
    let device = spec.device(stored, Box::new(drive), Time::ZERO)?;
    // Only a real drive knows its own parameters.
    let is_known = |hazard: &Hazard| spec.drive.real.is_none() || matches!(hazard, Hazard::Setting(..));
    let described = device.hazards().filter(is_known).map(|hazard| device.describe_hazard(hazard));
    Ok(described.chain(spec.drive.hazard()).collect())
}

pub fn eds(spec: &Spec) -> anyhow::Result<()> {
    let mut device = spec.offline_device()?;
    match &spec.wiring {
        _ if device.bus() == Bus::ModbusTcp => {
            Err(FileError::new(&spec.name, "Modbus has no EDS file; `describe` lists the registers").into())
        }
        Wiring::Can(Can { protocol: CanProtocol::DeviceNet(config), .. }) => {
            print(&devicenet::eds(&spec.identity, config, &device)?)
        }
        Wiring::Can(Can { protocol: CanProtocol::CanOpen(config), .. }) => {
            print(&canopen::eds(&spec.identity, *config, &mut device)?)
        }
        Wiring::Ethernet(ethernet) => {
            print(&enip::eds(&spec.identity, &ethernet.enip, &device, &spec.in_every_profile())?)
        }
    }
}
