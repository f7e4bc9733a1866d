//! Where plugins are looked for.

use std::path::PathBuf;

use driveport_abi::LibHeader;
use driveport_loader::Loader;

#[cfg(feature = "bundled")]
static BUNDLED: &[&LibHeader] = &[
    &driveport_odva::PLUGIN,
    &driveport_cia402::PLUGIN,
    &driveport_vacon_bypass::PLUGIN,
    &driveport_vacon_objects::PLUGIN,
    &driveport_altivar_objects::PLUGIN,
    &driveport_abb_drives::PLUGIN,
    &driveport_transparent::PLUGIN,
    &driveport_abb_objects::PLUGIN,
];
#[cfg(not(feature = "bundled"))]
static BUNDLED: &[&LibHeader] = &[];

/// A loader that searches `first`, then `DRIVEPORT_PLUGIN_PATH`, then beside the program.
pub fn loader(first: &[PathBuf]) -> Loader {
    let from_environment = std::env::var_os("DRIVEPORT_PLUGIN_PATH").unwrap_or_default();
    let mut folders = first.to_vec();
    // An empty entry would mean the current directory.
    folders.extend(std::env::split_paths(&from_environment).filter(|folder| !folder.as_os_str().is_empty()));
    if let Some(home) = std::env::current_exe().ok().as_deref().and_then(|program| program.parent()) {
        // Cargo leaves the plugins in `deps`; a package installs them in `lib/driveport`.
        let installed = home.parent().map(|prefix| prefix.join("lib/driveport"));
        folders.extend([home.join("deps"), home.to_owned()].into_iter().chain(installed));
    }
    Loader::new(folders, BUNDLED.to_vec())
}
