//! The list of buses.

use std::any::Any;
use std::sync::Arc;

use driveport_device::{Configuration, Device, Model, settings};
use driveport_io::Services;
use driveport_keys::written::choice;
use driveport_keys::{FileError, Keys};
use driveport_protocols::Identity;

use crate::descriptor::{Descriptor, Wiring};
use crate::transport::Transport;

/// Every bus.
pub static BUSES: &[&Descriptor] = &[
    &crate::ethernet_ip::DESCRIPTOR,
    &crate::modbus_tcp::DESCRIPTOR,
    &crate::devicenet::DESCRIPTOR,
    &crate::canopen::DESCRIPTOR,
];

/// The bus that a device file names.
pub fn read_bus(keys: &mut Keys) -> Result<&'static Descriptor, FileError> {
    let buses: Vec<_> = BUSES.iter().map(|&descriptor| (descriptor.bus.name(), descriptor)).collect();
    keys.require(settings::BUS.key(), choice(&buses))
}

/// A device's wiring for the bus that its file names, and for each that a master can switch it to.
#[derive(Clone, Debug)]
pub struct Wirings {
    named: Connection,
    others: Vec<Connection>,
}

#[derive(Clone, Debug)]
struct Connection {
    descriptor: &'static Descriptor,
    wiring: Arc<dyn Wiring>,
}

impl Wirings {
    /// Reads the keys of those buses.
    pub fn read(keys: &mut Keys, named: &'static Descriptor) -> Result<Self, FileError> {
        let mut read =
            |descriptor: &'static Descriptor| Ok(Connection { descriptor, wiring: (descriptor.read)(keys)? });
        let is_other = |other: &&Descriptor| other.bus != named.bus && named.switches_between.contains(&other.bus);
        Ok(Self {
            named: read(named)?,
            others: BUSES.iter().copied().filter(is_other).map(read).collect::<Result<_, FileError>>()?,
        })
    }

    /// The bus that the file names.
    pub fn descriptor(&self) -> &'static Descriptor {
        self.named.descriptor
    }

    /// The wiring for it.
    pub fn named(&self) -> &dyn Wiring {
        self.named.wiring.as_ref()
    }

    /// The wiring that is a `W`, for running a protocol core without its sockets.
    pub fn find<W: Wiring>(&self) -> Option<&W> {
        self.all().find_map(|connection| (connection.wiring.as_ref() as &dyn Any).downcast_ref())
    }

    /// Opens the bus that the device's settings name.
    pub fn open(
        &self,
        identity: &Identity,
        device: &mut Device,
        services: &Services,
    ) -> anyhow::Result<Box<dyn Transport>> {
        let chosen = self.all().find(|connection| connection.descriptor.bus == device.bus());
        chosen.unwrap_or(&self.named).wiring.open(identity, device, services)
    }

    /// Those of the copy that is `index` addresses further on.
    pub fn copy(&self, index: u16, model: &Model, configuration: &mut Configuration) -> Result<Self, String> {
        let mut copy = |connection: &Connection| {
            Ok(Connection { wiring: connection.wiring.copy(index, model, configuration)?, ..*connection })
        };
        Ok(Self { named: copy(&self.named)?, others: self.others.iter().map(copy).collect::<Result<_, String>>()? })
    }

    fn all(&self) -> impl Iterator<Item = &Connection> {
        [&self.named].into_iter().chain(&self.others)
    }
}
