//! A drive's built-in Modbus port. [`ModbusDrive`] is the adapter's end, and [`Slave`] puts the simulated drive at the
//! other. Both work from the [`Registers`] of a drive map, and neither does any I/O.

#![forbid(unsafe_code)]

mod cache;
mod commands;
mod link;
mod registers;
mod scaling;
mod schedule;
mod slave;

pub use link::{ModbusDrive, OnMasterLoss, Options};
pub use registers::{Analog, Check, Importance, Registers, Words};
pub use slave::Slave;

/// A request. Registers are counted from 1, as in manuals: the address on the wire is one less.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// Read this many registers from this one.
    Read(u16, u16),
    /// Write these values from this register.
    Write(u16, Vec<u16>),
}

/// A request for the line. A drive has at most one of each kind on its way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction {
    /// Whether it carries a command, which goes before every other request on the line.
    pub is_command: bool,
    /// Whether it seeks a drive that is absent. Those that fail are spaced out.
    pub is_probe: bool,
    /// The request.
    pub request: Request,
}

/// Why a request failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The drive answered with this exception code.
    Exception(u8),
    /// No sound answer came in time.
    NoAnswer,
    /// The connection or the port is gone, for this reason.
    Disconnected(String),
}

/// The registers read, or none for a write.
pub type Response = Result<Vec<u16>, Failure>;

/// A transaction that has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finished {
    /// Whether it carried a command.
    pub is_command: bool,
    /// How it ended.
    pub response: Response,
}

/// What carries one drive's transactions. Neither method waits.
pub trait Line: Send {
    /// Begins a transaction. Every one must come back from [`Self::receive`].
    fn send(&mut self, transaction: Transaction);

    /// The next that has ended. With none, `waker` is woken when there is.
    fn receive(&mut self, waker: &std::task::Waker) -> Option<Finished>;
}

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;
const BUSY: u8 = 6;
