//! `driveport check`.

use driveport_device::Hazard;
use driveport_device_file::Spec;
use driveport_station::state::{self, SettingsFile};

use crate::options::StateOption;
use crate::output::{print, print_json};
use crate::plugins;

pub fn check(spec: &Spec, state: &StateOption, json: bool) -> anyhow::Result<()> {
    let device = spec.offline_device()?;
    let warnings = hazards(spec, state)?;
    if json {
        let plugins: Vec<_> = spec.model.plugins().map(plugins::summary).collect();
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
    let device = spec.offline_device_with(stored)?;
    // Only a real drive knows its own parameters.
    let is_known = |hazard: &Hazard| spec.drive.real.is_none() || matches!(hazard, Hazard::Setting(..));
    let described = device.hazards().filter(is_known).map(|hazard| device.describe_hazard(hazard));
    Ok(described.chain(spec.drive.hazard()).collect())
}
