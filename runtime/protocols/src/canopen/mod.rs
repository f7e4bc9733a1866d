//! A CANopen device, as CiA 301 defines it. This file holds network management, and ties the services together.
//!
//! CANopen has no connections, so whoever writes the control word is the master. It is lost when its heartbeat,
//! guarding or supervised PDOs cease, when it takes the node out of the operational state, and on bus-off.

mod abort;
mod communication;
mod dictionary;
mod eds;
mod emergency;
mod error_control;
mod objects;
mod pdo;
mod sdo;
mod setup;

use std::time::Duration;

use driveport_device::{Device, Led, Leds, Origin, Restart, Time, Watch, earliest};
use driveport_sdk::{Loss, Master};

pub use abort::Abort;
pub use eds::eds;
pub use objects::{Row, communication_objects};
pub use setup::{is_from_settings, problems, settings};

use crate::Identity;
use crate::can::{self, BusState, Frame, Node, Outbox};
use communication::{Parameters, identifier};
use error_control::ErrorControl;
use pdo::{KINDS, Pdo};

const NMT: u16 = 0;
/// The identifier of SDO responses, less the node ID.
pub const SDO_RESPONSE: u16 = 0x580;
/// The identifier of SDO requests, less the node ID.
pub const SDO_REQUEST: u16 = 0x600;

/// The commands of network management.
const START: u8 = 1;
const STOP: u8 = 2;
const ENTER_PRE_OPERATIONAL: u8 = 128;
const RESET_NODE: u8 = 129;
const RESET_COMMUNICATION: u8 = 130;

/// The values of Error behaviour (1029h) that change the NMT state.
const ON_ERROR_PRE_OPERATIONAL: u32 = 0;
const ON_ERROR_STOPPED: u32 = 2;

/// What a device file says about CANopen, beyond its settings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Config {
    /// Whether a PDO that has a default mapping must keep its first entry.
    pub fixed_first_entries: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Nmt {
    Stopped = 4,
    Operational = 5,
    PreOperational = 127,
}

/// One node.
pub struct Server {
    identity: Identity,
    config: Config,
    node: u8,
    nmt: Nmt,
    bus: BusState,
    /// The communication parameters before anything stored or written applies.
    initial: Parameters,
    parameters: Parameters,
    pdos: [Pdo; KINDS.len()],
    sdo: sdo::Sdo,
    access: Option<dictionary::Access>,
    error_control: ErrorControl,
    emergencies: emergency::Emergencies,
    /// An error that is over as soon as it has been announced.
    incident: u16,
    /// The standing reason why the master counts as lost.
    held: Option<Loss>,
    filter_changed: bool,
    outbox: Outbox,
}

fn origin(device: &Device) -> Origin {
    Origin { host: 0, watch: device.control_watch(Watch::Unwatched) }
}

impl Server {
    /// A node that has just booted, and is pre-operational.
    pub fn new(identity: Identity, config: Config, device: &mut Device) -> Self {
        let mut server = Self {
            identity,
            config,
            node: 0,
            nmt: Nmt::PreOperational,
            bus: BusState::Active,
            initial: Parameters::default(),
            parameters: Parameters::default(),
            pdos: Default::default(),
            sdo: Default::default(),
            access: None,
            error_control: ErrorControl::default(),
            emergencies: Default::default(),
            incident: 0,
            held: None,
            filter_changed: true,
            outbox: Outbox::new(),
        };
        server.restart(device);
        server
    }

    fn id(&self, base: u16) -> u16 {
        base + u16::from(self.node)
    }

    fn reset_communication(&mut self, device: &mut Device) {
        self.end_control(device);
        self.end_transfer(device);
        self.parameters = Parameters::load(self.initial, device);
        self.pdos = KINDS.map(|kind| Pdo::new(kind, self.parameters.pdo(kind), device));
        for kind in
            KINDS.into_iter().filter(|&kind| self.parameters.pdo(kind).objects != self.initial.pdo(kind).objects)
        {
            setup::show_mapping(kind, self.parameters.pdo(kind), self.config, device);
        }
        self.nmt = Nmt::PreOperational;
        self.filter_changed = true;
        self.error_control = ErrorControl::default();
        self.emergencies = emergency::Emergencies::default();
        self.error_control.configure(&Parameters::default(), &self.parameters, device.now());
        self.outbox.push(Frame::new(self.id(error_control::BASE_ID), &[error_control::BOOT_UP]));
    }

    /// Ending control also ends its supervision, so no later write may take up the start command that it left behind.
    fn end_control(&mut self, device: &mut Device) {
        device.abandon_control(Loss::IoClosed);
        self.hold_loss(device);
    }

    fn end_transfer(&mut self, device: &mut Device) {
        if let Some(access) = self.access.take() {
            access.abandon(device);
        }
        self.sdo = Default::default();
    }

    fn enter(&mut self, device: &mut Device, state: Nmt) {
        if self.nmt == state {
            return;
        }
        self.nmt = state;
        if state == Nmt::Stopped {
            self.end_transfer(device);
        }
        if state == Nmt::Stopped || self.pdos.iter().any(|pdo| pdo.has_controlled) {
            self.end_control(device);
        }
        for pdo in &mut self.pdos {
            pdo.reset();
        }
    }

    fn handle_nmt_command(&mut self, device: &mut Device, command: u8) {
        match command {
            START if device.failure().is_none() => self.enter(device, Nmt::Operational),
            STOP => self.enter(device, Nmt::Stopped),
            ENTER_PRE_OPERATIONAL => self.enter(device, Nmt::PreOperational),
            RESET_COMMUNICATION => self.reset_communication(device),
            RESET_NODE => {
                self.enter(device, Nmt::Stopped);
                device.request_restart(Restart::PowerCycle);
            }
            _ => {}
        }
    }

    fn handle_sdo_request(&mut self, device: &mut Device, request: [u8; 8]) {
        if let Some(access) = self.access.take() {
            access.abandon(device);
        }
        if let Some(need) = self.sdo.handle(request, device.now()) {
            self.access = Some(self.access(device, self.sdo.target, need));
        }
        self.send_sdo_responses(device);
    }

    fn send_sdo_responses(&mut self, device: &mut Device) {
        if let Some(answer) = self.access.as_mut().and_then(|access| access.poll(device)) {
            self.access = None;
            self.sdo.answer(answer, device.now());
        }
        let id = self.id(SDO_RESPONSE);
        for response in self.sdo.responses.drain(..) {
            self.outbox.push(Frame::new(id, &response));
        }
    }

    fn handle_process_data(&mut self, device: &mut Device, frame: Frame) {
        let is_sync = !frame.remote && Some(frame.id) == self.sync_id();
        // At a SYNC, the values are sampled before the commands act.
        for pdo in &mut self.pdos {
            match pdo.id() {
                Some(_) if is_sync => pdo.sync(device, &mut self.outbox),
                Some(id) if id == frame.id => pdo.handle(frame, device, &mut self.outbox),
                _ => {}
            }
        }
        // The data may end a loss, and must then count.
        if self.held.is_some() {
            self.hold_loss(device);
        }
        device.consume_unconnected(origin(device), self.pdos.iter().filter_map(Pdo::acting));
        for pdo in &mut self.pdos {
            pdo.acting = None;
        }
    }

    fn sync_id(&self) -> Option<u16> {
        identifier(self.parameters.sync_id & !communication::NOT_VALID)
    }

    /// Keeps the master lost for as long as any supervision says so, whatever else arrives.
    fn hold_loss(&mut self, device: &mut Device) {
        let loss = if self.bus == BusState::Off {
            Some(Loss::BusOff)
        } else if self.bus == BusState::Down {
            Some(Loss::NetworkDown)
        } else if self.error_control.is_lost() {
            Some(Loss::Heartbeat)
        } else if self.pdos.iter().any(|pdo| pdo.timed_out) || self.input_is_outdated(device) {
            Some(Loss::IoTimeout)
        } else {
            None
        };
        if self.held != loss {
            self.held = loss;
            device.hold_loss(loss);
        }
    }

    /// Whether the frame that is being handed in has waited longer than any supervision allows the master.
    fn input_is_outdated(&self, device: &Device) -> bool {
        let timeouts = self.pdos.iter().map(Pdo::timeout).chain(error_control::timeouts(&self.parameters));
        let mut timeouts = timeouts.chain([origin(device).watch.timeout()]).flatten();
        device.input_is_older_than(Duration::ZERO) && timeouts.any(|timeout| device.input_is_older_than(timeout))
    }

    fn announce_errors(&mut self, device: &Device) {
        let code = |is_active: bool, code: u16| if is_active { code } else { 0 };
        let errors = [
            code(self.error_control.is_lost(), emergency::HEARTBEAT),
            code(self.pdos.iter().any(|pdo| pdo.timed_out), emergency::RPDO_TIMEOUT),
            code(self.pdos.iter().any(|pdo| pdo.too_short), emergency::PDO_LENGTH),
            code(self.bus == BusState::Passive, emergency::ERROR_PASSIVE),
            code(device.failure().is_some(), emergency::SOFTWARE),
            device.drive().report().fault_code,
            std::mem::take(&mut self.incident),
        ];
        let id = if self.nmt == Nmt::Stopped { None } else { identifier(self.parameters.emergency_id) };
        self.emergencies.update(errors, |data| {
            if let Some(id) = id {
                self.outbox.push(Frame::new(id, &data));
            }
        });
    }

    fn is_supervised(&self, device: &Device) -> bool {
        self.error_control.is_watching()
            || self.pdos.iter().any(Pdo::is_supervised)
            || origin(device).watch != Watch::Unwatched
    }
}

const UNSUPERVISED: &str =
    "nothing supervises the master: set a consumer heartbeat (1016h), guarding or an RPDO event timer";

impl Node for Server {
    fn handle_frame(&mut self, device: &mut Device, frame: Frame) {
        // An outdated frame can stop the motor, and no more.
        self.hold_loss(device);
        match (frame.id, frame.data()) {
            (NMT, &[command, node]) if node == 0 || node == self.node => self.handle_nmt_command(device, command),
            (id, _) if id == self.id(error_control::BASE_ID) && frame.remote => {
                if let Some(toggle) = self.error_control.handle_guard_request(&self.parameters, device.now()) {
                    self.outbox.push(Frame::new(id, &[toggle | self.nmt as u8]));
                }
            }
            (id, &[state]) if Some(id) == error_control::consumed_id(&self.parameters) => {
                self.error_control.handle_heartbeat(state, &self.parameters, device.now());
                // A boot-up must take effect before the heartbeat that follows it.
                self.advance(device);
            }
            (id, data) if id == self.id(SDO_REQUEST) && self.nmt != Nmt::Stopped => {
                if let Ok(request) = data.try_into() {
                    self.handle_sdo_request(device, request);
                }
            }
            _ if self.nmt == Nmt::Operational => self.handle_process_data(device, frame),
            _ => {}
        }
        self.hold_loss(device);
    }

    fn handle_state(&mut self, device: &mut Device, state: BusState) {
        let before = self.bus;
        self.bus = state;
        if before != BusState::Off && state == BusState::Off {
            device.count(can::BUS_OFFS);
        } else if before == BusState::Off && state != BusState::Off {
            self.incident = emergency::RECOVERED_FROM_BUS_OFF;
        }
        self.hold_loss(device);
    }

    fn handle_overrun(&mut self, device: &mut Device) {
        device.count(can::OVERRUNS);
        // Announcing every overrun would keep a full queue full.
        if self.emergencies.history.first() != Some(&emergency::OVERRUN) {
            self.incident = emergency::OVERRUN;
        }
    }

    fn advance(&mut self, device: &mut Device) {
        let now = device.now();
        let has_lost_master = self.error_control.expire(now);
        if self.nmt == Nmt::Operational && device.failure().is_none() {
            for pdo in self.pdos.iter_mut().filter(|pdo| pdo.id().is_some()) {
                pdo.advance(device, &mut self.outbox);
            }
        }
        self.hold_loss(device);
        self.announce_errors(device);
        match (self.nmt, self.parameters.error_behaviour) {
            (_, ON_ERROR_STOPPED) if has_lost_master => self.enter(device, Nmt::Stopped),
            (Nmt::Operational, ON_ERROR_PRE_OPERATIONAL) if has_lost_master => self.enter(device, Nmt::PreOperational),
            // Nothing keeps a failed plugin's values up to date.
            (Nmt::Operational, _) if device.failure().is_some() => self.enter(device, Nmt::PreOperational),
            _ => {}
        }
        self.sdo.advance(now);
        self.send_sdo_responses(device);
        if self.error_control.poll_heartbeat(&self.parameters, now) {
            self.outbox.push(Frame::new(self.id(error_control::BASE_ID), &[self.nmt as u8]));
        }
        if matches!(self.bus, BusState::Off | BusState::Down) {
            self.outbox.clear();
        }
    }

    fn deadline(&self, _: &Device) -> Option<Time> {
        earliest(self.pdos.iter().map(Pdo::deadline).chain([self.sdo.deadline(), self.error_control.deadline()]))
    }

    fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    fn restart(&mut self, device: &mut Device) {
        self.node = device.setting(can::NODE);
        self.initial = Parameters::initial(self.node, self.config, device);
        for (_, problem) in problems(self.config, device) {
            tracing::warn!("a PDO is off: {problem}");
        }
        self.reset_communication(device);
        self.hold_loss(device);
    }

    fn take_filter(&mut self) -> Option<Vec<u16>> {
        std::mem::take(&mut self.filter_changed).then(|| {
            let fixed = [NMT, self.id(SDO_REQUEST), self.id(error_control::BASE_ID)];
            let chosen =
                self.pdos.iter().map(Pdo::id).chain([self.sync_id(), error_control::consumed_id(&self.parameters)]);
            fixed.into_iter().chain(chosen.flatten()).collect()
        })
    }

    fn leds(&self, device: &Device) -> Leds {
        let network = match self.nmt {
            Nmt::Stopped => Led::GreenSingleFlash,
            Nmt::PreOperational => Led::FlashingGreen,
            Nmt::Operational => Led::Green,
        };
        let module = match (self.held, self.bus) {
            _ if device.failure().is_some() => Led::Red,
            (Some(Loss::IoTimeout), _) => Led::RedTripleFlash,
            (Some(Loss::Heartbeat), _) => Led::RedDoubleFlash,
            (_, BusState::Off | BusState::Down) => Led::Red,
            (_, BusState::Warning | BusState::Passive) => Led::RedSingleFlash,
            _ => Led::Off,
        };
        Leds { module, ..Leds::new(device, network) }
    }

    fn describe(&self, _: &Device) -> Vec<String> {
        let state = match self.nmt {
            Nmt::Stopped => "stopped",
            Nmt::PreOperational => "pre-operational",
            Nmt::Operational => "operational",
        };
        let pdos = KINDS.iter().zip(&self.pdos).filter_map(|(kind, pdo)| {
            let parameters = self.parameters.pdo(*kind);
            let objects = parameters.objects.iter().take(parameters.count as usize);
            let objects: Vec<_> =
                objects.map(|object| format!("{:04X}h:{:02X}", object >> 16, object >> 8 & 0xFF)).collect();
            let name = kind.key.to_uppercase();
            let ty = parameters.transmission;
            Some(format!("{name} on {:03X}h, type {ty}: {}", pdo.id()?, objects.join(" ")))
        });
        [format!("NMT state: {state}")].into_iter().chain(pdos).collect()
    }

    fn unsupervised(&self, device: &Device) -> Option<&'static str> {
        (device.master() == Master::Online && !self.is_supervised(device)).then_some(UNSUPERVISED)
    }

    fn obstacle(&self, device: &Device) -> Option<String> {
        Some(match (self.held, self.nmt) {
            (Some(Loss::BusOff | Loss::NetworkDown), _) => format!("the CAN interface is {}", self.bus),
            (Some(Loss::Heartbeat), _) => "the master's heartbeat or guarding has stopped".into(),
            (Some(Loss::IoTimeout), _) => "a receive PDO has timed out".into(),
            (_, Nmt::Stopped) => "the node is stopped: send NMT start".into(),
            (_, Nmt::PreOperational) if device.master() != Master::Online => {
                "the node is pre-operational, so it ignores PDOs: send NMT start".into()
            }
            _ if self.pdos.iter().any(|pdo| pdo.too_short) => "a receive PDO is shorter than its mapping".into(),
            _ => return None,
        })
    }
}
