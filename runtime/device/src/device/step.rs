//! Running the plugins, and turning the profile's command into what the drive is sent.

use std::time::Duration;

use driveport_abi::Frame;
use driveport_sdk::wire::{self, ToHost, ToPlugin, signal};
use driveport_sdk::{Control, Event, Loss, Master, Status};

use super::Device;
use super::lifecycle::Phase;
use crate::settings::OnLoss;
use crate::{Demand, PointId};

/// The DRIVECOM code of a lost master, when the adapter trips for it.
const SERIAL_INTERFACE: u16 = 0x7510;
const STOP_MODES: Control = Control::STPMODE_R.union(Control::STPMODE_EM).union(Control::STPMODE_C);

impl Device {
    /// Runs every plugin and commands the drive. `written` is the point that a master wrote, if it was one.
    pub(super) fn step(&mut self, event: Event, written: Option<PointId>) {
        let control = self.demand.command.control;
        self.is_behind = false;
        self.look();
        let changed = self.pass(event, written, true);
        // A second pass shows the master what a drive that answers at once made of the command, and shows the other
        // plugins that command. A new reference alone tells the profile nothing.
        if self.link.advance(self.now) | changed {
            let with_profile = self.look() || control != self.demand.command.control;
            self.pass(Event::Report, None, with_profile);
            self.link.advance(self.now);
        }
    }

    /// Updates what the plugins see of the drive. Returns whether it changed.
    fn look(&mut self) -> bool {
        if self.supervision.loss_is_due() && self.on_loss() == OnLoss::Fault as i64 {
            self.image.trip.get_or_insert(SERIAL_INTERFACE);
        }
        self.read_drive()
    }

    /// Steps each plugin, the one with the active profile last. Returns whether the demand or the trip changed.
    fn pass(&mut self, event: Event, written: Option<PointId>, with_profile: bool) -> bool {
        let (trip, active) = (self.image.trip, self.active.0);
        self.announce(event);
        for plugin in 0..self.plugins.len() {
            if plugin != active && !self.model.plugins[plugin].advert.rests_when_inactive {
                self.call(plugin, written, None);
            }
        }
        if with_profile {
            self.call(active, written, None);
        }
        self.send_bound_points();
        let may_differ = with_profile || trip != self.image.trip;
        may_differ && (self.command_drive() || trip != self.image.trip)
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
        signals[signal::MASTER] = wire::master_signal(self.supervision.state);
    }

    fn call(&mut self, plugin: usize, written: Option<PointId>, message: Option<&str>) {
        let Some(instance) = self.plugins.get_mut(plugin).filter(|_| self.failure.is_none()) else { return };
        let (slots, signals) = (&self.model.plugins[plugin].slots, &mut self.image.signals);
        if let Some(id) = written {
            let slot = slots.iter().position(|&slot| slot == id.0).map(|slot| slot as u32);
            (signals[signal::EVENT], signals[signal::EVENT_SLOT]) = wire::event_signals(Event::Written(slot));
        }
        let is_active = plugin == self.active.0;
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
        self.supervision.drop_master(Loss::Adapter, self.now);
        self.pending.fail_plugin_requests();
        self.command_drive();
    }

    fn on_loss(&self) -> i64 {
        self.values[self.known.on_loss.index()]
    }

    /// Applies the fail-safe rules to the profile's command and sends it. Returns whether anything changed.
    fn command_drive(&mut self) -> bool {
        let mut command = self.link.interpret(wire::read_command(&self.command));
        let mut control = command.control;
        let was_reset = self.failure.is_none() && self.reset_trip(control);
        let locked = self.supervision.start_is_locked(control.starts(), self.image.online);
        // A motor may run on without its master, if the drive is set up so, but never starts without one.
        // So a start that the drive is not following, as in local control, is withdrawn.
        let runs_on = self.demand.command.control.starts() && self.image.report.status.contains(Status::RUNNING);
        let unattended = self.supervision.state != Master::Online && !runs_on;
        if self.failure.is_some() || self.image.trip.is_some() {
            control = (control - Control::START - STOP_MODES) | Control::STOP | Control::STPMODE_C;
        } else if control.starts() && (locked || unattended || self.phase != Phase::Running) {
            control = (control - Control::START - STOP_MODES) | Control::STOP;
        }
        command.own_words.take_if(|_| control != command.control);
        control.set(Control::LINK_ON, self.supervision.state == Master::Online);
        command.control = control;
        let reaches_drive = self.supervision.loss_is_due() && self.on_loss() != OnLoss::Ignore as i64;
        // The last stop must get through, even on a link that has fallen silent.
        let master_lost = (reaches_drive || self.failure.is_some()) && self.phase != Phase::ShuttingDown;
        let demand = Demand { command, master_lost };
        let changed = self.demand != demand;
        if changed {
            self.demand = demand;
            self.link.demand(demand);
        }
        changed || was_reset
    }
}
