//! Reads a device file into everything that it takes to start the device.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

use driveport_device::{
    Blueprint, Configuration, Device, DriveLink, Library, Model, ModelError, PluginOptions, StartError, Stored, Time,
    settings,
};
use driveport_loader::Loader;
use driveport_protocols::{Identity, can, canopen};
use driveport_sdk::Bus;

use super::builtin::{DRIVE_MAPS, PRESETS};
use super::document::Document;
use super::keys::{Keys, lineage};
use super::tables::{configuration, identity, layouts};
use super::written::{self, choice, integer};
use super::{Can, CanProtocol, DriveSpec, Ethernet, FileError, Overrides, Wiring};

const KIND: &str = "preset";

/// A device file, read and checked, with its plugins loaded.
#[derive(Clone, Debug)]
pub struct Spec {
    /// The device's name in logs and in the state directory.
    pub name: String,
    /// Who it says it is.
    pub identity: Identity,
    /// How it is connected.
    pub wiring: Wiring,
    /// The drive behind it.
    pub drive: DriveSpec,
    /// What its plugins advertise.
    pub model: Arc<Model>,
    /// What the file or the options say that has no effect.
    pub warnings: Vec<String>,
    configuration: Configuration,
    /// The file as it was read, with its stem, and which copy of it this is.
    source: (Arc<Keys>, String, u16),
}

impl Spec {
    /// Reads the preset or file called `device`.
    pub fn load(device: &str, overrides: &Overrides, loader: &Loader) -> Result<Self, FileError> {
        Self::read(device, Document::open(device, Path::new(""), PRESETS, KIND)?, overrides, loader)
    }

    /// Reads a device file that is already in memory.
    pub fn parse(name: &str, bytes: &[u8], overrides: &Overrides, loader: &Loader) -> Result<Self, FileError> {
        let mut document = Document::parse(name, bytes)?;
        document.stem = name.into();
        Self::read(name, document, overrides, loader)
    }

    fn read(file: &str, document: Document, overrides: &Overrides, loader: &Loader) -> Result<Self, FileError> {
        let stem = document.stem.clone();
        let mut documents = lineage(document, PRESETS, KIND)?;
        for document in &mut documents {
            document.anchor_paths("plugins", |name| name.ends_with(".so"));
            document.anchor_paths("drive.map", |name| {
                !DRIVE_MAPS.iter().any(|map| map.0.eq_ignore_ascii_case(name.trim()))
            });
        }
        let layered =
            |is_ethernet| Keys::new(file, [documents.clone(), vec![overrides.document(is_ethernet)?]].concat());
        let bus = bus(&mut layered(false)?)?;
        let mut keys = layered(matches!(bus, Bus::EtherNetIp | Bus::ModbusTcp))?;
        let libraries = load_plugins(&mut keys, overrides, loader)?;
        Self::link(Arc::new(keys), stem, libraries)
    }

    /// The same device with one more plugin, or with a new build of one. Its file is not read again.
    pub fn with_plugin(&self, library: Library) -> Result<Self, FileError> {
        let (keys, stem, copy) = self.source.clone();
        Self::link(keys, stem, with(self.model.plugins().cloned().collect(), library))?.copy(copy)
    }

    fn link(source: Arc<Keys>, stem: String, libraries: Vec<Library>) -> Result<Self, FileError> {
        let keys = &mut Keys::clone(&source);
        let bus = bus(keys)?;

        let mut blueprint = Blueprint {
            plugins: libraries.into_iter().map(|library| (library.clone(), options_of(&library, keys))).collect(),
            layouts: layouts(keys)?,
            hide: keys.list("hide", written::name)?,
            read_only: keys.list("read_only", written::name)?,
            assemblies: keys.list("assemblies", integer(1..=u16::MAX))?,
            ..Blueprint::default()
        };
        let wiring = Wiring::read(keys, bus, &mut blueprint)?;
        let model = Model::new(blueprint).map_err(|error| match error {
            ModelError::Unknown { list, .. } => keys.error(list, error),
            ModelError::Layout(instance, _) => keys.error(&format!("layouts.{instance}.fields"), error),
            _ => keys.error("plugins", error),
        })?;
        let mut spec = Self {
            name: keys.get("name", name)?.unwrap_or_else(|| stem.replace(|letter| !is_name_letter(letter), "_")),
            identity: identity(keys, bus)?,
            wiring,
            drive: DriveSpec::read(keys)?,
            configuration: configuration(keys, &model)?,
            model: Arc::new(model),
            warnings: Vec::new(),
            source: (source, stem, 0),
        };
        keys.finish()?;
        spec.match_assemblies_to_profile(keys)?;
        let device = spec.offline_device().map_err(|error| keys.error(settings::PROFILE, error.problem))?;
        if let Wiring::Can(Can { protocol: CanProtocol::CanOpen(config), .. }) = &spec.wiring
            && let Some((key, problem)) = canopen::problems(*config, &device).next()
        {
            return Err(keys.error(&key, problem));
        }
        if let Some(problem) = device.chosen_assemblies().err().filter(|_| bus == Bus::DeviceNet) {
            return Err(keys.error(settings::INPUT_ASSEMBLY, problem));
        }
        spec.warnings = super::unused::warnings(keys, &device, &spec.drive);
        match device.slot_problems().first() {
            Some((key, problem)) => {
                Err(keys.error(key.rsplit_once('.').map_or(key, |list| list.0), format!("{key}: {problem}")))
            }
            None => Ok(spec),
        }
    }

    /// On DeviceNet the output assembly chooses the profile, so asking for another profile chooses its assemblies.
    /// That replaces only assemblies that are inherited; ones that were asked for beside it are an error.
    fn match_assemblies_to_profile(&mut self, keys: &Keys) -> Result<(), FileError> {
        let ids =
            [settings::PROFILE, settings::OUTPUT_ASSEMBLY, settings::INPUT_ASSEMBLY].map(|key| self.model.find(key));
        let (&[Some(profile), Some(output), Some(input)], Some(name)) = (&ids, keys.peek(settings::PROFILE)) else {
            return Ok(());
        };
        let device = self.offline_device()?;
        if device.profile().name.eq_ignore_ascii_case(name) {
            return Ok(());
        }
        let pair = device
            .first_assemblies(device.configured(profile).number().unwrap_or(0) as usize)
            .filter(|_| keys.outranks(settings::PROFILE, settings::OUTPUT_ASSEMBLY))
            .filter(|_| !keys.is_option(settings::OUTPUT_ASSEMBLY));
        let pair = pair.ok_or_else(|| {
            keys.error(
                settings::PROFILE,
                format!(
                    "profile {name} does not have output assembly {} ({})",
                    device.configured(output),
                    keys.place(settings::OUTPUT_ASSEMBLY)
                ),
            )
        })?;
        let layer = if keys.is_option(settings::PROFILE) {
            &mut self.configuration.overrides
        } else {
            &mut self.configuration.file
        };
        layer.insert(0, (input, i64::from(pair.1).into()));
        layer.retain(|setting| {
            setting.0 != input || keys.is_option(settings::INPUT_ASSEMBLY) || setting.1.number() == Some(pair.1.into())
        });
        layer.push((output, i64::from(pair.0).into()));
        Ok(())
    }

    /// The device, with these stored settings and this drive.
    pub fn device(&self, stored: Stored, link: Box<dyn DriveLink>, now: Time) -> Result<Device, FileError> {
        Device::new(self.model.clone(), self.configuration.clone(), stored, link, now)
            .map_err(|error| FileError::new(&self.name, error))
    }

    /// Restarts a running device as this one.
    pub fn swap_into(&self, device: &mut Device, settings: &[(&str, i64)]) -> Result<(), StartError> {
        device.swap(self.model.clone(), self.configuration.clone(), settings)
    }

    /// The settings that make a profile the active one.
    pub fn settings_for(&self, profile: &str) -> Result<Vec<(&'static str, i64)>, FileError> {
        let error = |problem: &str| FileError::new(&self.name, format!("profile {profile} {problem}"));
        let number =
            self.model.profiles().position(|known| known.name == profile).ok_or_else(|| error("does not exist"))?;
        let (device, mut settings) = (self.offline_device()?, vec![(settings::PROFILE, number as i64)]);
        if device.bus() == Bus::DeviceNet {
            let as_in_the_file =
                [settings::OUTPUT_ASSEMBLY, settings::INPUT_ASSEMBLY].map(|key| device.setting(key) as u16);
            let pair = if device.profile().name == profile {
                Some(as_in_the_file.into())
            } else {
                device.first_assemblies(number)
            };
            let (output, input) = pair.ok_or_else(|| error("has no assemblies on DeviceNet"))?;
            settings.extend([(settings::OUTPUT_ASSEMBLY, output.into()), (settings::INPUT_ASSEMBLY, input.into())]);
        }
        Ok(settings)
    }

    /// The device as its file describes it, with nothing stored, on a simulated drive.
    pub fn offline_device(&self) -> Result<Device, FileError> {
        self.device(Stored::new(), Box::new(self.drive.simulate(&Stored::new(), Time::ZERO)?), Time::ZERO)
    }

    /// The offline device in each profile that works on its bus.
    pub fn in_every_profile(&self) -> Vec<Device> {
        let in_profile = |profile: i64| {
            let mut spec = self.clone();
            spec.configuration.overrides.push((self.model.find(settings::PROFILE)?, profile.into()));
            spec.offline_device().ok()
        };
        (0..self.model.profiles().count() as i64).filter_map(in_profile).collect()
    }

    /// The copy that is `index` addresses further on.
    pub fn copy(&self, index: u16) -> Result<Self, FileError> {
        let mut copy = self.clone();
        if index == 0 {
            return Ok(copy);
        }
        copy.source.2 = index;
        copy.name = format!("{}.{}", self.name, index + 1);
        copy.identity.serial_number = self.identity.serial_number.wrapping_add(index.into());
        if copy.drive.real.is_some() {
            let unit = u8::try_from(index).ok().and_then(|index| self.drive.unit.checked_add(index));
            copy.drive.unit =
                unit.ok_or_else(|| FileError::new("--count", "the drives' unit numbers would pass 255"))?;
        }
        match &mut copy.wiring {
            Wiring::Can(_) => {
                let last = |id| {
                    FileError::new(
                        "--count",
                        format!(
                            "copy {} has no address left; {} can be {}",
                            index + 1,
                            can::NODE,
                            self.model.allowed(id)
                        ),
                    )
                };
                if let Some(id) = self.model.find(can::NODE) {
                    let Configuration { file, overrides } = &mut copy.configuration;
                    let layer = if overrides.iter().any(|setting| setting.0 == id) { overrides } else { file };
                    let first = layer
                        .iter()
                        .rfind(|setting| setting.0 == id)
                        .map_or(&self.model.point(id).default, |setting| &setting.1);
                    let next = first.number().unwrap_or(0) + i64::from(index);
                    layer.push((id, self.model.parse(id, &next.into()).map_err(|_| last(id))?));
                }
            }
            Wiring::Ethernet(Ethernet { listen, .. }) => {
                let next = listen.to_bits().checked_add(index.into()).filter(|_| !listen.is_unspecified());
                *listen = next.map(Ipv4Addr::from_bits).ok_or_else(|| {
                    FileError::new("--count", format!("no addresses follow {listen}; give the first with --listen"))
                })?;
            }
        }
        Ok(copy)
    }
}

fn bus(keys: &mut Keys) -> Result<Bus, FileError> {
    let buses = [Bus::EtherNetIp, Bus::ModbusTcp, Bus::DeviceNet, Bus::CanOpen].map(|bus| (bus.name(), bus));
    keys.require(settings::BUS, choice(&buses))
}

fn is_name_letter(letter: char) -> bool {
    letter.is_alphanumeric() || "-_.".contains(letter)
}

fn name(text: &str) -> Result<String, String> {
    let is_valid = (1..=64).contains(&text.len()) && text.chars().all(is_name_letter);
    is_valid.then(|| text.to_owned()).ok_or_else(|| "up to 64 letters, digits, '-', '_' and '.'".into())
}

/// The plugins that the file and the command line name. A later one takes the place of an earlier one of its name.
fn load_plugins(keys: &mut Keys, overrides: &Overrides, loader: &Loader) -> Result<Vec<Library>, FileError> {
    let names = plugin_names(keys)?;
    let listed = names.iter().map(|name| loader.load(name).map_err(|error| keys.error("plugins", error)));
    let listed = listed.collect::<Result<Vec<_>, _>>()?;
    let mut added =
        overrides.plugins.iter().map(|name| loader.load(name).map_err(|error| FileError::new("--plugin", error)));
    added.try_fold(listed, |all, library| Ok(with(all, library?)))
}

fn plugin_names(keys: &mut Keys) -> Result<Vec<String>, FileError> {
    let names =
        keys.list("plugins", |name| if name.ends_with(".so") { written::text(name) } else { written::name(name) })?;
    if names.is_empty() {
        keys.require("plugins", written::text)?;
    }
    Ok(names)
}

fn with(mut libraries: Vec<Library>, new: Library) -> Vec<Library> {
    match libraries.iter_mut().find(|library| library.name == new.name) {
        Some(old) => *old = new,
        None => libraries.push(new),
    }
    libraries
}

fn options_of(library: &Library, keys: &Keys) -> PluginOptions {
    let prefix = format!("{}.", library.name);
    let option = |key: String| Some((key.clone(), keys.peek(&format!("{prefix}{key}"))?.to_owned()));
    keys.below(&prefix).into_iter().filter_map(option).collect()
}
