//! The simulated drive behind a Modbus port.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use driveport_device::{Demand, DriveLink, Time};
use driveport_sdk::{Command, Type};
use driveport_sim::SimulatedDrive;

use crate::registers::join;
use crate::scaling::Scaling;
use crate::{ILLEGAL_ADDRESS, ILLEGAL_VALUE, Registers, Request};

/// After this long with no request, the drive counts its master as lost. Its own loss time follows.
const SILENCE: Duration = Duration::from_secs(1);

/// A simulated drive that answers Modbus requests.
pub struct Slave {
    /// The drive.
    pub drive: SimulatedDrive,
    registers: Arc<Registers>,
    /// The registers that command the motor.
    commanded: BTreeMap<u16, u16>,
    /// When the master will have been silent for too long, once it has written a command.
    lost_at: Option<Time>,
    demand: Demand,
}

impl Slave {
    /// Puts a port on a drive.
    pub fn new(drive: SimulatedDrive, registers: Arc<Registers>) -> Self {
        let references = [Some(registers.ref1), registers.ref2].into_iter().flatten().map(|analog| analog.register);
        let commanded = registers.control.range().chain(references).map(|register| (register, 0)).collect();
        Self { drive, registers, commanded, lost_at: None, demand: Demand::STOP }
    }

    /// Moves on to `now`. It may be called as seldom as one likes.
    pub fn advance(&mut self, now: Time) {
        if let Some(lost_at) = self.lost_at.filter(|&at| at <= now && !self.demand.master_lost) {
            self.drive.advance(lost_at);
            self.demand.master_lost = true;
            self.drive.demand(self.demand);
        }
        self.drive.advance(now);
    }

    /// Answers a request, or gives an exception code.
    pub fn handle(&mut self, request: &Request, now: Time) -> Result<Vec<u16>, u8> {
        self.advance(now);
        let (first, count) = match request {
            Request::Read(first, count) => (*first, usize::from(*count)),
            Request::Write(first, values) => (*first, values.len()),
        };
        if !(1..=self.registers.max_registers.into()).contains(&count) {
            return Err(ILLEGAL_VALUE);
        }
        let scaling = Scaling::read(self.drive.table(), self.registers.ref1, |number| self.drive.parameter(number));
        let scaling = scaling.unwrap_or_default();
        let registers = first..first.checked_add(count as u16).ok_or(ILLEGAL_ADDRESS)?;
        let known = registers.clone().map(|register| self.read(register, &scaling)).collect::<Option<Vec<u16>>>();
        let answer = match (request, known) {
            (_, None) => Err(ILLEGAL_ADDRESS),
            (Request::Read(..), Some(values)) => Ok(values),
            (Request::Write(_, values), _) => self.write(first, values).map(|()| Vec::new()),
        };
        if self.lost_at.is_some()
            || (matches!(request, Request::Write(..)) && registers.contains(&self.registers.control.register))
        {
            self.lost_at = Some(now + SILENCE);
            self.command(&scaling);
        }
        answer
    }

    fn command(&mut self, scaling: &Scaling) {
        let registers = &self.registers;
        let get = |register| self.commanded.get(&register).copied().unwrap_or(0);
        let command = Command::new(
            registers.dcu_control(join(registers.control.range().map(get), Type::U32) as u32),
            scaling.speed(registers.ref1, get(registers.ref1.register)),
            registers.ref2.map_or(0, |analog| scaling.percent(analog, get(analog.register))),
        );
        self.demand = Demand { command, ..Demand::STOP };
        self.drive.demand(self.demand);
    }

    /// The parameter that a register belongs to, with its registers.
    fn parameter(&self, register: u16) -> Option<(u16, std::ops::Range<u16>)> {
        let wide = self.registers.wide_parameters.and_then(|base| register.checked_sub(base)).map(|offset| offset / 2);
        let number = wide.unwrap_or(register);
        self.drive.table().get(number)?;
        Some((number, self.registers.parameter(number, self.drive.table()).filter(|range| range.contains(&register))?))
    }

    fn read(&self, register: u16, scaling: &Scaling) -> Option<u16> {
        let registers = &self.registers;
        let report = self.drive.report()?;
        let at = |analog: &crate::Analog| analog.register == register;
        let half = |value: i64, first: u16| (value >> (16 * (register - first))) as u16;
        (self.commanded.get(&register).copied())
            .or_else(|| registers.act1.filter(at).map(|analog| scaling.speed_count(analog, report.act1)))
            .or_else(|| registers.act2.filter(at).map(|analog| scaling.percent_count(analog, report.act2)))
            .or_else(|| {
                let word = registers.status_word(report.status).into();
                registers.status.range().contains(&register).then(|| half(word, registers.status.register))
            })
            .or_else(|| {
                self.parameter(register)
                    .and_then(|(number, range)| Some(half(self.drive.parameter(number)?, range.start)))
            })
    }

    fn write(&mut self, mut register: u16, mut values: &[u16]) -> Result<(), u8> {
        while let Some(&value) = values.first() {
            let mut taken = 1;
            if let Some(commanded) = self.commanded.get_mut(&register) {
                *commanded = value;
            } else {
                let (number, range) =
                    self.parameter(register).filter(|(_, range)| range.start == register).ok_or(ILLEGAL_VALUE)?;
                let ty = self.drive.table().get(number).map_or(Type::U16, |row| row.ty);
                let value = join(values.get(..range.len()).ok_or(ILLEGAL_VALUE)?.iter().copied(), ty);
                self.drive.set_parameter(number, value).map_err(|_| ILLEGAL_VALUE)?;
                taken = range.len();
            }
            register += taken as u16;
            values = &values[taken..];
        }
        Ok(())
    }
}
