//! One member's end of a CAN bus, of either kind.

use std::task::Context;
use std::time::Duration;

use driveport_device::Time;
use driveport_protocols::can::{BusState, Frame};

/// What a bus has to tell.
pub enum News {
    /// A frame, and how long it may have waited in a socket.
    Frame(Frame, Duration),
    State(BusState),
    Overrun,
}

/// One member's end of a bus.
pub trait Port: Send {
    /// The next piece of news. With none, the task is woken when there is.
    fn poll_news(&mut self, cx: &mut Context<'_>, now: Time) -> Option<News>;

    /// Returns false if the bus has no room for the frame now.
    fn send(&mut self, frame: Frame) -> bool;

    /// Receives only these identifiers from now on.
    fn listen_to(&mut self, ids: &[u16]);

    /// When [`Self::poll_news`] is due even if nothing arrives.
    fn deadline(&self) -> Option<Time> {
        None
    }
}
