//! Sockets and timers: the thin layer between the operating system and the protocol cores.

mod can;
mod capture;
mod drive_line;
mod ethernet_ip;
mod hub;
mod interfaces;
pub mod modbus_server;
mod modbus_tcp;
pub mod net;
mod resolver;
mod retry;
mod socketcan;
mod stall;
mod timer;

use std::task::Context;
use std::time::Duration;

use driveport_device::{Device, Leds, Time};
use driveport_sdk::Bus;
use tokio::runtime::{Builder, LocalOptions, LocalRuntime};

pub use capture::Capture;
pub use drive_line::Tap;
pub use retry::reopen;
pub use timer::{Timer, now};

use crate::file::{Spec, Wiring};

/// A runtime for the calling thread. Unlike `Builder::build`, this leaves tokio's thread pool out of the program.
pub fn runtime() -> std::io::Result<LocalRuntime> {
    /// How many turns the tasks get between two looks at the sockets and timers.
    const EVENT_INTERVAL: u32 = 8;
    let mut builder = Builder::new_current_thread();
    // The threads that write to disk stay, since starting one takes time from the devices.
    builder.max_blocking_threads(4).thread_keep_alive(Duration::from_secs(u32::MAX.into()));
    builder.enable_all().event_interval(EVENT_INTERVAL).build_local(LocalOptions::default())
}

/// A protocol core with its sockets.
pub trait Transport: Send {
    /// Moves what has arrived into the core, and what is due out of it. Returns whether there is more to do at once.
    /// The device has only been advanced [lazily](Device::advance_lazily).
    fn poll(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool;

    /// When [`Self::poll`] is next due, if nothing arrives before.
    fn deadline(&self, device: &Device) -> Option<Time>;

    /// Follows a restart of the device. Returns false if the device now needs other sockets.
    fn restart(&mut self, spec: &Spec, device: &mut Device, hard: bool) -> bool;

    /// How the bus stands, for people.
    fn view(&self, device: &Device) -> View;

    /// Why losing the master would go unnoticed, if it would.
    fn unsupervised(&self, _device: &Device) -> Option<&'static str> {
        None
    }

    /// Where a master finds the device.
    fn address(&self) -> String;
}

pub struct View {
    pub leds: Leds,
    pub connections: Vec<String>,
    /// Why no master can control the drive, if the reason lies with the bus.
    pub obstacle: Option<String>,
}

/// What the devices of one process share.
#[derive(Clone)]
pub struct Services {
    interfaces: interfaces::Watcher,
    hubs: hub::Hubs,
    pub lines: drive_line::Lines,
}

impl Services {
    pub fn start() -> std::io::Result<Self> {
        stall::watch()?;
        Ok(Self { interfaces: interfaces::watch()?, hubs: hub::Hubs::default(), lines: drive_line::Lines::default() })
    }
}

/// Opens the bus that the device's settings name.
pub fn open(spec: &Spec, device: &mut Device, services: &Services) -> anyhow::Result<Box<dyn Transport>> {
    match &spec.wiring {
        Wiring::Can(wiring) => Ok(Box::new(can::CanTransport::open(spec, wiring, device, services)?)),
        Wiring::Ethernet(ethernet) if device.bus() == Bus::ModbusTcp => {
            Ok(Box::new(modbus_tcp::ModbusTcp::open(spec, ethernet, device)?))
        }
        Wiring::Ethernet(ethernet) => {
            Ok(Box::new(ethernet_ip::EthernetIp::open(spec, ethernet, device, services.interfaces.clone())?))
        }
    }
}
