//! The Connection Manager, class 06h: opening and closing connections.

use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut};
use driveport_device::{Device, Mapping};
use driveport_sdk::advert::Direction;
use driveport_sdk::{Loss, Refusal};

use super::IO_PORT;
use super::connection::{
    Assembly, Connection, FIRST_PACKET_GRACE, Kind, OUTPUT_HEADER, Producer, SEQUENCE_COUNT, TimeoutAction,
};
use super::encapsulation::MAX_MESSAGE;
use super::forward_open::{Delivery, ForwardOpen, OpenService, Reason, Refused, Triad};
use super::objects::Objects;
use crate::cip::{Failure, Response, Status, class};

const SERVER: u8 = 0x80;
const TRIGGER: u8 = 0x70;
const TRANSPORT_CLASS: u8 = 0x0F;
const MAX_MULTIPLIER: u8 = 7;
/// The smallest Class 3 connection that can carry a sequence count and an error reply.
const MIN_MESSAGE: usize = 6;

/// The Connection Manager's attributes 1 to 8, less one.
#[derive(Clone, Copy)]
pub enum Counter {
    OpenRequests,
    OpenFormatRejects,
    OpenResourceRejects,
    OpenOtherRejects,
    CloseRequests,
    CloseFormatRejects,
    CloseOtherRejects,
    Timeouts,
}

/// What an accepted request connects to.
struct Plan {
    kind: Kind,
    output: Option<Assembly>,
    input: Option<Assembly>,
}

impl Objects<'_> {
    pub(super) fn forward_open(&mut self, device: &mut Device, data: &[u8], service: OpenService) -> Response {
        let request = ForwardOpen::parse(data, service);
        // A request with a stray route is tried again without it, and counted then.
        if !matches!(request, Err(Failure { status: Status::TooMuchData, .. })) {
            self.connections.count(Counter::OpenRequests);
        }
        let request = request.inspect_err(|_| self.connections.count(Counter::OpenFormatRejects))?;
        self.open(device, &request).map_err(|refused| {
            let words = format!("Forward_Open refused: {}", refused.words);
            if self.connections.last_refusal.as_ref() != Some(&words) {
                tracing::warn!("{words} (from {}, status {:04X}h)", self.peer, refused.reason as u16);
            }
            self.connections.last_refusal = Some(words);
            self.connections.count(if refused.reason == Reason::OutOfConnections {
                Counter::OpenResourceRejects
            } else {
                Counter::OpenOtherRejects
            });
            Failure { data: request.triad.reply(), ..refused.into() }
        })
    }

    fn open(&mut self, device: &mut Device, request: &ForwardOpen<'_>) -> Result<Vec<u8>, Refused> {
        let Plan { kind, output, input } = self.plan(device, request)?;
        let slot = self
            .connections
            .free_slot(kind)
            .ok_or_else(|| Reason::OutOfConnections.because("every connection is in use"))?;
        let mut connection = Connection {
            kind,
            triad: request.triad,
            link: self.link,
            host: self.peer,
            consumed_id: self.connections.new_id(),
            produced_id: request.input_id,
            transport: request.transport,
            consumed_size: request.output.size,
            produced_size: request.input.size,
            rpi: request.output.rpi,
            multiplier: 4 << request.multiplier,
            deadline: None,
            action: TimeoutAction::Delete,
            timed_out: false,
            output,
            input: input.as_ref().map(|input| input.instance),
            producer: None,
            last_sequence: None,
            running: false,
            last_reply: None,
        };
        connection.deadline = Some(device.now() + connection.timeout().max(FIRST_PACKET_GRACE));
        if let Some(Assembly { mapping, .. }) = &connection.output {
            device.claim(self.peer.to_bits(), connection.channel(), mapping).map_err(|refusal| match refusal {
                Refusal::OtherMaster => Reason::OwnershipConflict.because("another master controls the drive"),
                _ => Reason::NoApplicationData.because("the adapter is restarting or shutting down"),
            })?;
        }
        if let Some(Assembly { instance, mapping }) = input {
            let producer = self.producer(device, request, instance, mapping);
            connection.producer = Some(producer.key);
            connection.produced_id = producer.id;
            let destination = producer.destination;
            self.multicast = destination.ip().is_multicast().then_some(destination);
        }

        let mut reply = Vec::new();
        reply.put_u32_le(connection.consumed_id);
        reply.put_u32_le(connection.produced_id);
        request.triad.put(&mut reply);
        reply.put_u32_le(request.output.rpi.as_micros() as u32);
        reply.put_u32_le(request.input.rpi.as_micros() as u32);
        reply.put_u16_le(0);
        self.connections.insert(slot, connection);
        Ok(reply)
    }

    /// The producer for a new connection: the multicast one that already sends this input, or a new one.
    fn producer(
        &mut self,
        device: &Device,
        request: &ForwardOpen<'_>,
        instance: u16,
        mapping: Arc<Mapping>,
    ) -> Producer {
        let multicast = request.input.delivery == Delivery::Multicast;
        if multicast && let Some(shared) = self.connections.multicast_producer(instance) {
            return shared.clone();
        }
        let key = self.connections.new_id();
        let (id, destination) = if multicast {
            (key, SocketAddrV4::new(self.connections.free_group(&self.interface), IO_PORT))
        } else {
            // Only the port is taken from the request, so that nobody can aim this device at a third host.
            let port = self.t_to_o.map(|address| address.port()).filter(|&port| port != 0).unwrap_or(IO_PORT);
            (request.input_id, SocketAddrV4::new(self.peer, port))
        };
        let producer = Producer {
            key,
            id,
            source: self.interface.address,
            destination,
            instance,
            mapping,
            rpi: request.input.rpi,
            next: device.now(),
            sequence: 0,
        };
        self.connections.producers.push(producer.clone());
        producer
    }

    fn plan(&self, device: &Device, request: &ForwardOpen<'_>) -> Result<Plan, Refused> {
        let ForwardOpen { output, input, transport, multiplier, .. } = *request;
        let is_duplicate = self.connections.iter().any(|(_, open)| open.triad == request.triad && !open.timed_out);
        Reason::NullOpenNotSupported
            .unless((output.delivery, input.delivery) != (Delivery::Null, Delivery::Null), || {
                "a null Forward_Open has nothing to configure".into()
            })?;
        Reason::Duplicate.unless(!is_duplicate, || "this connection is already open".into())?;
        let (class, points) = request.application_path(self.identity, device)?;
        Reason::MultiplierNotSupported
            .unless(multiplier <= MAX_MULTIPLIER, || format!("timeout multiplier {multiplier} is reserved"))?;
        Reason::RedundantOwner.unless(!output.redundant_owner, || "redundant owners are not supported".into())?;
        Reason::InvalidOutputType
            .unless(output.delivery == Delivery::PointToPoint, || "output must be point to point".into())?;
        match transport & TRANSPORT_CLASS {
            1 => self.plan_io(device, request, class, &points),
            3 => {
                Reason::DirectionNotSupported.unless(transport & SERVER != 0, || {
                    "a Class 3 connection must name this device as the server".into()
                })?;
                Reason::InvalidInputType.unless(input.delivery == Delivery::PointToPoint, || {
                    "Class 3 replies must be point to point".into()
                })?;
                let to_router = (class, points.as_slice()) == (class::MESSAGE_ROUTER.into(), &[1]);
                Reason::InvalidApplicationPath
                    .unless(to_router, || "a Class 3 connection must go to the Message Router".into())?;
                Reason::RpiNotSupported
                    .unless(!output.rpi.is_zero(), || "a packet interval of 0 cannot be supervised".into())?;
                for (reason, size) in [(Reason::InvalidOutputSize, output.size), (Reason::InvalidInputSize, input.size)]
                {
                    if !(MIN_MESSAGE..=MAX_MESSAGE).contains(&size.into()) {
                        let words = format!("message size {size}, expected {MIN_MESSAGE} to {MAX_MESSAGE}");
                        return Err(Refused { expected: Some(MAX_MESSAGE as u16), ..reason.because(words) });
                    }
                }
                Ok(Plan { kind: Kind::Explicit, output: None, input: None })
            }
            other => {
                Err(Reason::TransportClassNotSupported.because(format!("transport class {other}, expected 1 or 3")))
            }
        }
    }

    fn plan_io(&self, device: &Device, request: &ForwardOpen<'_>, class: u32, points: &[u32]) -> Result<Plan, Refused> {
        let ForwardOpen { output, input, transport, .. } = *request;
        Reason::TriggerNotSupported
            .unless(transport & TRIGGER == 0, || "only the cyclic trigger is supported".into())?;
        Reason::InvalidInputType
            .unless(matches!(input.delivery, Delivery::PointToPoint | Delivery::Multicast), || {
                "input must be point to point or multicast".into()
            })?;
        // There is nothing to configure, so any configuration instance will do.
        let (consumed, produced) = match *points {
            [_, consumed, produced] | [consumed, produced] if class == u32::from(class::ASSEMBLY) => {
                (consumed, produced)
            }
            _ => {
                return Err(
                    Reason::InvalidApplicationPath.because("the path must name an output and an input assembly")
                );
            }
        };
        Reason::NoApplicationData
            .unless(device.failure().is_none(), || "a plugin has failed; reset the adapter".into())?;
        let kind = if consumed == u32::from(self.config.input_only) {
            Kind::InputOnly
        } else if consumed == u32::from(self.config.listen_only) {
            Kind::ListenOnly
        } else {
            Kind::Owner
        };
        let consumes = if kind == Kind::Owner { Some(assembly(device, consumed, Direction::Output)?) } else { None };
        let produces = assembly(device, produced, Direction::Input)?;
        match &consumes {
            Some(consumes) => check_size(Reason::InvalidOutputSize, "output", output.size, consumes, OUTPUT_HEADER)?,
            // A heartbeat carries no data, with or without the headers.
            None if [0, SEQUENCE_COUNT, OUTPUT_HEADER].contains(&output.size.into()) => {}
            None => {
                return Err(Refused {
                    expected: Some(SEQUENCE_COUNT as u16),
                    ..Reason::InvalidOutputSize.because(format!("heartbeat size {}, expected 2", output.size))
                });
            }
        }
        check_size(Reason::InvalidInputSize, "input", input.size, &produces, SEQUENCE_COUNT)?;
        let shortest = output.rpi.min(input.rpi);
        let limit = self.config.min_rpi.max(Duration::from_micros(1));
        Reason::RpiNotSupported
            .unless(shortest >= limit, || format!("packet interval {shortest:?}, expected at least {limit:?}"))?;
        if input.delivery == Delivery::Multicast
            && let Some(shared) = self.connections.multicast_producer(produces.instance)
        {
            Reason::IncompatibleMulticastRpi.unless(shared.rpi == input.rpi, || {
                format!("packet interval {:?}, but this input is already multicast every {:?}", input.rpi, shared.rpi)
            })?;
        }
        let has_source = kind != Kind::ListenOnly || self.connections.is_produced(produces.instance);
        Reason::NothingToListenTo
            .unless(has_source, || format!("listen-only needs another connection to assembly {produced}"))?;
        Ok(Plan { kind, output: consumes, input: Some(produces) })
    }

    pub(super) fn forward_close(&mut self, device: &mut Device, mut data: &[u8]) -> Response {
        self.connections.count(Counter::CloseRequests);
        let triad = data.try_get_u16_le().map_err(Failure::from).and_then(|_timing| Triad::parse(&mut data));
        let triad = triad.inspect_err(|_| self.connections.count(Counter::CloseFormatRejects))?;
        let found = self
            .connections
            .iter()
            .find(|(_, open)| open.triad == triad)
            .map(|(slot, open)| (slot, open.host, open.kind));
        let failure: Failure = match found {
            Some((slot, host, kind)) if host == self.peer => {
                self.connections.close(device, slot, if kind.is_io() { Loss::IoClosed } else { Loss::ExplicitClosed });
                return Ok(triad.reply());
            }
            Some(_) => Status::PrivilegeViolation.into(),
            None => Reason::NotFound.because("").into(),
        };
        self.connections.count(Counter::CloseOtherRejects);
        Err(Failure { data: triad.reply(), ..failure })
    }
}

fn assembly(device: &Device, instance: u32, direction: Direction) -> Result<Assembly, Refused> {
    let candidates = || device.directory().layouts().filter(|(_, layout, _)| layout.direction == direction);
    candidates()
        .find(|&(candidate, ..)| u32::from(candidate) == instance)
        .map(|(instance, _, mapping)| Assembly { instance, mapping: mapping.clone() })
        .ok_or_else(|| {
            let (reason, name) = if direction == Direction::Output {
                (Reason::InvalidConsumingPath, "output")
            } else {
                (Reason::InvalidProducingPath, "input")
            };
            let known: Vec<String> = candidates().map(|(candidate, ..)| candidate.to_string()).collect();
            reason.because(format!(
                "profile {} has no {name} assembly {instance}, only {}",
                device.profile().name,
                known.join(", ")
            ))
        })
}

fn check_size(
    reason: Reason,
    name: &str,
    size: u16,
    Assembly { instance, mapping }: &Assembly,
    header: usize,
) -> Result<(), Refused> {
    let expected = (mapping.size + header) as u16;
    let words = || {
        format!(
            "{name} size {size}, expected {expected} for assembly {instance} ({} bytes of data and {header} of header)",
            mapping.size
        )
    };
    reason.unless(size == expected, words).map_err(|refused| Refused { expected: Some(expected), ..refused })
}
