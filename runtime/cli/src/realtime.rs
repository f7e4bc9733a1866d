//! Options that keep packet intervals steady on a busy machine.

use anyhow::Context;
use clap::Args;
use rustix::mm::{MlockAllFlags, mlockall};
use rustix::thread::{CpuSet, sched_setaffinity};

#[derive(Args)]
#[command(next_help_heading = "Real time")]
pub struct RealTime {
    /// Run the devices at this SCHED_FIFO priority
    #[arg(long, value_name = "1-99", value_parser = clap::value_parser!(u8).range(1..=99))]
    priority: Option<u8>,
    /// Run the devices on this CPU alone
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..CpuSet::MAX_CPU as i64))]
    cpu: Option<u16>,
    /// Keep the process's memory from being paged out
    #[arg(long)]
    lock_memory: bool,
}

impl RealTime {
    /// Applies to the calling thread.
    pub fn apply(&self) -> anyhow::Result<()> {
        if let Some(cpu) = self.cpu {
            let mut set = CpuSet::new();
            set.set(cpu.into());
            sched_setaffinity(None, &set).with_context(|| format!("cannot run on CPU {cpu}; `lscpu` lists them"))?;
        }
        if self.lock_memory {
            mlockall(MlockAllFlags::CURRENT | MlockAllFlags::FUTURE | MlockAllFlags::ONFAULT)
                .context("cannot lock memory; that needs CAP_IPC_LOCK or `ulimit -l unlimited`")?;
        }
        let set = self.priority.map_or(Ok(()), set_priority);
        set.context("cannot take a real-time priority; that needs CAP_SYS_NICE or a high enough `ulimit -r`")
    }
}

/// Threads that this one starts, such as those that write to disk, keep the normal priority.
#[allow(unsafe_code)]
fn set_priority(priority: u8) -> std::io::Result<()> {
    let parameters = libc::sched_param { sched_priority: priority.into() };
    // SAFETY: the call only reads `parameters`, which outlives it.
    let result = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters) };
    if result == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}
