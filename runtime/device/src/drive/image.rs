//! The drive as the device sees it: its last report and watched parameters, turned into signals for the plugins.

use driveport_sdk::wire::{ABSENT, nearest, signal};
use driveport_sdk::{Control, Quantity, Refusal, Status};
use serde::Serialize;

use super::mirrors::{MirrorId, Mirrors};
use super::quantities::{self, Quantities};
use super::{Access, Changed, Demand, DriveLink, Operation, Report};
use crate::PointId;
use crate::model::View;
use crate::values::Values;

/// The DRIVECOM code shown while the drive is absent.
const COMMUNICATION: u16 = 0x7500;

/// What the drive says of its motor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum MotorState {
    /// The drive is not powering it.
    Stopped,
    /// The drive is powering it.
    Running,
    /// The drive is not being heard.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Presence {
    NeverSeen,
    Present,
    Lost,
}

/// A point that is a drive parameter.
#[derive(Clone, Copy)]
struct BoundPoint {
    id: PointId,
    mirror: MirrorId,
    /// The value that the plugins last saw.
    seen: i64,
}

/// A point that shows a quantity.
struct ScaledPoint {
    id: PointId,
    quantity: Quantity,
    /// The size of one count.
    step: f64,
}

/// A device's drive: the link to it, what it was last asked, and what it last said.
pub struct Drive {
    link: Box<dyn DriveLink>,
    demand: Demand,
    report: Report,
    presence: Presence,
    /// Whether the motor was running when the drive was last heard.
    was_running: bool,
    /// A fault of the adapter's own, with its code. It coasts the motor and lasts until the master resets it.
    trip: Option<u16>,
    /// What must be read again, whatever the link says.
    stale: Changed,
    signals: [i64; signal::COUNT],
    quantities: Quantities,
    mirrors: Mirrors,
    bound: Vec<BoundPoint>,
    scaled: Vec<ScaledPoint>,
}

impl Drive {
    /// The drive's report as the plugins see it, with the adapter's own faults added.
    pub fn report(&self) -> Report {
        self.report
    }

    /// What the drive was last asked to do.
    pub fn demand(&self) -> Demand {
        self.demand
    }

    /// The link to the drive.
    pub fn link(&self) -> &dyn DriveLink {
        self.link.as_ref()
    }

    /// Whether the drive is being heard.
    pub fn is_online(&self) -> bool {
        self.is_present() && !self.link.is_silent()
    }

    /// Whether the link to the drive has ever worked.
    pub fn was_online(&self) -> bool {
        self.presence != Presence::NeverSeen
    }

    /// Whether the motor runs, has been asked to, or was running when the drive was last heard.
    pub fn is_running(&self) -> bool {
        let starts = self.demand.command.control.starts();
        let is_asked_to = if starts { !self.has(Status::FAULT) } else { self.link.may_be_running() };
        is_asked_to || self.was_running || (!self.is_online() && self.link.may_be_running())
    }

    /// What the drive says of its motor.
    pub fn motor_state(&self) -> MotorState {
        if !self.is_online() {
            MotorState::Unknown
        } else if self.has(Status::RUNNING) {
            MotorState::Running
        } else {
            MotorState::Stopped
        }
    }

    /// A quantity in its unit, if the drive has it and is present.
    pub fn quantity(&self, quantity: Quantity) -> Option<f64> {
        quantities::read(&self.signals, quantity)
    }

    /// The speed, in rpm, that a REF1 or an ACT1 stands for.
    pub fn rpm(&self, value: i32) -> f64 {
        let motor = self.quantities.motor;
        let per_unit = if motor.scalar { motor.pole_pairs.map_or(0.0, |pairs| 60.0 / f64::from(pairs)) } else { 1.0 };
        f64::from(value) / 1000.0 * per_unit
    }

    /// The active fault, by name and code.
    pub fn fault(&self) -> Option<String> {
        if !self.has(Status::FAULT) {
            return None;
        }
        let code = self.report.fault_code;
        Some(match self.link.table().faults.iter().find(|fault| fault.code == code) {
            Some(fault) if self.is_present() => format!("fault {} {} ({code:04X}h)", fault.number, fault.name),
            _ => format!("fault {code:04X}h"),
        })
    }
}

/// Commanding it.
impl Drive {
    /// A drive that is told to stop.
    pub(crate) fn new(mut link: Box<dyn DriveLink>) -> Self {
        link.demand(Demand::STOP);
        Self {
            link,
            demand: Demand::STOP,
            report: Report::default(),
            presence: Presence::NeverSeen,
            was_running: false,
            trip: None,
            stale: Changed::Everything,
            signals: [ABSENT; signal::COUNT],
            quantities: Quantities::default(),
            mirrors: Mirrors::default(),
            bound: Vec::new(),
            scaled: Vec::new(),
        }
    }

    pub(crate) fn link_mut(&mut self) -> &mut dyn DriveLink {
        self.link.as_mut()
    }

    /// Whether the link works, even if it is keeping silent.
    pub(crate) fn is_present(&self) -> bool {
        self.presence == Presence::Present
    }

    pub(crate) fn has(&self, bits: Status) -> bool {
        self.report.status.contains(bits)
    }

    /// Returns whether the demand is new.
    pub(crate) fn command(&mut self, demand: Demand) -> bool {
        let is_new = self.demand != demand;
        if is_new {
            self.demand = demand;
            self.link.demand(demand);
        }
        is_new
    }

    /// The adapter's own fault, if it has one.
    pub(crate) fn trip(&self) -> Option<u16> {
        self.trip
    }

    /// Gives the adapter a fault of its own, unless it has one.
    pub(crate) fn raise_trip(&mut self, code: u16) {
        if self.trip.is_none() {
            self.set_trip(Some(code));
        }
    }

    /// Makes the adapter's own fault the drive's, if the drive can take one. It is then seen and reset in one place.
    pub(crate) fn hand_over_trip(&mut self) {
        if self.trip.is_some_and(|code| self.link.trip(code)) {
            self.set_trip(None);
        }
    }

    /// Clears the adapter's own fault if RESET rises in `control`. Returns whether it did.
    pub(crate) fn reset_trip(&mut self, control: Control) -> bool {
        let rises = (control - self.demand.command.control).contains(Control::RESET);
        let resets = rises && self.is_present() && self.trip.is_some();
        if resets {
            self.set_trip(None);
        }
        resets
    }

    fn set_trip(&mut self, trip: Option<u16>) {
        self.trip = trip;
        self.stale = self.stale.max(Changed::Report);
    }
}

/// Its parameters.
impl Drive {
    /// Whether the drive would take this value now, as far as its map tells.
    pub(crate) fn check_parameter(&self, number: u16, value: i64) -> Result<(), Refusal> {
        let Some(parameter) = self.link.table().get(number) else { return Ok(()) };
        parameter.admits(value)?;
        if parameter.access == Access::Stopped && self.is_running() { Err(Refusal::Running) } else { Ok(()) }
    }

    /// The parameter write that gives a quantity this value.
    pub(crate) fn quantity_write(&self, quantity: Quantity, value: f64) -> Result<Operation, Refusal> {
        let motor = self.quantities.motor;
        let parameter = self.link.table().holder(quantity, motor).ok_or(Refusal::NotFound)?;
        let count = parameter.count(quantity, value, motor)?;
        self.check_parameter(parameter.number, count)?;
        Ok(Operation::Write(parameter.number, count))
    }

    /// Asks the link for just the parameters that the quantities, and the points that exist with `values`, need.
    pub(crate) fn watch_for(&mut self, values: &Values) {
        self.link.unwatch_all();
        self.quantities.watch(self.link.as_mut());
        self.signals = [ABSENT; signal::COUNT];
        self.stale = Changed::Everything;
        self.mirrors = Mirrors::default();
        self.bound.clear();
        self.scaled.clear();
        for (id, point) in values.model().linked_points().filter(|(_, point)| values.meet(&point.when)) {
            match point.view {
                View::Parameter(number) => {
                    let mirror = self.mirror(number);
                    self.bound.push(BoundPoint { id, mirror, seen: values[id] });
                }
                View::Quantity(quantity, step) => self.scaled.push(ScaledPoint { id, quantity, step }),
                _ => {}
            }
        }
    }

    /// The mirror of a parameter, made on first use.
    pub(crate) fn mirror(&mut self, number: u16) -> MirrorId {
        self.mirrors.of(number, self.link.as_mut())
    }

    /// A mirrored parameter's latest value; 0 while the drive is absent.
    pub(crate) fn mirrored(&self, mirror: MirrorId) -> i64 {
        if self.is_present() { self.mirrors.latest(mirror, self.link()).unwrap_or(0) } else { 0 }
    }

    /// Writes a mirrored parameter, if the value differs from the last one sent. One that the drive takes only while
    /// it is stopped waits for that.
    pub(crate) fn send_mirrored(&mut self, mirror: MirrorId, value: i64) {
        if let Some(number) = self.mirrors.needs(mirror, value)
            && self.check_parameter(number, value) != Err(Refusal::Running)
        {
            self.mirrors.send(mirror, value, self.link.as_mut());
        }
    }

    /// Makes the next write of a mirrored parameter go out, changed or not.
    pub(crate) fn forget_sent(&mut self, mirror: MirrorId) {
        self.mirrors.forget_sent(mirror);
    }

    pub(crate) fn forget_all_sent(&mut self) {
        self.mirrors.forget_all_sent();
    }

    /// Writes the parameter behind a point, if it is bound to one.
    pub(crate) fn send_bound(&mut self, id: PointId, value: i64) {
        if let Some(&BoundPoint { mirror, .. }) = self.bound.iter().find(|point| point.id == id) {
            self.send_mirrored(mirror, value);
        }
    }

    /// The next bound point that a plugin has changed.
    pub(crate) fn take_changed_point(&mut self, values: &Values) -> Option<PointId> {
        let point = self.bound.iter_mut().find(|point| values[point.id] != point.seen)?;
        point.seen = values[point.id];
        Some(point.id)
    }
}

/// What the plugins see of it.
impl Drive {
    pub(crate) fn signals_mut(&mut self) -> &mut [i64] {
        &mut self.signals
    }

    /// Brings the signals, and the points that show the drive, up to the link's latest news. Returns whether the
    /// plugins would see a difference.
    pub(crate) fn refresh(&mut self, values: &mut Values) -> bool {
        let changed = self.link.take_changed().max(self.stale);
        let presence = self.presence;
        let mut differs = changed > Changed::Nothing && self.refresh_report();
        self.stale = Changed::Nothing;
        let is_present = self.is_present();
        if (changed == Changed::Everything || self.presence != presence)
            && self.quantities.convert(self.link.as_ref(), is_present, &mut self.signals)
        {
            differs = true;
            for &ScaledPoint { id, quantity, step } in &self.scaled {
                values[id] = self.quantity(quantity).map_or(0, |value| nearest(value / step));
            }
        }
        for index in 0..self.bound.len() {
            let BoundPoint { id, mirror, .. } = self.bound[index];
            let value = self.mirrored(mirror);
            differs |= values[id] != value;
            values[id] = value;
            self.bound[index].seen = value;
        }
        differs
    }

    /// Returns whether a signal changed.
    fn refresh_report(&mut self) -> bool {
        let news = self.link.report();
        self.note_presence(news.is_some());
        if let Some(heard) = news.filter(|_| self.is_online()) {
            self.was_running = heard.status.contains(Status::RUNNING);
        }
        let absent = Report { status: Status::FAULT, fault_code: COMMUNICATION, ..Report::default() };
        let mut report = news.unwrap_or(absent);
        if let Some(code) = self.trip
            && !report.status.contains(Status::FAULT)
        {
            report.status = (report.status | Status::FAULT) - Status::READY;
            report.fault_code = code;
        }
        self.report = report;

        let own = self.link.own_words(&report);
        let before = self.signals;
        self.signals[signal::DRIVE_ONLINE] = news.is_some().into();
        self.signals[signal::STATUS] = report.status.bits().into();
        self.signals[signal::ACT1] = report.act1.into();
        self.signals[signal::ACT2] = report.act2.into();
        self.signals[signal::FAULT_CODE] = report.fault_code.into();
        self.signals[signal::ALARM_CODE] = report.alarm_code.into();
        self.signals[signal::POSITION] = report.axis.map_or(ABSENT, |axis| axis.position.0);
        self.signals[signal::HOMING] = report.axis.map_or(ABSENT, |axis| axis.homing as i64);
        self.signals[signal::OWN_VENDOR] = own.map_or(ABSENT, |own| own.vendor.into());
        self.signals[signal::OWN_WORD] = own.map_or(ABSENT, |own| own.word.into());
        self.signals[signal::OWN_VALUE] = own.map_or(ABSENT, |own| own.value.into());
        self.signals != before
    }

    fn note_presence(&mut self, is_present: bool) {
        if is_present && !self.is_present() {
            self.presence = Presence::Present;
            self.mirrors.forget_all_sent();
        } else if !is_present && self.is_present() {
            tracing::warn!("lost the drive");
            self.presence = Presence::Lost;
            self.raise_trip(COMMUNICATION);
        }
    }
}
