//! Running the plugins, and turning the profile's command into what the drive is sent.

use std::time::Duration;

use driveport_abi::Frame;
use driveport_sdk::wire::{self, COMMAND_WORDS, ToHost, ToPlugin, signal};
use driveport_sdk::{Control, Event, Loss, Master};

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
        // A second pass shows the master what a drive that answers at once made of the command.
        for event in [event, Event::Report] {
            if self.supervision.loss_is_due() && self.on_loss() == OnLoss::Fault as i64 {
                self.image.trip.get_or_insert(SERIAL_INTERFACE);
            }
            self.read_drive();
            let (trip, active) = (self.image.trip, self.active.0);
            for plugin in (0..self.plugins.len()).filter(|&plugin| plugin != active).chain([active]) {
                self.call(plugin, event, written, None);
            }
            self.send_bound_points();
            let changed = self.command_drive() || trip != self.image.trip;
            if !(self.link.advance(self.now) | changed) {
                break;
            }
        }
    }

    /// Hands a plugin a message.
    pub(super) fn tell(&mut self, plugin: usize, message: &ToPlugin) {
        self.call(plugin, Event::Report, None, Some(&wire::json(message)));
    }

    fn call(&mut self, plugin: usize, event: Event, written: Option<PointId>, message: Option<&str>) {
        let Some(instance) = self.plugins.get_mut(plugin).filter(|_| self.failure.is_none()) else { return };
        let slots = &self.model.plugins[plugin].slots;
        let event = match (event, written) {
            (Event::Written(_), Some(id)) => {
                Event::Written(slots.iter().position(|&slot| slot == id.0).map(|slot| slot as u32))
            }
            _ => event,
        };
        let is_active = plugin == self.active.0;
        let signals = &mut self.image.signals;
        (signals[signal::EVENT], signals[signal::EVENT_SLOT]) = wire::event_signals(event);
        signals[signal::TIME] = self.now.elapsed().as_micros() as i64;
        signals[signal::MASTER] = wire::master_signal(self.supervision.state);
        signals[signal::PROFILE] = if is_active { self.active.1 as i64 } else { -1 };
        let mut command = [0; COMMAND_WORDS];
        wire::write_command(self.command, &mut command);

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
            self.command = wire::read_command(&command);
        }
        if let Err(error) = result.into_result() {
            self.outbox.clear();
            return self.fail(plugin, &error);
        }
        if !self.outbox.is_empty() {
            for message in std::mem::take(&mut self.outbox) {
                match serde_json::from_str(&message) {
                    Ok(message) => self.obey(plugin, message),
                    Err(error) => {
                        self.fail(plugin, &format!("sent a message that this driveport does not know: {error}"))
                    }
                }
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
    pub(super) fn fail(&mut self, plugin: usize, error: &str) {
        let failure = format!("plugin {:?} {error}", self.model.plugins[plugin].library);
        tracing::error!("{failure}; stopping the drive until the adapter is reset");
        self.failure = Some(failure);
        self.supervision.drop_master(Loss::Adapter, self.now);
        self.pending.fail_plugin_requests();
        self.command_drive();
    }

    fn on_loss(&self) -> i64 {
        self.values[self.known.on_loss.index()]
    }

    /// Applies the fail-safe rules to the profile's command and sends it. Returns whether anything changed.
    fn command_drive(&mut self) -> bool {
        let mut command = self.link.interpret(self.command);
        let mut control = command.control;
        let was_reset = self.failure.is_none() && self.reset_trip(control);
        let locked = self.supervision.start_is_locked(control.starts(), self.image.online);
        // A motor may run on without its master, if the drive is set up so, but never starts without one.
        let unattended = self.supervision.state != Master::Online && !self.demand.command.control.starts();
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
        let changed = std::mem::replace(&mut self.demand, demand) != demand;
        if changed {
            self.link.demand(demand);
        }
        changed || was_reset
    }
}
