//! What EtherNet/IP and DeviceNet share.

use driveport_keys::written::flag;
use driveport_keys::{FileError, Keys};
use driveport_protocols::cip::{Class, ResetPolicy};
use driveport_sdk::Address;

use crate::descriptor::BuiltInObject;

pub fn reset_policy(keys: &mut Keys) -> Result<ResetPolicy, FileError> {
    Ok(ResetPolicy {
        stops_motor: keys.get("cip.reset_stops_motor", flag)?.unwrap_or(false),
        restores_drive: keys.get("cip.reset_restores_drive", flag)?.unwrap_or(false),
    })
}

pub fn attributes(classes: impl Iterator<Item = &'static Class>) -> Vec<BuiltInObject> {
    let of_class = |class: &'static Class| {
        class.attributes.iter().map(|attribute| BuiltInObject {
            address: Address::Cip { class: class.id, instance: 1, attribute: attribute.id },
            object: class.name.into(),
            name: attribute.name,
            ty: attribute.ty,
            writable: attribute.settable,
        })
    };
    classes.flat_map(of_class).collect()
}
