//! EtherNet/IP.

mod interfaces;
mod transport;

use std::sync::Arc;
use std::time::Duration;

use driveport_device::{Configuration, Device, Model};
use driveport_io::Services;
use driveport_keys::written::integer;
use driveport_keys::{FileError, Keys};
use driveport_protocols::{Identity, enip};
use driveport_sdk::Bus;

use crate::cip;
use crate::descriptor::{BuiltInObject, Descriptor, Wiring};
use crate::ethernet::{self, Ethernet};
use crate::transport::Transport;

pub(crate) static DESCRIPTOR: Descriptor = Descriptor {
    bus: Bus::EtherNetIp,
    medium: ethernet::MEDIUM,
    switches_between: ethernet::BUSES,
    settings: enip::settings,
    read,
    highest_identity_code: u16::MAX as u32,
    layouts_title: "Assemblies",
    spell_instance: |instance| instance.to_string(),
};

/// A device's wiring on EtherNet/IP.
#[derive(Clone, Debug)]
pub struct EtherNetIp {
    /// Where it listens.
    pub ethernet: Ethernet,
    /// The `[cip]` table.
    pub config: enip::Config,
}

fn read(keys: &mut Keys) -> Result<Arc<dyn Wiring>, FileError> {
    let ethernet = Ethernet::read(keys)?;
    let usual = enip::Config::default();
    let min_rpi = keys.get("cip.min_rpi_us", integer(250..=10_000_000u32))?;
    let config = enip::Config {
        min_rpi: min_rpi.map_or(usual.min_rpi, |micros| Duration::from_micros(micros.into())),
        input_only: keys.get("cip.input_only", integer(1..=u16::MAX))?.unwrap_or(usual.input_only),
        listen_only: keys.get("cip.listen_only", integer(1..=u16::MAX))?.unwrap_or(usual.listen_only),
        reset: cip::reset_policy(keys)?,
    };
    Ok(Arc::new(EtherNetIp { ethernet, config }))
}

impl Wiring for EtherNetIp {
    fn open(
        &self,
        identity: &Identity,
        device: &mut Device,
        services: &Services,
    ) -> anyhow::Result<Box<dyn Transport>> {
        let interfaces = services.shared(interfaces::watch)?;
        Ok(Box::new(transport::Sockets::open(&self.ethernet, &self.config, identity, device, interfaces)?))
    }

    fn copy(&self, index: u16, _: &Model, _: &mut Configuration) -> Result<Arc<dyn Wiring>, String> {
        Ok(Arc::new(Self { ethernet: self.ethernet.copy(index)?, config: self.config.clone() }))
    }

    fn eds(
        &self,
        identity: &Identity,
        device: &mut Device,
        profiles: &dyn Fn() -> Vec<Device>,
    ) -> Result<String, String> {
        enip::eds(identity, &self.config, device, &profiles()).map_err(|error| error.to_string())
    }

    fn built_in_objects(&self) -> Vec<BuiltInObject> {
        cip::attributes(enip::classes())
    }
}
