//! Reads the tables of a device file: the identity, its own assemblies, and the settings.

use driveport_device::{Configuration, CustomLayout, Model, PointId, settings};
use driveport_keys::written::{self, address, choice, flag, integer};
use driveport_keys::{FileError, Keys};
use driveport_protocols::Identity;
use driveport_sdk::advert::{Direction, PointInfo, Storage};
use driveport_sdk::{Type, Value};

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
    let declared = keys.rows("layouts")?;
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

pub fn identity(keys: &mut Keys, highest_code: u32) -> Result<Identity, FileError> {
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
    let code = || integer(0..=highest_code);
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
    let lists = [Direction::Output, Direction::Input].map(settings::slots);
    for list in lists {
        let numbers = keys.list(list.key, written::parameter)?;
        if numbers.len() > list.numbers.len() {
            let problem = format!("{} has {} entries; allowed: up to {}", list.key, numbers.len(), list.numbers.len());
            return Err(keys.error(list.key, problem));
        }
        for (id, number) in list.numbers.into_iter().filter_map(|slot| model.id_of(slot)).zip(numbers) {
            give(keys, list.key, (id, i64::from(number).into()));
        }
    }
    for (id, info) in model.points().filter(|(_, info)| info.storage != Storage::Volatile) {
        let is_slot = lists.iter().flat_map(|list| list.numbers).any(|slot| slot.key() == info.key);
        let read = |text: &str| {
            let written = if is_slot { i64::from(written::parameter(text)?).into() } else { as_written(info, text) };
            model.parse(id, &written)
        };
        if let Some(value) = keys.get(&info.key, read)? {
            give(keys, &info.key, (id, value));
        }
    }
    Ok(configuration)
}

/// A setting as a number or as a label.
fn as_written(info: &PointInfo, text: &str) -> Value {
    // A label may itself look like a number, as a bit rate's does.
    let has_numeric_labels = info.labels.first().is_some_and(|(_, label)| label.parse::<i64>().is_ok());
    if info.ty == Type::Text {
        text.into()
    } else if let (Type::Bool, Ok(flag)) = (info.ty, flag(text)) {
        i64::from(flag).into()
    } else if has_numeric_labels {
        Value::Text(written::number(text).map_or_else(String::new, |number| number.to_string()))
    } else if let Ok(address) = address(text) {
        i64::from(address.to_bits()).into()
    } else {
        written::number(text).map_or(text.trim().into(), Value::Number)
    }
}
