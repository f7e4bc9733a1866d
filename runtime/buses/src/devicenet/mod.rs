//! DeviceNet.

use std::sync::Arc;

use driveport_device::settings::INPUT_ASSEMBLY;
use driveport_device::{Configuration, Device, Model};
use driveport_io::Services;
use driveport_keys::written::{choice, flag, integer};
use driveport_keys::{FileError, Keys};
use driveport_protocols::can::Node;
use driveport_protocols::{Identity, devicenet};
use driveport_sdk::Bus;

use crate::can::{self, CanBus, CanWiring};
use crate::cip;
use crate::descriptor::{BuiltInObject, Descriptor, Problem, Wiring};
use crate::transport::Transport;

pub(crate) static DESCRIPTOR: Descriptor = Descriptor {
    bus: Bus::DeviceNet,
    medium: can::MEDIUM,
    switches_between: &[Bus::DeviceNet],
    settings: devicenet::settings,
    read,
    highest_identity_code: u16::MAX as u32,
    layouts_title: "Assemblies",
    spell_instance: |instance| instance.to_string(),
};

#[derive(Clone, Debug)]
struct DeviceNet {
    bus: CanBus,
    config: devicenet::Config,
}

fn read(keys: &mut Keys) -> Result<Arc<dyn Wiring>, FileError> {
    let config = devicenet::Config {
        change_of_state: keys.get("devicenet.change_of_state", flag)?.unwrap_or(true),
        wide_instances: keys.get("devicenet.body_format", choice(&[("8/8", false), ("8/16", true)]))?.unwrap_or(false),
        explicit_size: keys.get("devicenet.explicit_size", integer(8..=512))?.unwrap_or(99),
        io_timeout_actions: keys.get("devicenet.io_timeout_actions", flag)?.unwrap_or(true),
        passive_is_loss: keys.get("devicenet.passive_is_loss", flag)?.unwrap_or(false),
        settable_assemblies: keys.get("devicenet.settable_assemblies", flag)?.unwrap_or(true),
        reset: cip::reset_policy(keys)?,
    };
    Ok(Arc::new(DeviceNet { bus: CanBus::read(keys)?, config }))
}

impl CanWiring for DeviceNet {
    fn bus(&self) -> &CanBus {
        &self.bus
    }

    fn node(&self, identity: &Identity, device: &mut Device) -> Box<dyn Node> {
        Box::new(devicenet::Server::new(identity.clone(), self.config.clone(), device))
    }
}

impl Wiring for DeviceNet {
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
        devicenet::eds(identity, &self.config, device).map_err(|error| error.to_string())
    }

    fn built_in_objects(&self) -> Vec<BuiltInObject> {
        cip::attributes(devicenet::classes(&self.config))
    }

    fn check(&self, device: &Device) -> Result<(), Problem> {
        device.chosen_assemblies().map(drop).map_err(|text| Problem { key: INPUT_ASSEMBLY.key().into(), text })
    }

    fn as_can(&self) -> Option<&dyn CanWiring> {
        Some(self)
    }
}
