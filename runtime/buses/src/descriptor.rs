//! All that the rest of the program knows of a bus.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use driveport_device::{Configuration, Device, Model};
use driveport_io::Services;
use driveport_keys::{FileError, Keys};
use driveport_protocols::Identity;
use driveport_sdk::advert::PointInfo;
use driveport_sdk::{Address, Bus, Type};

use crate::can::CanWiring;
use crate::medium::Medium;
use crate::transport::Transport;

/// One kind of bus.
#[derive(Debug)]
pub struct Descriptor {
    /// Which it is. Its name is the value of `bus` in a device file.
    pub bus: Bus,
    /// What it runs on.
    pub medium: Medium,
    /// The buses that a master can switch such a device between, with this one among them.
    pub switches_between: &'static [Bus],
    /// The settings and counters that such a device has.
    pub settings: fn() -> Vec<PointInfo>,
    /// Reads the other keys of its tables in a device file.
    pub read: fn(&mut Keys) -> Result<Arc<dyn Wiring>, FileError>,
    /// The highest vendor ID, device type or product code.
    pub highest_identity_code: u32,
    /// What its manuals call layouts.
    pub layouts_title: &'static str,
    /// How they write a layout's instance.
    pub spell_instance: fn(u16) -> String,
}

/// What is wrong with a setting.
#[derive(Clone, Debug)]
pub struct Problem {
    /// Its key.
    pub key: String,
    /// A whole sentence.
    pub text: String,
}

/// A value that a protocol core serves itself.
#[derive(Clone, Debug)]
pub struct BuiltInObject {
    /// Where it is.
    pub address: Address,
    /// The class or record that it belongs to.
    pub object: String,
    /// Its name.
    pub name: &'static str,
    /// Its type.
    pub ty: Type,
    /// Whether a master may write it.
    pub writable: bool,
}

/// How one device is connected to one bus, as its file says.
pub trait Wiring: Any + Debug + Send + Sync {
    /// Opens the bus for a device that has just started.
    fn open(&self, identity: &Identity, device: &mut Device, services: &Services)
    -> anyhow::Result<Box<dyn Transport>>;

    /// The wiring of the copy that is `index` addresses further on. If the address is a setting, this changes it.
    fn copy(&self, index: u16, model: &Model, configuration: &mut Configuration) -> Result<Arc<dyn Wiring>, String>;

    /// The EDS file, or why there is none. `profiles` gives the same device in each of its profiles.
    fn eds(
        &self,
        identity: &Identity,
        device: &mut Device,
        profiles: &dyn Fn() -> Vec<Device>,
    ) -> Result<String, String>;

    /// The values that its protocol core serves itself.
    fn built_in_objects(&self) -> Vec<BuiltInObject> {
        Vec::new()
    }

    /// Whether the settings of a device that has just started suit the bus.
    fn check(&self, _device: &Device) -> Result<(), Problem> {
        Ok(())
    }

    /// For a bus that carries DATA OUT and DATA IN outside its layouts: whether it does so now, or else why not.
    fn carries_slots(&self, _device: &Device) -> Option<Result<(), &'static str>> {
        None
    }

    /// The same wiring, if it is on CAN.
    fn as_can(&self) -> Option<&dyn CanWiring> {
        None
    }
}
