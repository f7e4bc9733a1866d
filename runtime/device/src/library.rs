//! The host's side of the plugin ABI.

use driveport_abi::{InstanceBox, ModuleRef};
use driveport_sdk::wire::{self, Manifest, Setup};

/// A plugin library whose layout has been checked.
#[derive(Clone)]
pub struct Library {
    module: ModuleRef,
    /// The plugin's name.
    pub name: String,
    /// The version of its crate.
    pub version: String,
    /// Its description.
    pub description: String,
    /// Where it came from, for messages.
    pub origin: String,
}

impl Library {
    /// Reads the manifest of `module`.
    pub fn new(module: ModuleRef, origin: String) -> Result<Self, String> {
        let Manifest { name, version, description } = wire::read_manifest(&module.manifest()())
            .map_err(|error| format!("its manifest is unreadable: {error}"))?;
        if name.is_empty() || !name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_')) {
            return Err(format!("its name {name:?} must be lower-case letters, digits, '-' and '_'"));
        }
        Ok(Self { module, name, version, description, origin })
    }

    /// Makes an instance, and gives its advertisement as JSON.
    pub(crate) fn create(&self, setup: &Setup) -> Result<(String, InstanceBox), String> {
        let created = self.module.create()(wire::json(setup).as_str().into()).into_result().map_err(String::from)?;
        Ok((created.advert.into(), created.instance))
    }
}

impl std::fmt::Debug for Library {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({})", self.name, self.origin)
    }
}
