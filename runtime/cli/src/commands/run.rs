//! `driveport run`.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use driveport_buses::can::Capture;
use driveport_device_file::{FileError, Spec};
use driveport_io::Services;
use driveport_panel as panel;
use driveport_station::state::{self, State};
use driveport_station::{Errand, Fleet, Socket, Station};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::options::DeviceOptions;
use crate::output::print;
use crate::realtime::RealTime;
use crate::signals::{self, Signals};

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
    driveport_io::runtime()?.block_on(serve(specs, &state, run))
}

fn capture(path: &std::path::Path, specs: &[Spec], services: &Services) -> anyhow::Result<Capture> {
    let mut buses = Vec::new();
    for spec in specs {
        if let Some(can) = spec.wirings.named().as_can()
            && !buses.contains(can.bus())
        {
            buses.push(can.bus().clone());
        }
    }
    if buses.is_empty() {
        return Err(FileError::new("--capture", "no device is on CAN; Wireshark captures Ethernet itself").into());
    }
    Capture::start(path, &buses, services)
}

async fn serve(specs: Vec<Spec>, state: &State, run: &Run) -> anyhow::Result<()> {
    let services = Services::start()?;
    let panel = run.panel.map(panel::bind).transpose()?;
    let _capture = run.capture.as_deref().map(|path| capture(path, &specs, &services)).transpose()?;
    let mut tasks = JoinSet::new();
    let mut stations = Vec::new();
    let mut addresses = Vec::new();
    for spec in specs {
        let name = spec.name.clone();
        let span = tracing::info_span!("device", name = %spec.name);
        let station =
            span.in_scope(|| Station::open(spec, state.settings(&name), services.clone())).context(name.clone())?;
        addresses.push(format!("{name} on {}, profile {}", station.transport.address(), station.device.profile().name));
        let (sender, errands) = mpsc::unbounded_channel::<Errand>();
        stations.push((name.clone(), sender));
        tasks.spawn(async move { station.run(errands).await.context(name) }.instrument(span));
    }
    // Until now a signal has simply ended the process, even if a file hung. No station has had a turn yet.
    let signals = Signals::new()?;
    let fleet = Fleet::new(stations, run.options.search.loader(), services.workers.clone());
    let remote = fleet.clone();
    let _socket = Socket::serve(state, move |request| remote.clone().handle(request))?;
    let mut ready = summary(&addresses);
    if let Some(listener) = panel {
        ready += &format!("; panel at http://{}/", listener.local_addr()?);
        panel::serve(listener, fleet.clone())?;
    }
    run.real_time.apply()?;
    print(&format!("ready: {ready}\n"))?;
    wait_for_the_end(tasks, signals, &fleet).await
}

/// A signal, or the end of any station, stops them all.
async fn wait_for_the_end(
    mut tasks: JoinSet<anyhow::Result<()>>,
    mut signals: Signals,
    fleet: &Fleet,
) -> anyhow::Result<()> {
    let mut outcome = Ok(());
    let mut is_ending = false;
    loop {
        tokio::select! {
            () = signals.next() => if is_ending {
                fleet.send_to_all(Station::hurry);
            },
            ended = tasks.join_next() => match ended {
                None => return outcome,
                Some(ended) => outcome = outcome.and(ended.map_err(anyhow::Error::from).flatten()),
            },
        }
        if !is_ending {
            is_ending = true;
            tracing::info!("stopping the motors; signal again to end as soon as the drives have the stop");
            fleet.send_to_all(Station::shut_down);
        }
    }
}

fn summary(addresses: &[String]) -> String {
    match addresses {
        [first, _, _, _, _, _, _, _, .., last] => format!("{} devices, from {first} to {last}", addresses.len()),
        _ => addresses.join("; "),
    }
}
