//! What the buses and the drive links share of the operating system: the clock, sockets, and threads for slow work.

mod acceptor;
pub mod net;
mod resolver;
mod runtime;
mod services;
pub mod stall;
mod timer;
mod workers;

pub use acceptor::{Acceptor, descriptors_left};
pub use resolver::Resolver;
pub use runtime::runtime;
pub use services::Services;
pub use timer::{Timer, now, register};
pub use workers::Workers;
