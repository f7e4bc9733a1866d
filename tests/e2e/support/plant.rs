//! One device with two PLCs and a monitoring client, behind the same calls on every bus.

use std::time::Duration;

use driveport_device::{Device, DriveLink, Time};
use driveport_sim::SimulatedDrive;

use super::can::Can;
use super::dialect::{ABB, BYPASS, CIA402, Dialect, NARROW, ODVA, Order, WAYWARD, WIDE};
use super::enip::Enip;
use super::modbus::Modbus;
use super::routes::{CanOpen, Class3, DeviceNet, Io, ModbusTcp, Route, Unconnected};
use super::{Network, Rig};

/// How long a PLC may be silent, on every route.
pub const TIMEOUT: Duration = Duration::from_millis(800);
/// How often a PLC repeats its order.
const CYCLE: Duration = Duration::from_millis(50);

pub const A: usize = 0;
pub const B: usize = 1;
pub const MODBUS_DRIVE: &str = "drive.link=modbus-tcp:unused:502";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bus {
    Io,
    Class3,
    Unconnected,
    Modbus,
    Fdna,
    Opte7,
    CanOpen,
}

/// Each bus with each stock profile that it carries.
pub fn every_pair() -> Vec<(Bus, Dialect)> {
    let dialects = |bus| match bus {
        Bus::Io | Bus::Class3 | Bus::Unconnected | Bus::Fdna => vec![ODVA, ABB, NARROW, WIDE],
        Bus::Modbus => vec![ABB, NARROW, WIDE],
        Bus::Opte7 => vec![ODVA, BYPASS],
        Bus::CanOpen => vec![CIA402, ABB, NARROW, WIDE],
    };
    let buses = WAYWARD_BUSES.into_iter().chain([Bus::Opte7]);
    buses.flat_map(|bus| dialects(bus).into_iter().map(move |dialect| (bus, dialect))).collect()
}

/// The buses that carry the wayward profile.
pub const WAYWARD_BUSES: [Bus; 6] = [Bus::Io, Bus::Class3, Bus::Unconnected, Bus::Modbus, Bus::Fdna, Bus::CanOpen];

/// A rig and its route, with the type of the network hidden.
pub trait Wired {
    fn device(&mut self) -> &mut Device;
    fn drive(&mut self) -> &mut SimulatedDrive;
    fn now(&self) -> Time;
    /// Returns whether the device accepted the PLC.
    fn connect(&mut self, plc: usize, dialect: &Dialect) -> bool;
    fn send(&mut self, plc: usize, data: &[u8]);
    /// Ends a PLC's connection in good order. Returns false if the route has none.
    fn close(&mut self, plc: usize) -> bool;
    /// Has the monitoring client read, write a parameter and leave. Returns whether it saw a fault, if it can tell.
    fn monitor(&mut self) -> Option<bool>;
    /// Lets time pass, calling `observe` whenever the device has woken.
    fn pass(&mut self, time: Duration, observe: &mut dyn FnMut(Time, &mut SimulatedDrive));
    /// Lets time pass without waking the device, and then hands it what the PLCs sent at the beginning.
    fn stall(&mut self, time: Duration, waiting: &[(usize, Vec<u8>)]);
    fn cut_link(&mut self, is_cut: bool);
}

impl<N: Network, R: Route<N>> Wired for (Rig<N>, R) {
    fn device(&mut self) -> &mut Device {
        &mut self.0.device
    }

    fn drive(&mut self) -> &mut SimulatedDrive {
        self.0.drive()
    }

    fn now(&self) -> Time {
        self.0.now()
    }

    fn connect(&mut self, plc: usize, dialect: &Dialect) -> bool {
        self.1.connect(&mut self.0, plc, dialect)
    }

    fn send(&mut self, plc: usize, data: &[u8]) {
        self.1.send(&mut self.0, plc, data);
    }

    fn close(&mut self, plc: usize) -> bool {
        self.1.close(&mut self.0, plc)
    }

    fn monitor(&mut self) -> Option<bool> {
        self.1.monitor(&mut self.0)
    }

    fn pass(&mut self, time: Duration, observe: &mut dyn FnMut(Time, &mut SimulatedDrive)) {
        self.0.run_for(time, |rig| {
            observe(rig.now(), rig.drive());
            false
        });
    }

    fn stall(&mut self, time: Duration, waiting: &[(usize, Vec<u8>)]) {
        let (rig, route) = self;
        let now = rig.now() + time;
        if let Some(line) = &mut rig.line {
            line.receive(&mut rig.device, now);
        }
        rig.device.advance(now);
        rig.input_age = time;
        for (plc, data) in waiting {
            route.send(rig, *plc, data);
        }
        rig.input_age = Duration::ZERO;
    }

    fn cut_link(&mut self, is_cut: bool) {
        self.0.cut_link(is_cut);
    }
}

pub struct Plant {
    pub wired: Box<dyn Wired>,
    pub dialect: Dialect,
    /// What to call it when a check fails.
    pub name: String,
    /// What each PLC repeats.
    orders: [Option<Order>; 2],
}

impl Plant {
    pub fn new(bus: Bus, mut dialect: Dialect, keys: &[&str]) -> Self {
        let (preset, plugins) = match bus {
            Bus::Io | Bus::Class3 | Bus::Unconnected => ("fena-01", "'odva', 'abb-drives', 'transparent'"),
            Bus::Modbus => ("fena-01-modbus", "'odva', 'abb-drives', 'transparent'"),
            Bus::Fdna => ("fdna-01", "'odva', 'abb-drives', 'transparent'"),
            Bus::Opte7 => ("opte7", "'odva', 'vacon-bypass', 'vacon-objects'"),
            Bus::CanOpen => ("fcan-01", "'cia402', 'abb-drives', 'transparent'"),
        };
        let objects = if bus == Bus::Opte7 { "" } else { "'abb-objects', " };
        let is_wayward = dialect.profile == WAYWARD.profile || keys.iter().any(|key| key.starts_with("wayward."));
        let wayward = if is_wayward { ", 'wayward'" } else { "" };
        let mut all =
            vec![format!("profile={}", dialect.profile), format!("plugins=[{plugins}, {objects}'probe'{wayward}]")];
        match bus {
            Bus::Fdna | Bus::Opte7 => all.extend([
                format!("adapter.output_assembly={}", dialect.devicenet.0),
                format!("adapter.input_assembly={}", dialect.devicenet.1),
            ]),
            Bus::Unconnected | Bus::Modbus => all.push("adapter.control_timeout=8".into()),
            _ => {}
        }
        let all: Vec<&str> = all.iter().map(String::as_str).chain(keys.iter().copied()).collect();
        if dialect.is_level && keys.contains(&MODBUS_DRIVE) && keys.contains(&"drive.map=vacon") {
            dialect = dialect.as_vacon();
        }
        let mut wired: Box<dyn Wired> = match bus {
            Bus::Io => Box::new((Rig::<Enip>::new(preset, &all), Io::default())),
            Bus::Class3 => Box::new((Rig::<Enip>::new(preset, &all), Class3::default())),
            Bus::Unconnected => Box::new((Rig::<Enip>::new(preset, &all), Unconnected::default())),
            Bus::Modbus => Box::new((Rig::<Modbus>::new(preset, &all), ModbusTcp)),
            Bus::Fdna | Bus::Opte7 => Box::new((Rig::<Can>::new(preset, &all), DeviceNet::default())),
            Bus::CanOpen => Box::new((Rig::<Can>::new(preset, &all), CanOpen)),
        };
        // Long enough for the duplicate MAC ID check, and to find a Modbus drive.
        wired.pass(Duration::from_millis(2500), &mut |_, _| {});
        Self { wired, dialect, name: format!("{bus:?}, {}, {keys:?}", dialect.profile), orders: [None; 2] }
    }

    /// A plant whose motor PLC A runs at 900 rpm.
    pub fn running(bus: Bus, dialect: Dialect, keys: &[&str]) -> Self {
        let mut plant = Self::new(bus, dialect, keys);
        plant.connect(A);
        plant.start(A, 900);
        plant
    }

    #[track_caller]
    pub fn connect(&mut self, plc: usize) {
        assert!(self.wired.connect(plc, &self.dialect), "{}: the connection was refused", self.name);
    }

    /// Has a PLC repeat this order from now on.
    pub fn hold(&mut self, plc: usize, order: Order) {
        self.orders[plc] = Some(order);
    }

    /// The same, and lets a slow drive hear of it.
    pub fn order(&mut self, plc: usize, order: Order) {
        self.hold(plc, order);
        self.run(200);
    }

    /// A fresh start, which must work.
    #[track_caller]
    pub fn start(&mut self, plc: usize, rpm: i32) {
        self.order(plc, Order::Stop(rpm));
        self.order(plc, Order::Run(rpm));
        self.run(3500);
        self.assert_speed(rpm);
    }

    /// A reset and a fresh start, which must work.
    #[track_caller]
    pub fn recover(&mut self, plc: usize, rpm: i32) {
        self.order(plc, Order::Stop(rpm));
        self.run(1500);
        self.order(plc, Order::Reset(rpm));
        self.start(plc, rpm);
    }

    /// Silences a PLC, without a word to the device.
    pub fn kill(&mut self, plc: usize) {
        self.orders[plc] = None;
    }

    pub fn run(&mut self, milliseconds: u64) {
        self.watch(milliseconds, |_| {});
    }

    /// Lets time pass, and shows the drive to `check` whenever the device has woken.
    pub fn watch(&mut self, milliseconds: u64, mut check: impl FnMut(&mut SimulatedDrive)) {
        let end = self.wired.now() + Duration::from_millis(milliseconds);
        while self.wired.now() < end {
            for plc in [A, B] {
                if let Some(order) = self.orders[plc] {
                    self.wired.send(plc, &self.dialect.data(order));
                }
            }
            self.wired.pass(CYCLE, &mut |_, drive| check(drive));
        }
    }

    /// Checks that nothing powers the motor for three seconds.
    #[track_caller]
    pub fn stays_off(&mut self) {
        let mut was_powered = false;
        self.watch(3000, |drive| was_powered |= drive.is_modulating());
        assert!(!was_powered, "{}: the motor started", self.name);
    }

    #[track_caller]
    pub fn assert_speed(&mut self, rpm: i32) {
        let speed = self.wired.drive().shaft_speed().0.round() as i32;
        assert_eq!(speed, rpm, "{}: {:?}", self.name, self.wired.device().obstacles(None));
    }

    /// Whether the master would see a fault.
    pub fn is_faulted(&mut self) -> bool {
        self.wired.device().drive().report().status.contains(driveport_sdk::Status::FAULT)
    }

    /// Trips the drive, and waits until the adapter must have noticed.
    pub fn trip(&mut self) {
        let number = self.wired.drive().table().faults[0].number;
        self.wired.drive().inject_fault(number);
        self.run(500);
    }
}
