//! Starting, restarting and stopping a device.

use std::sync::Arc;

use driveport_abi::RVec;
use driveport_authority as authority;
use driveport_sdk::advert::{Direction, Storage};
use driveport_sdk::{Address, Bus, Command, Event, Value, wire};

use super::store::Store;
use super::{Device, Known, MotorState, Outcome, Stored};
use crate::model::fingerprint;
use crate::{Demand, DriveLink, Model, PointId, Time, settings};

/// The settings that a device starts from, already checked with [`Model::parse`].
#[derive(Clone, Debug, Default)]
pub struct Configuration {
    /// From the device file. A stored value overrides these.
    pub file: Vec<(PointId, Value)>,
    /// From the command line. These override a stored value.
    pub overrides: Vec<(PointId, Value)>,
}

/// Why a device cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// A plugin failed.
    #[error("{0}")]
    Plugin(String),
    /// It cannot restart now.
    #[error("{}", match .0 {
        MotorState::Unknown => "the motor may be running, since the drive is not being heard; stop it first",
        _ => "the motor is running; stop it first",
    })]
    Busy(MotorState),
    /// No master could control the drive.
    #[error("profile {profile} has no outputs on {bus}; choose another with --profile")]
    NoOutputs {
        /// The profile.
        profile: String,
        /// The bus.
        bus: &'static str,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Running,
    /// Waiting for the last answers to go out. A hard restart is like a power cycle, and ends every connection.
    Restarting {
        hard: bool,
    },
    ShuttingDown,
}

impl Known {
    fn of(model: &Model) -> Self {
        // `Model::new` always adds these settings.
        let id = |key| model.find(key).unwrap_or(PointId(0));
        Self {
            bus: id(settings::BUS),
            profile: id(settings::PROFILE),
            on_loss: id(settings::ON_LOSS),
            loss_delay: id(settings::LOSS_DELAY),
            control_timeout: id(settings::CONTROL_TIMEOUT),
            idle_action: id(settings::IDLE_ACTION),
            may_run_on: model
                .points()
                .filter_map(|(id, info)| info.runs_on.map(|(lowest, highest)| (id, lowest..=highest)))
                .collect(),
            assemblies: model.find(settings::OUTPUT_ASSEMBLY).zip(model.find(settings::INPUT_ASSEMBLY)),
        }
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
        let mut device = Self {
            known: Known::of(&model),
            explanation: None,
            now,
            values: Vec::new(),
            staged: vec![0; model.points.len()],
            texts: Default::default(),
            configuration,
            store: Store::new(stored),
            directory: Default::default(),
            plugins: Vec::new(),
            active: (0, 0),
            outbox: RVec::new(),
            is_behind: false,
            wake_at: None,
            command: Default::default(),
            failure: None,
            link,
            image: Default::default(),
            demand: Demand::STOP,
            supervision: Default::default(),
            pending: Default::default(),
            phase: Phase::Running,
            model,
        };
        device.link.demand(Demand::STOP);
        device.link.advance(now);
        device.load_settings();
        device.activate();
        device.verify().map(|()| device)
    }

    fn verify(&mut self) -> Result<(), StartError> {
        match self.failure.take() {
            Some(failure) => Err(StartError::Plugin(failure)),
            None if self.has_outputs() => Ok(()),
            None => Err(StartError::NoOutputs { profile: self.profile().name.clone(), bus: self.bus().name() }),
        }
    }

    fn has_outputs(&self) -> bool {
        let controls = |(address, id)| match (address, self.bus()) {
            (Address::Cip { .. }, Bus::EtherNetIp | Bus::DeviceNet)
            | (Address::CanOpen { .. }, Bus::CanOpen)
            | (Address::Modbus { .. }, Bus::ModbusTcp) => self.model.point(id).control,
            _ => false,
        };
        self.layouts().any(|(_, layout, _)| layout.direction == Direction::Output)
            || self.addressed_points().any(controls)
    }

    /// A point's value when nothing is stored.
    pub fn configured(&self, id: PointId) -> &Value {
        let Configuration { file, overrides } = &self.configuration;
        let given = file.iter().chain(overrides).rfind(|setting| setting.0 == id);
        given.map_or(&self.model.point(id).default, |setting| &setting.1)
    }

    fn load_settings(&mut self) {
        let model = self.model.clone();
        for (id, info) in model.points() {
            let mut value = self.configured(id).clone();
            let overridden = self.configuration.overrides.iter().any(|setting| setting.0 == id);
            if let Some(stored) =
                self.store.values.get(&info.key).filter(|_| info.storage != Storage::Volatile && !overridden)
            {
                match model.parse(id, stored) {
                    Ok(parsed) if parsed == value => {}
                    Ok(parsed) => {
                        let replaced = model.spell(id, std::mem::replace(&mut value, parsed));
                        tracing::info!("stored {} = {stored} overrides the device file's {replaced}", info.key);
                    }
                    Err(allowed) => tracing::warn!("not using stored {} = {stored}; allowed: {allowed}", info.key),
                }
            }
            match value {
                Value::Number(number) => self.staged[id.index()] = number,
                Value::Text(text) => drop(self.texts.insert(id, text)),
                _ => {}
            }
        }
    }

    /// Puts the staged settings in force, with new plugin instances that remember nothing.
    fn activate(&mut self) {
        self.values.clone_from(&self.staged);
        for (id, text) in self.texts.iter_mut().filter(|(id, _)| self.model.point(**id).storage == Storage::Volatile) {
            *text = self.model.point(*id).default.to_string();
        }
        self.instantiate();
    }

    fn instantiate(&mut self) {
        let model = self.model.clone();
        if let Some(profile) = self.chosen_profile() {
            self.values[self.known.profile.index()] = profile;
        }
        self.active = model.profile_owner(self.values[self.known.profile.index()]).unwrap_or(self.active);
        wire::write_command(Command::STOP, &mut self.command);
        self.failure = None;
        self.tell_authority(authority::Event::Resume);
        self.pending.fail_plugin_requests();
        self.plugins.clear();
        self.supervision.ledger = Default::default();
        for (index, plugin) in model.plugins.iter().enumerate() {
            match plugin.library.create(&plugin.setup) {
                Ok((advert, instance)) if fingerprint(&advert) == plugin.fingerprint => self.plugins.push(instance),
                Ok(_) => self.fail(index, "changed its advertisement"),
                Err(error) => self.fail(index, &format!("failed to start: {error}")),
            }
        }
        self.watch_parameters();
        self.build_directory();
        self.supervision.ledger = self.new_ledger();
        self.step(Event::Report, None);
    }

    /// Asks for a restart, after which staged settings are in force. The motor is stopped, and no start is obeyed.
    pub fn request_restart(&mut self, hard: bool) {
        if self.phase != Phase::ShuttingDown {
            self.phase = Phase::Restarting { hard };
            self.tell_authority(authority::Event::Suspend);
            self.step(Event::Report, None);
        }
    }

    /// Restarts the device with other plugins or another profile, and stores that choice. `settings` are numbers by
    /// key. If the result does not work, the device goes on as it was. Either way the caller must then restart its
    /// protocol core, unless the error is [`StartError::Busy`].
    pub fn swap(
        &mut self,
        model: Arc<Model>,
        configuration: Configuration,
        settings: &[(&str, i64)],
    ) -> Result<(), StartError> {
        if self.is_running() || self.phase != Phase::Running {
            return Err(StartError::Busy(self.motor_state()));
        }
        self.drop_master();
        self.pending.fail_all();
        // Settings that the bus or an earlier swap has changed stay, whatever the command line said.
        let kept = self.model.points().filter(|(id, info)| {
            info.storage == Storage::Stored
                && self.configured(*id).number().is_some_and(|given| given != self.staged[id.index()])
        });
        let kept: Vec<_> =
            kept.map(|(id, info)| (info.key.clone(), self.model.spell(id, self.staged[id.index()].into()))).collect();
        let old =
            (self.model.clone(), self.configuration.clone(), self.staged.clone(), std::mem::take(&mut self.texts));

        (self.known, self.staged) = (Known::of(&model), vec![0; model.points.len()]);
        (self.model, self.configuration) = (model.clone(), configuration);
        self.load_settings();
        let kept = kept.iter().filter_map(|(key, value)| {
            let id = model.find(key)?;
            Some((id, model.parse(id, value).ok()?.number()?))
        });
        let chosen = || settings.iter().filter_map(|&(key, number)| Some((model.find(key)?, number)));
        kept.chain(chosen()).for_each(|(id, number)| self.staged[id.index()] = number);
        self.activate();
        if let Err(error) = self.verify() {
            (self.model, self.configuration, self.staged, self.texts) = old;
            self.known = Known::of(&self.model);
            self.activate();
            return Err(error);
        }
        chosen().for_each(|(id, number)| _ = self.keep(id, number, false));
        Ok(())
    }

    /// Forgets the stored settings, so that the device file's apply from the next restart.
    pub fn restore_defaults(&mut self) -> Outcome {
        self.clear_store();
        self.load_settings();
        self.await_store().into()
    }

    /// Restarts the device if that was asked for and every answer has gone out. Returns whether it was a hard
    /// restart; the caller then starts its protocol core afresh, since every [`Mapping`](super::Mapping) is stale.
    pub fn restart_if_due(&mut self) -> Option<bool> {
        let Phase::Restarting { hard } = self.phase else { return None };
        if !self.pending.is_empty() {
            return None;
        }
        self.drop_master();
        self.phase = Phase::Running;
        let earlier = self.supervision.ledger.clone();
        self.activate();
        self.supervision.ledger.follow(&earlier);
        tracing::info!("restarted with profile {} on {}", self.profile().name, self.bus().name());
        for (key, problem) in self.slot_problems() {
            tracing::warn!("{key} carries nothing: {problem}");
        }
        Some(hard)
    }

    /// Stops the motor for good, because the process is about to end.
    pub fn shut_down(&mut self) {
        self.phase = Phase::ShuttingDown;
        self.tell_authority(authority::Event::Suspend);
        self.step(Event::Report, None);
    }

    /// Swaps to the profile that the chosen output assembly belongs to, without disturbing connections.
    pub(super) fn follow_output_assembly(&mut self) {
        if self.chosen_profile().is_some_and(|profile| profile != self.values[self.known.profile.index()]) {
            for (id, _) in self.model.points().filter(|(_, info)| info.storage == Storage::Volatile) {
                self.values[id.index()] = self.staged[id.index()];
            }
            self.instantiate();
        }
    }
}
