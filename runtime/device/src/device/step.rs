//! Running the plugins.

use driveport_sdk::Event;
use driveport_sdk::wire::{self, ToHost, ToPlugin, signal};

use super::Device;
use crate::plugins::Call;
use crate::{Operation, PointId};

/// How many passes may follow the first of a step. Whatever is then unsettled waits for the next step.
const SETTLING_PASSES: usize = 2;

/// What the log has already said.
#[derive(Default)]
pub(super) struct Noticed {
    /// That a master is in control.
    controller: bool,
    /// That a plugin has changed the master's command while there was no permit.
    pub meddler: bool,
}

impl Device {
    /// Runs every plugin and commands the drive.
    pub(super) fn step(&mut self, event: Event) {
        self.run_plugins(Call::Step(event));
    }

    /// The same, after a master has written one point.
    pub(super) fn step_after_write(&mut self, id: PointId) {
        self.run_plugins(Call::Written(id));
    }

    /// Hands a plugin a message.
    pub(super) fn send_message(&mut self, plugin: usize, message: &ToPlugin) {
        self.call(plugin, Call::Message(message));
    }

    fn run_plugins(&mut self, call: Call<'_>) {
        self.refresh_inputs();
        let mut is_unsettled = self.pass(call);
        // Another pass shows the master what a drive that answers at once made of the command, and shows the other
        // plugins that command.
        for _ in 0..SETTLING_PASSES {
            is_unsettled |= self.drive.link_mut().advance(self.now);
            is_unsettled |= self.refresh_inputs();
            if !is_unsettled {
                break;
            }
            is_unsettled = self.pass(Call::Step(Event::Report));
        }
        let has_controller = self.supervision.authority().has_controller();
        if has_controller && !self.noticed.controller {
            tracing::info!("a master is in control");
        }
        self.noticed.controller = has_controller;
    }

    /// Updates what the plugins see of the drive and of the master's commands. Returns whether it changed.
    fn refresh_inputs(&mut self) -> bool {
        self.trip_for_loss();
        self.drive.hand_over_trip();
        let has_news = self.drive.refresh(&mut self.values);
        self.follow_loss();
        self.clear_leftovers() || has_news
    }

    /// Steps each plugin, the one with the active profile last, and commands the drive. Returns whether the plugins
    /// would now see a difference.
    fn pass(&mut self, call: Call<'_>) -> bool {
        let trip = self.drive.trip();
        for plugin in 0..self.model().plugins.len() {
            if self.plugins.runs_beside(plugin) {
                self.call(plugin, call);
            }
        }
        self.call(self.plugins.active(), call);
        while let Some(id) = self.drive.take_changed_point(&self.values) {
            self.send_bound(id, self.values[id]);
        }
        self.command_drive() || trip != self.drive.trip()
    }

    fn call(&mut self, plugin: usize, call: Call<'_>) {
        if self.failure().is_some() {
            return;
        }
        let is_active = plugin == self.plugins.active();
        if is_active {
            self.supervision.ledger.before_profile(self.values.numbers());
            self.drive.signals_mut()[signal::MAY_START] = self.would_start().into();
        }
        let signals = self.drive.signals_mut();
        signals[signal::MASTER] = wire::master_signal(self.supervision.authority().master());
        let messages = self.plugins.call(plugin, call, &mut self.values, signals, self.now);
        if is_active {
            self.supervision.ledger.after_profile(self.values.numbers());
        }
        for message in messages {
            self.obey(plugin, message);
        }
        self.stop_if_failed();
    }

    fn obey(&mut self, plugin: usize, message: ToHost) {
        match message {
            ToHost::Trip { code } => self.drive.raise_trip(code),
            ToHost::Reply { token, result } => self.take_reply(plugin, token, result),
            ToHost::Read { token, number } => self.relay(plugin, token, Ok(Operation::Read(number))),
            ToHost::Write { token, number, value } => self.relay(plugin, token, Ok(Operation::Write(number, value))),
            ToHost::WriteQuantity { token, quantity, value } => {
                self.relay(plugin, token, self.drive.quantity_write(quantity, value));
            }
            // The plugins deal with these themselves.
            ToHost::Log { .. } | ToHost::Wake { .. } | ToHost::Explanation { .. } => {}
        }
    }

    /// Takes the device out of service if a plugin has just failed. Its drive coasts and is told that the master is lost.
    pub(super) fn stop_if_failed(&mut self) {
        let Some(failure) = self.failure() else { return };
        tracing::error!("{failure}; stopping the drive until the adapter is reset");
        self.drop_master();
        self.pending.forget_plugins();
        self.command_drive();
    }
}
