//! Where a drive keeps its words, and what they mean in DCU.

use std::ops::Range;

use driveport_device::DriveTable;
use driveport_sdk::{Control, Status, Type};

/// The control or the status word.
#[derive(Clone, Debug, Default)]
pub struct Words {
    /// Its first register, which holds the low half.
    pub register: u16,
    /// How many registers it takes: 1 or 2.
    pub count: u16,
    /// Each DCU bit's mask with the drive's own bit for it. Empty if the word is DCU.
    pub bits: Vec<(u32, u8)>,
}

impl Words {
    pub(crate) fn range(&self) -> Range<u16> {
        self.register..self.register.saturating_add(self.count)
    }

    fn in_own_bits(&self, dcu: u32) -> u32 {
        if self.bits.is_empty() {
            return dcu;
        }
        self.bits.iter().filter(|(mask, _)| dcu & mask != 0).fold(0, |word, (_, bit)| word | 1 << bit)
    }

    fn in_dcu_bits(&self, own: u32) -> u32 {
        if self.bits.is_empty() {
            return own;
        }
        self.bits.iter().filter(|(_, bit)| own >> bit & 1 != 0).fold(0, |word, (mask, _)| word | mask)
    }
}

/// A reference or an actual value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Analog {
    /// Its register.
    pub register: u16,
    /// The count that stands for the top of the drive's range.
    pub full_scale: u16,
    /// Whether it is an amount from the lowest to the highest speed, with the direction in a word's bit.
    pub from_minimum: bool,
}

/// What follows when a parameter is set wrongly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Importance {
    /// The drive would misread our words, so it is not used.
    Required,
    /// The drive would not notice our silence, so a lost master always commands a stop.
    Watchdog,
    /// Only a warning.
    Advice,
}

/// How a parameter of the drive must be set.
#[derive(Clone, Debug)]
pub struct Check {
    /// The parameter.
    pub number: u16,
    /// The values that will do, the usual one first.
    pub allowed: Vec<i64>,
    /// What the usual value means.
    pub meaning: String,
    /// What follows otherwise.
    pub importance: Importance,
}

/// The `[modbus]` table of a drive map.
#[derive(Clone, Debug, Default)]
pub struct Registers {
    /// The CIP vendor ID whose words these are, if they are not DCU.
    pub vendor: u16,
    /// The control word.
    pub control: Words,
    /// Further bits of the drive's own control word that start the motor.
    pub also_start: u32,
    /// The status word.
    pub status: Words,
    /// DCU status bits that the drive does not report, and that hold unless its panel has control.
    pub assumed: Status,
    /// Reference 1.
    pub ref1: Analog,
    /// Reference 2.
    pub ref2: Option<Analog>,
    /// Actual value 1, unless it is read from the speed or frequency parameter.
    pub act1: Option<Analog>,
    /// Actual value 2, unless it is read from the torque parameter.
    pub act2: Option<Analog>,
    /// The lowest parameter number. A parameter's register is its number.
    pub first_parameter: u16,
    /// If given, a 32-bit parameter is at this register plus twice its number, low word first.
    pub wide_parameters: Option<u16>,
    /// The most registers in one request.
    pub max_registers: u16,
    /// The set-up to check.
    pub setup: Vec<Check>,
}

impl Registers {
    pub(crate) fn speaks_dcu(&self) -> bool {
        self.control.bits.is_empty()
    }

    /// The registers of a parameter. Those that command the motor are none: no master may reach them that way.
    pub(crate) fn parameter(&self, number: u16, table: &DriveTable) -> Option<Range<u16>> {
        let is_wide = table.get(number).is_some_and(|row| row.ty.size() == Some(4));
        let (first, count) = match self.wide_parameters {
            Some(base) if is_wide => (number.checked_mul(2)?.checked_add(base)?, 2),
            _ => (number, 1),
        };
        let commands = [Some(self.ref1), self.ref2].into_iter().flatten().any(|analog| analog.register == first)
            || (self.control.range().contains(&first) && Some(first) != self.second_control_word());
        (number >= self.first_parameter && !commands).then_some(first..first.checked_add(count)?)
    }

    /// The register of a second control word that has no bit of DCU in it, and so is the master's to write.
    pub(crate) fn second_control_word(&self) -> Option<u16> {
        let is_free =
            !self.speaks_dcu() && self.control.count == 2 && self.control.bits.iter().all(|&(_, bit)| bit < 16);
        is_free.then(|| self.control.register.saturating_add(1))
    }

    /// A DCU control word in the drive's bits.
    pub(crate) fn control_word(&self, mut control: Control) -> u32 {
        // An interlock that this word has no bit for becomes a stop.
        let carried = if self.control.count == 1 { 0xFFFF } else { u32::MAX };
        let carried = Control::from_bits_retain(self.control.in_dcu_bits(carried));
        if control.starts() && control.intersects(Control::INTERLOCKS - carried) {
            control = (control - Control::START) | Control::STOP | Control::STPMODE_C;
        }
        if !self.speaks_dcu() {
            control -= if control.starts() { Control::STOP_MODES } else { Control::START };
        }
        self.control.in_own_bits(control.bits())
    }

    /// The bits of the drive's own control word that start the motor.
    pub(crate) fn start_bits(&self) -> u32 {
        self.control.in_own_bits(Control::START.bits()) | self.also_start
    }

    /// The drive's control word in DCU.
    pub(crate) fn dcu_control(&self, word: u32) -> Control {
        let mut control = Control::from_bits_retain(self.control.in_dcu_bits(word));
        if !self.speaks_dcu() {
            let wants_start = control.contains(Control::START) || word & self.also_start != 0;
            let starts = wants_start && !control.intersects(Control::STOP | Control::STPMODE_EM);
            control = (control - Control::START) | if starts { Control::START } else { Control::STOP };
        }
        control
    }

    pub(crate) fn status_word(&self, status: Status) -> u32 {
        self.status.in_own_bits(status.bits())
    }

    pub(crate) fn dcu_status(&self, word: u32) -> Status {
        let status = Status::from_bits_retain(self.status.in_dcu_bits(word));
        if status.contains(Status::PANEL_LOCAL) { status } else { status | self.assumed }
    }
}

/// A number from its registers, low word first.
pub(crate) fn join(words: impl DoubleEndedIterator<Item = u16>, ty: Type) -> i64 {
    let (count, raw) = words.rev().fold((0, 0u32), |(count, raw), word| (count + 1, raw << 16 | u32::from(word)));
    match (ty.is_signed(), count) {
        (false, _) => raw.into(),
        (true, 1) => (raw as i16).into(),
        (true, _) => (raw as i32).into(),
    }
}

/// A number in `count` registers, if it fits.
pub(crate) fn split(value: i64, count: usize) -> Option<Vec<u16>> {
    let half = 1i64 << (16 * count.clamp(1, 2) - 1);
    (-half..2 * half).contains(&value).then(|| [value as u16, (value >> 16) as u16].into_iter().take(count).collect())
}
