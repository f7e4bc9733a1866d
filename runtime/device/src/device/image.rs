//! The process image: the drive's report and watched parameters, turned into signals for the plugins.

use driveport_authority::Gate;
use driveport_sdk::wire::{ABSENT, nearest, signal};
use driveport_sdk::{Control, Quantity, Refusal, Status};

use super::Device;
use super::quantities::Holder;
use crate::model::View;
use crate::{Changed, Motor, PointId, Report, WatchSlot};

/// The DRIVECOM code shown while the drive is absent.
const COMMUNICATION: u16 = 0x7500;

/// A drive parameter that cyclic data or a plugin reads or writes.
pub(super) struct Mirror {
    number: u16,
    slot: WatchSlot,
    /// What was last sent as process data, so that only changes are.
    sent: Option<i64>,
}

pub(super) struct Image {
    pub signals: [i64; signal::COUNT],
    pub report: Report,
    pub online: bool,
    pub was_online: bool,
    /// Whether the motor was running when the drive was last heard.
    pub was_running: bool,
    pub motor: Motor,
    /// A fault of the adapter's own, with its code. It coasts the motor and lasts until the master resets it.
    pub trip: Option<u16>,
    /// The trip that `report` shows.
    shown_trip: Option<u16>,
    pub holders: Vec<Holder>,
    /// The holders before this one are settings.
    pub first_measured: usize,
    /// What must be read again, whatever the link says.
    stale: Changed,
    mirrors: Vec<Mirror>,
    /// Points bound to a parameter: each with its mirror and the value that the plugins last saw.
    bound: Vec<(PointId, usize, i64)>,
    /// Points bound to a quantity, with the size of one count.
    scaled: Vec<(PointId, Quantity, f64)>,
}

impl Default for Image {
    fn default() -> Self {
        Self {
            signals: [ABSENT; signal::COUNT],
            report: Report::default(),
            online: false,
            was_online: false,
            was_running: false,
            motor: Motor::default(),
            trip: None,
            shown_trip: None,
            holders: Vec::new(),
            first_measured: 0,
            stale: Changed::Everything,
            mirrors: Vec::new(),
            bound: Vec::new(),
            scaled: Vec::new(),
        }
    }
}

impl Image {
    pub fn forget_sent_of(&mut self, mirror: usize) {
        self.mirrors.get_mut(mirror).into_iter().for_each(|mirror| mirror.sent = None);
    }

    /// Makes the next cyclic write of each parameter go out, changed or not.
    pub fn forget_sent(&mut self) {
        self.mirrors.iter_mut().for_each(|mirror| mirror.sent = None);
    }
}

impl Device {
    /// Asks the link for the parameters that quantities and the visible points need.
    pub(super) fn watch_parameters(&mut self) {
        self.link.unwatch_all();
        self.watch_quantities();
        (self.image.signals, self.image.stale) = ([ABSENT; signal::COUNT], Changed::Everything);
        self.image.mirrors.clear();
        self.image.bound.clear();
        self.image.scaled.clear();
        let model = self.model.clone();
        for (id, point) in (0..).map(PointId).zip(&model.points) {
            match point.view {
                View::Parameter(number) if point.when.holds(&self.values) => {
                    let mirror = self.mirror(number);
                    self.image.bound.push((id, mirror, self.values[id.index()]));
                }
                View::Quantity(quantity, step) if point.when.holds(&self.values) => {
                    self.image.scaled.push((id, quantity, step))
                }
                _ => {}
            }
        }
    }

    /// The mirror of a parameter, made on first use.
    pub(super) fn mirror(&mut self, number: u16) -> usize {
        let mirrors = &mut self.image.mirrors;
        mirrors.iter().position(|mirror| mirror.number == number).unwrap_or_else(|| {
            mirrors.push(Mirror { number, slot: self.link.watch(number), sent: None });
            mirrors.len() - 1
        })
    }

    /// A mirrored parameter's latest value; 0 while the drive is absent.
    pub(super) fn mirrored(&self, mirror: usize) -> i64 {
        let slot = self.image.mirrors.get(mirror).filter(|_| self.image.online).map(|mirror| mirror.slot);
        slot.and_then(|slot| self.link.latest(slot)).unwrap_or(0)
    }

    /// Writes a mirrored parameter, if the value differs from the last one sent. One that the drive takes only while
    /// it is stopped waits for that.
    pub(super) fn send_mirrored(&mut self, index: usize, value: i64) {
        let Some(&Mirror { number, slot, sent }) = self.image.mirrors.get(index) else { return };
        if sent != Some(value) && self.check_parameter(number, value) != Err(Refusal::Running) {
            self.image.mirrors[index].sent = Some(value);
            self.link.send(slot, value);
        }
    }

    /// The mirror behind a point that is bound to a parameter.
    pub(super) fn bound_mirror(&self, id: PointId) -> Option<usize> {
        self.image.bound.iter().find(|bound| bound.0 == id).map(|bound| bound.1)
    }

    /// Writes the parameter behind a bound point. That may be a reference, which a frozen gate holds too.
    pub(super) fn send_bound(&mut self, mirror: usize, value: i64) {
        if self.supervision.authority.gate() != Gate::Frozen {
            self.send_mirrored(mirror, value);
        }
    }

    /// Sends the bound points that a plugin has changed.
    pub(super) fn send_bound_points(&mut self) {
        for index in 0..self.image.bound.len() {
            let (id, mirror, seen) = self.image.bound[index];
            let value = self.values[id.index()];
            if value != seen {
                self.image.bound[index].2 = value;
                self.send_bound(mirror, value);
            }
        }
    }

    /// Brings the signals up to the link's latest news. Returns whether the plugins would see a difference.
    pub(super) fn read_drive(&mut self) -> bool {
        let changed = self.link.take_changed().max(std::mem::replace(&mut self.image.stale, Changed::Nothing));
        let was_online = self.image.online;
        let mut differs =
            (changed > Changed::Nothing || self.image.trip != self.image.shown_trip) && self.read_report();
        let changed = if self.image.online == was_online { changed } else { Changed::Everything };
        let converted = match changed {
            Changed::Everything => self.read_quantities(),
            Changed::Measurements => self.read_measurements(),
            Changed::Report | Changed::Nothing => false,
        };
        if converted {
            differs = true;
            let may_differ = |quantity| changed != Changed::Measurements || quantity >= Quantity::Speed;
            for &(id, quantity, step) in self.image.scaled.iter().filter(|point| may_differ(point.1)) {
                self.values[id.index()] = self.image.quantity(quantity).map_or(0, |value| nearest(value / step));
            }
        }
        for index in 0..self.image.bound.len() {
            let (id, mirror, _) = self.image.bound[index];
            let value = self.mirrored(mirror);
            differs |= self.values[id.index()] != value;
            (self.values[id.index()], self.image.bound[index].2) = (value, value);
        }
        differs
    }

    /// Returns whether a signal changed.
    fn read_report(&mut self) -> bool {
        let news = self.link.report();
        if news.is_some() != self.image.online {
            self.drive_came_or_went(news.is_some());
        }
        if let Some(heard) = news.filter(|_| !self.link.is_silent()) {
            self.image.was_running = heard.status.contains(Status::RUNNING);
        }
        let absent = Report { status: Status::FAULT, fault_code: COMMUNICATION, ..Report::default() };
        let mut report = news.unwrap_or(absent);
        if let Some(code) = self.image.trip.filter(|_| !report.status.contains(Status::FAULT)) {
            report.status = (report.status | Status::FAULT) - Status::READY;
            report.fault_code = code;
        }
        (self.image.report, self.image.shown_trip) = (report, self.image.trip);
        let (own, mut differs) = (self.link.own_words(&report), false);
        let mut show =
            |signal: usize, value: i64| differs |= std::mem::replace(&mut self.image.signals[signal], value) != value;
        show(signal::DRIVE_ONLINE, news.is_some().into());
        show(signal::STATUS, report.status.bits().into());
        show(signal::ACT1, report.act1.into());
        show(signal::ACT2, report.act2.into());
        show(signal::FAULT_CODE, report.fault_code.into());
        show(signal::ALARM_CODE, report.alarm_code.into());
        show(signal::POSITION, report.axis.map_or(ABSENT, |axis| axis.position.0));
        show(signal::HOMING, report.axis.map_or(ABSENT, |axis| axis.homing as i64));
        show(signal::OWN_VENDOR, own.map_or(ABSENT, |own| own.vendor.into()));
        show(signal::OWN_WORD, own.map_or(ABSENT, |own| own.word.into()));
        show(signal::OWN_VALUE, own.map_or(ABSENT, |own| own.value.into()));
        differs
    }

    fn drive_came_or_went(&mut self, online: bool) {
        if online {
            self.image.forget_sent();
        } else {
            tracing::warn!("lost the drive");
            self.image.trip.get_or_insert(COMMUNICATION);
        }
        self.image.online = online;
        self.image.was_online |= online;
    }

    /// Makes the adapter's own fault the drive's, if the drive can take one. It is then seen and reset in one place.
    pub(super) fn hand_trip_to_drive(&mut self) {
        self.image.trip.take_if(|&mut code| self.link.trip(code));
    }

    /// Clears the adapter's own fault on the rising edge of RESET, once its cause has gone.
    pub(super) fn reset_trip(&mut self, control: Control) -> bool {
        let rises = control.contains(Control::RESET) && !self.demand.command.control.contains(Control::RESET);
        rises && self.image.online && !self.supervision.authority.loss_is_due() && self.image.trip.take().is_some()
    }
}
