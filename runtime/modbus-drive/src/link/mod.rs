//! A real drive as the device sees it.

mod setup;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use driveport_device::{
    Access, Changed, Demand, DriveLink, DriveTable, Operation, Report, Role, Ticket, Time, WatchSlot, earliest,
};
use driveport_sdk::{Command, Control, OwnWords, Quantity, Refusal, Scalar, Status, Type};

use crate::cache::{Cache, Pace};
use crate::commands::Commands;
use crate::registers::{join, split};
use crate::scaling::{Scaling, amount};
use crate::schedule::Schedule;
use crate::{Finished, Line, Registers};

/// The most parameter requests that may wait.
const CAPACITY: usize = 32;
/// How long one may wait for its turn. After that its sender may have given up, and it must not take effect.
const PATIENCE: Duration = Duration::from_secs(3);
/// The DRIVECOM codes of a lost master, and of a fault that the drive map does not list.
const SERIAL_INTERFACE: u16 = 0x7510;
const GENERIC_ERROR: u16 = 0x1000;

/// How a lost master reaches the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnMasterLoss {
    /// The drive is told to stop.
    Stop,
    /// The drive hears nothing more, so that its own watchdog acts.
    Silence,
}

/// What a device file says about the link.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The shortest time from one command to the next.
    pub cycle: Duration,
    /// How old a report may become before the drive counts as lost.
    pub max_age: Duration,
    /// How long a drive that does not report its control place may take to follow a start.
    pub start_timeout: Duration,
    /// How a lost master reaches the drive.
    pub on_master_loss: OnMasterLoss,
}

/// A parameter request that waits for its turn on the line.
pub(crate) struct QueuedRequest {
    expires_at: Time,
    pub ticket: Ticket,
    pub operation: Operation,
}

/// A drive behind its Modbus port. Its [`Line`], or else its owner, carries out each [`Self::poll_transaction`].
pub struct ModbusDrive {
    pub(crate) table: Arc<DriveTable>,
    pub(crate) registers: Arc<Registers>,
    pub(crate) options: Options,
    line: Option<Box<dyn Line>>,
    pub(crate) now: Time,
    pub(crate) schedule: Schedule,
    pub(crate) cache: Cache,
    pub(crate) commands: Commands,
    pub(crate) scaling: Scaling,
    /// What the drive last said, while it is present.
    pub(crate) report: Option<Report>,
    pub(crate) news: bool,
    /// Why the drive is absent, and what is wrong with its set-up.
    pub(crate) problems: Vec<String>,
    /// Whether the drive notices silence.
    has_watchdog: bool,
    /// The parameter that lets the motor run on in silence, with its value.
    missing_watchdog: Option<(u16, Option<i64>)>,
    /// Whether the report dates from before the link fell silent.
    pub(crate) is_silent: bool,
    /// When the drive acknowledged a start that it has yet to follow.
    pub(crate) started_at: Option<Time>,
    demand: Demand,
    /// Set by a lost master, and cleared by a reset.
    tripped: bool,
    watched: Vec<u16>,
    /// Process data that has yet to be written, by register.
    pub(crate) unsent: BTreeMap<u16, u16>,
    pub(crate) second_control_word: u16,
    pub(crate) requests: VecDeque<QueuedRequest>,
    pub(crate) answers: VecDeque<(Ticket, Result<i64, Refusal>)>,
}

impl ModbusDrive {
    /// A drive that has yet to answer.
    pub fn new(table: Arc<DriveTable>, registers: Arc<Registers>, options: Options, now: Time) -> Self {
        let mut drive = Self {
            table,
            registers: registers.clone(),
            options,
            line: None,
            now,
            schedule: Schedule::default(),
            cache: Cache::default(),
            commands: Commands::new(),
            scaling: Scaling::default(),
            report: None,
            news: false,
            problems: Vec::new(),
            has_watchdog: false,
            missing_watchdog: None,
            is_silent: false,
            started_at: None,
            demand: Demand::STOP,
            tripped: false,
            watched: Vec::new(),
            unsent: BTreeMap::new(),
            second_control_word: 0,
            requests: VecDeque::new(),
            answers: VecDeque::new(),
        };
        drive.cache.want(registers.status.range(), Pace::Cycle);
        for analog in [registers.act1, registers.act2].into_iter().flatten() {
            drive.cache.want(analog.register..analog.register.saturating_add(1), Pace::Cycle);
        }
        let by_role = [Role::LossAction, Role::LossTime, Role::StartSource, Role::Ref1Min]
            .map(|role| drive.table.with_role(role));
        let by_role: Vec<u16> = by_role.into_iter().flatten().map(|row| row.number).collect();
        for number in registers.setup.iter().map(|check| check.number).chain(by_role) {
            drive.poll_parameter(number, Pace::Setting);
        }
        for (quantity, _, row) in drive.table.clone().holders() {
            match quantity {
                Quantity::Speed | Quantity::Frequency if registers.act1.is_none() => {
                    drive.poll_parameter(row.number, Pace::Cycle)
                }
                _ if row.access != Access::ReadOnly => drive.poll_parameter(row.number, Pace::Setting),
                _ => {}
            }
        }
        drive
    }

    /// The same drive, on this line.
    pub fn on_line(self, line: Box<dyn Line>) -> Self {
        Self { line: Some(line), ..self }
    }

    fn poll_parameter(&mut self, number: u16, pace: Pace) {
        if let Some(range) = self.registers.parameter(number, &self.table) {
            self.cache.want(range, pace);
        }
    }

    pub(crate) fn ty(&self, number: u16) -> Type {
        self.table.get(number).map_or(Type::U16, |row| row.ty)
    }

    fn value(&self, number: u16) -> Option<i64> {
        if Some(number) == self.registers.second_control_word() {
            return Some(self.second_control_word.into());
        }
        Some(join(self.cache.get(self.registers.parameter(number, &self.table)?)?, self.ty(number)))
    }

    fn register(&self, register: u16) -> Option<u16> {
        self.cache.get(register..register.saturating_add(1))?.next()
    }

    fn status_word(&self) -> Option<u32> {
        Some(join(self.cache.get(self.registers.status.range())?, Type::U32) as u32)
    }

    /// The status, if the drive has given both that and its speed.
    pub(crate) fn status(&self) -> Option<Status> {
        let speed = if self.scaling.motor.scalar { Quantity::Frequency } else { Quantity::Speed };
        match self.registers.act1 {
            Some(analog) => _ = self.register(analog.register)?,
            None => _ = self.value(self.table.holder(speed, self.scaling.motor)?.number)?,
        }
        let status = self.registers.dcu_status(self.status_word()?);
        let is_elsewhere = self.registers.assumed.contains(Status::REQ_CTL) && self.has_ignored_start(status);
        Some(if is_elsewhere { status - Status::REQ_CTL } else { status })
    }

    /// Whether the drive has let a start pass that it should have followed. If its status does not give its control
    /// place, that is the only sign of local control, and the start must not wait there for the fieldbus to get control.
    pub(crate) fn has_ignored_start(&self, status: Status) -> bool {
        let could_start = status.contains(Status::READY | Status::ENABLED);
        let has_reacted = status.intersects(Status::STARTED | Status::RUNNING | Status::FAULT);
        could_start && !has_reacted && self.started_at.is_some_and(|at| at + self.options.start_timeout <= self.now)
    }

    /// Makes a report of the registers just read. `fault` is the drive's own number for its last fault.
    pub(crate) fn publish(&mut self, mut status: Status, fault: Option<u16>) {
        let registers = &self.registers;
        let motor = self.scaling.motor;
        let measured = |quantity| {
            i32::rounded(amount(quantity, motor, &self.table, |number| self.value(number)).unwrap_or(0.0) * 1000.0)
        };
        let mut act1 = match registers.act1 {
            Some(analog) if analog.from_minimum && !status.contains(Status::RUNNING) => 0,
            Some(analog) => self.scaling.speed(analog, self.register(analog.register).unwrap_or(0)),
            None => measured(if motor.scalar { Quantity::Frequency } else { Quantity::Speed }),
        };
        // Some drives give the speed with no sign.
        if status.contains(Status::REV_ACT) {
            act1 = -act1.saturating_abs();
        }
        let act2 =
            registers.act2.map(|analog| self.scaling.percent(analog, self.register(analog.register).unwrap_or(0)));
        status.set(Status::CTL_MODE, motor.scalar);
        let code = fault.and_then(|number| self.table.fault(number)).map_or(GENERIC_ERROR, |fault| fault.code);
        self.report = Some(Report {
            status,
            act1,
            act2: act2.unwrap_or_else(|| measured(Quantity::Torque)),
            fault_code: if status.contains(Status::FAULT) { code } else { 0 },
            alarm_code: if status.contains(Status::ALARM) { GENERIC_ERROR } else { 0 },
            axis: None,
        });
        self.is_silent = false;
        self.news = true;
    }

    pub(crate) fn keeps_silent(&self) -> bool {
        self.demand.master_lost && self.leaves_loss_to_drive() && !self.commands.owes_stop()
    }

    fn leaves_loss_to_drive(&self) -> bool {
        self.options.on_master_loss == OnMasterLoss::Silence && self.has_watchdog
    }

    /// A command that stops the motor whatever bits the drive ignores. A halt also zeroes the references, and becomes a
    /// stop where the motor would turn even then.
    fn without_optional_bits(&self, mut command: Command) -> Command {
        if command.control.starts() && command.control.intersects(Control::HALTS) {
            command.ref1 = 0;
            command.ref2 = 0;
            if let Some(own) = &mut command.own_words {
                own.value = 0;
            }
            if self.scaling.has_lowest_speed {
                command.control =
                    (command.control - Control::START - Control::STOP_MODES) | Control::STOP | Control::STPMODE_R;
            }
        }
        if !command.control.starts()
            && let Some(own) = &mut command.own_words
        {
            own.word &= !self.registers.start_bits();
        }
        command
    }

    /// The registers and values that carry a command.
    pub(crate) fn encode(&self, command: Command) -> BTreeMap<u16, u16> {
        let registers = &self.registers;
        let (word, ref1) =
            command.own_words.map(|own| (own.word, i16::saturating(own.value.into()) as u16)).unwrap_or_else(|| {
                let mut control = command.control;
                if registers.ref1.from_minimum && command.ref1 < 0 {
                    control.toggle(Control::REVERSE);
                }
                (registers.control_word(control), self.scaling.speed_count(registers.ref1, command.ref1))
            });
        let mut values: BTreeMap<_, _> =
            registers.control.range().zip([word as u16, (word >> 16) as u16 | self.second_control_word]).collect();
        values.insert(registers.ref1.register, ref1);
        values.extend(registers.ref2.map(|analog| (analog.register, self.scaling.percent_count(analog, command.ref2))));
        values
    }

    pub(crate) fn refuse_requests(&mut self) {
        self.answers.extend(self.requests.drain(..).map(|request| (request.ticket, Err(Refusal::NoAnswer))));
    }
}

impl DriveLink for ModbusDrive {
    fn table(&self) -> &DriveTable {
        &self.table
    }

    fn may_have(&self, number: u16) -> bool {
        self.registers.parameter(number, &self.table).is_some()
    }

    fn advance(&mut self, now: Time) -> bool {
        self.now = self.now.max(now);
        while let Some(QueuedRequest { ticket, .. }) = self.requests.pop_front_if(|request| request.expires_at <= now) {
            self.answers.push_back((ticket, Err(Refusal::Busy)));
        }
        self.expire_report();
        std::mem::take(&mut self.news)
    }

    fn deadline(&self) -> Option<Time> {
        if self.news || !self.answers.is_empty() {
            Some(self.now)
        } else {
            earliest([self.next_cycle(), self.stale_at()])
        }
    }

    fn report(&self) -> Option<Report> {
        let mut report = self.report?;
        if (self.tripped || self.is_silent) && !report.status.contains(Status::FAULT) {
            report.status = (report.status | Status::FAULT) - Status::READY;
            report.fault_code = SERIAL_INTERFACE;
        }
        Some(report)
    }

    fn demand(&mut self, demand: Demand) {
        let before = std::mem::replace(&mut self.demand, demand);
        let mut command = demand.command;
        let resets = (command.control - before.command.control).contains(Control::RESET);
        let tripped = demand.master_lost || (self.tripped && !resets);
        self.news |= self.tripped != tripped;
        self.tripped = tripped;
        if demand.is_suspended {
            self.commands.insist_on_stop();
        }
        // In silence the drive decides what to do. Only a stop that came with the loss, or before it, goes out.
        if self.keeps_silent() && (before.master_lost || command.control.starts()) {
            return;
        }
        if tripped && command.control.starts() {
            command.control = (command.control - Control::START) | Control::STOP;
            command.own_words = None;
        }
        self.commands.push(self.without_optional_bits(command));
    }

    fn watch(&mut self, number: u16) -> WatchSlot {
        let is_setting = self.table.holders().any(|(.., row)| row.number == number && row.access != Access::ReadOnly)
            || self.registers.setup.iter().any(|check| check.number == number);
        if !is_setting && Some(number) != self.registers.second_control_word() {
            self.poll_parameter(number, Pace::Signal);
        }
        self.watched.push(number);
        WatchSlot(self.watched.len() - 1)
    }

    fn unwatch_all(&mut self) {
        self.watched.clear();
        self.cache.want_no_signals();
    }

    fn latest(&self, slot: WatchSlot) -> Option<i64> {
        self.value(*self.watched.get(slot.0)?)
    }

    fn take_changed(&mut self) -> Changed {
        if std::mem::take(&mut self.cache.touched) { Changed::Everything } else { Changed::Report }
    }

    fn send(&mut self, slot: WatchSlot, value: i64) {
        let Some(&number) = self.watched.get(slot.0) else { return };
        if Some(number) == self.registers.second_control_word() {
            self.second_control_word = value as u16;
        } else if self.report.is_some()
            && let Some(range) = self.registers.parameter(number, &self.table)
        {
            self.unsent.extend(range.clone().zip(split(value, range.len()).unwrap_or_default()));
        }
    }

    fn can_do(&self, operation: Operation) -> Result<(), Refusal> {
        match operation {
            Operation::RestoreDefaults => Err(Refusal::NotSupported),
            Operation::Save if self.table.saves_on_write => Ok(()),
            Operation::Save if self.table.with_role(Role::Save).is_none() => Err(Refusal::NotSupported),
            Operation::Write(number, _) if Some(number) == self.registers.second_control_word() => Ok(()),
            _ if self.report.is_none() || self.keeps_silent() => Err(Refusal::NoAnswer),
            _ if self.requests.len() >= CAPACITY => Err(Refusal::Busy),
            _ => Ok(()),
        }
    }

    fn request(&mut self, ticket: Ticket, operation: Operation) {
        let answer = match (self.can_do(operation), operation) {
            (Err(refusal), _) => Err(refusal),
            (_, Operation::Save) if self.table.saves_on_write => Ok(0),
            (_, Operation::Write(number, value)) if Some(number) == self.registers.second_control_word() => {
                self.second_control_word = value as u16;
                Ok(0)
            }
            _ => return self.requests.push_back(QueuedRequest { expires_at: self.now + PATIENCE, ticket, operation }),
        };
        self.answers.push_back((ticket, answer));
    }

    fn poll_answer(&mut self) -> Option<(Ticket, Result<i64, Refusal>)> {
        self.answers.pop_front()
    }

    fn interpret(&self, mut command: Command) -> Command {
        let registers = &self.registers;
        command.own_words.take_if(|own| registers.speaks_dcu() || ![0, registers.vendor].contains(&own.vendor));
        if let Some(own) = command.own_words {
            command.control = registers.dcu_control(own.word);
            command.ref1 = self.scaling.speed(registers.ref1, i16::saturating(own.value.into()) as u16);
        }
        command
    }

    fn own_words(&self, report: &Report) -> Option<OwnWords> {
        let registers = &self.registers;
        if registers.speaks_dcu() {
            return None;
        }
        let value =
            registers.act1.and_then(|analog| self.register(analog.register)).map_or(0, |count| (count as i16).into());
        let is_unchanged = self.report.is_some_and(|own| own.status == report.status);
        let word = if is_unchanged { self.status_word() } else { None };
        Some(OwnWords::new(registers.vendor, word.unwrap_or_else(|| registers.status_word(report.status)), value))
    }

    fn may_be_running(&self) -> bool {
        self.commands.may_run()
    }

    fn receive(&mut self, waker: &Waker) {
        while let Some(Finished { is_command, response }) = self.line.as_mut().and_then(|line| line.receive(waker)) {
            self.finish(is_command, response);
        }
    }

    fn transmit(&mut self) {
        let Some(mut line) = self.line.take() else { return };
        while let Some(transaction) = self.poll_transaction() {
            line.send(transaction);
        }
        self.line = Some(line);
    }

    fn is_set_up_for_another_place(&self) -> bool {
        let source = self.table.with_role(Role::StartSource).and_then(|row| row.choices.get(&self.value(row.number)?));
        let is_overruled = self.report.is_some_and(|report| report.status.contains(Status::EXT2_ACT))
            || self.demand.command.control.contains(Control::FBLOCAL_CTL);
        self.registers.assumed.contains(Status::REQ_CTL)
            && source.is_some_and(|source| source != "fieldbus")
            && !is_overruled
    }

    fn is_silent(&self) -> bool {
        self.is_silent
    }

    fn missing_watchdog(&self) -> Option<(u16, Option<i64>)> {
        self.missing_watchdog
    }

    fn stops_without_master(&self) -> bool {
        !self.leaves_loss_to_drive() || self.missing_watchdog.is_none()
    }

    fn peek(&self, number: u16) -> Option<i64> {
        self.report.and(self.value(number))
    }

    fn problems(&self) -> &[String] {
        &self.problems
    }
}
