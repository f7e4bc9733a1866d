//! The binary interface between driveport and its plugins. Plugin authors use `driveport-sdk` and never name it.
//!
//! The interface is small so that it can stay fixed. Cyclic data crosses as slices of `i64`, which grow by appending
//! an index. Everything else crosses as JSON, which grows by adding an optional field. Crate, type and field names
//! are all part of the layout that the host checks.

// `abi_stable`'s macros expand to unsafe impls inside constants and to undocumented helper items.
#![allow(non_local_definitions, missing_docs, unsafe_code, clippy::undocumented_unsafe_blocks)]

use abi_stable::library::{__call_root_module_loader, CheckTypeLayout, RootModule, RootModuleResult};
use abi_stable::prefix_type::PrefixTypeTrait;
use abi_stable::sabi_types::VersionStrings;
use abi_stable::{StableAbi, declare_root_module_statics, package_version_strings, sabi_trait};

pub use abi_stable::library::LibHeader;
pub use abi_stable::sabi_trait::TD_Opaque;
pub use abi_stable::std_types::{RBox, RResult, RSlice, RSliceMut, RStr, RString, RVec};

/// The version of this interface.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A plugin exports a [`LibHeader`] under a symbol that starts with this.
pub const ENTRY_PREFIX: &str = "driveport_plugin_";

/// What a plugin may see and change during one call. Nothing in it outlives the call.
#[repr(C)]
#[derive(StableAbi)]
pub struct Frame<'a> {
    /// The value of every point of the device.
    pub values: RSliceMut<'a, i64>,
    /// For each point that the plugin advertised or imported, its index in `values`.
    pub slots: RSlice<'a, u32>,
    /// The time, the event and the drive's latest report.
    pub signals: RSlice<'a, i64>,
    /// The command for the drive.
    pub command: RSliceMut<'a, i64>,
    /// JSON messages for the host.
    pub outbox: &'a mut RVec<RString>,
}

/// One plugin serving one device. Calls never overlap. After an error the host makes no further call.
#[sabi_trait]
pub trait Instance: Send {
    /// Runs the step function.
    fn step(&mut self, frame: Frame<'_>) -> RResult<(), RString>;

    /// Handles one JSON message.
    #[sabi(last_prefix_field)]
    fn handle(&mut self, frame: Frame<'_>, message: RStr<'_>) -> RResult<(), RString>;
}

/// An owned [`Instance`].
pub type InstanceBox = Instance_TO<'static, RBox<()>>;

/// A new instance, and what it offers.
#[repr(C)]
#[derive(StableAbi)]
pub struct Created {
    /// The advertisement, as JSON.
    pub advert: RString,
    /// The instance.
    pub instance: InstanceBox,
}

/// The functions that a plugin library exports. Both may be called at any time, from any thread.
#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = ModuleRef)))]
#[sabi(missing_field(option))]
pub struct Module {
    /// Gives the plugin's name, version and description, as JSON.
    pub manifest: extern "C" fn() -> RString,
    /// Makes an instance from a JSON set-up.
    #[sabi(last_prefix_field)]
    pub create: extern "C" fn(setup: RStr<'_>) -> RResult<Created, RString>,
}

impl RootModule for ModuleRef {
    declare_root_module_statics! {ModuleRef}
    const BASE_NAME: &'static str = "driveport_plugin";
    const NAME: &'static str = "driveport_plugin";
    const VERSION_STRINGS: VersionStrings = package_version_strings!();
}

/// A type that stands for a plugin's [`Module`].
pub trait Export {
    /// The module.
    const MODULE: Module;
}

/// The header to export for `E`.
pub const fn header<E: Export>() -> LibHeader {
    extern "C" fn construct<E: Export>() -> RootModuleResult {
        __call_root_module_loader(|| E::MODULE.leak_into_prefix())
    }
    // SAFETY: `construct` returns a `ModuleRef`, the type whose layout the header records.
    unsafe { LibHeader::from_constructor::<ModuleRef>(construct::<E>, CheckTypeLayout::Yes) }
}
