//! Write drive profiles and object sets for driveport.
//!
//! A plugin is a type that implements [`Plugin`], in a `cdylib` crate that calls [`export!`]. In [`Plugin::build`]
//! it advertises [`Point`]s (named values with bus addresses), [`Layout`]s (assemblies and register blocks) and
//! claims on address ranges and services. In [`Plugin::step`] it turns points into a drive [`Command`], and the
//! [`Drive`]'s report into points. It does no I/O and reads no clock.
//!
//! ```
//! use driveport_sdk::{Builder, Command, Context, Error, Handle, Layout, Plugin, Point, Profile, Rpm, Status};
//!
//! struct Fan {
//!     on: Handle<bool>,
//!     running: Handle<bool>,
//! }
//!
//! impl Plugin for Fan {
//!     const NAME: &str = "fan";
//!     const DESCRIPTION: &str = "One bit runs the motor at 600 rpm";
//!
//!     fn build(b: &mut Builder) -> Result<Self, Error> {
//!         b.profile(Profile::new("fan", "On or off").level_start());
//!         Ok(b.only_in(&["fan"], |b| {
//!             let on = b.add(Point::new("on", "On").control().cip(0x64, 1, 1));
//!             let running = b.add(Point::new("running", "Running").cip(0x64, 1, 2));
//!             b.layout(Layout::output("Fan command").cip(180).then(on));
//!             b.layout(Layout::input("Fan status").cip(190).then(running));
//!             Self { on, running }
//!         }))
//!     }
//!
//!     fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
//!         let drive = cx.drive();
//!         cx.set(self.running, drive.status().contains(Status::RUNNING));
//!         cx.send(if cx.get(self.on) { Command::run(drive.ref1(Rpm(600.0))) } else { Command::STOP });
//!         Ok(())
//!     }
//! }
//!
//! driveport_sdk::export!(Fan);
//! ```
//!
//! A plugin is native code, trusted like the rest of the process. A panic is contained: it stops that device's
//! drive and nothing else.

#![forbid(unsafe_code)]

#[cfg(panic = "abort")]
compile_error!("driveport contains a plugin's panic by unwinding: remove `panic = \"abort\"` from the profile");

mod address;
pub mod advert;
mod builder;
mod context;
mod dcu;
mod drive;
mod guard;
mod layout;
mod motion;
mod plugin;
mod point;
mod request;
mod start;
mod value;
#[doc(hidden)]
pub mod wire;

pub use address::{Address, AddressRange, AddressSpace, Bus};
pub use advert::Profile;
pub use builder::Builder;
pub use context::{Context, Event, Loss, Master};
pub use dcu::{Command, Control, OwnWords, Status};
pub use drive::{ControlMode, Drive, NewtonMetres, Percent, Quantity, Rpm, pole_pairs};
pub use layout::Layout;
pub use motion::{Axis, Homing, Motion, Position, Ramps};
pub use plugin::{Error, Plugin};
pub use point::{Handle, Point};
pub use request::{Attribute, Directory, Refusal, Reply, Request, Token};
pub use start::StartLatch;
pub use value::{Scalar, Type, Value};

#[doc(hidden)]
pub mod private {
    pub use crate::guard::Exported;
    pub use driveport_abi::{LibHeader, header};
}

/// Exports a [`Plugin`] from its library, as a static named `PLUGIN`. Call it once, at the crate's root.
#[macro_export]
macro_rules! export {
    ($plugin:ty) => {
        /// The entry point that driveport looks for.
        // The symbol carries the crate's name, so that several plugins can be linked into one program.
        #[unsafe(export_name = concat!("driveport_plugin_", env!("CARGO_CRATE_NAME")))]
        pub static PLUGIN: $crate::private::LibHeader = {
            struct Version;
            impl $crate::wire::Versioned for Version {
                const VERSION: &'static str = env!("CARGO_PKG_VERSION");
            }
            $crate::private::header::<$crate::private::Exported<$plugin, Version>>()
        };
    };
}
