//! Checks a plugin's version and type layout against this host's.

#![allow(unsafe_code)]

use abi_stable::StableAbi;
use abi_stable::abi_stability::check_layout_compatibility;
use abi_stable::library::AbiHeaderRef;
use driveport_abi::{LibHeader, ModuleRef, VERSION};

/// The module behind `header`, if it is compatible.
pub fn initialise(header: &'static LibHeader) -> Result<ModuleRef, String> {
    // SAFETY: `AbiHeaderRef` is a transparent reference to the `AbiHeader` with which every `LibHeader` starts.
    let unchecked = unsafe { std::mem::transmute::<&'static LibHeader, AbiHeaderRef>(header) };
    let header =
        unchecked.upgrade().map_err(|_| "its header is not one that this driveport knows; rebuild it with this SDK")?;
    let theirs = header.version_strings();
    let incompatible = |detail: &str| {
        format!(
            "it has plugin ABI {theirs}, which does not fit this driveport's {VERSION}{detail}; rebuild it with this SDK"
        )
    };
    if theirs.version.split('.').next() != VERSION.split('.').next() {
        return Err(incompatible(""));
    }
    let layout = header.layout().ok_or_else(|| incompatible(" (it carries no layout)"))?;
    // Each check passes only if its second layout has all of the first's fields. Either side may be the newer.
    if let Err(error) = header.ensure_layout::<ModuleRef>()
        && check_layout_compatibility(layout, ModuleRef::LAYOUT).is_err()
    {
        let report = error.to_string();
        let mut errors: Vec<&str> = report
            .lines()
            .filter_map(|line| Some(line.split_once("Error:")?.1.trim()))
            .filter(|line| !line.is_empty())
            .collect();
        errors.dedup();
        return Err(incompatible(&format!(" ({})", errors.join("; "))));
    }
    // SAFETY: the layouts agree in every field that both have, and prefix types check for the rest on each use.
    unsafe { header.unchecked_layout::<ModuleRef>() }.map_err(|error| format!("it failed to initialise: {error}"))
}
