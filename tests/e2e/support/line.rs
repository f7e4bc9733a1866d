//! A Modbus line on virtual time, with the simulated drive at its far end.

use std::collections::VecDeque;
use std::time::Duration;

use driveport_device::{Device, Time};
use driveport_device_file::Spec;
use driveport_modbus_drive::{Failure, ModbusDrive, Request, Response, Slave, Transaction};

const TURNAROUND: Duration = Duration::from_millis(10);
const TIMEOUT: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Answered,
    RequestLost,
    ResponseLost,
}

pub struct Line {
    pub slave: Slave,
    pub fate: Box<dyn FnMut(&Request) -> Fate>,
    /// The last requests that went out.
    pub requests: Vec<Request>,
    waiting: VecDeque<Transaction>,
    on_the_wire: Option<(Time, bool, Response)>,
}

impl Line {
    pub fn new(spec: &Spec) -> Self {
        let slave = spec.drive.slave(Time::ZERO).unwrap();
        Self {
            slave,
            fate: Box::new(|_| Fate::Answered),
            requests: Vec::new(),
            waiting: VecDeque::new(),
            on_the_wire: None,
        }
    }

    pub fn receive(&mut self, device: &mut Device, now: Time) {
        self.slave.advance(now);
        if let Some((_, is_command, response)) = self.on_the_wire.take_if(|pending| pending.0 <= now) {
            device.link_as::<ModbusDrive>().unwrap().finish(is_command, response);
        }
    }

    pub fn send(&mut self, device: &mut Device) {
        while let Some(transaction) = device.link_as::<ModbusDrive>().unwrap().poll_transaction() {
            if transaction.is_command {
                self.waiting.push_front(transaction)
            } else {
                self.waiting.push_back(transaction)
            }
        }
        let Some(Transaction { is_command, request, .. }) = self.waiting.pop_front_if(|_| self.on_the_wire.is_none())
        else {
            return;
        };
        let (fate, now) = ((self.fate)(&request), device.now());
        let answer = (fate != Fate::RequestLost).then(|| self.slave.handle(&request, now).map_err(Failure::Exception));
        self.on_the_wire = Some(match answer.filter(|_| fate == Fate::Answered) {
            Some(response) => (now + TURNAROUND, is_command, response),
            None => (now + TIMEOUT, is_command, Err(Failure::NoAnswer)),
        });
        if self.requests.len() == 10_000 {
            self.requests.drain(..5000);
        }
        self.requests.push(request);
    }

    pub fn deadline(&self) -> Option<Time> {
        self.on_the_wire.as_ref().map(|pending| pending.0)
    }

    /// The values of the writes that started at this register.
    pub fn writes(&self, register: u16) -> Vec<Vec<u16>> {
        let values = |request: &Request| match request {
            Request::Write(first, values) if *first == register => Some(values.clone()),
            _ => None,
        };
        self.requests.iter().filter_map(values).collect()
    }
}
