//! The running instances of a device's plugins.

use std::sync::Arc;
use std::time::Duration;

use driveport_abi::{Frame, InstanceBox, RString, RVec};
use driveport_sdk::wire::{self, COMMAND_WORDS, ToHost, ToPlugin, signal};
use driveport_sdk::{Command, Event, Profile};

use crate::model::{ProfileOwner, fingerprint};
use crate::values::Values;
use crate::{Model, PointId, Time, earliest, settings};

/// A plugin that asks to be woken at once must not keep the process spinning.
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);

/// What a plugin is called for.
#[derive(Clone, Copy)]
pub(crate) enum Call<'a> {
    Step(Event),
    /// A step after a master has written this point.
    Written(PointId),
    Message(&'a ToPlugin),
}

pub(crate) struct Plugins {
    model: Arc<Model>,
    instances: Vec<InstanceBox>,
    active: ProfileOwner,
    outbox: RVec<RString>,
    /// What the active profile last sent, as it crosses the ABI.
    command: [i64; COMMAND_WORDS],
    /// When a plugin asked to be stepped.
    wake_at: Option<Time>,
    /// Why no plugin is called any more.
    failure: Option<String>,
    /// What a plugin last said about why the motor does not run.
    explanation: Option<String>,
}

impl Plugins {
    /// New instances, with the profile that `values` choose. If one cannot be made, that is their [failure](Self::failure).
    pub fn start(values: &Values) -> Self {
        let model = values.model();
        let mut plugins = Self {
            model: model.clone(),
            instances: Vec::new(),
            active: model.profile_owner(values.setting(settings::PROFILE)).unwrap_or_default(),
            outbox: RVec::new(),
            command: Default::default(),
            wake_at: None,
            failure: None,
            explanation: None,
        };
        wire::write_command(Command::STOP, &mut plugins.command);
        for (index, plugin) in model.plugins.iter().enumerate() {
            match plugin.library.create(&plugin.setup) {
                Ok((advert, instance)) if fingerprint(&advert) == plugin.fingerprint => {
                    plugins.instances.push(instance)
                }
                Ok(_) => plugins.fail(index, "changed its advertisement"),
                Err(error) => plugins.fail(index, &format!("failed to start: {error}")),
            }
        }
        plugins
    }

    /// The plugin that has the active profile.
    pub fn active(&self) -> usize {
        self.active.plugin
    }

    pub fn profile(&self) -> &Profile {
        &self.model.plugins[self.active.plugin].advert.profiles[self.active.profile]
    }

    /// Whether a plugin is stepped beside the one with the active profile.
    pub fn runs_beside(&self, plugin: usize) -> bool {
        plugin != self.active.plugin && !self.model.plugins[plugin].advert.rests_when_inactive
    }

    /// What the active profile last sent.
    pub fn command(&self) -> Command {
        wire::read_command(&self.command)
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub fn deadline(&self) -> Option<Time> {
        self.wake_at
    }

    /// Whether a plugin has asked to be stepped by now. It is told once.
    pub fn take_wake_up(&mut self, now: Time) -> bool {
        self.wake_at.take_if(|at| *at <= now).is_some()
    }

    pub fn take_explanation(&mut self) -> Option<String> {
        self.explanation.take()
    }

    /// Calls one plugin, unless any has failed. Gives those of its messages that concern the rest of the device.
    pub fn call(
        &mut self,
        plugin: usize,
        call: Call<'_>,
        values: &mut Values,
        signals: &mut [i64],
        now: Time,
    ) -> Vec<ToHost> {
        let Some(instance) = self.instances.get_mut(plugin).filter(|_| self.failure.is_none()) else {
            return Vec::new();
        };
        let slots = &self.model.plugins[plugin].slots;
        let event = match call {
            Call::Step(event) => event,
            Call::Written(id) => Event::Written(self.model.slot_of(plugin, id)),
            Call::Message(_) => Event::Report,
        };
        let is_active = plugin == self.active.plugin;
        let (kind, slot) = wire::event_signals(event);
        signals[signal::EVENT] = kind;
        signals[signal::EVENT_SLOT] = slot;
        signals[signal::TIME] = now.micros();
        signals[signal::PROFILE] = if is_active { self.active.profile as i64 } else { -1 };
        // Any other plugin commands a copy.
        let mut copy = self.command;
        let command = if is_active { &mut self.command } else { &mut copy };

        let frame = Frame {
            values: values.numbers_mut().into(),
            slots: slots.as_slice().into(),
            signals: (&*signals).into(),
            command: command.as_mut_slice().into(),
            outbox: &mut self.outbox,
        };
        let result = match call {
            Call::Message(message) => instance.handle(frame, wire::json(message).as_str().into()),
            Call::Step(_) | Call::Written(_) => instance.step(frame),
        };
        if let Err(error) = result.into_result() {
            self.fail(plugin, &error);
        }
        if self.outbox.is_empty() { Vec::new() } else { self.read_outbox(plugin, now) }
    }

    #[cold]
    fn read_outbox(&mut self, plugin: usize, now: Time) -> Vec<ToHost> {
        let mut for_device = Vec::new();
        for message in std::mem::take(&mut self.outbox) {
            let name = &self.model.plugins[plugin].library.name;
            match wire::read_to_host(&message) {
                Ok(ToHost::Log { text, warning: true }) => tracing::warn!("{name}: {text}"),
                Ok(ToHost::Log { text, warning: false }) => tracing::info!("{name}: {text}"),
                Ok(ToHost::Wake { after_micros }) => {
                    let at = now + Duration::from_micros(after_micros).max(SHORTEST_SLEEP);
                    self.wake_at = earliest([self.wake_at, Some(at)]);
                }
                Ok(ToHost::Explanation { text }) => self.explanation = Some(text),
                Ok(message) => for_device.push(message),
                Err(error) => {
                    self.fail(plugin, &format!("sent a message that this driveport does not know: {error}"));
                    return Vec::new();
                }
            }
        }
        for_device
    }

    /// Takes all the plugins out of service, for what one of them did.
    #[cold]
    pub fn fail(&mut self, plugin: usize, error: &str) {
        self.failure = Some(format!("plugin {:?} {error}", self.model.plugins[plugin].library));
        self.outbox.clear();
    }
}
