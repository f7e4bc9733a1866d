//! The options that take the place of keys in a device file.

use driveport_buses::Medium;
use driveport_device::settings;
use driveport_keys::{Document, FileError};

/// What the command line says about a device.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// `--profile`.
    pub profile: Option<String>,
    /// Each option that says where a bus is, such as `--listen`, with its value. A device takes only its own bus's.
    pub places: Vec<(&'static str, String)>,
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
    /// The keys that they stand for, for a device on this medium.
    pub(crate) fn document(&self, medium: Option<Medium>) -> Result<Document, FileError> {
        let mut document = Document::default();
        let options = [
            ("--profile", settings::PROFILE.key(), &self.profile),
            ("--drive", "drive.link", &self.drive),
            ("--drive-map", "drive.map", &self.drive_map),
        ];
        for (option, key, value) in options {
            if let Some(value) = value {
                document.set(key, value, option);
            }
        }
        if let Some(medium) = medium
            && let Some((option, value)) = self.places.iter().find(|(option, _)| *option == medium.option)
        {
            document.set(medium.key, value, option);
        }
        document.set_all(&self.set)?;
        Ok(document)
    }
}
