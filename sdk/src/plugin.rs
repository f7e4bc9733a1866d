//! The trait that a plugin implements.

use std::fmt;

use crate::{Builder, Context, Refusal, Reply, Request, Token};

/// A set of profiles, objects or both. Each device has its own instance, and a refresh replaces it with a new one.
///
/// An `Err` or a panic from any method stops the device's drive and its I/O, until the adapter is reset.
pub trait Plugin: Sized + Send + 'static {
    /// The name in a device file's `plugins` list, and the prefix of the plugin's keys.
    const NAME: &'static str;
    /// One line for `driveport plugin list`.
    const DESCRIPTION: &'static str;

    /// Advertises what the plugin offers, and makes an instance. The same options must give the same advertisement.
    fn build(builder: &mut Builder) -> Result<Self, Error>;

    /// Runs after a master has written, and whenever the drive reports. Every plugin of the device runs,
    /// unless it [rests](Builder::rest_when_inactive), and the one with the active profile runs last. This is the cyclic
    /// path: it should neither block nor allocate.
    fn step(&mut self, _cx: &mut Context<'_>) -> Result<(), Error> {
        Ok(())
    }

    /// Answers a request for a served point, a claimed range or a claimed service. A step follows.
    fn request(&mut self, _cx: &mut Context<'_>, _token: Token, _request: Request) -> Result<Reply, Error> {
        Ok(Reply::Refused(Refusal::NotSupported))
    }

    /// Says why the active profile does not run the motor, and what the master must do: "NetCtrl is 0". The host
    /// asks when a person looks, and itself reports faults and a lost master or drive.
    fn explain(&self, _cx: &Context<'_>) -> Option<String> {
        None
    }

    /// Receives the drive's answer to [`Context::read_parameter`] or to a write. Unless overridden, it answers the
    /// request with the same token: `Done`, or the drive's refusal.
    fn parameter(&mut self, cx: &mut Context<'_>, token: Token, answer: Result<i64, Refusal>) -> Result<(), Error> {
        cx.reply(token, answer.map_or_else(Reply::Refused, |_| Reply::Done));
        Ok(())
    }
}

/// A failure that a plugin cannot go on from.
#[derive(Debug)]
pub struct Error(String);

impl Error {
    /// An error with this message for the log.
    pub fn new(message: impl fmt::Display) -> Self {
        Self(message.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}
