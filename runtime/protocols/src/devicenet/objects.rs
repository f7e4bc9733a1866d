//! The objects that DeviceNet adds to the router.

use driveport_device::{Device, settings};
use driveport_sdk::advert::Direction;
use driveport_sdk::{Type, Value};

use super::allocation::{ALLOCATE, RELEASE};
use super::connection::{Connections, Kind, State, TimeoutAction, choice};
use super::{BUS_OFF_RESTART, Config, HEARTBEAT_INTERVAL, Message};
use crate::can;
use crate::cip::object::{BusObjects, DONE, Handled, Place, Progress, Request, get, number, progress, set};
use crate::cip::path::{self, Format, Segment};
use crate::cip::router::ASSEMBLY_DATA;
use crate::cip::{Class, Failure, Status, class, identity, service};

pub const DEVICENET: u16 = 0x03;
const ACKNOWLEDGE_HANDLER: u16 = 0x2B;
const DELETE: u8 = 0x09;
const UNALLOCATED: u8 = 0xFF;
/// A connection ID that is not in use.
const NO_ID: u16 = 0xFFFF;

const CLASSES: &[Class] = &[
    Class {
        attributes: &[get(9, "Configuration Consistency Value", Type::U16), set(10, "Heartbeat Interval", Type::U8)],
        ..identity::CLASS
    },
    Class {
        id: DEVICENET,
        name: "DeviceNet",
        revision: 2,
        attributes: &[
            set(1, "MAC ID", Type::U8),
            set(2, "Baud Rate", Type::U8),
            set(3, "BOI", Type::Bool),
            set(4, "Bus-off Counter", Type::U8),
            get(5, "Allocation Information", Type::Bytes),
        ],
    },
    Class {
        id: class::CONNECTION,
        name: "Connection",
        revision: 1,
        attributes: &[
            get(1, "State", Type::U8),
            get(2, "Instance Type", Type::U8),
            get(3, "Transport Class Trigger", Type::U8),
            get(4, "Produced Connection ID", Type::U16),
            get(5, "Consumed Connection ID", Type::U16),
            get(6, "Initial Comm Characteristics", Type::U8),
            get(7, "Produced Connection Size", Type::U16),
            get(8, "Consumed Connection Size", Type::U16),
            set(9, "Expected Packet Rate", Type::U16),
            set(12, "Watchdog Timeout Action", Type::U8),
            get(13, "Produced Connection Path Length", Type::U16),
            set(14, "Produced Connection Path", Type::Bytes),
            get(15, "Consumed Connection Path Length", Type::U16),
            set(16, "Consumed Connection Path", Type::Bytes),
            set(17, "Production Inhibit Time", Type::U16),
        ],
    },
    Class {
        id: ACKNOWLEDGE_HANDLER,
        name: "Acknowledge Handler",
        revision: 1,
        attributes: &[
            set(1, "Acknowledge Timer", Type::U16),
            set(2, "Retry Limit", Type::U8),
            get(3, "COS Producing Connection Instance", Type::U16),
        ],
    },
];

pub fn classes(config: &Config) -> &'static [Class] {
    match CLASSES {
        [others @ .., _acknowledge_handler] if !config.change_of_state => others,
        _ => CLASSES,
    }
}

/// A number that changes when the stored settings do.
pub fn consistency(device: &Device) -> u16 {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_ARC);
    let mut digest = crc.digest();
    for (key, value) in device.settings().stored().iter() {
        digest.update(format!("{key}={value};").as_bytes());
    }
    digest.finalize()
}

pub struct Objects<'a> {
    pub connections: &'a mut Connections,
    pub config: &'a Config,
    /// The MAC ID that sent the request.
    pub sender: u8,
}

/// What one direction of a connection carries.
#[derive(Clone, Default)]
struct Payload {
    size: u16,
    path: Vec<u8>,
}

fn kind(instance: u16) -> Option<Kind> {
    Kind::ALL.into_iter().find(|&kind| kind as u16 == instance)
}

impl BusObjects for Objects<'_> {
    const NO_OBJECT: Status = Status::ObjectDoesNotExist;

    fn classes(&self) -> &'static [Class] {
        classes(self.config)
    }

    fn assemblies_are_settable(&self) -> bool {
        self.config.settable_assemblies
    }

    fn instances(&self, class: u16) -> Vec<u16> {
        match class {
            class::CONNECTION => self.connections.all().map(|(kind, _)| kind as u16).collect(),
            _ => vec![1],
        }
    }

    fn identity_status(&self, _: &Device) -> u16 {
        if self.connections.master.is_some() { identity::OWNED } else { 0 }
    }

    fn get(&self, device: &Device, Place { class, instance, attribute }: Place) -> Option<Value> {
        let connections = &self.connections;
        Some(match (class, attribute) {
            (class::IDENTITY, 9) => number(consistency(device)),
            (class::IDENTITY, 10) => number(device.setting(HEARTBEAT_INTERVAL)),
            (DEVICENET, 1) => number(connections.mac),
            (DEVICENET, 2) => number(device.settings().staged(can::BIT_RATE)),
            (DEVICENET, 3) => number(device.setting(BUS_OFF_RESTART)),
            (DEVICENET, 4) => number(connections.bus_offs),
            (DEVICENET, 5) => Value::Bytes(vec![connections.allocated, connections.master.unwrap_or(UNALLOCATED)]),
            (ACKNOWLEDGE_HANDLER, 1) => number(connections.acknowledge.timer),
            (ACKNOWLEDGE_HANDLER, 2) => number(connections.acknowledge.retry_limit),
            (ACKNOWLEDGE_HANDLER, 3) => number(Kind::ChangeOfState as u16),
            (class::CONNECTION, _) => self.connection_attribute(device, kind(instance)?, attribute)?,
            _ => return None,
        })
    }

    fn set(&mut self, device: &mut Device, Place { class, instance, attribute }: Place, value: Value) -> Handled {
        let given = value.number().unwrap_or(0);
        match (class, attribute, kind(instance)) {
            (class::IDENTITY, ..) => return progress(device.write_setting(HEARTBEAT_INTERVAL, given), None),
            (DEVICENET, 1, _) if given == i64::from(self.connections.mac) => {}
            (DEVICENET, 1, _) if device.drive().is_running() => return Err(Status::DeviceStateConflict.into()),
            (DEVICENET, 1, _) => return progress(device.write_setting_at_once(can::NODE, given), None),
            (DEVICENET, 2, _) => return progress(device.write_setting(can::BIT_RATE, given), None),
            (DEVICENET, 3, _) => return progress(device.write_setting(BUS_OFF_RESTART, given), None),
            (DEVICENET, 4, _) => self.connections.bus_offs = 0,
            (ACKNOWLEDGE_HANDLER, 1, _) if given == 0 => return Err(Status::InvalidAttributeValue.into()),
            (ACKNOWLEDGE_HANDLER, 1, _) => self.connections.acknowledge.timer = given as u16,
            (ACKNOWLEDGE_HANDLER, 2, _) => self.connections.acknowledge.retry_limit = given as u8,
            (class::CONNECTION, _, Some(kind)) => return self.set_connection(device, kind, attribute, value),
            _ => return Err(Status::AttributeNotSettable.into()),
        }
        DONE
    }

    fn service(&mut self, device: &mut Device, request: Request<'_>) -> Option<Handled> {
        let response = match (request.class, kind(request.instance), request.service) {
            (DEVICENET, Some(_), ALLOCATE) => self.connections.allocate(device, self.config, request.data),
            (DEVICENET, Some(_), RELEASE) => {
                self.connections.release_for(device, self.config, self.sender, request.data)
            }
            (class::CONNECTION, Some(kind), DELETE) => {
                self.connections.close(device, Connections::bits(kind));
                Ok(Vec::new())
            }
            (class::CONNECTION, Some(kind), service::RESET) => match (kind, self.connections.get(kind).state) {
                (Kind::Explicit, _) => Ok(Vec::new()),
                (_, State::Configuring) => Err(Status::ObjectStateConflict.into()),
                (_, State::Established) => Ok(Vec::new()),
                _ => self.establish(device, kind).map(|()| Vec::new()),
            },
            _ => return None,
        };
        Some(response.map(Progress::Done))
    }
}

impl Objects<'_> {
    fn connection_attribute(&self, device: &Device, kind: Kind, attribute: u16) -> Option<Value> {
        let connections = &self.connections;
        let connection = self.connections.get(kind);
        let polled = connections.has(choice::POLLED);
        let acknowledged = !connections.has(choice::NO_ACKNOWLEDGE);
        let assembly = |setting| {
            let instance: u16 = device.setting(setting);
            Payload {
                size: device.directory().layout(instance).map_or(0, |mapping| mapping.size as u16),
                path: path::to_attribute(class::ASSEMBLY, instance, ASSEMBLY_DATA, Format::Packed),
            }
        };
        let output = assembly(settings::OUTPUT_ASSEMBLY);
        let input = assembly(settings::INPUT_ASSEMBLY);
        let nothing = Payload::default();
        let id = |message: Message| message.id(connections.mac);
        let on_change = if connections.has(choice::CHANGE_OF_STATE) { 0x10 } else { 0 };
        let messages = Payload { size: self.config.explicit_size, path: Vec::new() };
        // Transport class and trigger, message groups, then the ID, size and path of each direction.
        let (trigger, groups, (produced_id, produced), (consumed_id, consumed)): (u8, u8, _, _) = match kind {
            Kind::Explicit => (0x83, 0x21, (id(Message::Response), messages.clone()), (id(Message::Request), messages)),
            Kind::Poll if polled => (0x83, 0x01, (id(Message::PollResponse), input), (id(Message::Poll), output)),
            Kind::Poll if acknowledged => {
                (0x82, 0x01, (id(Message::PollResponse), nothing), (id(Message::Poll), output))
            }
            Kind::Poll => (0x80, 0xF1, (NO_ID, nothing), (id(Message::Poll), output)),
            Kind::ChangeOfState if acknowledged => (
                on_change | 0x02,
                0x01,
                (id(Message::Change), input),
                (id(Message::Acknowledge), Payload { size: 0, path: vec![0x20, ACKNOWLEDGE_HANDLER as u8, 0x24, 1] }),
            ),
            Kind::ChangeOfState => (on_change, 0x0F, (id(Message::Change), input), (NO_ID, nothing)),
        };
        Some(match attribute {
            1 => number(connection.state as u8),
            2 => number(kind != Kind::Explicit),
            3 => number(trigger),
            4 => number(produced_id),
            5 => number(consumed_id),
            6 => number(groups),
            7 => number(produced.size),
            8 => number(consumed.size),
            9 => number(connection.rate),
            12 => number(connection.action as u8),
            13 => number(produced.path.len() as u16),
            14 => Value::Bytes(produced.path),
            15 => number(consumed.path.len() as u16),
            16 => Value::Bytes(consumed.path),
            17 => number(connection.inhibit),
            _ => return None,
        })
    }

    fn set_connection(&mut self, device: &mut Device, kind: Kind, attribute: u16, value: Value) -> Handled {
        let connection = *self.connections.get(kind);
        let given = value.number().unwrap_or(0) as u16;
        let conflict = Err(Status::ObjectStateConflict.into());
        let invalid = Err(Status::InvalidAttributeValue.into());
        match (attribute, kind, value) {
            (9, ..) if connection.state == State::TimedOut => return conflict,
            (9, ..) if given != 0 && given < connection.inhibit => return invalid,
            (9, ..) => {
                self.connections.get_mut(kind).rate = given;
                if connection.state == State::Configuring {
                    self.establish(device, kind)
                        .inspect_err(|_| self.connections.get_mut(kind).rate = connection.rate)?;
                } else if kind != Kind::ChangeOfState || !self.connections.has(choice::NO_ACKNOWLEDGE) {
                    self.connections.get_mut(kind).feed(device.now());
                }
                return Ok(Progress::Done(given.to_le_bytes().to_vec()));
            }
            (12, ..) => {
                self.connections.get_mut(kind).action = match (kind, given) {
                    (Kind::Explicit, 1) => TimeoutAction::AutoDelete,
                    (Kind::Explicit, 3) => TimeoutAction::DeferredDelete,
                    (Kind::Explicit, _) => return invalid,
                    (_, 0) => TimeoutAction::TimeOut,
                    (_, 1) if self.config.io_timeout_actions => TimeoutAction::AutoDelete,
                    (_, 2) if self.config.io_timeout_actions => TimeoutAction::AutoReset,
                    _ => return invalid,
                }
            }
            (14, Kind::Poll | Kind::ChangeOfState, Value::Bytes(path)) | (16, Kind::Poll, Value::Bytes(path)) => {
                let direction = if attribute == 14 { Direction::Input } else { Direction::Output };
                let setting = settings::assembly(direction);
                let instance = assembly_in(&path).ok_or(Status::InvalidAttributeValue)?;
                if device.setting(setting) == instance {
                    return DONE;
                }
                if self.connections.all().any(|(kind, open)| kind != Kind::Explicit && open.state != State::Configuring)
                {
                    return conflict;
                }
                return progress(device.write_setting(setting, instance.into()), None);
            }
            (17, Kind::ChangeOfState, _) if connection.rate != 0 && given > connection.rate => return invalid,
            (17, Kind::ChangeOfState, _) => self.connections.change.inhibit = given,
            _ => return Err(Status::AttributeNotSettable.into()),
        }
        DONE
    }

    fn establish(&mut self, device: &mut Device, kind: Kind) -> Result<(), Failure> {
        let output = device.chosen_assemblies().map(|pair| pair.output.clone()).map_err(|problem| {
            tracing::warn!("refusing an I/O connection: {problem}");
            Status::ObjectStateConflict
        })?;
        if kind == Kind::Poll {
            device.claim(self.sender.into(), kind.channel(), &output)?;
        }
        self.connections.establish(kind, device.now());
        Ok(())
    }
}

/// The assembly that a connection path names. Masters send both the packed and the padded form.
fn assembly_in(path: &[u8]) -> Option<u16> {
    [Format::Packed, Format::Padded].into_iter().find_map(|format| {
        match path::segments(path, format).collect::<Result<Vec<_>, _>>().ok()?.as_slice() {
            [
                Segment::Class(4),
                Segment::Instance(instance) | Segment::ConnectionPoint(instance),
                Segment::Attribute(3),
            ] => u16::try_from(*instance).ok(),
            _ => None,
        }
    })
}
