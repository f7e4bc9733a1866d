//! The Allocate and Release services of the DeviceNet object.

use driveport_device::Device;

use super::Config;
use super::connection::{Connections, Kind, State, choice};
use crate::cip::object::exact;
use crate::cip::{Failure, Response, Status};

pub const ALLOCATE: u8 = 0x4B;
pub const RELEASE: u8 = 0x4C;
const RESERVED: u8 = 0x80;

/// Additional error codes.
#[derive(Clone, Copy)]
pub enum Cause {
    OtherMaster = 1,
    InvalidChoice = 2,
    NotAllocateOrRelease = 3,
    Unavailable = 4,
}

pub fn refusal(status: Status, cause: Cause) -> Failure {
    Failure { extended: vec![cause as u16], ..status.into() }
}

fn check_choice(bits: u8, config: &Config) -> Result<(), Failure> {
    let offered = choice::EXPLICIT
        | choice::POLLED
        | if config.change_of_state { choice::PRODUCING | choice::NO_ACKNOWLEDGE } else { 0 };
    if bits & !choice::NO_ACKNOWLEDGE == 0 || bits & RESERVED != 0 {
        Err(refusal(Status::InvalidAttributeValue, Cause::InvalidChoice))
    } else if bits & !offered != 0 {
        Err(refusal(Status::ResourceUnavailable, Cause::InvalidChoice))
    } else {
        Ok(())
    }
}

impl Connections {
    /// The reply is the format of explicit messages: 0 for an 8-bit class and instance, 1 for a 16-bit instance.
    pub fn allocate(&mut self, device: &mut Device, config: &Config, data: &[u8]) -> Response {
        exact(data, 2)?;
        let &[bits, master @ 0..=63] = data else { return Err(Status::InvalidParameter.into()) };
        if self.master.is_some_and(|present| present != master) {
            return Err(refusal(Status::ObjectStateConflict, Cause::OtherMaster));
        }
        check_choice(bits, config)?;
        let wants = |wanted: u8| bits & wanted != 0;
        let is_coherent = bits & choice::PRODUCING != choice::PRODUCING
            && (wants(choice::PRODUCING) || !wants(choice::NO_ACKNOWLEDGE))
            && (wants(choice::EXPLICIT) || self.has(choice::EXPLICIT));
        if !is_coherent {
            return Err(refusal(Status::InvalidAttributeValue, Cause::InvalidChoice));
        }
        let kinds = [
            (Kind::Explicit, choice::EXPLICIT),
            (Kind::Poll, choice::POLLED),
            (Kind::ChangeOfState, choice::PRODUCING),
        ];
        // Allocating a connection that has timed out starts it afresh.
        let is_live = |kind: Kind| matches!(self.get(kind).state, State::Configuring | State::Established);
        if kinds.iter().any(|&(kind, own)| wants(own) && self.has(own) && is_live(kind)) {
            return Err(refusal(Status::AlreadyInRequestedState, Cause::InvalidChoice));
        }
        if wants(!choice::EXPLICIT) && device.failure().is_some() {
            return Err(refusal(Status::ResourceUnavailable, Cause::Unavailable));
        }
        let needs_output = wants(choice::PRODUCING) && !is_live(Kind::Poll);
        for (kind, own) in kinds {
            if wants(own) || (kind == Kind::Poll && needs_output) {
                self.create(device, kind);
            }
        }
        if wants(choice::PRODUCING) {
            self.allocated &= !(choice::PRODUCING | choice::NO_ACKNOWLEDGE);
        }
        self.master = Some(master);
        self.allocated |= bits;
        Ok(vec![config.wide_instances.into()])
    }

    pub fn release_for(&mut self, device: &mut Device, config: &Config, sender: u8, data: &[u8]) -> Response {
        exact(data, 1)?;
        let bits = data.first().copied().unwrap_or(0);
        check_choice(bits, config)?;
        if self.master.is_some_and(|master| master != sender) {
            return Err(refusal(Status::ObjectStateConflict, Cause::OtherMaster));
        }
        if bits & !choice::NO_ACKNOWLEDGE & !self.allocated != 0 {
            return Err(refusal(Status::AlreadyInRequestedState, Cause::InvalidChoice));
        }
        self.close(device, bits & !choice::NO_ACKNOWLEDGE);
        Ok(Vec::new())
    }
}
