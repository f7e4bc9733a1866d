//! CANopen.

use std::sync::Arc;

use driveport_device::{Configuration, Device, Model};
use driveport_io::Services;
use driveport_keys::written::flag;
use driveport_keys::{FileError, Keys};
use driveport_protocols::can::Node;
use driveport_protocols::{Identity, canopen};
use driveport_sdk::{Address, Bus};

use crate::can::{self, CanBus, CanWiring};
use crate::descriptor::{BuiltInObject, Descriptor, Problem, Wiring};
use crate::transport::Transport;

pub(crate) static DESCRIPTOR: Descriptor = Descriptor {
    bus: Bus::CanOpen,
    medium: can::MEDIUM,
    switches_between: &[Bus::CanOpen],
    settings: canopen::settings,
    read,
    highest_identity_code: u32::MAX,
    layouts_title: "Default PDO mappings",
    spell_instance: |index| format!("{index:04X}h"),
};

#[derive(Clone, Debug)]
struct CanOpen {
    bus: CanBus,
    config: canopen::Config,
}

fn read(keys: &mut Keys) -> Result<Arc<dyn Wiring>, FileError> {
    let fixed_first_entries = keys.get("canopen.fixed_first_entries", flag)?.unwrap_or(false);
    let config = canopen::Config { fixed_first_entries };
    Ok(Arc::new(CanOpen { bus: CanBus::read(keys)?, config }))
}

impl CanWiring for CanOpen {
    fn bus(&self) -> &CanBus {
        &self.bus
    }

    fn node(&self, identity: &Identity, device: &mut Device) -> Box<dyn Node> {
        Box::new(canopen::Server::new(identity.clone(), self.config, device))
    }
}

impl Wiring for CanOpen {
    fn open(
        &self,
        identity: &Identity,
        device: &mut Device,
        services: &Services,
    ) -> anyhow::Result<Box<dyn Transport>> {
        can::open(self, identity, device, services)
    }

    fn copy(&self, index: u16, model: &Model, configuration: &mut Configuration) -> Result<Arc<dyn Wiring>, String> {
        can::advance_node(index, model, configuration)?;
        Ok(Arc::new(self.clone()))
    }

    fn eds(&self, identity: &Identity, device: &mut Device, _: &dyn Fn() -> Vec<Device>) -> Result<String, String> {
        canopen::eds(identity, self.config, device).map_err(|error| error.to_string())
    }

    fn built_in_objects(&self) -> Vec<BuiltInObject> {
        let mut objects = Vec::new();
        for (index, object, entries) in canopen::communication_objects() {
            objects.extend(entries.iter().map(|entry| BuiltInObject {
                address: Address::CanOpen { index, sub: entry.sub },
                object: object.to_string(),
                name: entry.name,
                ty: entry.ty,
                writable: entry.writable,
            }));
        }
        objects
    }

    fn check(&self, device: &Device) -> Result<(), Problem> {
        canopen::problems(self.config, device).next().map_or(Ok(()), |(key, text)| Err(Problem { key, text }))
    }

    fn carries_slots(&self, device: &Device) -> Option<Result<(), &'static str>> {
        let unused = "has no effect unless canopen.pdo_source is \"settings\"";
        Some(if canopen::is_from_settings(device) { Ok(()) } else { Err(unused) })
    }

    fn as_can(&self) -> Option<&dyn CanWiring> {
        Some(self)
    }
}
