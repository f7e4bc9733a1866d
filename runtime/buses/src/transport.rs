//! A bus at work.

use std::task::Context;

use driveport_device::{Device, Leds, Restart, Time};

/// A protocol core with its sockets.
pub trait Transport: Send {
    /// Moves what has arrived into the core, and what is due out of it. Returns whether there is more to do at once.
    fn poll(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool;

    /// When [`Self::poll`] is next due, if nothing arrives before.
    fn deadline(&self, device: &Device) -> Option<Time>;

    /// Follows a restart of the device. Returns false if the device now needs other sockets.
    fn restart(&mut self, device: &mut Device, restart: Restart) -> bool;

    /// How the bus stands, for people.
    fn view(&self, device: &Device) -> View;

    /// Why losing the master would go unnoticed, if it would.
    fn unsupervised(&self, _device: &Device) -> Option<&'static str> {
        None
    }

    /// Where a master finds the device.
    fn address(&self) -> String;
}

/// How a bus stands.
pub struct View {
    /// The LEDs that the option board would show.
    pub leds: Leds,
    /// A line for each connection.
    pub connections: Vec<String>,
    /// Why no master can control the drive, if the reason lies with the bus.
    pub obstacle: Option<String>,
}
