//! The objects that EtherNet/IP adds to the router, as one request sees them.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use driveport_device::Device;
use driveport_sdk::{Type, Value};

use super::connection::{Connection, Table, TimeoutAction};
use super::forward_open::OpenService;
use super::{Config, Interface, LinkId, network};
use crate::Identity;
use crate::cip::object::{BusObjects, DONE, Handled, Place, Progress, Request, get, number, set};
use crate::cip::path::{self, Format};
use crate::cip::router::{ASSEMBLY, ASSEMBLY_DATA};
use crate::cip::{Class, Status, class};

pub const CONNECTION_MANAGER: u16 = 0x06;
const FORWARD_CLOSE: u8 = 0x4E;
const FORWARD_OPEN: u8 = 0x54;
const LARGE_FORWARD_OPEN: u8 = 0x5B;
const ESTABLISHED: u8 = 3;
const TIMED_OUT: u8 = 4;

pub const CLASSES: &[Class] = &[
    Class {
        id: class::CONNECTION,
        name: "Connection",
        revision: 1,
        attributes: &[
            get(1, "State", Type::U8),
            get(2, "Instance Type", Type::U8),
            get(3, "Transport Class Trigger", Type::U8),
            get(4, "Produced Connection ID (low word)", Type::U16),
            get(5, "Consumed Connection ID (low word)", Type::U16),
            get(6, "Comm Characteristics", Type::U8),
            get(7, "Produced Connection Size", Type::U16),
            get(8, "Consumed Connection Size", Type::U16),
            set(9, "Expected Packet Rate", Type::U16),
            get(10, "Produced Connection ID", Type::U32),
            get(11, "Consumed Connection ID", Type::U32),
            set(12, "Watchdog Timeout Action", Type::U8),
            get(13, "Produced Connection Path Length", Type::U16),
            get(14, "Produced Connection Path", Type::Bytes),
            get(15, "Consumed Connection Path Length", Type::U16),
            get(16, "Consumed Connection Path", Type::Bytes),
            get(17, "Production Inhibit Time", Type::U16),
        ],
    },
    Class {
        id: CONNECTION_MANAGER,
        name: "Connection Manager",
        revision: 1,
        attributes: &[
            get(1, "Open Requests", Type::U16),
            get(2, "Open Format Rejects", Type::U16),
            get(3, "Open Resource Rejects", Type::U16),
            get(4, "Open Other Rejects", Type::U16),
            get(5, "Close Requests", Type::U16),
            get(6, "Close Format Rejects", Type::U16),
            get(7, "Close Other Rejects", Type::U16),
            get(8, "Connection Timeouts", Type::U16),
        ],
    },
    Class { attributes: &[get(4, "Size", Type::U16)], ..ASSEMBLY },
    network::TCP_IP,
    network::ETHERNET_LINK,
];

pub struct Objects<'a> {
    pub connections: &'a mut Table,
    pub identity: &'a Identity,
    pub config: &'a Config,
    /// The interface that the request came in on.
    pub interface: Interface,
    pub link: LinkId,
    pub peer: Ipv4Addr,
    /// Where the request wants its input sent.
    pub t_to_o: Option<SocketAddrV4>,
    /// Set by a Forward_Open: the multicast address to tell the originator.
    pub multicast: Option<SocketAddrV4>,
}

impl BusObjects for Objects<'_> {
    const NO_OBJECT: Status = Status::PathDestinationUnknown;

    fn classes(&self) -> &'static [Class] {
        CLASSES
    }

    fn instances(&self, class: u16) -> Vec<u16> {
        match class {
            class::CONNECTION => self.connections.iter().map(|(slot, _)| slot as u16 + 1).collect(),
            _ => vec![1],
        }
    }

    fn identity_status(&self, device: &Device) -> u16 {
        self.connections.identity_status(device)
    }

    fn get(&self, device: &Device, Place { class, instance, attribute }: Place) -> Option<Value> {
        match class {
            class::CONNECTION => {
                connection_attribute(self.connections.get(usize::from(instance).checked_sub(1)?)?, attribute)
            }
            class::ASSEMBLY => device.directory().layout(instance).map(|mapping| number(mapping.size as u16)),
            CONNECTION_MANAGER => {
                self.connections.counters.get(usize::from(attribute).checked_sub(1)?).map(|&count| number(count))
            }
            _ => self.interface.attribute(device, class, attribute),
        }
    }

    fn set(&mut self, device: &mut Device, Place { class, instance, attribute }: Place, value: Value) -> Handled {
        if class != class::CONNECTION {
            return self.interface.set_attribute(device, class, attribute, value);
        }
        // These two decide whether a lost master is noticed, so only that master may change them.
        let connection =
            self.connections.get_mut(usize::from(instance).wrapping_sub(1)).filter(|open| open.host == self.peer);
        let connection = connection.ok_or(Status::PrivilegeViolation)?;
        match (attribute, value.number().unwrap_or(0), connection.kind.is_io()) {
            (9, _, _) if connection.timed_out => return Err(Status::ObjectStateConflict.into()),
            // With no watchdog, a scanner that vanished would keep the motor running and the outputs owned for good.
            (9, milliseconds @ 1.., _) => {
                connection.rpi = Duration::from_millis(milliseconds.unsigned_abs());
                connection.feed(device.now());
                return Ok(Progress::Done((milliseconds as u16).to_le_bytes().to_vec()));
            }
            (12, 0, true) => connection.action = TimeoutAction::StayTimedOut,
            (12, 1, _) => connection.action = TimeoutAction::Delete,
            (12, 2, true) => connection.action = TimeoutAction::KeepWaiting,
            _ => return Err(Status::InvalidAttributeValue.into()),
        }
        DONE
    }

    fn get_all(&self, device: &Device, class: u16) -> Option<Vec<u8>> {
        self.interface.all_attributes(device, class)
    }

    fn service(&mut self, device: &mut Device, request: Request<'_>) -> Option<Handled> {
        let response = match (request.class, request.instance, request.service) {
            (CONNECTION_MANAGER, 1, FORWARD_OPEN) => self.forward_open(device, request.data, OpenService::Standard),
            (CONNECTION_MANAGER, 1, LARGE_FORWARD_OPEN) => self.forward_open(device, request.data, OpenService::Large),
            (CONNECTION_MANAGER, 1, FORWARD_CLOSE) => self.forward_close(device, request.data),
            _ => return None,
        };
        Some(response.map(Progress::Done))
    }
}

fn connection_attribute(connection: &Connection, attribute: u16) -> Option<Value> {
    let path = |instance: Option<u16>| {
        instance
            .map(|instance| path::to_attribute(class::ASSEMBLY, instance, ASSEMBLY_DATA, Format::Packed))
            .unwrap_or_default()
    };
    let produced = path(connection.input);
    let consumed = path(connection.output.as_ref().map(|output| output.instance));
    Some(match attribute {
        1 => number(if connection.timed_out { TIMED_OUT } else { ESTABLISHED }),
        2 => number(connection.kind.is_io()),
        3 => number(connection.transport),
        4 => number(connection.produced_id as u16),
        5 => number(connection.consumed_id as u16),
        // DeviceNet's message groups and an inhibit time mean nothing to a cyclic connection here.
        6 | 17 => number(0),
        7 => number(connection.produced_size),
        8 => number(connection.consumed_size),
        9 => number(connection.rpi.as_micros().div_ceil(1000) as u32),
        10 => number(connection.produced_id),
        11 => number(connection.consumed_id),
        12 => number(connection.action as u8),
        13 => number(produced.len() as u16),
        14 => Value::Bytes(produced),
        15 => number(consumed.len() as u16),
        16 => Value::Bytes(consumed),
        _ => return None,
    })
}
