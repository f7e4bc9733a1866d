//! Finds, checks and loads plugin libraries.
//!
//! A library is never unloaded. Each distinct one keeps its memory and a file descriptor until the process ends;
//! loading the same bytes again costs nothing.

mod elf;
mod header;
mod open;
mod trust;

use std::fs::File;
use std::path::{Path, PathBuf};

use driveport_abi::LibHeader;
use driveport_device::Library;

/// Why a plugin was not loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// No file on the search path has its name.
    #[error(
        "plugin {name} not found: no {file} in {searched}; build it, or give its folder with --plugin-dir or DRIVEPORT_PLUGIN_PATH"
    )]
    NotFound {
        /// The plugin.
        name: String,
        /// The file that was looked for.
        file: String,
        /// The folders that were searched.
        searched: String,
    },
    /// A file cannot be used.
    #[error("refusing {origin}: {reason}")]
    Refused {
        /// The file.
        origin: String,
        /// Why, and what to do.
        reason: String,
    },
}

/// Loads plugins from a search path, falling back on those linked into the program.
#[derive(Default)]
pub struct Loader {
    folders: Vec<PathBuf>,
    bundled: Vec<&'static LibHeader>,
}

impl Loader {
    /// A loader that searches `folders` in order.
    pub fn new(folders: Vec<PathBuf>, bundled: Vec<&'static LibHeader>) -> Self {
        Self { folders, bundled }
    }

    /// Loads the plugin with this name or, if it ends in `.so`, from this file.
    pub fn load(&self, name: &str) -> Result<Library, LoadError> {
        if name.ends_with(".so") {
            return load_file(Path::new(name));
        }
        let stem = name.replace('-', "_");
        let files = [format!("libdriveport_{stem}.so"), format!("lib{stem}.so"), format!("{name}.so")];
        let mut paths = self.folders.iter().flat_map(|folder| files.iter().map(|file| folder.join(file)));
        if let Some(path) = paths.find(|path| path.exists()) {
            let library = load_file(&path)?;
            let reason =
                format!("it holds the plugin {}, not {name}; rename the file, or list it by path", library.name);
            return if library.name == name { Ok(library) } else { Err(refused(&path, reason)) };
        }
        self.bundled().flatten().find(|library| library.name == name).ok_or_else(|| {
            let folders: Vec<_> = self.folders.iter().map(|folder| folder.display().to_string()).collect();
            LoadError::NotFound { name: name.into(), file: files[0].clone(), searched: folders.join(", ") }
        })
    }

    /// Every plugin that [`Self::load`] could give, and every file on the search path that it would refuse.
    pub fn list(&self) -> Vec<Result<Library, LoadError>> {
        let files = self.folders.iter().flat_map(|folder| {
            let mut paths: Vec<PathBuf> =
                folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
            paths.sort();
            paths
                .into_iter()
                .filter(|path| path.extension().is_some_and(|extension| extension == "so") && !is_other_library(path))
        });
        let mut listed: Vec<Result<Library, LoadError>> = Vec::new();
        for found in files.map(|path| load_file(&path)).chain(self.bundled()) {
            if !found.as_ref().is_ok_and(|new| listed.iter().flatten().any(|earlier| earlier.name == new.name)) {
                listed.push(found);
            }
        }
        listed
    }

    fn bundled(&self) -> impl Iterator<Item = Result<Library, LoadError>> {
        self.bundled.iter().map(|header| load_linked(header))
    }
}

/// Loads a plugin that is linked into the program.
pub fn load_linked(header: &'static LibHeader) -> Result<Library, LoadError> {
    const ORIGIN: &str = "built in";
    let loaded = header::initialise(header).and_then(|module| Library::new(module, ORIGIN.into()));
    loaded.map_err(|reason| refused(Path::new(ORIGIN), reason))
}

/// Loads the plugin in a file.
pub fn load_file(path: &Path) -> Result<Library, LoadError> {
    let load = || {
        let copy = open::sealed_copy(trust::open(path)?)?;
        let symbol = elf::entry_symbol(&copy)?
            .ok_or("it is a library but no driveport plugin; a plugin calls `driveport_sdk::export!`")?;
        let module = header::initialise(open::header(copy, &symbol)?)?;
        Library::new(module, path.display().to_string())
    };
    load().map_err(|reason| refused(path, reason))
}

/// Whether a file is a sound library that neither is nor is named as a plugin. Build folders are full of them.
fn is_other_library(path: &Path) -> bool {
    let named_as_plugin = path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("libdriveport_"));
    !named_as_plugin && path.is_file() && File::open(path).is_ok_and(|file| elf::entry_symbol(&file) == Ok(None))
}

fn refused(path: &Path, reason: String) -> LoadError {
    LoadError::Refused { origin: path.display().to_string(), reason }
}
