//! Message Router requests and replies, and the two services that wrap others: Unconnected_Send and
//! Multiple Service Packet.

use std::collections::VecDeque;

use bytes::{Buf, BufMut};
use driveport_device::Device;

use super::forward_open::{check_key, check_port};
use super::objects::CONNECTION_MANAGER;
use crate::cip::object::{BusObjects, Handled, Progress, Request, Waiting};
use crate::cip::path::{self, Format, Key, Segment};
use crate::cip::router::Router;
use crate::cip::{Failure, Response, Status, class, service};

const UNCONNECTED_SEND: u8 = 0x52;
/// The most embedded requests that run in one turn, so that a long packet does not hold up cyclic data.
const REQUESTS_PER_TURN: usize = 8;

/// How a request reached the Message Router.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Arrival {
    Connected,
    Unconnected,
    /// Inside an Unconnected_Send, which may not hold another.
    Routed,
}

struct Queued {
    message: Vec<u8>,
    /// Whether it may end in a stray empty route.
    stray_route: bool,
}

/// An explicit message on its way to a reply.
pub struct Job {
    requests: VecDeque<Queued>,
    /// The service code of the request that waits.
    waiting: Option<(u8, Waiting)>,
    replies: Vec<Vec<u8>>,
    is_multiple: bool,
    /// The longest reply that the requester can take.
    limit: usize,
}

impl Job {
    pub fn connected(message: &[u8], limit: usize) -> Self {
        Self::new(message, Arrival::Connected, limit)
    }

    /// Some clients append an empty route, two zero bytes, to every unconnected request.
    pub fn unconnected(message: &[u8], limit: usize) -> Self {
        Self::new(message, Arrival::Unconnected, limit)
    }

    fn new(message: &[u8], arrival: Arrival, limit: usize) -> Self {
        let mut job = Self { requests: VecDeque::new(), waiting: None, replies: Vec::new(), is_multiple: false, limit };
        if let Err((code, failure)) = job.enqueue(message, arrival) {
            job.replies.push(encode(code, Err(failure)));
        }
        job
    }

    /// Queues the requests in a message. An error comes with the service code to answer under.
    fn enqueue(&mut self, message: &[u8], arrival: Arrival) -> Result<(), (u8, Failure)> {
        let stray_route = arrival == Arrival::Unconnected;
        match parse(message) {
            Ok((Request { service: UNCONNECTED_SEND, class: CONNECTION_MANAGER, instance: 1, data, .. }, _))
                if arrival != Arrival::Routed =>
            {
                self.enqueue(routed_message(data).map_err(|failure| (UNCONNECTED_SEND, failure))?, Arrival::Routed)
            }
            Ok((
                Request {
                    service: code @ service::MULTIPLE_SERVICE_PACKET,
                    class: class::MESSAGE_ROUTER,
                    instance: 1,
                    data,
                    ..
                },
                _,
            )) => {
                let embedded = embedded_messages(data).map_err(|failure| (code, failure))?;
                let last = embedded.len().saturating_sub(1);
                self.requests = embedded
                    .into_iter()
                    .enumerate()
                    .map(|(index, message)| Queued {
                        message: message.to_vec(),
                        stray_route: stray_route && index == last,
                    })
                    .collect();
                self.is_multiple = true;
                Ok(())
            }
            _ => {
                self.requests.push_back(Queued { message: message.to_vec(), stray_route });
                Ok(())
            }
        }
    }

    /// Runs requests until one has to wait or the turn is over. Gives the reply when all are done.
    pub fn run<B: BusObjects>(&mut self, router: &mut Router<'_, B>) -> Option<Vec<u8>> {
        if let Some((code, waiting)) = self.waiting {
            self.replies.push(encode(code, waiting.resume(router.device)?));
            self.waiting = None;
        }
        for _ in 0..REQUESTS_PER_TURN {
            let Some(Queued { message, stray_route }) = self.requests.pop_front() else { break };
            let code = message.first().copied().unwrap_or(0);
            let handled = match (execute(router, &message), message.strip_suffix(&[0, 0])) {
                (Err(Failure { status: Status::TooMuchData, .. }), Some(trimmed)) if stray_route => {
                    execute(router, trimmed)
                }
                (handled, _) => handled,
            };
            match handled {
                Ok(Progress::Waiting(waiting)) => {
                    self.waiting = Some((code, waiting));
                    return None;
                }
                Ok(Progress::Done(data)) => self.replies.push(encode(code, Ok(data))),
                Err(failure) => self.replies.push(encode(code, Err(failure))),
            }
        }
        if self.can_go_on() {
            return None;
        }
        let reply = if self.is_multiple { multiple_reply(&self.replies) } else { self.replies.pop()? };
        let code = reply.first().copied().unwrap_or(0);
        Some(if reply.len() <= self.limit { reply } else { encode(code, Err(Status::ReplyDataTooLarge.into())) })
    }

    /// Whether it stopped only because its turn was over.
    pub fn can_go_on(&self) -> bool {
        self.waiting.is_none() && !self.requests.is_empty()
    }

    pub fn abandon(self, device: &mut Device) {
        if let Some((_, waiting)) = self.waiting {
            device.abandon(waiting.ticket);
        }
    }
}

fn execute<B: BusObjects>(router: &mut Router<'_, B>, message: &[u8]) -> Handled {
    let (request, key) = parse(message)?;
    if let Some(key) = key {
        check_key(key, router.identity, router.device)?;
    }
    router.execute(request)
}

fn parse(mut message: &[u8]) -> Result<(Request<'_>, Option<Key>), Failure> {
    let bad_path = |_| Status::PathSegmentError;
    let service = message.try_get_u8().map_err(bad_path)?;
    let words = message.try_get_u8().map_err(bad_path)?;
    let path = message.split_off(..usize::from(words) * 2).ok_or(Status::PathSegmentError)?;
    let mut key = None;
    let mut class = None;
    let mut instance = None;
    let mut attribute = None;
    let narrow = |id: u32, status: Status| u16::try_from(id).map(Some).map_err(|_| status);
    for segment in path::segments(path, Format::Padded) {
        match (segment, class, instance, attribute) {
            (Ok(Segment::Key(given)), None, ..) => key = Some(given),
            (Ok(Segment::Class(id)), None, ..) => class = narrow(id, Status::PathDestinationUnknown)?,
            (Ok(Segment::Instance(id) | Segment::ConnectionPoint(id)), Some(_), None, None) => {
                instance = narrow(id, Status::PathDestinationUnknown)?
            }
            (Ok(Segment::Attribute(id)), Some(_), _, None) => attribute = narrow(id, Status::AttributeNotSupported)?,
            _ => return Err(Status::PathSegmentError.into()),
        }
    }
    let class = class.ok_or(Status::PathSegmentError)?;
    Ok((Request { service, class, instance: instance.unwrap_or(0), attribute, data: message }, key))
}

/// The message inside an Unconnected_Send whose route ends at this device.
fn routed_message(mut data: &[u8]) -> Result<&[u8], Failure> {
    let _timing = data.try_get_u16_le()?;
    let size = usize::from(data.try_get_u16_le()?);
    let message = data.split_off(..size).filter(|message| !message.is_empty()).ok_or(Status::NotEnoughData)?;
    let route = data.get(size % 2 + 2..).unwrap_or_default();
    for segment in path::segments(route, Format::Padded) {
        let Ok(Segment::Port { port, link }) = segment else { return Err(Status::PathSegmentError.into()) };
        check_port(port, link).map_err(|refused| Failure { data: vec![(route.len() / 2) as u8], ..refused.into() })?;
    }
    Ok(message)
}

fn embedded_messages(data: &[u8]) -> Result<Vec<&[u8]>, Failure> {
    let mut table = data;
    let count = table.try_get_u16_le()?;
    let starts = (0..count).map(|_| table.try_get_u16_le().map(usize::from)).collect::<Result<Vec<_>, _>>()?;
    let ends = starts.iter().copied().skip(1).chain([data.len()]);
    let after_table = data.len() - table.len();
    let message =
        |(&start, end)| data.get(start..end).filter(|message: &&[u8]| start >= after_table && !message.is_empty());
    starts.iter().zip(ends).map(message).collect::<Option<_>>().ok_or(Status::InvalidParameter.into())
}

fn multiple_reply(replies: &[Vec<u8>]) -> Vec<u8> {
    let mut data = Vec::new();
    data.put_u16_le(replies.len() as u16);
    let mut offset = 2 + 2 * replies.len();
    for reply in replies {
        data.put_u16_le(offset as u16);
        offset += reply.len();
    }
    data.extend(replies.iter().flatten());
    let all_succeeded = replies.iter().all(|reply| reply.get(2) == Some(&0));
    encode(
        service::MULTIPLE_SERVICE_PACKET,
        if all_succeeded { Ok(data) } else { Err(Failure { data, ..Status::EmbeddedServiceError.into() }) },
    )
}

fn encode(code: u8, response: Response) -> Vec<u8> {
    let (status, extended, data) = response
        .map_or_else(|failure| (failure.status as u8, failure.extended, failure.data), |data| (0, Vec::new(), data));
    let mut reply = Vec::with_capacity(4 + 2 * extended.len() + data.len());
    reply.extend([code | service::REPLY, 0, status, extended.len() as u8]);
    reply.extend(extended.into_iter().flat_map(u16::to_le_bytes).chain(data));
    reply
}
