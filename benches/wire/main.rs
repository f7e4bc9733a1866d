//! Benchmarks over real sockets: `cargo bench --bench wire -- --help`.

#![allow(clippy::unwrap_used, missing_docs)]

mod can;
mod interval;
mod load;
mod process;
mod round_trip;
mod scale;

use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, Subcommand};

#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    benchmark: Option<Benchmark>,
    /// An installed driveport, to measure in place of this checkout's
    #[arg(long, global = true)]
    program: Option<PathBuf>,
    /// Cargo passes this.
    #[arg(long, hide = true, global = true)]
    bench: bool,
}

#[derive(Subcommand)]
enum Benchmark {
    /// Get_Attribute_Single beside a blocking TCP echo. Pin other adapters to CPU 0 yourself
    RoundTrip {
        /// Other adapters to measure in the same run
        others: Vec<Ipv4Addr>,
    },
    /// Class 1 at 1 ms beside a bare sender
    Interval {
        /// Other adapters, each as IP,CONFIGURATION,OUTPUT,BYTES,INPUT,BYTES
        others: Vec<String>,
    },
    /// Class 1 at 1 ms among 1,000 TCP clients
    Crowd,
    /// Class 1 at 1 ms on busy cores, with and without the real-time options. It needs their rights
    Busy,
    /// Frames a second on the built-in bus
    Can,
    /// One idle device
    Idle,
    /// 25 to 250 running drives
    Scale,
    #[command(hide = true)]
    Echo,
    #[command(hide = true)]
    Sender { port: u16 },
}

fn main() -> Result<()> {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).maximum;
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: limit, maximum: limit },
    )?;
    let Options { benchmark, program, .. } = Options::parse();
    if let Some(program) = program {
        process::PROGRAM.set(program).ok();
    }
    match benchmark {
        None => round_trip::run(&[])
            .and(interval::run(&[]))
            .and(load::in_a_crowd())
            .and(can::run())
            .and(scale::idle())
            .and(scale::run()),
        Some(Benchmark::RoundTrip { others }) => round_trip::run(&others),
        Some(Benchmark::Interval { others }) => interval::run(&others),
        Some(Benchmark::Crowd) => load::in_a_crowd(),
        Some(Benchmark::Busy) => load::on_a_busy_machine(),
        Some(Benchmark::Can) => can::run(),
        Some(Benchmark::Idle) => scale::idle(),
        Some(Benchmark::Scale) => scale::run(),
        Some(Benchmark::Echo) => round_trip::echo(),
        Some(Benchmark::Sender { port }) => interval::bare_sender(port),
    }
}

/// The value below which this share of `values` lies.
fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share) as usize]
}
