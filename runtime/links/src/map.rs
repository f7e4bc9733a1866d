//! Reads a drive map: the parameters, faults and registers of one family of drives.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use driveport_device::{Access, DriveTable, Fault, FaultRole, Parameter, Variant};
use driveport_keys::written::{self, choice, decimal, flag, integer};
use driveport_keys::{BuiltIn, Document, FileError, Keys, built_in, canonical};
use driveport_modbus_drive::Registers;
use driveport_sdk::Type;

use crate::register_map;

/// The maps that are built into the program.
pub const DRIVE_MAPS: BuiltIn = built_in!("drive map", "drives/": "acs355", "acs580", "vacon");

/// One family of drives.
#[derive(Clone, Debug)]
pub struct DriveMap {
    /// A built-in map's name, or a path.
    pub name: String,
    /// Its parameters and faults.
    pub table: Arc<DriveTable>,
    registers: Option<Arc<Registers>>,
}

impl DriveMap {
    pub(crate) fn load(name: &str) -> Result<Self, FileError> {
        let keys = &mut Keys::new(name, Document::open(name, Path::new(""), DRIVE_MAPS)?.lineage(DRIVE_MAPS)?)?;
        let mut parameters = Vec::new();
        for (number, row) in keys.rows("parameters")? {
            parameters.push(parameter(keys, number, &row)?);
        }
        let mut faults = Vec::new();
        for (number, row) in keys.rows("faults")? {
            faults.push(fault(keys, number, &row)?);
        }
        let table = DriveTable::new(parameters, faults, keys.get("saves_on_write", flag)?.unwrap_or(false));
        let registers = register_map::read(keys)?;
        keys.finish()?;
        Ok(Self { name: name.into(), table: Arc::new(table), registers: registers.map(Arc::new) })
    }

    /// Its Modbus registers, or why it has none.
    pub(crate) fn registers(&self) -> Result<Arc<Registers>, String> {
        let missing =
            || format!("drive map {} has no [modbus] table, so it can only be simulated in this process", self.name);
        self.registers.clone().ok_or_else(missing)
    }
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
        role: keys.get(&key("role"), |text| canonical(text).parse())?,
        variant: keys.get(&key("mode"), choice(&[("scalar", Variant::Scalar), ("vector", Variant::Vector)]))?,
        shows: keys.get(&key("shows"), written::parameter)?,
    })
}

/// A speed in hertz is converted and one in rpm is not, so the spelling of that unit must not matter.
fn unit(text: &str) -> Result<String, String> {
    Ok(if text.trim().eq_ignore_ascii_case("Hz") { "Hz" } else { text.trim() }.into())
}

fn fault(keys: &mut Keys, number: u16, row: &str) -> Result<Fault, FileError> {
    let roles = [("master_loss", FaultRole::MasterLoss), ("mains_loss", FaultRole::MainsLoss)];
    Ok(Fault {
        number,
        name: keys.require(&format!("{row}name"), written::text)?,
        code: keys.require(&format!("{row}code"), integer(0..=u16::MAX))?,
        role: keys.get(&format!("{row}role"), choice(&roles))?,
    })
}
