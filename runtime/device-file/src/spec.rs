//! A device file, read and checked.

use std::path::Path;
use std::sync::Arc;

use driveport_buses::{Wirings, read_bus};
use driveport_device::settings::{INPUT_ASSEMBLY, OUTPUT_ASSEMBLY, PROFILE};
use driveport_device::{
    Assemblies, Blueprint, Configuration, Device, DriveLink, Library, Model, ModelError, Stored, Swap, Time,
};
use driveport_keys::written::{self, integer};
use driveport_keys::{Document, FileError, Keys};
use driveport_links::{DRIVE_MAPS, DriveSpec};
use driveport_loader::Loader;
use driveport_protocols::Identity;

use crate::overrides::Overrides;
use crate::presets::PRESETS;
use crate::{plugins, tables, unused};

/// A device file, read and checked, with its plugins loaded.
#[derive(Clone, Debug)]
pub struct Spec {
    /// The device's name in logs and in the state directory.
    pub name: String,
    /// Who it says it is.
    pub identity: Identity,
    /// How it is connected.
    pub wirings: Wirings,
    /// The drive behind it.
    pub drive: DriveSpec,
    /// What its plugins advertise.
    pub model: Arc<Model>,
    /// What the file or the options say that has no effect.
    pub warnings: Vec<String>,
    configuration: Configuration,
    source: Source,
}

/// The file as it was read, for linking it again with other plugins.
#[derive(Clone, Debug)]
struct Source {
    keys: Arc<Keys>,
    /// Its name without folder or extension.
    stem: String,
    /// Which copy of it this is, counting from 0.
    copy: u16,
}

impl Spec {
    /// Reads the preset or file called `device`.
    pub fn load(device: &str, overrides: &Overrides, loader: &Loader) -> Result<Self, FileError> {
        Self::read(device, Document::open(device, Path::new(""), PRESETS)?, overrides, loader)
    }

    /// Reads a device file that is already in memory.
    pub fn parse(name: &str, bytes: &[u8], overrides: &Overrides, loader: &Loader) -> Result<Self, FileError> {
        let mut document = Document::parse(name, bytes)?;
        document.stem = name.into();
        Self::read(name, document, overrides, loader)
    }

    fn read(file: &str, document: Document, overrides: &Overrides, loader: &Loader) -> Result<Self, FileError> {
        let stem = document.stem.clone();
        let mut documents = document.lineage(PRESETS)?;
        for document in &mut documents {
            document.anchor_paths("plugins", |name| name.ends_with(".so"));
            document.anchor_paths("drive.map", |name| DRIVE_MAPS.find(name).is_none());
        }
        let layered = |medium| Keys::new(file, [documents.clone(), vec![overrides.document(medium)?]].concat());
        let medium = read_bus(&mut layered(None)?)?.medium;
        let mut keys = layered(Some(medium))?;
        let libraries = plugins::load(&mut keys, &overrides.plugins, loader)?;
        Self::link(Source { keys: Arc::new(keys), stem, copy: 0 }, libraries)
    }

    /// The same device with one more plugin, or with a new build of one. Its file is not read again.
    pub fn with_plugin(&self, library: Library) -> Result<Self, FileError> {
        let mut libraries = self.model.plugins().cloned().collect();
        plugins::add(&mut libraries, library);
        Self::link(self.source.clone(), libraries)?.copy(self.source.copy)
    }

    fn link(source: Source, libraries: Vec<Library>) -> Result<Self, FileError> {
        let keys = &mut Keys::clone(&source.keys);
        let bus = read_bus(keys)?;
        let blueprint = Blueprint {
            buses: bus.switches_between.to_vec(),
            settings: (bus.settings)(),
            plugins: libraries
                .into_iter()
                .map(|library| (library.clone(), plugins::options_of(&library, keys)))
                .collect(),
            layouts: tables::layouts(keys)?,
            hide: keys.list("hide", written::name)?,
            read_only: keys.list("read_only", written::name)?,
            assemblies: keys.list("assemblies", integer(1..=u16::MAX))?,
        };
        let wirings = Wirings::read(keys, bus)?;
        let model = Model::new(blueprint).map_err(|error| match error {
            ModelError::Unknown { list, .. } => keys.error(list, error),
            ModelError::Layout(instance, _) => keys.error(&format!("layouts.{instance}.fields"), error),
            _ => keys.error("plugins", error),
        })?;
        let mut spec = Self {
            name: keys.get("name", name)?.unwrap_or_else(|| source.stem.replace(|letter| !is_name_letter(letter), "_")),
            identity: tables::identity(keys, bus.highest_identity_code)?,
            wirings,
            drive: DriveSpec::read(keys)?,
            configuration: tables::configuration(keys, &model)?,
            model: Arc::new(model),
            warnings: Vec::new(),
            source,
        };
        keys.finish()?;
        spec.match_assemblies_to_profile(keys)?;
        let device = spec.offline_device().map_err(|error| keys.error(PROFILE.key(), error.problem))?;
        spec.wirings.named().check(&device).map_err(|problem| keys.error(&problem.key, problem.text))?;
        if let Some(problem) = device.directory().slot_problems().first() {
            return Err(keys.error(problem.list, format!("{}: {}", problem.key, problem.reason)));
        }
        spec.warnings = unused::warnings(keys, &device, spec.wirings.named(), &spec.drive);
        Ok(spec)
    }

    /// Where the output assembly chooses the profile, asking for another profile chooses its assemblies. That replaces
    /// only assemblies that are inherited; ones that were asked for beside it are an error.
    fn match_assemblies_to_profile(&mut self, keys: &Keys) -> Result<(), FileError> {
        let ids = [self.model.id_of(OUTPUT_ASSEMBLY), self.model.id_of(INPUT_ASSEMBLY)];
        let ([Some(output), Some(input)], Some(name)) = (ids, keys.peek(PROFILE.key())) else { return Ok(()) };
        let device = self.offline_device()?;
        if device.profile().name.eq_ignore_ascii_case(name) {
            return Ok(());
        }
        let is_inherited =
            keys.outranks(PROFILE.key(), OUTPUT_ASSEMBLY.key()) && !keys.is_option(OUTPUT_ASSEMBLY.key());
        let first = match device.first_assemblies(device.settings().staged(PROFILE)) {
            Some(first) if is_inherited => first,
            _ => {
                let given = device.setting(OUTPUT_ASSEMBLY);
                let place = keys.place(OUTPUT_ASSEMBLY.key());
                let problem = format!("profile {name} does not have output assembly {given} ({place})");
                return Err(keys.error(PROFILE.key(), problem));
            }
        };
        let Configuration { file, overrides } = &mut self.configuration;
        let layer = if keys.is_option(PROFILE.key()) { overrides } else { file };
        if !keys.is_option(INPUT_ASSEMBLY.key()) {
            layer.push((input, i64::from(first.input).into()));
        }
        layer.push((output, i64::from(first.output).into()));
        Ok(())
    }

    /// The device, with these stored settings and this drive.
    pub fn device(&self, stored: Stored, link: Box<dyn DriveLink>, now: Time) -> Result<Device, FileError> {
        Device::new(self.model.clone(), self.configuration.clone(), stored, link, now)
            .map_err(|error| FileError::new(&self.name, error))
    }

    /// What makes a running device this one, with `profile` active if one is given.
    pub fn swap(&self, profile: Option<&str>) -> Result<Swap, FileError> {
        let mut swap =
            Swap { model: self.model.clone(), configuration: self.configuration.clone(), chosen: Vec::new() };
        let Some(profile) = profile else { return Ok(swap) };
        let error = |problem: &str| FileError::new(&self.name, format!("profile {profile} {problem}"));
        let numbered = (0..=u8::MAX).zip(self.model.profiles()).find(|(_, known)| known.name == profile);
        let (number, _) = numbered.ok_or_else(|| error("does not exist"))?;
        swap.chosen.extend(self.model.id_of(PROFILE).map(|id| (id, number.into())));
        if let [Some(output), Some(input)] = [OUTPUT_ASSEMBLY, INPUT_ASSEMBLY].map(|setting| self.model.id_of(setting))
        {
            let device = self.offline_device()?;
            let assemblies = if device.profile().name == profile {
                Assemblies { output: device.setting(OUTPUT_ASSEMBLY), input: device.setting(INPUT_ASSEMBLY) }
            } else {
                let none = || error(&format!("has no assemblies on {}", device.bus().title()));
                device.first_assemblies(number).ok_or_else(none)?
            };
            swap.chosen.extend([(output, assemblies.output.into()), (input, assemblies.input.into())]);
        }
        Ok(swap)
    }

    /// The device as its file describes it, with nothing stored, on a simulated drive.
    pub fn offline_device(&self) -> Result<Device, FileError> {
        self.offline_device_with(Stored::new())
    }

    /// The same, with these stored settings.
    pub fn offline_device_with(&self, stored: Stored) -> Result<Device, FileError> {
        let drive = self.drive.simulate(&stored, Time::ZERO)?;
        self.device(stored, Box::new(drive), Time::ZERO)
    }

    /// The same, with the settings that a swap has chosen.
    pub fn offline_device_after(&self, swap: &Swap, stored: Stored) -> Result<Device, FileError> {
        let mut spec = self.clone();
        spec.configuration.overrides.extend(swap.chosen.iter().map(|&(id, number)| (id, number.into())));
        spec.offline_device_with(stored)
    }

    /// The offline device in each profile that works on its bus.
    pub fn in_every_profile(&self) -> Vec<Device> {
        let in_profile = |name| self.offline_device_after(&self.swap(Some(name)).ok()?, Stored::new()).ok();
        self.model.profiles().filter_map(|profile| in_profile(&profile.name)).collect()
    }

    /// The copy that is `index` addresses further on.
    pub fn copy(&self, index: u16) -> Result<Self, FileError> {
        let mut copy = self.clone();
        if index == 0 {
            return Ok(copy);
        }
        copy.source.copy = index;
        copy.name = format!("{}.{}", self.name, index + 1);
        copy.identity.serial_number = self.identity.serial_number.wrapping_add(index.into());
        if copy.drive.real.is_some() {
            let unit = u8::try_from(index).ok().and_then(|index| self.drive.unit.checked_add(index));
            copy.drive.unit =
                unit.ok_or_else(|| FileError::new("--count", "the drives' unit numbers would pass 255"))?;
        }
        let wirings = self.wirings.copy(index, &self.model, &mut copy.configuration);
        copy.wirings = wirings.map_err(|problem| FileError::new("--count", problem))?;
        Ok(copy)
    }
}

fn is_name_letter(letter: char) -> bool {
    letter.is_alphanumeric() || "-_.".contains(letter)
}

fn name(text: &str) -> Result<String, String> {
    let is_valid = (1..=64).contains(&text.len()) && text.chars().all(is_name_letter);
    is_valid.then(|| text.to_owned()).ok_or_else(|| "up to 64 letters, digits, '-', '_' and '.'".into())
}
