//! Modbus/TCP.

pub mod server;
mod transport;

use std::sync::Arc;

use driveport_device::{Configuration, Device, Model};
use driveport_io::Services;
use driveport_keys::written::integer;
use driveport_keys::{FileError, Keys};
use driveport_protocols::{Identity, enip};
use driveport_sdk::Bus;

use crate::descriptor::{Descriptor, Wiring};
use crate::ethernet::{self, Ethernet};
use crate::transport::Transport;

/// The number that manuals give the holding register at address 0.
const FIRST_REGISTER: u32 = 400_001;

pub(crate) static DESCRIPTOR: Descriptor = Descriptor {
    bus: Bus::ModbusTcp,
    medium: ethernet::MEDIUM,
    switches_between: ethernet::BUSES,
    settings: enip::settings,
    read,
    highest_identity_code: u16::MAX as u32,
    layouts_title: "Register blocks",
    spell_instance: |address| (FIRST_REGISTER + u32::from(address)).to_string(),
};

#[derive(Clone, Debug)]
struct ModbusTcp {
    ethernet: Ethernet,
    port: u16,
}

fn read(keys: &mut Keys) -> Result<Arc<dyn Wiring>, FileError> {
    let ethernet = Ethernet::read(keys)?;
    let port = keys.get("ethernet.modbus_port", integer(1..=u16::MAX))?.unwrap_or(5020);
    Ok(Arc::new(ModbusTcp { ethernet, port }))
}

impl Wiring for ModbusTcp {
    fn open(&self, identity: &Identity, device: &mut Device, _: &Services) -> anyhow::Result<Box<dyn Transport>> {
        Ok(Box::new(transport::Requests::open(&self.ethernet, self.port, identity, device)?))
    }

    fn copy(&self, index: u16, _: &Model, _: &mut Configuration) -> Result<Arc<dyn Wiring>, String> {
        Ok(Arc::new(Self { ethernet: self.ethernet.copy(index)?, port: self.port }))
    }

    fn eds(&self, _: &Identity, _: &mut Device, _: &dyn Fn() -> Vec<Device>) -> Result<String, String> {
        Err("Modbus has no EDS file; `describe` lists the registers".into())
    }
}
