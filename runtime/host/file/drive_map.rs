//! Reads a drive map: the parameters, faults and registers of one family of drives.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use driveport_device::{Access, DriveTable, Fault, Parameter, Variant};
use driveport_modbus_drive::Registers;
use driveport_sdk::Type;

use super::FileError;
use super::builtin::DRIVE_MAPS;
use super::document::Document;
use super::keys::{Keys, lineage};
use super::written::{self, choice, decimal, flag, integer};

const KIND: &str = "drive map";

pub fn load(name: &str) -> Result<(DriveTable, Option<Registers>), FileError> {
    let keys =
        &mut Keys::new(name, lineage(Document::open(name, Path::new(""), DRIVE_MAPS, KIND)?, DRIVE_MAPS, KIND)?)?;
    let parameters = rows(keys, "parameters")?
        .into_iter()
        .map(|(number, row)| parameter(keys, number, &row))
        .collect::<Result<_, _>>()?;
    let faults =
        rows(keys, "faults")?.into_iter().map(|(number, row)| fault(keys, number, &row)).collect::<Result<_, _>>()?;
    let table = DriveTable::new(parameters, faults, keys.get("saves_on_write", flag)?.unwrap_or(false));
    let registers = super::modbus_map::read(keys)?;
    keys.finish()?;
    Ok((table, registers))
}

/// The number of each row of a table, with the prefix of that row's keys.
pub fn rows(keys: &Keys, table: &str) -> Result<BTreeMap<u16, String>, FileError> {
    let mut rows = BTreeMap::new();
    let mut seen = BTreeSet::new();
    for rest in keys.below(&format!("{table}.")) {
        let name = rest
            .split('.')
            .take_while(|part| part.starts_with(|first: char| first.is_ascii_digit()))
            .collect::<Vec<_>>()
            .join(".");
        let error = |problem: String| keys.error(&format!("{table}.{rest}"), problem);
        let number = written::parameter(&name)
            .map_err(|allowed| error(format!("{table}.{rest} does not start with {allowed}")))?;
        if seen.insert(name.clone()) && rows.insert(number, format!("{table}.{name}.")).is_some() {
            return Err(error(format!("{table}.{number} is given twice, in two spellings")));
        }
    }
    Ok(rows)
}

fn parameter(keys: &mut Keys, number: u16, row: &str) -> Result<Parameter, FileError> {
    let key = |field: &str| format!("{row}{field}");
    let types = [("u16", Type::U16), ("i16", Type::I16), ("u32", Type::U32), ("i32", Type::I32)];
    let accesses = [("always", Access::Always), ("stopped", Access::Stopped), ("read-only", Access::ReadOnly)];
    let ty = keys.get(&key("type"), choice(&types))?.unwrap_or(Type::U16);
    let (lowest, highest) = ty.limits();
    let mut choices = BTreeMap::new();
    for value in keys.below(&key("choices.")) {
        let key = key(&format!("choices.{value}"));
        let value = integer(lowest..=highest)(&value)
            .map_err(|allowed| keys.error(&key, format!("{key} must end in a number from {allowed}")))?;
        choices.insert(value, keys.require(&key, written::name)?);
    }
    let min = keys.get(&key("min"), integer(lowest..=highest))?.or(choices.keys().next().copied()).unwrap_or(lowest);
    let max =
        keys.get(&key("max"), integer(min..=highest))?.or(choices.keys().last().copied()).unwrap_or(highest).max(min);
    let steps = 1e-6..=1e6;
    Ok(Parameter {
        number,
        name: keys.require(&key("name"), written::text)?,
        ty,
        unit: keys.get(&key("unit"), unit)?.unwrap_or_default(),
        step: keys.get(&key("step"), decimal(steps.clone()))?.unwrap_or(1.0),
        scalar_step: keys.get(&key("scalar_step"), decimal(steps))?,
        min,
        max,
        default: keys.get(&key("default"), integer(min..=max))?.unwrap_or(0.clamp(min, max)),
        access: keys.get(&key("access"), choice(&accesses))?.unwrap_or_default(),
        volatile: keys.get(&key("volatile"), flag)?.unwrap_or(false),
        choices,
        role: keys.get(&key("role"), role)?,
        variant: keys.get(&key("mode"), choice(&[("scalar", Variant::Scalar), ("vector", Variant::Vector)]))?,
        shows: keys.get(&key("shows"), written::parameter)?,
    })
}

/// A speed in hertz is converted and one in rpm is not, so the spelling of that unit must not matter.
fn unit(text: &str) -> Result<String, String> {
    Ok(if text.trim().eq_ignore_ascii_case("Hz") { "Hz" } else { text.trim() }.into())
}

fn role(text: &str) -> Result<String, String> {
    let role = super::document::canonical(text);
    driveport_sim::check_role(&role).map(|()| role)
}

fn fault(keys: &mut Keys, number: u16, row: &str) -> Result<Fault, FileError> {
    let roles = ["master_loss", "mains_loss"].map(|role| (role, role));
    Ok(Fault {
        number,
        name: keys.require(&format!("{row}name"), written::text)?,
        code: keys.require(&format!("{row}code"), integer(0..=u16::MAX))?,
        role: keys.get(&format!("{row}role"), choice(&roles))?.map(str::to_owned),
    })
}
