//! The processes under test, and what they cost.

use std::io::{BufRead, BufReader};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tempfile::TempDir;

pub const ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 77, 0, 1);

/// The program under test, if it is not this checkout's.
pub static PROGRAM: OnceLock<PathBuf> = OnceLock::new();

fn driveport() -> Command {
    Command::new(PROGRAM.get_or_init(|| env!("CARGO_BIN_EXE_driveport").into()))
}

#[derive(PartialEq, Eq)]
pub struct Tally {
    /// How many devices run their motors.
    pub running: usize,
    /// How many times a master was lost.
    pub losses: u64,
}

pub struct Process {
    child: Child,
    state: TempDir,
    /// Its first line of output.
    pub ready: String,
    pub start_time: Duration,
}

impl Process {
    pub fn driveport(arguments: &[&str]) -> Result<Self> {
        let state = TempDir::new()?;
        let mut command = driveport();
        command.arg("run").args(arguments).arg("--state").arg(state.path()).env("DRIVEPORT_LOG", "error");
        Self::start(command.args(["--listen", &ADDRESS.to_string(), "--can", &format!("tcp:{ADDRESS}:7301")]), state)
    }

    /// This benchmark again, as a peer.
    pub fn helper(arguments: &[&str]) -> Result<Self> {
        Self::start(Command::new(std::env::current_exe()?).args(arguments), TempDir::new()?)
    }

    fn start(command: &mut Command, state: TempDir) -> Result<Self> {
        let start = Instant::now();
        let mut ready = String::new();
        let mut child = command.stdout(Stdio::piped()).spawn()?;
        BufReader::new(child.stdout.take().context("no output")?).read_line(&mut ready)?;
        ensure!(!ready.is_empty(), "{command:?} did not start");
        Ok(Self { child, state, ready, start_time: start.elapsed() })
    }

    /// Resident memory, in MB.
    pub fn megabytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kibibytes =
            status.split("VmRSS:").nth(1).and_then(|rest| rest.split_whitespace().next()).context("no VmRSS")?;
        Ok(kibibytes.parse::<f64>()? * 1024.0 / 1e6)
    }

    /// The percentage of one core that it takes while `work` runs.
    pub fn load_during(&self, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        let nanoseconds = || -> Result<f64> {
            let of = |task: std::fs::DirEntry| {
                std::fs::read_to_string(task.path().join("schedstat")).ok()?.split(' ').next()?.parse::<f64>().ok()
            };
            Ok(std::fs::read_dir(format!("/proc/{}/task", self.child.id()))?.flatten().filter_map(of).sum())
        };
        let before = nanoseconds()?;
        let start = Instant::now();
        work()?;
        Ok((nanoseconds()? - before) / start.elapsed().as_nanos() as f64 * 100.0)
    }

    pub fn tally(&self) -> Result<Tally> {
        let output = driveport().args(["status", "--json", "--state"]).arg(self.state.path()).output()?;
        let status: serde_json::Value = serde_json::from_slice(&output.stdout)?;
        let devices = status["devices"].as_array().context("no status")?.iter();
        let losses = devices.clone().filter_map(|device| device["counters"]["master_losses"].as_u64()).sum();
        Ok(Tally { running: devices.filter(|device| device["running"] == true).count(), losses })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// Runs `work`, and whatever it starts, on CPU 0.
pub fn on_one_core<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let before = sched_getaffinity(None)?;
    let mut one = CpuSet::new();
    one.set(0);
    sched_setaffinity(None, &one)?;
    let result = work();
    sched_setaffinity(None, &before)?;
    result
}
