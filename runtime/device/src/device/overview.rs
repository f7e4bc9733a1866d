//! What a person needs in order to see why the motor runs, or does not.

use driveport_sdk::advert::PointInfo;
use driveport_sdk::wire::{self, ToPlugin};
use driveport_sdk::{Control, Master, Quantity, Status};

use super::Device;
use super::lifecycle::Phase;
use crate::PointId;

impl Device {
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
        let (status, control) = (self.image.report.status, self.demand.command.control);
        if let Some(failure) = &self.failure {
            return vec![format!("{failure}; reset the adapter, or load a corrected plugin")];
        }
        if !self.image.online {
            return vec![format!(
                "the drive is absent: {}",
                self.link.problems().first().map_or("it does not answer", String::as_str)
            )];
        }
        let master = match self.supervision.state {
            Master::Absent => Some("no master has sent a command yet".to_owned()),
            Master::Lost(loss) => Some(format!("the master is lost: {loss}")),
            _ => None,
        };
        let drive = match () {
            () if self.phase != Phase::Running => Some("the adapter is restarting or shutting down"),
            () if status.contains(Status::PANEL_LOCAL) => Some("the drive is in local mode: its panel has control"),
            () if !status.contains(Status::RUNNING) && self.link.may_be_running() && master.is_some() => {
                Some("the link is silent, and the drive is set to run on without it")
            }
            () if status.contains(Status::FAULT) => None,
            () if !status.contains(Status::READY) => Some("the drive is not ready: check its mains"),
            () if !status.contains(Status::REQ_CTL) => {
                Some("the drive takes start and stop from elsewhere, not the fieldbus")
            }
            () if wire::read_command(&self.command).control.starts() && !control.starts() && master.is_none() => {
                Some("the start command is older than the link to the drive: send a stop first")
            }
            () if control.starts() && !status.contains(Status::ENABLED) => Some("the drive has no run enable"),
            () => None,
        };
        self.explanation = None;
        if master.is_none() {
            self.tell(self.active.0, &ToPlugin::Explain);
        }
        let has_no_reference = self.demand.command == driveport_sdk::Command::new(control, 0, 0);
        let usual = match () {
            () if master.is_some() || drive.is_some() || status.contains(Status::FAULT) => None,
            () if !control.starts() => Some("the master does not command a start"),
            () if control.intersects(Control::RAMP_OUT_0 | Control::RAMP_IN_0) => Some("the ramp is forced to zero"),
            () if has_no_reference && status.contains(Status::ZERO_SPEED) => Some("the reference is 0"),
            () => None,
        };
        let fault = self.fault().map(|fault| format!("the drive has {fault}"));
        let profile = self.explanation.take().or(usual.map(str::to_owned));
        [on_bus, master, fault, drive.map(str::to_owned), profile].into_iter().flatten().collect()
    }
}
