//! Explicit messages. Each fragment of a long one is acknowledged before the next is sent.

use std::time::Duration;

use bytes::Buf;
use driveport_device::{Device, Origin, Time, Watch};

use super::allocation::{ALLOCATE, Cause, RELEASE, refusal};
use super::connection::{Kind, State};
use super::fragment::{self, Progress as Fragment, Reassembly};
use super::objects::{DEVICENET, Objects};
use super::{Message, OVERSIZED_REQUESTS, Server};
use crate::cip::object::{Progress, Request, Waiting};
use crate::cip::router::Router;
use crate::cip::{Failure, Response, Status, service};

/// The bits of the header byte. The one between them is a transaction ID, which the reply repeats.
const FRAGMENTED: u8 = 0x80;
const MAC: u8 = 0x3F;
const ERROR_RESPONSE: u8 = 0x14;
const NO_ADDITIONAL_CODE: u8 = 0xFF;
const FRAGMENT_SIZE: usize = 6;
const ACCEPTED: u8 = 0;
const TOO_MUCH_DATA: u8 = 1;
const ACKNOWLEDGE_WAIT: Duration = Duration::from_millis(1200);

/// A long response on its way.
struct Outgoing {
    header: u8,
    body: Vec<u8>,
    index: usize,
    /// When to send the fragment again or, if that has been done, to give up.
    deadline: Time,
    retried: bool,
}

/// A request that waits for its answer, with the header and service code that the response repeats.
#[derive(Clone, Copy)]
struct Unanswered {
    header: u8,
    code: u8,
    waiting: Waiting,
}

/// The message body format, which gives the sizes of the class and the instance.
#[derive(Clone, Copy)]
enum BodyFormat {
    Class8Instance8,
    Class8Instance16,
}

#[derive(Default)]
pub struct Exchange {
    incoming: Reassembly,
    waiting: Option<Unanswered>,
    outgoing: Option<Outgoing>,
}

impl Exchange {
    pub fn cancel(&mut self, device: &mut Device) {
        if let Some(request) = self.waiting.take() {
            device.abandon(request.waiting.ticket);
        }
        self.outgoing = None;
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_none() && self.outgoing.is_none()
    }

    pub fn deadline(&self) -> Option<Time> {
        self.outgoing.as_ref().map(|outgoing| outgoing.deadline)
    }
}

fn body(code: u8, response: Response) -> Vec<u8> {
    match response {
        Ok(data) => [vec![code | service::REPLY], data].concat(),
        Err(failure) => vec![
            ERROR_RESPONSE | service::REPLY,
            failure.status as u8,
            failure.extended.first().map_or(NO_ADDITIONAL_CODE, |&code| code as u8),
        ],
    }
}

fn parse(code: u8, mut data: &[u8], format: BodyFormat) -> Result<Request<'_>, Failure> {
    let class = data.try_get_u8()?.into();
    let instance = match format {
        BodyFormat::Class8Instance8 => data.try_get_u8()?.into(),
        BodyFormat::Class8Instance16 => data.try_get_u16_le()?,
    };
    let has_attribute = matches!(code, service::GET_ATTRIBUTE_SINGLE | service::SET_ATTRIBUTE_SINGLE);
    let attribute = if has_attribute { Some(data.try_get_u8()?.into()) } else { None };
    Ok(Request { service: code, class, instance, attribute, data })
}

impl Server {
    /// The unconnected port takes only Allocate and Release, in one frame, with an 8-bit instance.
    pub(super) fn handle_unconnected(&mut self, device: &mut Device, data: &[u8]) {
        let &[header @ ..FRAGMENTED, code @ ..service::REPLY, ref rest @ ..] = data else { return };
        let response = match (code, parse(code, rest, BodyFormat::Class8Instance8)) {
            (ALLOCATE, Ok(Request { class: DEVICENET, instance: 1, data, .. })) => {
                self.connections.allocate(device, &self.config, data)
            }
            (RELEASE, Ok(Request { class: DEVICENET, instance: 1, data, .. })) => {
                self.connections.release_for(device, &self.config, header & MAC, data)
            }
            (ALLOCATE | RELEASE, parsed) => Err(parsed.err().unwrap_or(Status::ObjectDoesNotExist.into())),
            _ => Err(refusal(Status::InvalidParameter, Cause::NotAllocateOrRelease)),
        };
        if self.connections.explicit.state == State::NonExistent {
            self.explicit.cancel(device);
        }
        self.send(Message::Response, &[&[header], &body(code, response)]);
    }

    pub(super) fn handle_request(&mut self, device: &mut Device, data: &[u8]) {
        let &[header, second, ref rest @ ..] = data else { return };
        if self.connections.explicit.state == State::NonExistent || self.connections.master != Some(header & MAC) {
            return;
        }
        if self.connections.explicit.is_outdated(device) {
            return;
        }
        self.connections.explicit.state = State::Established;
        self.connections.explicit.feed(device.now());
        if header & FRAGMENTED == 0 {
            self.explicit.incoming.discard();
            return self.execute(device, header, second, rest);
        }
        if second >= fragment::ACKNOWLEDGE {
            return self.handle_fragment_acknowledge(device.now(), second & fragment::COUNT, rest);
        }
        let progress = self.explicit.incoming.push(second, rest, self.config.explicit_size.into());
        let status = match progress {
            Fragment::Discarded => return,
            Fragment::TooLong => TOO_MUCH_DATA,
            // A master repeats a fragment when our acknowledgement was lost.
            Fragment::More | Fragment::Complete | Fragment::Repeated => ACCEPTED,
        };
        self.send(Message::Response, &[&[header, fragment::ACKNOWLEDGE | second & fragment::COUNT, status]]);
        match (progress, self.explicit.incoming.message().to_vec().split_first()) {
            (Fragment::Complete, Some((&code, rest))) => self.execute(device, header & !FRAGMENTED, code, rest),
            (Fragment::TooLong, _) => device.count(OVERSIZED_REQUESTS),
            _ => {}
        }
    }

    /// A master has one request open at a time, so a new one ends the last.
    fn execute(&mut self, device: &mut Device, header: u8, code: u8, rest: &[u8]) {
        if code & service::REPLY != 0 {
            return;
        }
        self.explicit.cancel(device);
        let origin = Origin {
            host: (header & MAC).into(),
            watch: device.control_watch(Watch::Connection(Kind::Explicit.channel())),
        };
        let mut bus = Objects { connections: &mut self.connections, config: &self.config, sender: header & MAC };
        let mut router = Router { device, bus: &mut bus, identity: &self.identity, reset: self.config.reset, origin };
        let format =
            if self.config.wide_instances { BodyFormat::Class8Instance16 } else { BodyFormat::Class8Instance8 };
        match parse(code, rest, format).and_then(|request| router.execute(request)) {
            Ok(Progress::Waiting(waiting)) => self.explicit.waiting = Some(Unanswered { header, code, waiting }),
            Ok(Progress::Done(data)) => self.respond(device.now(), header, code, Ok(data)),
            Err(failure) => self.respond(device.now(), header, code, Err(failure)),
        }
    }

    fn respond(&mut self, now: Time, header: u8, code: u8, response: Response) {
        let fits = |data: Vec<u8>| {
            if data.len() < self.config.explicit_size.into() { Ok(data) } else { Err(Status::ReplyDataTooLarge.into()) }
        };
        let body = body(code, response.and_then(fits));
        if body.len() < 8 {
            return self.send(Message::Response, &[&[header], &body]);
        }
        self.send_fragment(Outgoing {
            header: header | FRAGMENTED,
            body,
            index: 0,
            deadline: now + ACKNOWLEDGE_WAIT,
            retried: false,
        });
    }

    fn send_fragment(&mut self, outgoing: Outgoing) {
        if let Some((byte, piece)) = fragment::nth(&outgoing.body, FRAGMENT_SIZE, outgoing.index) {
            self.send(Message::Response, &[&[outgoing.header, byte], piece]);
            self.explicit.outgoing = Some(outgoing);
        }
    }

    fn handle_fragment_acknowledge(&mut self, now: Time, count: u8, status: &[u8]) {
        if let Some(outgoing) =
            self.explicit.outgoing.take_if(|outgoing| outgoing.index as u8 & fragment::COUNT == count)
            && status == [ACCEPTED]
        {
            self.send_fragment(Outgoing {
                index: outgoing.index + 1,
                deadline: now + ACKNOWLEDGE_WAIT,
                retried: false,
                ..outgoing
            });
        }
    }

    pub(super) fn advance_explicit(&mut self, device: &mut Device) {
        let now = device.now();
        if let Some(Unanswered { header, code, waiting }) = self.explicit.waiting
            && let Some(response) = waiting.resume(device)
        {
            self.explicit.waiting = None;
            self.respond(now, header, code, response);
        }
        if let Some(outgoing) =
            self.explicit.outgoing.take_if(|outgoing| outgoing.deadline <= now).filter(|outgoing| !outgoing.retried)
        {
            self.send_fragment(Outgoing { deadline: now + ACKNOWLEDGE_WAIT, retried: true, ..outgoing });
        }
    }
}
