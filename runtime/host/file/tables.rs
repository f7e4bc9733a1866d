//! Reads the tables of a device file: the identity, its own assemblies, and the settings.

use driveport_device::{Configuration, CustomLayout, Model, PointId, settings};
use driveport_protocols::Identity;
use driveport_sdk::advert::{Direction, Storage};
use driveport_sdk::{Bus, Type, Value};

use super::FileError;
use super::drive_map::rows;
use super::keys::Keys;
use super::wiring::address;
use super::written::{self, choice, flag, integer};

pub fn layouts(keys: &mut Keys) -> Result<Vec<CustomLayout>, FileError> {
    let field = |text: &str| {
        let (key, bits) = text.split_once(':').map_or((text, None), |(key, bits)| (key, Some(bits)));
        let bits =
            bits.map(integer(1..=32u8)).transpose().map_err(|_| "KEY, KEY:BITS or pad:BITS, with 1 to 32 bits")?;
        Ok((Some(written::name(key)?).filter(|key| key != "pad"), bits))
    };
    let implied = |text: &str| {
        let pair =
            text.split_once('=').and_then(|(key, value)| Some((written::name(key).ok()?, written::number(value)?)));
        pair.ok_or_else(|| "KEY=NUMBER".to_owned())
    };
    let declared = rows(keys, "layouts")?;
    let directions = [("output", Direction::Output), ("input", Direction::Input)];
    let layout = |(instance, row): (u16, String)| {
        Ok(CustomLayout {
            instance,
            name: keys.get(&format!("{row}name"), written::text)?.unwrap_or_else(|| format!("Assembly {instance}")),
            direction: keys.require(&format!("{row}direction"), choice(&directions))?,
            fields: keys.list(&format!("{row}fields"), field)?,
            implied: keys.list(&format!("{row}implies"), implied)?,
            parameter_slots: keys.get(&format!("{row}parameter_slots"), flag)?.unwrap_or(false),
            profile: keys.get(&format!("{row}profile"), written::name)?,
        })
    };
    declared.into_iter().map(layout).collect()
}

pub fn identity(keys: &mut Keys, bus: Bus) -> Result<Identity, FileError> {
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
pub fn configuration(keys: &mut Keys, model: &Model) -> Result<Configuration, FileError> {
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
