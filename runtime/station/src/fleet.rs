//! The devices of this process, as the control socket and the panel reach them.

use std::sync::Arc;

use driveport_device::{Library, Stored, Swap};
use driveport_device_file::Spec;
use driveport_io::{Workers, now};
use driveport_loader::Loader;
use driveport_sim::SimulatedDrive;
use serde_json::json;
use tokio::sync::{mpsc, oneshot};

use crate::orders::{Order, Reply, Request};
use crate::refused::Refused;
use crate::sim::{self, Action};
use crate::station::{Errand, Station};
use crate::status::Status;

#[derive(Clone)]
pub struct Fleet {
    stations: Arc<[(String, mpsc::UnboundedSender<Errand>)]>,
    loader: Arc<Loader>,
    workers: Workers,
}

fn failed(error: impl ToString) -> Refused {
    Refused::Failed(error.to_string())
}

impl Fleet {
    pub fn new(stations: Vec<(String, mpsc::UnboundedSender<Errand>)>, loader: Loader, workers: Workers) -> Self {
        Self { stations: stations.into(), loader: Arc::new(loader), workers }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.stations.iter().map(|(name, _)| name.as_str())
    }

    /// Has every station do this, without waiting for any.
    pub fn send_to_all(&self, errand: fn(&mut Station)) {
        for (_, station) in self.stations.iter() {
            station.send(Box::new(errand)).ok();
        }
    }

    /// Runs `errand` in a device's own task. The name may be left out if there is only one device.
    pub async fn visit<T: Send + 'static>(
        &self,
        name: Option<&str>,
        errand: impl FnOnce(&mut Station) -> T + Send + 'static,
    ) -> Result<T, Refused> {
        let is_meant = |own: &str| name.map_or(self.stations.len() == 1, |name| name.eq_ignore_ascii_case(own));
        let (_, station) = self.stations.iter().find(|(own, _)| is_meant(own)).ok_or_else(|| {
            Refused::Usage(format!("name one of these with --device: {}", self.names().collect::<Vec<_>>().join(", ")))
        })?;
        let (sender, result) = oneshot::channel();
        station.send(Box::new(move |station| drop(sender.send(errand(station))))).ok();
        result.await.map_err(|_| failed("the device has shut down"))
    }

    /// The status of one device, or of each. They take turns, so that none waits for all the others.
    pub async fn status(&self, name: Option<&str>) -> Result<Vec<Status>, Refused> {
        let names: Vec<&str> = name.map_or_else(|| self.names().collect(), |name| vec![name]);
        let mut all = Vec::new();
        for name in names {
            all.push(self.visit(Some(name), Status::of).await?);
        }
        Ok(all)
    }

    pub async fn simulate(&self, name: Option<&str>, action: Action) -> Result<(), Refused> {
        let act = move |station: &mut Station| {
            let drive = station.device.link_as::<SimulatedDrive>();
            action
                .apply(drive.ok_or_else(|| failed("this drive is real, and only a simulated one can be changed"))?)?;
            // The adapter raises its own fault again while the cause of that remains.
            station.device.advance(now());
            let is_faulted = station.device.drive().is_online() && station.device.drive().fault().is_some();
            if matches!(action, Action::Reset) && is_faulted { Err(sim::fault_came_back()) } else { Ok(()) }
        };
        self.visit(name, act).await?
    }

    pub async fn handle(self, Request { device, order }: Request) -> Reply {
        let name = device.as_deref();
        let loader = self.loader.clone();
        match order {
            Order::Status => Ok(json!({ "devices": self.status(name).await? })),
            Order::Sim(action) => self.simulate(name, action).await.map(|()| json!(null)),
            Order::Load(path) => {
                let load = move |_: &Spec| loader.load(&path.to_string_lossy()).map(Some).map_err(failed);
                self.swap(name, None, load).await
            }
            // A profile that the device lacks may be in a plugin of the same name.
            Order::Profile(profile) => {
                let profile = profile.to_lowercase();
                let wanted = profile.clone();
                let load = move |spec: &Spec| {
                    let names: Vec<_> = spec.model.profiles().map(|profile| profile.name.as_str()).collect();
                    let unknown = |error| Refused::Usage(format!("the profiles are {}, and {error}", names.join(", ")));
                    (!names.contains(&wanted.as_str())).then(|| loader.load(&wanted).map_err(unknown)).transpose()
                };
                self.swap(name, Some(profile), load).await
            }
        }
    }

    /// Loading and linking take milliseconds, so they happen away from the thread that runs the devices.
    async fn swap(
        &self,
        name: Option<&str>,
        profile: Option<String>,
        load: impl FnOnce(&Spec) -> Result<Option<Library>, Refused> + Send + 'static,
    ) -> Reply {
        let (before, stored) =
            self.visit(name, |station| (station.spec.clone(), station.device.settings().stored().clone())).await?;
        let model = before.model.clone();
        let prepare = move || {
            let spec = match load(&before)? {
                Some(library) => before.with_plugin(library).map_err(failed)?,
                None => before,
            };
            let swap = spec.swap(profile.as_deref()).map_err(|error| Refused::Usage(error.to_string()))?;
            rehearse(&spec, &swap, stored).map(|()| (spec, swap))
        };
        let (spec, swap) = self.workers.run(prepare).await.map_err(failed)??;
        let begin = move |station: &mut Station| {
            if !Arc::ptr_eq(&station.spec.model, &model) {
                return Err(failed("another plugin was loaded meanwhile; try again"));
            }
            station.swap(spec, swap).map_err(failed)
        };
        let swapped = self.visit(name, begin).await??;
        swapped.await.map_err(|_| failed("the device has shut down"))?.map_err(failed)?;
        let report = |station: &mut Station| {
            json!(format!("{} has restarted with profile {}", station.spec.name, station.device.profile().name))
        };
        self.visit(name, report).await
    }
}

/// Tries a swap on a simulated drive, so that a plugin which fails in its first step disturbs no master.
fn rehearse(spec: &Spec, swap: &Swap, stored: Stored) -> Result<(), Refused> {
    // The device itself logs what it finds among its settings.
    let quiet = tracing::subscriber::NoSubscriber::new();
    let device = tracing::subscriber::with_default(quiet, || spec.offline_device_after(swap, stored));
    device.map(drop).map_err(|error| failed(error.problem))
}
