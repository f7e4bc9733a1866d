//! What the object dictionary holds: the communication objects, and whatever the plugins advertise.

use driveport_device::{Device, Entry};
use driveport_sdk::advert::Direction;
use driveport_sdk::{Address, AddressRange, Type};

use super::Abort;
use super::pdo::KINDS;
use super::sdo::Multiplexer;

/// A communication object's entry.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// Its subindex.
    pub sub: u8,
    /// Its name.
    pub name: &'static str,
    /// Its type.
    pub ty: Type,
    /// Whether a master may write it.
    pub writable: bool,
}

const fn ro(sub: u8, name: &'static str, ty: Type) -> Row {
    Row { sub, name, ty, writable: false }
}

const fn rw(sub: u8, name: &'static str, ty: Type) -> Row {
    Row { sub, name, ty, writable: true }
}

use Type::{Text, U8, U16, U32};

const HIGHEST: Row = ro(0, "Highest subindex", U8);
const ERRORS: &[Row] = &[
    rw(0, "Number of errors", U8),
    ro(1, "Error 1", U32),
    ro(2, "Error 2", U32),
    ro(3, "Error 3", U32),
    ro(4, "Error 4", U32),
    ro(5, "Error 5", U32),
];
const PARAMETER_SETS: &[Row] = &[
    HIGHEST,
    rw(1, "All parameters", U32),
    rw(2, "Communication parameters", U32),
    rw(3, "Application parameters", U32),
    rw(4, "Drive parameters", U32),
];
const IDENTITY: &[Row] = &[
    HIGHEST,
    ro(1, "Vendor-ID", U32),
    ro(2, "Product code", U32),
    ro(3, "Revision number", U32),
    ro(4, "Serial number", U32),
];
const PDO: &[Row] = &[
    HIGHEST,
    rw(1, "COB-ID", U32),
    rw(2, "Transmission type", U8),
    rw(3, "Inhibit time", U16),
    rw(5, "Event timer", U16),
];
const MAPPING: &[Row] = &[
    rw(0, "Number of mapped objects", U8),
    rw(1, "Mapped object 1", U32),
    rw(2, "Mapped object 2", U32),
    rw(3, "Mapped object 3", U32),
    rw(4, "Mapped object 4", U32),
];

/// Each object's index, its name if it has subindices, and its entries.
const OBJECTS: &[(u16, &str, &[Row])] = &[
    (0x1000, "", &[ro(0, "Device type", U32)]),
    (0x1001, "", &[ro(0, "Error register", U8)]),
    (0x1003, "Pre-defined error field", ERRORS),
    (0x1005, "", &[rw(0, "COB-ID SYNC", U32)]),
    (0x1008, "", &[ro(0, "Manufacturer device name", Text)]),
    (0x1009, "", &[ro(0, "Manufacturer hardware version", Text)]),
    (0x100A, "", &[ro(0, "Manufacturer software version", Text)]),
    (0x100C, "", &[rw(0, "Guard time", U16)]),
    (0x100D, "", &[rw(0, "Life time factor", U8)]),
    (0x1010, "Store parameters", PARAMETER_SETS),
    (0x1011, "Restore default parameters", PARAMETER_SETS),
    (0x1014, "", &[rw(0, "COB-ID EMCY", U32)]),
    (0x1016, "Consumer heartbeat time", &[HIGHEST, rw(1, "Consumer heartbeat time 1", U32)]),
    (0x1017, "", &[rw(0, "Producer heartbeat time", U16)]),
    (0x1018, "Identity object", IDENTITY),
    (0x1029, "Error behaviour", &[HIGHEST, rw(1, "Communication error", U8)]),
    (
        0x1200,
        "SDO server parameter",
        &[HIGHEST, ro(1, "COB-ID client to server", U32), ro(2, "COB-ID server to client", U32)],
    ),
];

/// Every communication object: its index, its name, and its entries.
pub fn communication_objects() -> impl Iterator<Item = (u16, String, &'static [Row])> {
    let own = OBJECTS.iter().map(|&(index, name, rows)| (index, name.to_owned(), rows));
    own.chain(KINDS.into_iter().flat_map(|kind| {
        let name = format!("{}PDO{}", if kind.direction == Direction::Output { 'R' } else { 'T' }, kind.number);
        [
            (kind.communication(), format!("{name} communication parameter"), PDO),
            (kind.mapping(), format!("{name} mapping parameter"), MAPPING),
        ]
    }))
}

fn rows(index: u16) -> Option<&'static [Row]> {
    let of_pdo = KINDS.iter().find_map(|kind| {
        (kind.communication() == index).then_some(PDO).or((kind.mapping() == index).then_some(MAPPING))
    });
    of_pdo.or_else(|| OBJECTS.iter().find(|&&(known, ..)| known == index).map(|&(.., rows)| rows))
}

/// One entry of the dictionary.
#[derive(Clone, Copy, Debug)]
pub enum Object {
    Communication(Row),
    /// Subindex 0 of a record, with its value.
    Highest(u8),
    Application(Entry),
}

impl Object {
    pub fn find(Multiplexer { index, sub }: Multiplexer, device: &Device) -> Result<Self, Abort> {
        if let Some(rows) = rows(index) {
            return match rows.iter().find(|row| row.sub == sub).ok_or(Abort::NO_SUBINDEX)? {
                row if row.name == HIGHEST.name => Ok(Self::Highest(rows.last().map_or(0, |row| row.sub))),
                row => Ok(Self::Communication(*row)),
            };
        }
        let resolve = |sub| device.resolve(Address::CanOpen { index, sub });
        if let Some(entry) = resolve(sub) {
            return Ok(Self::Application(entry));
        }
        // A real drive may have parameters that its map does not list.
        let listed = application_entries(device).into_iter().filter(|at| at.index == index).map(|at| at.sub).max();
        match listed.or_else(|| (0..=u8::MAX).rfind(|&sub| resolve(sub).is_some())) {
            Some(highest) if sub == 0 => Ok(Self::Highest(highest)),
            Some(_) => Err(Abort::NO_SUBINDEX),
            None => Err(Abort::NO_OBJECT),
        }
    }

    pub fn ty(self) -> Type {
        match self {
            Self::Communication(row) => row.ty,
            Self::Highest(_) => U8,
            Self::Application(entry) => entry.ty,
        }
    }

    pub fn is_writable(self) -> bool {
        matches!(
            self,
            Self::Communication(Row { writable: true, .. }) | Self::Application(Entry { writable: true, .. })
        )
    }
}

/// Every entry that the plugins advertise or that shows a known parameter, in order.
pub fn application_entries(device: &Device) -> Vec<Multiplexer> {
    let points = device.directory().addressed_points().map(|(address, _)| address);
    let parameters = device
        .directory()
        .parameter_addresses(device.drive().link().table(), |range| matches!(range, AddressRange::CanOpen { .. }));
    let in_dictionary = |address| match address {
        Address::CanOpen { index, sub } if rows(index).is_none() && device.resolve(address).is_some() => {
            Some(Multiplexer { index, sub })
        }
        _ => None,
    };
    let mut entries: Vec<_> = points.chain(parameters).filter_map(in_dictionary).collect();
    entries.sort_unstable();
    entries.dedup();
    entries
}
