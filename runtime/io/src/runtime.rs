//! The tokio runtime.

use tokio::runtime::{Builder, LocalOptions, LocalRuntime};

/// How many turns the tasks get between two looks at the sockets and timers.
const EVENT_INTERVAL: u32 = 8;

/// A runtime for the calling thread. Unlike `Builder::build`, this leaves tokio's thread pool out of the program.
pub fn runtime() -> std::io::Result<LocalRuntime> {
    Builder::new_current_thread().enable_all().event_interval(EVENT_INTERVAL).build_local(LocalOptions::default())
}
