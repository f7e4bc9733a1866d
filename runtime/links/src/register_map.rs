//! Reads the `[modbus]` and `[setup]` tables of a drive map.

use driveport_keys::written::{self, choice, flag, integer};
use driveport_keys::{FileError, Keys};
use driveport_modbus_drive::{Analog, Check, Importance, Registers, Words};
use driveport_sdk::{Control, Status};

pub fn read(keys: &mut Keys) -> Result<Option<Registers>, FileError> {
    if keys.below("modbus.").is_empty() {
        return Ok(None);
    }
    let control = words(keys, "modbus.control", Control::all().iter_names().map(|(name, bit)| (name, bit.bits())))?;
    let status = words(keys, "modbus.status", Status::all().iter_names().map(|(name, bit)| (name, bit.bits())))?;
    for (key, words, needed, names) in [
        ("modbus.control.register", &control, (Control::START | Control::RESET).bits(), "start and reset"),
        (
            "modbus.status.register",
            &status,
            (Status::READY | Status::RUNNING | Status::FAULT).bits(),
            "ready, running and fault",
        ),
    ] {
        let given = words.bits.iter().fold(0, |all, pair| all | pair.0);
        if !(control.bits.is_empty() && status.bits.is_empty()) && given & needed != needed {
            return Err(keys.error(key, format!("words that are not DCU need at least the bits {names}")));
        }
    }
    let status_bits: Vec<_> = Status::all().iter_names().collect();
    let register = integer(1..=65_000u16);
    Ok(Some(Registers {
        vendor: keys.get("modbus.vendor_id", integer(1..=u16::MAX))?.unwrap_or(0),
        also_start: keys
            .list("modbus.control.also_start", integer(0..=31u8))?
            .iter()
            .fold(0, |mask, bit| mask | 1 << bit),
        assumed: keys.list("modbus.status.assume", choice(&status_bits))?.into_iter().collect(),
        ref1: match analog(keys, "modbus.ref1")? {
            Some(analog) => analog,
            None => return Err(keys.error("modbus.control.register", "modbus.ref1.register is missing")),
        },
        ref2: analog(keys, "modbus.ref2")?,
        act1: analog(keys, "modbus.act1")?,
        act2: analog(keys, "modbus.act2")?,
        first_parameter: keys.get("modbus.first_parameter", &register)?.unwrap_or(1),
        wide_parameters: keys.get("modbus.wide_parameters", &register)?,
        max_registers: keys.get("modbus.max_registers", integer(4..=120))?.unwrap_or(120),
        setup: keys
            .rows("setup")?
            .into_iter()
            .map(|(number, row)| check(keys, number, &row))
            .collect::<Result<_, _>>()?,
        control,
        status,
    }))
}

fn words<'a>(keys: &mut Keys, table: &str, names: impl Iterator<Item = (&'a str, u32)>) -> Result<Words, FileError> {
    let count = keys.get(&format!("{table}.words"), integer(1..=2u16))?.unwrap_or(1);
    let mut bits = Vec::new();
    for (name, mask) in names {
        bits.extend(
            keys.get(&format!("{table}.bits.{name}"), integer(0..=count as u8 * 16 - 1))?.map(|bit| (mask, bit)),
        );
    }
    Ok(Words { register: keys.require(&format!("{table}.register"), integer(1..=65_000))?, count, bits })
}

fn analog(keys: &mut Keys, table: &str) -> Result<Option<Analog>, FileError> {
    let Some(register) = keys.get(&format!("{table}.register"), integer(1..=65_000))? else { return Ok(None) };
    Ok(Some(Analog {
        register,
        full_scale: keys.require(&format!("{table}.full_scale"), integer(1..=32_767))?,
        from_minimum: keys.get(&format!("{table}.from_minimum"), flag)?.unwrap_or(false),
    }))
}

fn check(keys: &mut Keys, number: u16, row: &str) -> Result<Check, FileError> {
    let kinds =
        [("required", Importance::Required), ("watchdog", Importance::Watchdog), ("advice", Importance::Advice)];
    let meaning = keys.require(&format!("{row}meaning"), written::text)?;
    let allowed = keys.list(&format!("{row}allowed"), integer(i64::from(i32::MIN)..=u32::MAX.into()))?;
    if allowed.is_empty() {
        return Err(keys.error(&format!("{row}meaning"), format!("{row}allowed must list at least one value")));
    }
    let importance = keys.get(&format!("{row}importance"), choice(&kinds))?.unwrap_or(Importance::Advice);
    Ok(Check { number, allowed, meaning, importance })
}
