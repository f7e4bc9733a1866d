//! What a person needs in order to see why the motor runs, or does not.

use driveport_authority::Cause;
use driveport_sdk::advert::PointInfo;
use driveport_sdk::wire::ToPlugin;
use driveport_sdk::{Command, Control, Loss, Master, Quantity, Status};
use serde::Serialize;

use super::Device;
use super::lifecycle::Phase;
use crate::PointId;

pub(super) const UNSUPERVISABLE: &str =
    "unconnected requests cannot control the drive while adapter.control_timeout is 0";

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

impl Device {
    /// What the drive says of its motor.
    pub fn motor_state(&self) -> MotorState {
        if !self.drive_is_online() {
            MotorState::Unknown
        } else if self.image.report.status.contains(Status::RUNNING) {
            MotorState::Running
        } else {
            MotorState::Stopped
        }
    }

    /// The points that exist with the present settings, and that the active profile's plugin offers.
    pub fn profile_points(&self) -> impl Iterator<Item = (PointId, &PointInfo)> {
        self.model.points().filter(|(id, _)| {
            let point = &self.model.points[id.index()];
            point.plugin == Some(self.active.0) && point.when.holds(&self.directory.settings)
        })
    }

    /// The point that holds the state of the active profile's state machine.
    pub fn state_point(&self) -> Option<PointId> {
        self.profile_points().find(|(_, info)| !info.transitions.is_empty()).map(|(id, _)| id)
    }

    /// A quantity in its unit, if the drive has it and is present.
    pub fn quantity(&self, quantity: Quantity) -> Option<f64> {
        self.image.quantity(quantity)
    }

    /// The speed, in rpm, that a REF1 or an ACT1 stands for.
    pub fn rpm(&self, value: i32) -> f64 {
        let motor = self.image.motor;
        let per_unit = if motor.scalar { motor.pole_pairs.map_or(0.0, |pairs| 60.0 / f64::from(pairs)) } else { 1.0 };
        f64::from(value) / 1000.0 * per_unit
    }

    /// The active fault, by name and code.
    pub fn fault(&self) -> Option<String> {
        let code = Some(self.image.report.fault_code).filter(|_| self.image.report.status.contains(Status::FAULT))?;
        let known = self.link.table().faults.iter().find(|fault| fault.code == code && self.image.online);
        Some(known.map_or_else(
            || format!("fault {code:04X}h"),
            |fault| format!("fault {} {} ({code:04X}h)", fault.number, fault.name),
        ))
    }

    /// Why the motor does not follow the master, the most basic reason first. `on_bus` is what the bus has to say.
    pub fn obstacles(&mut self, on_bus: Option<String>) -> Vec<String> {
        if let Some(failure) = &self.failure {
            return vec![format!("{failure}; reset the adapter, or load a corrected plugin")];
        }
        if !self.image.online {
            return vec![format!(
                "the drive is absent: {}",
                self.link.problems().first().map_or("it does not answer", String::as_str)
            )];
        }
        let master = self.master_obstacle();
        let drive = self.drive_obstacle().or(self.start_obstacle().filter(|_| master.is_none()));
        let fault = self.fault().filter(|_| self.drive_is_online()).map(|fault| format!("the drive has {fault}"));
        self.explanation = None;
        if master.is_none() {
            self.tell(self.active.0, &ToPlugin::Explain);
        }
        let is_explained = master.is_some() || drive.is_some() || fault.is_some();
        let usual = self.command_obstacle().filter(|_| !is_explained);
        let profile = self.explanation.take().or(usual.map(str::to_owned));
        [on_bus, master, fault, drive.map(str::to_owned), profile].into_iter().flatten().collect()
    }

    /// Why the master counts as lost, in words.
    pub(super) fn reason_for(&self, loss: Loss) -> String {
        let is_unsupervisable = loss == Loss::ExplicitTimeout && self.supervision.was_unsupervisable;
        if is_unsupervisable { UNSUPERVISABLE.into() } else { loss.to_string() }
    }

    fn master_obstacle(&self) -> Option<String> {
        let authority = &self.supervision.authority;
        match authority.master() {
            Master::Lost(loss) if self.supervision.was_unsupervisable && loss != Loss::ExplicitTimeout => {
                Some(format!("the master is lost: {loss}; {UNSUPERVISABLE}"))
            }
            Master::Lost(loss) => Some(format!("the master is lost: {}", self.reason_for(loss))),
            _ if authority.is_idle() => Some("the master is idle".into()),
            Master::Absent if self.supervision.was_unsupervisable => Some(UNSUPERVISABLE.into()),
            Master::Absent if self.supervision.commanded_at.is_some() => Some("no master is in control".into()),
            Master::Absent => Some("no master has sent a command yet".into()),
            _ if authority.is_running_on() => {
                Some("the motor runs on a lost master's start: stop it, then start it again".into())
            }
            _ if authority.loss_is_due() => Some("the loss of the last master has yet to take effect".into()),
            _ => None,
        }
    }

    fn drive_obstacle(&self) -> Option<&'static str> {
        let status = self.image.report.status;
        if self.phase != Phase::Running {
            Some("the adapter is restarting or shutting down")
        } else if self.link.is_silent() {
            Some("the link is silent so that the drive's own watchdog acts, and what the motor does is unknown")
        } else if status.contains(Status::PANEL_LOCAL) {
            Some("the drive is in local mode: its panel has control")
        } else if status.contains(Status::FAULT) {
            None
        } else if !status.contains(Status::READY) {
            Some("the drive is not ready: check its mains")
        } else if !status.contains(Status::REQ_CTL) {
            Some("the drive takes start and stop from elsewhere, not the fieldbus")
        } else if self.demand.command.control.starts() && !status.contains(Status::ENABLED) {
            Some("the drive has no run enable")
        } else {
            None
        }
    }

    /// Why the start that the profile asks for is withheld.
    fn start_obstacle(&self) -> Option<&'static str> {
        let is_faulted = self.image.report.status.contains(Status::FAULT);
        Some(match self.supervision.authority.withheld_start().filter(|_| !is_faulted)? {
            Cause::DriveLost => "the start command is older than the link to the drive: send a stop first",
            Cause::Fault => "the start command is older than the last fault: send a stop first",
            Cause::OtherPlace => "the start command is older than the return from local control: send a stop first",
            Cause::NotReady => "the start command came while the drive was not ready: send a stop first",
            Cause::DriveStopped => "the drive stopped by itself: send a stop, then a start",
            Cause::Meddled | Cause::Stopped => "a plugin asks for a start that the master has not given",
            Cause::NoController => "the start command was already set when the master took control: send a stop first",
        })
    }

    fn command_obstacle(&self) -> Option<&'static str> {
        let control = self.demand.command.control;
        let has_no_reference = self.demand.command == Command::new(control, 0, 0);
        if !control.starts() {
            Some("the master does not command a start")
        } else if control.intersects(Control::HALTS) {
            Some("the ramp is forced to zero")
        } else if has_no_reference && self.image.report.status.contains(Status::ZERO_SPEED) {
            Some("the reference is 0")
        } else {
            None
        }
    }
}
