//! The way from the profile's command to the drive: the authority judges each step, and names the gate.

use driveport_authority::{
    self as authority, Condition, ControlPoint, Gate, Ledger, Meddling, Role, StartKind, Step, Wish,
};
use driveport_sdk::advert::{Direction, PointInfo, Storage};
use driveport_sdk::{Command, Control, Master, Status, Type};

use super::Device;
use super::lifecycle::Phase;
use crate::model::View;
use crate::settings::{self, OnLoss};
use crate::{Demand, FaultRole, PointId};

/// The DRIVECOM code of a lost master, when the adapter trips for it.
const SERIAL_INTERFACE: u16 = 0x7510;

/// A plugin need not say which of its control points are references, and none built for ABI 1.0 does.
fn role(info: &PointInfo) -> Role {
    let has_named_parts = !info.bits.is_empty() || !info.labels.is_empty() || info.control_place != 0;
    let is_an_amount = info.ty.is_signed() || !info.unit.is_empty();
    if info.reference || (is_an_amount && !has_named_parts) {
        Role::Reference
    } else if info.ty == Type::Bool {
        Role::Flag
    } else {
        Role::Word
    }
}

impl Device {
    /// A ledger of the points with which a master can command the active profile.
    pub(super) fn new_ledger(&self) -> Ledger {
        let model = self.model();
        let outputs = self.directory.layouts().filter(|(_, layout, _)| layout.direction == Direction::Output);
        let carried = outputs.flat_map(|(_, layout, _)| &layout.fields).map(|field| model.behind(field.point));
        let in_force = model.points().map(|(id, _)| id).filter(|&id| self.directory.has(id));
        let mut ids: Vec<PointId> = in_force.filter_map(|id| model.controlled(id)).chain(carried).collect();
        ids.sort_unstable();
        ids.dedup();
        Ledger::new(ids.into_iter().filter_map(|id| {
            let point = &model.points[id.index()];
            let is_own_value = matches!(point.view, View::Own) && point.info.storage == Storage::Volatile;
            let is_the_profiles = point.plugin == Some(self.plugins.active());
            is_own_value.then(|| ControlPoint {
                index: id.index(),
                role: role(&point.info),
                default: self.settings.staged_values()[id],
                control_place: if is_the_profiles { point.info.control_place.into() } else { 0 },
            })
        }))
    }

    /// The command that the profile last sent, as this drive would take it.
    pub(super) fn wanted(&self) -> Command {
        self.drive.link().interpret(self.plugins.command())
    }

    /// What the authority needs to know of a step in which the profile asks for `wanted`.
    fn describe_step(&self, wanted: &Command) -> Step {
        let status = self.drive.is_present().then_some(self.drive.report().status);
        let (change, meddling) = self.supervision.ledger.news();
        Step {
            start: if self.profile().level_start { StartKind::Level } else { StartKind::Edge },
            wish: Wish::of(wanted.control),
            change,
            meddling,
            drive: Condition::of(status, wanted.control),
            is_running: self.drive.has(Status::RUNNING),
            has_say: self.has_say(wanted),
        }
    }

    /// Whether the drive takes its start from this master, or the reference of a running motor. A drive that is not
    /// heard is taken to.
    fn has_say(&self, wanted: &Command) -> bool {
        let status = self.drive.report().status;
        let says_so =
            Condition::takes_start(status, wanted.control) && !self.drive.link().is_set_up_for_another_place();
        let takes_start = says_so || !self.drive.is_online();
        let takes_reference = status.intersects(Status::REQ_REF1 | Status::REQ_REF2);
        let gives_reference = wanted.ref1 != 0 || wanted.ref2 != 0;
        (takes_start && self.supervision.ledger.asks_for_drive(self.values.numbers()))
            || (takes_reference && gives_reference && status.contains(Status::RUNNING))
    }

    /// Whether a plugin is trying for a start that the master has not given: the profile asks for one that is withheld,
    /// or another plugin has changed the master's command while there was no permit.
    pub fn withholds_start(&self) -> bool {
        self.supervision.authority().withheld_start().is_some() || self.noticed.meddler
    }

    /// Whether a start would pass, if the profile asked for one in its next step.
    pub(super) fn would_start(&self) -> bool {
        let mut trial = *self.supervision.authority();
        trial.handle(authority::Event::Step(Step {
            wish: Wish::Run,
            ..self.describe_step(&self.drive.demand().command)
        }));
        trial.gate().passes_start()
    }

    /// Trips the adapter for a loss that the drive cannot be left to deal with.
    pub(super) fn trip_for_loss(&mut self) {
        if !self.supervision.authority().loss_is_due() {
            return;
        }
        let code = match self.on_loss() {
            OnLoss::Fault => SERIAL_INTERFACE,
            OnLoss::DriveOrFault if !self.drive.link().stops_without_master() => {
                self.drive.link().table().fault_for(FaultRole::MasterLoss).map_or(SERIAL_INTERFACE, |fault| fault.code)
            }
            OnLoss::Drive | OnLoss::DriveOrFault | OnLoss::Ignore => return,
        };
        self.drive.raise_trip(code);
    }

    fn on_loss(&self) -> OnLoss {
        OnLoss::from_setting(self.setting(settings::ON_LOSS))
    }

    /// Passes the profile's command through the gate, and sends it. Returns whether anything changed.
    pub(super) fn command_drive(&mut self) -> bool {
        let wanted = self.wanted();
        let last = self.drive.demand().command;
        self.judge(&wanted);
        let authority = self.supervision.authority();
        let has_failed = self.plugins.failure().is_some();
        // A fault of the adapter's own is reset only once its cause has gone.
        let was_reset = !has_failed && !authority.loss_is_due() && self.drive.reset_trip(wanted.control);

        let gate = if has_failed || self.drive.trip().is_some() { Gate::Coast } else { authority.gate() };
        let mut command = gate.apply(wanted, last);
        command.control.set(Control::LINK_ON, authority.master() == Master::Online);
        let reaches_drive = authority.loss_is_due() && self.on_loss() != OnLoss::Ignore;
        // A process that is ending needs to hear the drive, to wait for its motor.
        let master_lost = (reaches_drive || has_failed) && !matches!(self.phase, Phase::ShuttingDown);
        let is_suspended = has_failed || !matches!(self.phase, Phase::Running);
        self.drive.command(Demand { command, master_lost, is_suspended }) || was_reset
    }

    /// Has the authority judge the step that the profile has just made.
    fn judge(&mut self, wanted: &Command) {
        let mut step = self.describe_step(wanted);
        step.change = step.change.besides_reset(self.drive.demand().command.control, wanted.control);
        self.supervision.ledger.clear_news();
        let before = *self.supervision.authority();
        self.tell_authority(authority::Event::Step(step));

        let after = *self.supervision.authority();
        let was_withheld = before.has_controller() && !before.has_permit() && !after.has_permit();
        if was_withheld && step.meddling != Meddling::None && !self.noticed.meddler {
            tracing::warn!("a plugin changes the master's command; no start that comes of that reaches the drive");
            self.noticed.meddler = true;
        }
        if after.gate().passes_start() && !before.gate().passes_start() && !wanted.control.contains(Control::RESET) {
            self.supervision.ledger.note_start();
        }
    }
}
