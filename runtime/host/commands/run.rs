//! `driveport run`.

use std::collections::BTreeSet;

use anyhow::Context;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::cli::DeviceOptions;
use crate::file::{FileError, Spec};
use crate::io::Services;
use crate::state::{self, State};
use crate::station::{Errand, Station};

/// How many turns the tasks get between two looks at the sockets and timers.
const EVENT_INTERVAL: u32 = 8;

pub fn run(devices: &[String], options: &DeviceOptions) -> anyhow::Result<()> {
    let specs = devices.iter().map(|device| options.load(device)).collect::<Result<Vec<_>, _>>()?.concat();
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
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .event_interval(EVENT_INTERVAL)
        .max_blocking_threads(4)
        .build()?;
    runtime.block_on(serve(specs, &state))
}

async fn serve(specs: Vec<Spec>, state: &State) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt, mut hang_up) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?);
    let services = Services::start();
    let (mut tasks, mut stations, mut addresses) = (JoinSet::new(), Vec::new(), Vec::new());
    for spec in specs {
        let (name, span) = (spec.name.clone(), tracing::info_span!("device", name = %spec.name));
        let station =
            span.in_scope(|| Station::open(spec, state.settings(&name), services.clone())).context(name.clone())?;
        let plugins: Vec<_> = station.spec.model.plugins().map(|plugin| format!("{plugin:?}")).collect();
        span.in_scope(|| tracing::info!("plugins: {}", plugins.join(", ")));
        addresses.push(format!("{name} on {}, profile {}", station.transport.address(), station.device.profile().name));
        let (sender, errands) = mpsc::unbounded_channel::<Errand>();
        tasks.spawn(async move { station.run(errands).await.context(name) }.instrument(span));
        stations.push(sender);
    }
    super::print(&format!("ready: {}\n", summary(&addresses)))?;

    let (mut outcome, mut ending) = (Ok(()), false);
    loop {
        let signalled = tokio::select! {
            _ = terminate.recv() => true,
            _ = interrupt.recv() => true,
            _ = hang_up.recv() => true,
            ended = tasks.join_next() => match ended {
                None => return outcome,
                Some(ended) => {
                    outcome = outcome.and(ended.map_err(anyhow::Error::from).flatten());
                    false
                }
            },
        };
        if !std::mem::replace(&mut ending, true) {
            tracing::info!("stopping the motors; signal again to end at once");
            stations.iter().for_each(|station| drop(station.send(Box::new(Station::shut_down))));
        } else if signalled {
            return outcome;
        }
    }
}

fn summary(addresses: &[String]) -> String {
    match addresses {
        [first, _, _, _, _, _, _, _, .., last] => format!("{} devices, from {first} to {last}", addresses.len()),
        _ => addresses.join("; "),
    }
}
