//! Starting, restarting, swapping and stopping a device.

use std::sync::Arc;

use driveport_authority as authority;
use driveport_sdk::{Event, Refusal};

use super::Device;
use super::changes::Sequel;
use crate::pending::{ACCEPTED, Pending};
use crate::plugins::Plugins;
use crate::settings::{Configuration, Settings, Stored};
use crate::supervision::Supervision;
use crate::values::Values;
use crate::{Directory, Drive, DriveLink, Model, MotorState, Outcome, PointId, SlotProblem, Time};

/// Why a device cannot start, or cannot be swapped.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// A plugin failed.
    #[error("{0}")]
    Plugin(String),
    /// Its motor does not stand.
    #[error("{}", match .0 {
        MotorState::Unknown => "the motor may be running, since the drive is not being heard; stop it first",
        _ => "the motor is running; stop it first",
    })]
    Busy(MotorState),
    /// It is restarting, or a change of its settings is under way.
    #[error("the device is busy with another change; try again")]
    Changing,
    /// The choice could not be stored.
    #[error("the choice cannot be stored, so the device goes on as it was; check the disk of its state directory")]
    NotStored,
    /// No master could control the drive.
    #[error("profile {profile} has no outputs on {bus}; choose another with --profile")]
    NoOutputs {
        /// The profile.
        profile: String,
        /// The bus.
        bus: &'static str,
    },
}

/// How far a restart goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restart {
    /// The staged settings come into force. A client that only asks may stay connected.
    Refresh,
    /// As that, and every connection ends.
    PowerCycle,
}

/// Other plugins, or another profile, for a running device.
#[derive(Clone, Debug)]
pub struct Swap {
    /// What the plugins advertise.
    pub model: Arc<Model>,
    /// The device file and the command line, as that model reads them.
    pub configuration: Configuration,
    /// The settings that choose the profile, which are stored.
    pub chosen: Vec<(PointId, i64)>,
}

/// A swap that has been checked.
pub(super) struct Prepared {
    configuration: Configuration,
    staged: Values,
    live: Values,
    plugins: Plugins,
}

pub(super) enum Phase {
    Running,
    /// Waiting for the last answers to go out.
    Restarting(Restart),
    /// The swap is stored, and waits for [`Device::restart_if_due`].
    Swapping(Box<Prepared>),
    ShuttingDown,
}

/// The values in force and the new plugin instances that follow from staged values.
fn instantiate(staged: &Values) -> (Values, Plugins) {
    let mut live = staged.clone();
    live.follow_output_assembly();
    let plugins = Plugins::start(&live);
    (live, plugins)
}

fn verify(live: &Values, plugins: &Plugins) -> Result<(), StartError> {
    match plugins.failure() {
        Some(failure) => Err(StartError::Plugin(failure.into())),
        None if live.has_outputs() => Ok(()),
        None => Err(StartError::NoOutputs { profile: plugins.profile().name.clone(), bus: live.bus().name() }),
    }
}

impl Device {
    /// Starts a device with its motor stopped.
    pub fn new(
        model: Arc<Model>,
        configuration: Configuration,
        stored: Stored,
        link: Box<dyn DriveLink>,
        now: Time,
    ) -> Result<Self, StartError> {
        let settings = Settings::new(model, configuration, stored);
        let (values, plugins) = instantiate(settings.staged_values());
        let mut drive = Drive::new(link);
        drive.link_mut().advance(now);
        let mut device = Self {
            now,
            phase: Phase::Running,
            directory: Directory::new(&values, &mut drive),
            values,
            settings,
            plugins,
            supervision: Supervision::default(),
            drive,
            pending: Pending::new(),
            noticed: Default::default(),
        };
        device.put_plugins_in_service();
        verify(&device.values, &device.plugins).map(|()| device)
    }

    /// Makes the rest of the device follow new values and new plugin instances.
    fn put_plugins_in_service(&mut self) {
        self.tell_authority(authority::Event::Resume);
        self.pending.forget_plugins();
        self.drive.watch_for(&self.values);
        self.directory = Directory::new(&self.values, &mut self.drive);
        self.supervision.ledger = self.new_ledger();
        self.stop_if_failed();
        self.step(Event::Report);
    }

    /// Swaps to the profile that the chosen output assembly belongs to, without disturbing connections.
    pub(super) fn follow_output_assembly(&mut self) {
        if self.values.follow_output_assembly() {
            self.values.reset_volatile(self.settings.staged_values());
            self.plugins = Plugins::start(&self.values);
            self.put_plugins_in_service();
        }
    }

    /// Asks for a restart, after which staged settings are in force. The motor is stopped, and no start is obeyed.
    pub fn request_restart(&mut self, restart: Restart) {
        if matches!(self.phase, Phase::Running | Phase::Restarting(_)) {
            self.suspend(Phase::Restarting(restart));
        }
    }

    /// Stops the motor for good, because the process is about to end.
    pub fn shut_down(&mut self) {
        self.suspend(Phase::ShuttingDown);
    }

    pub(super) fn suspend(&mut self, phase: Phase) {
        self.phase = phase;
        self.tell_authority(authority::Event::Suspend);
        self.step(Event::Report);
    }

    /// Checks a swap, and stores its choice. Once its request has been answered well, [`Self::restart_if_due`] makes
    /// it. If it is refused, now or by that answer, nothing has changed and no master has noticed.
    pub fn swap(&mut self, swap: Swap) -> Result<Outcome, StartError> {
        if self.drive.is_running() {
            return Err(self.explain_refused_swap(Refusal::Running));
        }
        if !matches!(self.phase, Phase::Running) || self.pending.sequels().next().is_some() {
            return Err(StartError::Changing);
        }
        let staged = self.settings.staged_in(&swap.model, &swap.configuration, &swap.chosen);
        let (live, plugins) = instantiate(&staged);
        verify(&live, &plugins)?;
        let prepared = Box::new(Prepared { configuration: swap.configuration, staged, live, plugins });
        let change = Settings::choosing(&swap.model, &swap.chosen);
        if change.needs_disk() {
            return self.propose(change, Sequel::Swap(prepared)).map_err(|refusal| self.explain_refused_swap(refusal));
        }
        self.suspend(Phase::Swapping(prepared));
        Ok(Outcome::Done(ACCEPTED))
    }

    /// What a refusal means as the answer to [`Self::swap`].
    pub fn explain_refused_swap(&self, refusal: Refusal) -> StartError {
        match refusal {
            Refusal::Running => StartError::Busy(self.drive.motor_state()),
            Refusal::StoreFailed => StartError::NotStored,
            _ => StartError::Changing,
        }
    }

    /// Restarts the device if that was asked for and every answer has gone out. The caller must then restart its
    /// protocol core, since every [`Mapping`](crate::Mapping) is stale.
    pub fn restart_if_due(&mut self) -> Option<Restart> {
        let restart = match self.phase {
            Phase::Restarting(restart) if self.pending.is_empty() => restart,
            Phase::Swapping(_) => Restart::PowerCycle,
            _ => return None,
        };
        self.drop_master();
        let earlier = self.supervision.ledger.clone();
        let earlier_model = self.model().clone();
        let (values, plugins) = match std::mem::replace(&mut self.phase, Phase::Running) {
            Phase::Swapping(prepared) => {
                self.pending.abandon_unanswered();
                self.settings.replace(prepared.configuration, prepared.staged);
                (prepared.live, prepared.plugins)
            }
            _ => instantiate(self.settings.staged_values()),
        };
        self.values = values;
        self.plugins = plugins;
        self.put_plugins_in_service();
        if Arc::ptr_eq(&earlier_model, self.model()) {
            self.supervision.ledger.follow(&earlier);
        }
        tracing::info!("restarted with profile {} on {}", self.profile().name, self.bus().name());
        self.log_slot_problems();
        Some(restart)
    }

    /// Warns of each parameter slot that carries nothing, although it names something.
    pub fn log_slot_problems(&self) {
        for SlotProblem { key, reason, .. } in self.directory.slot_problems() {
            tracing::warn!("{key} carries nothing: {reason}");
        }
    }
}
