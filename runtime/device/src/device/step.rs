//! Running the plugins.

use std::time::Duration;

use driveport_abi::Frame;
use driveport_authority as authority;
use driveport_sdk::wire::{self, ToHost, ToPlugin, signal};
use driveport_sdk::{Event, Loss};

use super::Device;
use crate::PointId;

/// How many passes may follow the first of a step. Whatever is then unsettled waits for the next step.
const SETTLING_PASSES: usize = 2;

impl Device {
    /// Runs every plugin and commands the drive. `written` is the point that a master wrote, if it was one.
    pub(super) fn step(&mut self, event: Event, written: Option<PointId>) {
        let had_controller = self.supervision.had_controller;
        self.is_behind = false;
        self.refresh_inputs();
        let mut is_unsettled = self.pass(event, written);
        // Another pass shows the master what a drive that answers at once made of the command, and shows the other
        // plugins that command.
        for _ in 0..SETTLING_PASSES {
            is_unsettled |= self.link.advance(self.now);
            is_unsettled |= self.refresh_inputs();
            if !is_unsettled {
                break;
            }
            is_unsettled = self.pass(Event::Report, None);
        }
        self.supervision.had_controller = self.supervision.authority.has_controller();
        if self.supervision.had_controller && !had_controller {
            tracing::info!("a master is in control");
        }
    }

    /// Updates what the plugins see of the drive and of the master's commands. Returns whether it changed.
    fn refresh_inputs(&mut self) -> bool {
        self.trip_for_loss();
        self.hand_trip_to_drive();
        let has_news = self.read_drive();
        self.follow_loss();
        self.clear_leftovers() || has_news
    }

    /// Steps each plugin, the one with the active profile last, and commands the drive. Returns whether the plugins
    /// would now see a difference.
    fn pass(&mut self, event: Event, written: Option<PointId>) -> bool {
        let (trip, active) = (self.image.trip, self.active.0);
        self.announce(event);
        for plugin in 0..self.plugins.len() {
            if plugin != active && !self.model.plugins[plugin].advert.rests_when_inactive {
                self.call(plugin, written, None);
            }
        }
        self.call(active, written, None);
        self.send_bound_points();
        self.command_drive() || trip != self.image.trip
    }

    /// Hands a plugin a message.
    pub(super) fn tell(&mut self, plugin: usize, message: &ToPlugin) {
        self.announce(Event::Report);
        self.call(plugin, None, Some(&wire::json(message)));
    }

    /// Sets the signals that are the same for every plugin.
    fn announce(&mut self, event: Event) {
        let signals = &mut self.image.signals;
        (signals[signal::EVENT], signals[signal::EVENT_SLOT]) = wire::event_signals(event);
        signals[signal::TIME] = self.now.micros();
        signals[signal::MASTER] = wire::master_signal(self.supervision.authority.master());
    }

    fn call(&mut self, plugin: usize, written: Option<PointId>, message: Option<&str>) {
        let is_active = plugin == self.active.0;
        if is_active {
            self.supervision.ledger.before_profile(&self.values);
            self.image.signals[signal::MAY_START] = self.would_start().into();
        }
        let Some(instance) = self.plugins.get_mut(plugin).filter(|_| self.failure.is_none()) else { return };
        let (slots, signals) = (&self.model.plugins[plugin].slots, &mut self.image.signals);
        if let Some(id) = written {
            let slot = slots.iter().position(|&slot| slot == id.0).map(|slot| slot as u32);
            (signals[signal::EVENT], signals[signal::EVENT_SLOT]) = wire::event_signals(Event::Written(slot));
        }
        signals[signal::PROFILE] = if is_active { self.active.1 as i64 } else { -1 };
        // Any other plugin commands a copy.
        let mut copy = self.command;
        let command = if is_active { &mut self.command } else { &mut copy };

        let frame = Frame {
            values: self.values.as_mut_slice().into(),
            slots: slots.as_slice().into(),
            signals: signals.as_slice().into(),
            command: command.as_mut_slice().into(),
            outbox: &mut self.outbox,
        };
        let result = match message {
            Some(message) => instance.handle(frame, message.into()),
            None => instance.step(frame),
        };
        if is_active {
            self.supervision.ledger.after_profile(&self.values);
        }
        match result.into_result() {
            Ok(()) if self.outbox.is_empty() => {}
            Ok(()) => self.empty_outbox(plugin),
            Err(error) => self.fail(plugin, &error),
        }
    }

    #[cold]
    fn empty_outbox(&mut self, plugin: usize) {
        for message in std::mem::take(&mut self.outbox) {
            match wire::read_to_host(&message) {
                Ok(message) => self.obey(plugin, message),
                Err(error) => self.fail(plugin, &format!("sent a message that this driveport does not know: {error}")),
            }
        }
    }

    fn obey(&mut self, plugin: usize, message: ToHost) {
        let name = &self.model.plugins[plugin].library.name;
        match message {
            ToHost::Log { text, warning: true } => tracing::warn!("{name}: {text}"),
            ToHost::Log { text, warning: false } => tracing::info!("{name}: {text}"),
            ToHost::Wake { after_micros } => {
                // A plugin that asks for no delay must not keep the process spinning.
                let at = self.now + Duration::from_micros(after_micros).max(Duration::from_millis(1));
                self.wake_at = crate::earliest([self.wake_at, Some(at)]);
            }
            ToHost::Explanation { text } => self.explanation = Some(text),
            ToHost::Trip { code } => self.image.trip = self.image.trip.or(Some(code)),
            ToHost::Reply { token, result } => self.plugin_replied(plugin, token, result),
            ToHost::Read { token, number } => self.relay(plugin, token, Ok(crate::Operation::Read(number))),
            ToHost::Write { token, number, value } => {
                self.relay(plugin, token, Ok(crate::Operation::Write(number, value)))
            }
            ToHost::WriteQuantity { token, quantity, value } => {
                self.relay(plugin, token, self.quantity_write(quantity, value))
            }
        }
    }

    /// Takes the device out of service. Its drive coasts and is told that the master is lost.
    #[cold]
    pub(super) fn fail(&mut self, plugin: usize, error: &str) {
        let failure = format!("plugin {:?} {error}", self.model.plugins[plugin].library);
        tracing::error!("{failure}; stopping the drive until the adapter is reset");
        self.failure = Some(failure);
        self.outbox.clear();
        self.drop_master();
        self.pending.fail_plugin_requests();
        self.command_drive();
    }

    /// Stops the motor and ends every master's control, with no delay. Only new plugin instances undo it.
    pub(super) fn drop_master(&mut self) {
        self.tell_authority(authority::Event::Suspend);
        self.tell_authority(authority::Event::Lost(Loss::Adapter));
        self.tell_authority(authority::Event::DelayOver);
        if let Some(channel) = self.supervision.authority.owner() {
            self.tell_authority(authority::Event::Closed(channel, Loss::Adapter));
        }
    }
}
