//! The state directory: a lock, and one file of stored settings for each device.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use driveport_device::{Stored, Written};
use serde::{Deserialize, Serialize};

/// The version of the settings file.
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Contents {
    format: u32,
    values: Stored,
}

#[derive(Deserialize)]
struct Heading {
    format: u32,
}

/// The values in a settings file.
pub fn parse_settings(bytes: &[u8]) -> serde_json::Result<Stored> {
    serde_json::from_slice(bytes).map(|Contents { values, .. }| values)
}

/// The directory that `--state` names, or the default one.
pub fn directory(given: Option<&Path>) -> anyhow::Result<PathBuf> {
    let absolute = |variable| std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    let home = || absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state")));
    given
        .map(Path::to_owned)
        .or_else(|| Some(home()?.join("driveport")))
        .context("HOME is not set; give a directory with --state")
}

/// A state directory that this process has to itself.
pub struct State {
    pub path: PathBuf,
    _lock: File,
}

impl State {
    pub fn open(path: PathBuf) -> anyhow::Result<Self> {
        let unusable =
            || format!("cannot use {} for stored settings; give another directory with --state", path.display());
        DirBuilder::new().recursive(true).mode(0o700).create(&path).with_context(unusable)?;
        let lock = File::create(path.join("lock")).with_context(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, _lock: lock }),
            Err(TryLockError::WouldBlock) => {
                bail!("another driveport is using {}; stop it, or give this one its own --state", path.display())
            }
            Err(TryLockError::Error(error)) => Err(error).with_context(unusable),
        }
    }

    pub fn settings(&self, device: &str) -> SettingsFile {
        SettingsFile::new(&self.path, device)
    }
}

#[derive(Clone)]
pub struct SettingsFile(PathBuf);

impl SettingsFile {
    pub fn new(directory: &Path, device: &str) -> Self {
        Self(directory.join(format!("{device}.json")))
    }

    /// The settings, if they can be read. Unlike [`Self::load`], this changes nothing and needs no lock.
    pub fn peek(&self) -> Option<Stored> {
        parse_settings(&std::fs::read(&self.0).ok()?).ok()
    }

    /// Reads the settings. A damaged file is kept aside and reported; one from a newer driveport is left alone.
    pub fn load(&self) -> anyhow::Result<Stored> {
        let path = self.0.display();
        let bytes = match std::fs::read(&self.0) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Stored::new()),
            read => read.with_context(|| format!("cannot read {path}"))?,
        };
        if let Ok(Heading { format }) = serde_json::from_slice(&bytes)
            && format > FORMAT
        {
            bail!(
                "{path} has format {format}, and this driveport reads up to {FORMAT}; upgrade, or give another --state"
            );
        }
        parse_settings(&bytes).or_else(|damage| {
            let aside = (1..)
                .map(|number| self.beside(&format!("damaged-{number}")))
                .find(|aside| !aside.exists())
                .unwrap_or_default();
            std::fs::rename(&self.0, &aside)
                .with_context(|| format!("{path} is damaged ({damage}) and cannot be moved aside"))?;
            tracing::error!(
                "{path} is damaged ({damage}); kept it as {} and started from the device file",
                aside.display()
            );
            Ok(Stored::new())
        })
    }

    /// Replaces the settings so that a crash or power cut at any moment leaves the old file or the new one. The old one
    /// also stays if, once the new one is ready, it is no longer wanted.
    pub(crate) fn save(&self, values: Stored, is_wanted: impl FnOnce() -> bool) -> Written {
        let new = self.beside("new");
        let replaced = write_whole(&new, values).and_then(|()| {
            if is_wanted() { std::fs::rename(&new, &self.0) } else { Err(std::io::Error::other("it took too long")) }
        });
        let (error, written) =
            match replaced.map(|()| File::open(self.0.parent().unwrap_or(Path::new(".")))?.sync_all()) {
                Ok(Ok(())) => return Written::Yes,
                Ok(Err(error)) => (error, Written::Perhaps),
                Err(error) => (error, Written::No),
            };
        tracing::error!("cannot write {}: {error}", self.0.display());
        written
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        self.0.with_added_extension(suffix)
    }
}

fn write_whole(path: &Path, values: Stored) -> std::io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(&serde_json::to_vec_pretty(&Contents { format: FORMAT, values })?)?;
    file.write_all(b"\n")?;
    file.sync_all()
}
