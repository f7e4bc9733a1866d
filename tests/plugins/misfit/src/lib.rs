//! A test library that claims plugin ABI 1.0.0 but has another layout.

#![allow(missing_docs, non_local_definitions, unsafe_code, clippy::undocumented_unsafe_blocks)]

use abi_stable::library::{__call_root_module_loader, CheckTypeLayout, LibHeader, RootModule, RootModuleResult};
use abi_stable::prefix_type::PrefixTypeTrait;
use abi_stable::sabi_types::VersionStrings;
use abi_stable::{StableAbi, declare_root_module_statics};

#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = ModuleRef)))]
pub struct Module {
    #[sabi(last_prefix_field)]
    pub manifest: u64,
}

impl RootModule for ModuleRef {
    declare_root_module_statics! {ModuleRef}
    const BASE_NAME: &'static str = "driveport_plugin";
    const NAME: &'static str = "driveport_plugin";
    const VERSION_STRINGS: VersionStrings = VersionStrings::new("1.0.0");
}

extern "C" fn construct() -> RootModuleResult {
    __call_root_module_loader(|| Module { manifest: 1 }.leak_into_prefix())
}

// SAFETY: `construct` returns a `ModuleRef`.
#[unsafe(export_name = "driveport_plugin_misfit")]
pub static PLUGIN: LibHeader = unsafe { LibHeader::from_constructor::<ModuleRef>(construct, CheckTypeLayout::Yes) };
