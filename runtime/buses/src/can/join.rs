//! Chooses the kind of CAN bus.

use driveport_io::Services;

use super::hub::Hubs;
use super::port::Port;
use super::socketcan;
use super::wiring::CanBus;

/// Joins a bus. On SocketCAN, the interface must run at `bit_rate` if one is given.
pub fn join(bus: &CanBus, bit_rate: Option<u32>, services: &Services) -> anyhow::Result<Box<dyn Port>> {
    Ok(match bus {
        CanBus::Socket(interface) => Box::new(socketcan::Port::open(interface, bit_rate)?),
        CanBus::Tcp(address) => Box::new(services.shared(|| Ok(Hubs::default()))?.join(*address)?),
    })
}
