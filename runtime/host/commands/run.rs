//! `driveport run`.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::Instrument;

use super::signals::{self, Signals};
use crate::cli::DeviceOptions;
use crate::control::{Fleet, Socket};
use crate::file::{FileError, Spec, Wiring};
use crate::io::{Capture, Services};
use crate::panel;
use crate::realtime::RealTime;
use crate::state::{self, State};
use crate::station::{Errand, Station};

#[derive(Args)]
pub struct Run {
    /// A preset's name or a device file
    #[arg(value_name = "DEVICE", default_value = "fena-01")]
    devices: Vec<String>,
    #[command(flatten)]
    options: DeviceOptions,
    /// Serve the web panel and /metrics here, such as 127.0.0.1:8080
    #[arg(long, value_name = "IP:PORT")]
    panel: Option<SocketAddr>,
    /// Write the CAN traffic to a pcap file
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    #[command(flatten)]
    real_time: RealTime,
}

pub fn run(run: &Run) -> anyhow::Result<()> {
    let Run { devices, options, .. } = run;
    let specs = devices.iter().map(|device| options.load(device)).collect::<Result<Vec<_>, _>>()?.concat();
    options.warn_if_unused(&specs);
    let mut names = BTreeSet::new();
    if let Some(twin) = specs.iter().find(|spec| !names.insert(&spec.name)) {
        return Err(FileError::new(
            &twin.name,
            "two devices have this name; give one a `name` in its file, or use --count",
        )
        .into());
    }
    let state = State::open(state::directory(options.state.state.as_deref())?)?;
    // Each device takes several descriptors, and the usual soft limit is 1024.
    let limit = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: limit, maximum: limit }).ok();
    signals::refuse_suspension();
    let runtime = crate::io::runtime()?;
    let outcome = runtime.block_on(serve(specs, &state, run));
    // A write to a disk that hangs must not keep the process from ending.
    runtime.shutdown_background();
    outcome
}

fn capture(path: &std::path::Path, specs: &[Spec], services: &Services) -> anyhow::Result<Capture> {
    let mut buses = Vec::new();
    for spec in specs {
        if let Wiring::Can(can) = &spec.wiring
            && !buses.contains(&can.bus)
        {
            buses.push(can.bus.clone());
        }
    }
    if buses.is_empty() {
        return Err(FileError::new("--capture", "no device is on CAN; Wireshark captures Ethernet itself").into());
    }
    Capture::start(path, &buses, services)
}

async fn serve(specs: Vec<Spec>, state: &State, run: &Run) -> anyhow::Result<()> {
    let (mut signals, services) = (Signals::new()?, Services::start()?);
    let panel = run.panel.map(panel::bind).transpose()?;
    let _capture = run.capture.as_deref().map(|path| capture(path, &specs, &services)).transpose()?;
    let (mut tasks, mut stations, mut addresses) = (JoinSet::new(), Vec::new(), Vec::new());
    for spec in specs {
        let (name, span) = (spec.name.clone(), tracing::info_span!("device", name = %spec.name));
        let station =
            span.in_scope(|| Station::open(spec, state.settings(&name), services.clone())).context(name.clone())?;
        span.in_scope(|| station.log_plugins());
        addresses.push(format!("{name} on {}, profile {}", station.transport.address(), station.device.profile().name));
        let (sender, errands) = mpsc::unbounded_channel::<Errand>();
        stations.push((name.clone(), sender));
        tasks.spawn(async move { station.run(errands).await.context(name) }.instrument(span));
    }
    let (fleet, mut ready) = (Fleet::new(stations, crate::loader(&run.options.search.folders)), summary(&addresses));
    let remote = fleet.clone();
    let _socket = Socket::serve(state, move |request| remote.clone().handle(request))?;
    if let Some(listener) = panel {
        ready += &format!("; panel at http://{}/", listener.local_addr()?);
        panel::serve(listener, fleet.clone())?;
    }
    // The first thread that writes to disk starts now, so that it is not pinned with the devices.
    tokio::task::spawn_blocking(|| {}).await?;
    run.real_time.apply()?;
    super::print(&format!("ready: {ready}\n"))?;

    let (mut outcome, mut ending) = (Ok(()), false);
    loop {
        let signalled = tokio::select! {
            () = signals.next() => true,
            ended = tasks.join_next() => match ended {
                None => return outcome,
                Some(ended) => {
                    outcome = outcome.and(ended.map_err(anyhow::Error::from).flatten());
                    false
                }
            },
        };
        if !std::mem::replace(&mut ending, true) {
            tracing::info!("stopping the motors; signal again to end as soon as the drives have the stop");
            fleet.tell_all(Station::shut_down);
        } else if signalled {
            fleet.tell_all(Station::hurry);
        }
    }
}

fn summary(addresses: &[String]) -> String {
    match addresses {
        [first, _, _, _, _, _, _, _, .., last] => format!("{} devices, from {first} to {last}", addresses.len()),
        _ => addresses.join("; "),
    }
}
