//! `driveport eds`.

use driveport_device_file::{FileError, Spec};

use crate::output::print;

pub fn eds(spec: &Spec) -> anyhow::Result<()> {
    let mut device = spec.offline_device()?;
    let text = spec.wirings.named().eds(&spec.identity, &mut device, &|| spec.in_every_profile());
    print(&text.map_err(|problem| FileError::new(&spec.name, problem))?)
}
