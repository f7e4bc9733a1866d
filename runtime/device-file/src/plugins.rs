//! The plugins that a device file names, and their options.

use driveport_device::{Library, PluginOptions};
use driveport_keys::{FileError, Keys, written};
use driveport_loader::Loader;

/// The plugins that the file names, and then those `added` on the command line.
pub fn load(keys: &mut Keys, added: &[String], loader: &Loader) -> Result<Vec<Library>, FileError> {
    let mut libraries = Vec::new();
    for name in names(keys)? {
        libraries.push(loader.load(&name).map_err(|error| keys.error("plugins", error))?);
    }
    for name in added {
        add(&mut libraries, loader.load(name).map_err(|error| FileError::new("--plugin", error))?);
    }
    Ok(libraries)
}

fn names(keys: &mut Keys) -> Result<Vec<String>, FileError> {
    let names =
        keys.list("plugins", |name| if name.ends_with(".so") { written::text(name) } else { written::name(name) })?;
    if names.is_empty() {
        keys.require("plugins", written::text)?;
    }
    Ok(names)
}

/// Adds a plugin, or replaces the one of its name.
pub fn add(libraries: &mut Vec<Library>, new: Library) {
    match libraries.iter_mut().find(|library| library.name == new.name) {
        Some(old) => *old = new,
        None => libraries.push(new),
    }
}

pub fn options_of(library: &Library, keys: &Keys) -> PluginOptions {
    let prefix = format!("{}.", library.name);
    let option = |key: String| Some((key.clone(), keys.peek(&format!("{prefix}{key}"))?.to_owned()));
    keys.below(&prefix).into_iter().filter_map(option).collect()
}
