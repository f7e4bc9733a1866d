//! The options that take the place of keys in a device file.

use driveport_device::settings;

use super::FileError;
use super::document::Document;

/// What the command line says about a device.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// `--profile`.
    pub profile: Option<String>,
    /// `--listen`, which only Ethernet devices take.
    pub listen: Option<String>,
    /// `--can`, which only CAN devices take.
    pub can: Option<String>,
    /// `--drive`.
    pub drive: Option<String>,
    /// `--drive-map`.
    pub drive_map: Option<String>,
    /// Each `--plugin`.
    pub plugins: Vec<String>,
    /// Each `--set`.
    pub set: Vec<String>,
}

impl Overrides {
    pub(super) fn document(&self, is_ethernet: bool) -> Result<Document, FileError> {
        let mut document = Document::default();
        let options = [
            ("--profile", settings::PROFILE, self.profile.as_ref()),
            ("--listen", "ethernet.listen", self.listen.as_ref().filter(|_| is_ethernet)),
            ("--can", "can.bus", self.can.as_ref().filter(|_| !is_ethernet)),
            ("--drive", "drive.link", self.drive.as_ref()),
            ("--drive-map", "drive.map", self.drive_map.as_ref()),
        ];
        for (option, key, value) in options {
            value.into_iter().for_each(|value| document.set(key, value, option));
        }
        for setting in &self.set {
            let (key, value) = setting
                .split_once('=')
                .ok_or_else(|| FileError::new("--set", format!("{setting:?} is not KEY=VALUE")))?;
            document.set(key, value, "--set");
        }
        Ok(document)
    }
}
