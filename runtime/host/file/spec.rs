//! Reads a device file into everything that it takes to start the device.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

use driveport_device::{
    Blueprint, Configuration, Device, DriveLink, Library, Model, ModelError, PluginOptions, PointId, Stored, Time,
    settings,
};
use driveport_loader::Loader;
use driveport_protocols::{Identity, can, canopen};
use driveport_sdk::advert::{Direction, Storage};
use driveport_sdk::{Bus, Type, Value};

use super::builtin::{DRIVE_MAPS, PRESETS};
use super::document::Document;
use super::keys::{Keys, lineage};
use super::wiring::address;
use super::written::{self, choice, flag, integer};
use super::{Can, CanProtocol, DriveSpec, Ethernet, FileError, Wiring};

const KIND: &str = "preset";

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
    /// Each `--set`.
    pub set: Vec<String>,
}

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
    configuration: Configuration,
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
        let buses = [Bus::EtherNetIp, Bus::ModbusTcp, Bus::DeviceNet, Bus::CanOpen].map(|bus| (bus.name(), bus));
        let layered =
            |is_ethernet| Keys::new(file, [documents.clone(), vec![overrides.document(is_ethernet)?]].concat());
        let bus = layered(false)?.require(settings::BUS, choice(&buses))?;
        let keys = &mut layered(matches!(bus, Bus::EtherNetIp | Bus::ModbusTcp))?;

        let mut blueprint = Blueprint {
            plugins: plugins(keys, loader)?,
            hide: keys.list("hide", written::name)?,
            read_only: keys.list("read_only", written::name)?,
            assemblies: keys.list("assemblies", integer(1..=u16::MAX))?,
            ..Blueprint::default()
        };
        let wiring = Wiring::read(keys, bus, &mut blueprint)?;
        let model = Model::new(blueprint).map_err(|error| {
            keys.error(if let ModelError::Unknown { list, .. } = error { list } else { "plugins" }, error)
        })?;
        let mut spec = Self {
            name: keys.get("name", name)?.unwrap_or_else(|| stem.replace(|letter| !is_name_letter(letter), "_")),
            identity: identity(keys, bus)?,
            wiring,
            drive: DriveSpec::read(keys)?,
            configuration: configuration(keys, &model)?,
            model: Arc::new(model),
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
        match device.slot_problems().first() {
            Some((key, problem)) => {
                Err(keys.error(key.rsplit_once('.').map_or(key, |list| list.0), format!("{key}: {problem}")))
            }
            None => Ok(spec),
        }
    }

    /// On DeviceNet the output assembly chooses the profile, so asking for another profile chooses its assemblies.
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
            .filter(|_| !keys.is_option(settings::OUTPUT_ASSEMBLY));
        let pair = pair.ok_or_else(|| {
            keys.error(
                settings::PROFILE,
                format!("profile {name} does not have output assembly {}", device.configured(output)),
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
        copy.name = format!("{}.{}", self.name, index + 1);
        copy.identity.serial_number = self.identity.serial_number.wrapping_add(index.into());
        if let Some(real) = &mut copy.drive.real {
            let unit = u8::try_from(index).ok().and_then(|index| real.unit.checked_add(index));
            real.unit = unit.ok_or_else(|| FileError::new("--count", "the drives' unit numbers would pass 255"))?;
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

impl Overrides {
    fn document(&self, is_ethernet: bool) -> Result<Document, FileError> {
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

fn is_name_letter(letter: char) -> bool {
    letter.is_alphanumeric() || "-_.".contains(letter)
}

fn name(text: &str) -> Result<String, String> {
    let is_valid = (1..=64).contains(&text.len()) && text.chars().all(is_name_letter);
    is_valid.then(|| text.to_owned()).ok_or_else(|| "up to 64 letters, digits, '-', '_' and '.'".into())
}

fn plugins(keys: &mut Keys, loader: &Loader) -> Result<Vec<(Library, PluginOptions)>, FileError> {
    let names =
        keys.list("plugins", |name| if name.ends_with(".so") { written::text(name) } else { written::name(name) })?;
    if names.is_empty() {
        keys.require("plugins", written::text)?;
    }
    let with_options = |name: &String| {
        let library = loader.load(name).map_err(|error| keys.error("plugins", error))?;
        let prefix = format!("{}.", library.name);
        let option = |key: String| Some((key.clone(), keys.peek(&format!("{prefix}{key}"))?.to_owned()));
        let options = keys.below(&prefix).into_iter().filter_map(option).collect();
        Ok((library, options))
    };
    names.iter().map(with_options).collect()
}

fn identity(keys: &mut Keys, bus: Bus) -> Result<Identity, FileError> {
    let revision = |text: &str| {
        let parts =
            text.trim().split_once('.').and_then(|(major, minor)| Some((major.parse().ok()?, minor.parse().ok()?)));
        parts
            .filter(|(major, _)| (1..=127u8).contains(major))
            .ok_or_else(|| "MAJOR.MINOR, from 1.0 to 127.255".to_owned())
    };
    let short_text = |text: &str| {
        let fits = (1..=32).contains(&text.trim().chars().count())
            && text.chars().all(|letter| !letter.is_control() && letter <= '\u{FF}');
        fits.then(|| text.trim().to_owned()).ok_or_else(|| "1 to 32 Latin-1 characters".to_owned())
    };
    let code = || integer(0..=if bus == Bus::CanOpen { u32::MAX } else { u16::MAX.into() });
    Ok(Identity {
        vendor_id: keys.require("identity.vendor_id", code())?,
        vendor_name: keys.get("identity.vendor_name", short_text)?.unwrap_or_else(|| "driveport".into()),
        device_type: keys.get("identity.device_type", code())?,
        product_code: keys.require("identity.product_code", code())?,
        revision: keys.get("identity.revision", revision)?.unwrap_or((1, 1)),
        serial_number: keys.get("identity.serial_number", integer(0..=u32::MAX))?.unwrap_or(1),
        product_name: keys.require("identity.product_name", short_text)?,
    })
}

/// Reads the plugins' options, to check them, and every setting.
fn configuration(keys: &mut Keys, model: &Model) -> Result<Configuration, FileError> {
    for (key, _, words) in model.options() {
        keys.get(&key, choice(&words.iter().map(|word| (word.as_str(), ())).collect::<Vec<_>>()))?;
    }
    let mut configuration = Configuration::default();
    let mut give = |keys: &Keys, key: &str, setting: (PointId, Value)| {
        let layer = if keys.is_option(key) { &mut configuration.overrides } else { &mut configuration.file };
        layer.push(setting);
    };
    let lists = [Direction::Output, Direction::Input].map(settings::slots_key);
    for list in lists {
        let numbers = keys.list(list, written::parameter)?;
        if numbers.len() > settings::SLOTS.into() {
            return Err(
                keys.error(list, format!("{list} has {} entries; allowed: up to {}", numbers.len(), settings::SLOTS))
            );
        }
        for (slot, number) in (1..).zip(numbers) {
            model
                .find(&format!("{list}.{slot}"))
                .into_iter()
                .for_each(|id| give(keys, list, (id, i64::from(number).into())));
        }
    }
    for (id, info) in model.points().filter(|(_, info)| info.storage != Storage::Volatile) {
        let read = |text: &str| {
            let written = match info.ty {
                Type::Text => text.into(),
                _ if lists.iter().any(|list| info.key.starts_with(&format!("{list}."))) => {
                    i64::from(written::parameter(text)?).into()
                }
                Type::Bool if flag(text).is_ok() => i64::from(flag(text)?).into(),
                // A label may itself look like a number, as a bit rate's does.
                _ if info.labels.first().is_some_and(|label| label.1.parse::<i64>().is_ok()) => {
                    Value::Text(written::number(text).map_or_else(String::new, |number| number.to_string()))
                }
                _ => written::number(text)
                    .or(address(text).ok().map(|address| address.to_bits().into()))
                    .map_or(text.trim().into(), Value::Number),
            };
            model.parse(id, &written)
        };
        if let Some(value) = keys.get(&info.key, read)? {
            give(keys, &info.key, (id, value));
        }
    }
    Ok(configuration)
}
