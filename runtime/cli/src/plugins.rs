//! Where plugins are looked for.

use std::path::PathBuf;
use std::sync::OnceLock;

use driveport_abi::LibHeader;
use driveport_device::Library;
use driveport_loader::Loader;
use serde_json::{Value, json};

static BUILT_IN: OnceLock<&[&LibHeader]> = OnceLock::new();

/// Names the plugins that are linked into the program.
pub fn set_built_in(plugins: &'static [&'static LibHeader]) {
    BUILT_IN.get_or_init(|| plugins);
}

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
    Loader::new(folders, BUILT_IN.get().copied().unwrap_or_default().to_vec())
}

/// A plugin in JSON output.
pub fn summary(plugin: &Library) -> Value {
    json!({ "name": plugin.name, "version": plugin.version, "description": plugin.description, "origin": plugin.origin })
}
