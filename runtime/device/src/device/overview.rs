//! What a person needs in order to see why the motor runs, or does not.

use driveport_authority::Cause;
use driveport_sdk::advert::PointInfo;
use driveport_sdk::wire::ToPlugin;
use driveport_sdk::{Command, Control, Status};

use super::Device;
use super::lifecycle::Phase;
use crate::PointId;

impl Device {
    /// The points that exist with the present settings, and that the active profile's plugin offers.
    pub fn profile_points(&self) -> impl Iterator<Item = (PointId, &PointInfo)> {
        let is_own = |id: PointId| self.model().points[id.index()].plugin == Some(self.plugins.active());
        self.model().points().filter(move |&(id, _)| is_own(id) && self.directory.has(id))
    }

    /// The point that holds the state of the active profile's state machine.
    pub fn state_point(&self) -> Option<PointId> {
        self.profile_points().find(|(_, info)| !info.transitions.is_empty()).map(|(id, _)| id)
    }

    /// Why the motor does not follow the master, the most basic reason first. `on_bus` is what the bus has to say.
    pub fn obstacles(&mut self, on_bus: Option<String>) -> Vec<String> {
        if let Some(failure) = self.failure() {
            return vec![format!("{failure}; reset the adapter, or load a corrected plugin")];
        }
        if !self.drive.is_present() {
            let problem = self.drive.link().problems().first().map_or("it does not answer", String::as_str);
            return vec![format!("the drive is absent: {problem}")];
        }
        let master = self.supervision.obstacle();
        let fault = if self.drive.is_online() { self.drive.fault() } else { None };
        let mut drive = self.drive_obstacle();
        let mut profile = None;
        if master.is_none() {
            drive = drive.or(self.start_obstacle());
            profile = self.ask_profile_to_explain();
            if profile.is_none() && drive.is_none() && fault.is_none() {
                profile = self.command_obstacle().map(str::to_owned);
            }
        }
        let fault = fault.map(|fault| format!("the drive has {fault}"));
        [on_bus, master, fault, drive.map(str::to_owned), profile].into_iter().flatten().collect()
    }

    fn ask_profile_to_explain(&mut self) -> Option<String> {
        // One that was given unasked is out of date.
        self.plugins.take_explanation();
        self.send_message(self.plugins.active(), &ToPlugin::Explain);
        self.plugins.take_explanation()
    }

    fn drive_obstacle(&self) -> Option<&'static str> {
        let status = self.drive.report().status;
        if !matches!(self.phase, Phase::Running) {
            Some("the adapter is restarting or shutting down")
        } else if self.drive.link().is_silent() {
            Some("the link is silent so that the drive's own watchdog acts, and what the motor does is unknown")
        } else if status.contains(Status::PANEL_LOCAL) {
            Some("the drive is in local mode: its panel has control")
        } else if status.contains(Status::FAULT) {
            None
        } else if !status.contains(Status::READY) {
            Some("the drive is not ready: check its mains")
        } else if !status.contains(Status::REQ_CTL) {
            Some("the drive takes start and stop from elsewhere, not the fieldbus")
        } else if self.drive.demand().command.control.starts() && !status.contains(Status::ENABLED) {
            Some("the drive has no run enable")
        } else {
            None
        }
    }

    /// Why the start that the profile asks for is withheld.
    fn start_obstacle(&self) -> Option<&'static str> {
        let is_faulted = self.drive.has(Status::FAULT);
        Some(match self.supervision.authority().withheld_start().filter(|_| !is_faulted)? {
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
        let control = self.drive.demand().command.control;
        let has_no_reference = self.drive.demand().command == Command::new(control, 0, 0);
        if !control.starts() {
            Some("the master does not command a start")
        } else if control.intersects(Control::HALTS) {
            Some("the ramp is forced to zero")
        } else if has_no_reference && self.drive.has(Status::ZERO_SPEED) {
            Some("the reference is 0")
        } else {
            None
        }
    }
}
