//! Get_Member on the three lists that every class has.
//!
//! The manual gives an element's types (UINT, two SHORT_STRINGs, an array of USINT) and leaves out their meaning. Here
//! they are the attribute's number, its name, its services and its data type code.

use driveport_sdk::{Directory, Refusal, Type};

const CLASS_ATTRIBUTES: u16 = 180;
const INSTANCE_ATTRIBUTES: u16 = 186;
pub const INSTANCE_IDS: u16 = 190;
/// The longest name that leaves an element within the card's 41-byte messages.
const MAX_NAME: usize = 26;
/// The type code of an array of USINT.
const BYTE_ARRAY: [u8; 3] = [0xA1, 0x01, 0xC6];

/// What an attribute belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Class,
    Instance,
}

/// The request is the list's attribute number and the member's, which counts from 1.
pub fn get(directory: &Directory, request: &[u8]) -> Result<Vec<u8>, Refusal> {
    let &[list, low, high] = request else {
        return Err(if request.len() < 3 { Refusal::TooShort } else { Refusal::TooLong });
    };
    let index = usize::from(u16::from_le_bytes([low, high])).wrapping_sub(1);
    let attributes = |owner: Owner| {
        let of_class = owner == Owner::Class;
        let listed = directory.attributes.iter().filter(move |attribute| attribute.of_class == of_class);
        listed.map(|attribute| {
            element(attribute.id, &attribute.name, if attribute.settable { "Get,Set" } else { "Get" }, attribute.ty)
        })
    };
    let lists = [
        (CLASS_ATTRIBUTES, "Class Attribute List"),
        (INSTANCE_ATTRIBUTES, "Instance Attribute List"),
        (INSTANCE_IDS, "Instance ID List"),
    ];
    let member = match u16::from(list) {
        CLASS_ATTRIBUTES => {
            attributes(Owner::Class).chain(lists.map(|(id, name)| element(id, name, "Member", Type::Bytes))).nth(index)
        }
        INSTANCE_ATTRIBUTES => attributes(Owner::Instance).nth(index),
        INSTANCE_IDS => directory.instances.get(index).map(|instance| instance.to_le_bytes().to_vec()),
        _ => return Err(Refusal::NotFound),
    };
    member.ok_or(Refusal::NoMember)
}

fn element(id: u16, name: &str, services: &str, ty: Type) -> Vec<u8> {
    let short_string = |text: &str| {
        [text.len().min(MAX_NAME) as u8].into_iter().chain(text.bytes().take(MAX_NAME)).collect::<Vec<u8>>()
    };
    let type_code: &[u8] = match ty.cip_code() {
        Some(code) => &[code],
        None => &BYTE_ARRAY,
    };
    [&id.to_le_bytes()[..], &short_string(name), &short_string(services), type_code].concat()
}
