//! The Identity object, class 01h.

use driveport_device::{Device, Restart};
use driveport_sdk::{Status as DriveStatus, Type, Value};

use super::object::{Class, DONE, Handled, get, number, progress, to_bytes};
use super::{ResetPolicy, Status, class};
use crate::Identity;

pub const CLASS: Class = Class {
    id: class::IDENTITY,
    name: "Identity",
    revision: 1,
    attributes: &[
        get(1, "Vendor ID", Type::U16),
        get(2, "Device Type", Type::U16),
        get(3, "Product Code", Type::U16),
        get(4, "Revision", Type::Bytes),
        get(5, "Status", Type::U16),
        get(6, "Serial Number", Type::U32),
        get(7, "Product Name", Type::Text),
        get(8, "State", Type::U8),
    ],
};

pub const OWNED: u16 = 1 << 0;
const CONFIGURED: u16 = 1 << 2;
const MINOR_RECOVERABLE_FAULT: u16 = 1 << 8;
const MAJOR_RECOVERABLE_FAULT: u16 = 1 << 10;
const MAJOR_UNRECOVERABLE_FAULT: u16 = 1 << 11;

/// The device type of a profile that names none.
const GENERIC_DEVICE: u16 = 0x2B;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Standby = 2,
    Operational = 3,
    MajorRecoverableFault = 4,
    MajorUnrecoverableFault = 5,
}

pub fn state(device: &Device) -> State {
    match (device.failure(), device.drive().is_online(), device.drive().was_online()) {
        (Some(_), ..) => State::MajorUnrecoverableFault,
        (None, true, _) => State::Operational,
        (None, false, true) => State::MajorRecoverableFault,
        (None, false, false) => State::Standby,
    }
}

pub fn device_type(identity: &Identity, device: &Device) -> u16 {
    identity.device_type.map(|fixed| fixed as u16).or(device.profile().cip_device_type).unwrap_or(GENERIC_DEVICE)
}

fn status(device: &Device) -> u16 {
    // An application's setting is a plugin's, and not one of the bus.
    let is_configured = device.model().plugin_points().any(|id| device.settings().is_changed(id));
    let bits = [
        (CONFIGURED, is_configured),
        (MINOR_RECOVERABLE_FAULT, device.drive().report().status.intersects(DriveStatus::ALARM | DriveStatus::FAULT)),
        (MAJOR_RECOVERABLE_FAULT, state(device) == State::MajorRecoverableFault),
        (MAJOR_UNRECOVERABLE_FAULT, state(device) == State::MajorUnrecoverableFault),
    ];
    bits.into_iter().filter(|&(_, is_set)| is_set).map(|(bit, _)| bit).sum()
}

/// An attribute's value. `bus_status` is the bus's share of the status word.
pub fn attribute(identity: &Identity, device: &Device, bus_status: impl FnOnce() -> u16, id: u16) -> Option<Value> {
    Some(match id {
        1 => number(identity.vendor_id as u16),
        2 => number(device_type(identity, device)),
        3 => number(identity.product_code as u16),
        4 => Value::Bytes(vec![identity.revision.0, identity.revision.1]),
        5 => number(status(device) | bus_status()),
        6 => number(identity.serial_number),
        7 => identity.product_name.as_str().into(),
        8 => number(state(device) as u8),
        _ => return None,
    })
}

/// Attributes 1 to 8, as Get_Attributes_All and ListIdentity give them.
pub fn all(identity: &Identity, device: &Device, bus_status: u16) -> Vec<u8> {
    let values = CLASS
        .attributes
        .iter()
        .filter_map(|row| Some(to_bytes(row.ty, &attribute(identity, device, || bus_status, row.id)?)));
    values.flatten().collect()
}

/// The Reset service. The restart follows once the reply has gone.
pub fn reset(device: &mut Device, policy: ResetPolicy, data: &[u8]) -> Handled {
    let to_defaults = match data {
        [] | [0] => false,
        [1] => true,
        [_] => return Err(Status::InvalidParameter.into()),
        _ => return Err(Status::TooMuchData.into()),
    };
    if device.drive().is_running() && !policy.stops_motor {
        return Err(Status::DeviceStateConflict.into());
    }
    if !to_defaults {
        device.request_restart(Restart::PowerCycle);
        return DONE;
    }
    progress(device.restart_with_defaults(policy), None)
}
