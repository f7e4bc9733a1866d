//! The options that several commands share.

use std::path::PathBuf;

use clap::Args;
use driveport_buses::BUSES;
use driveport_device_file::{FileError, Overrides, Spec};
use driveport_loader::Loader;

use crate::plugins;

#[derive(Args)]
pub struct OneDevice {
    /// A preset's name or a device file
    #[arg(value_name = "DEVICE")]
    device: String,
    #[command(flatten)]
    pub options: DeviceOptions,
}

#[derive(Args)]
pub struct PluginPath {
    /// Look for plugins here first; also DRIVEPORT_PLUGIN_PATH
    #[arg(long = "plugin-dir", value_name = "DIR")]
    folders: Vec<PathBuf>,
}

impl PluginPath {
    pub fn loader(&self) -> Loader {
        plugins::loader(&self.folders)
    }
}

#[derive(Args)]
pub struct StateOption {
    /// Where stored settings and the control socket live [default: $XDG_STATE_HOME/driveport]
    #[arg(long, value_name = "DIR", global = true)]
    pub state: Option<PathBuf>,
}

#[derive(Args)]
pub struct DeviceOptions {
    /// The active profile; `describe` lists them
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// The address that an Ethernet device listens on [presets: 127.0.0.2]
    #[arg(long, value_name = "IP")]
    listen: Option<String>,
    /// The bus of a CAN device: an interface such as can0, or tcp:IP:PORT [default: tcp:127.0.0.1:7301]
    #[arg(long, value_name = "BUS")]
    can: Option<String>,
    /// The drive behind the adapter: sim, modbus-tcp:HOST:PORT or modbus-rtu:PATH:BAUD:8E1 [presets: sim]
    #[arg(long, value_name = "LINK")]
    drive: Option<String>,
    /// The drive's parameters and registers: a built-in map's name or a file
    #[arg(long, value_name = "NAME")]
    drive_map: Option<String>,
    #[command(flatten)]
    pub state: StateOption,
    #[command(flatten)]
    pub search: PluginPath,
    /// Add a plugin, or replace the one of its name
    #[arg(long = "plugin", value_name = "NAME_OR_FILE")]
    plugins: Vec<String>,
    /// Run N copies of each device, on consecutive addresses
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub count: u16,
    /// Override a key of the device file
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl DeviceOptions {
    /// Every copy of a device.
    pub fn load(&self, device: &str) -> Result<Vec<Spec>, FileError> {
        let overrides = Overrides {
            profile: self.profile.clone(),
            places: self.places(),
            drive: self.drive.clone(),
            drive_map: self.drive_map.clone(),
            plugins: self.plugins.clone(),
            set: self.set.clone(),
        };
        let first = Spec::load(device, &overrides, &self.search.loader())?;
        for warning in &first.warnings {
            tracing::warn!("{warning}");
        }
        (0..self.count).map(|copy| first.copy(copy)).collect()
    }

    /// Warns of an option for a kind of bus that none of the devices is on.
    pub fn warn_if_unused(&self, specs: &[Spec]) {
        for (option, _) in self.places() {
            if let Some(bus) = BUSES.iter().find(|bus| bus.medium.option == option)
                && specs.iter().all(|spec| spec.wirings.descriptor().medium != bus.medium)
            {
                tracing::warn!("{option} has no effect, since no device is on {}", bus.medium.name);
            }
        }
    }

    /// The options that say where a bus is.
    fn places(&self) -> Vec<(&'static str, String)> {
        let options = [("--can", &self.can), ("--listen", &self.listen)];
        options.into_iter().filter_map(|(option, value)| Some((option, value.clone()?))).collect()
    }
}

impl OneDevice {
    pub fn load(&self) -> Result<Spec, FileError> {
        let mut specs = self.options.load(&self.device)?;
        self.options.warn_if_unused(&specs);
        Ok(specs.swap_remove(0))
    }
}
