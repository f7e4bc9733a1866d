//! The devices of this process, as the control socket and the panel reach them.

use std::sync::Arc;

use driveport_device::Library;
use driveport_loader::Loader;
use driveport_sim::SimulatedDrive;
use serde_json::json;
use tokio::sync::{mpsc, oneshot};

use super::{Action, Order, Refused, Reply, Request, sim};
use crate::file::Spec;
use crate::station::{Errand, Station};
use crate::status::Status;

#[derive(Clone)]
pub struct Fleet {
    stations: Arc<[(String, mpsc::UnboundedSender<Errand>)]>,
    loader: Arc<Loader>,
}

fn failed(error: impl ToString) -> Refused {
    Refused::Failed(error.to_string())
}

impl Fleet {
    pub fn new(stations: Vec<(String, mpsc::UnboundedSender<Errand>)>, loader: Loader) -> Self {
        Self { stations: stations.into(), loader: Arc::new(loader) }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.stations.iter().map(|station| station.0.as_str())
    }

    /// Has every station do this, without waiting for any.
    pub fn tell_all(&self, errand: fn(&mut Station)) {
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
        let (_, station) = self.stations.iter().find(|station| is_meant(&station.0)).ok_or_else(|| {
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
            station.device.advance(crate::io::now());
            let is_faulted = station.device.drive_is_online() && station.device.fault().is_some();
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
                let (profile, wanted) = (profile.to_lowercase(), profile.to_lowercase());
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
        let before = self.visit(name, |station| station.spec.clone()).await?;
        let model = before.model.clone();
        let prepare = move || {
            let spec =
                load(&before)?.map_or(Ok(before.clone()), |library| before.with_plugin(library)).map_err(failed)?;
            let settings = profile.map(|profile| spec.settings_for(&profile)).transpose();
            Ok::<_, Refused>((spec, settings.map_err(|error| Refused::Usage(error.to_string()))?.unwrap_or_default()))
        };
        let (spec, settings) = tokio::task::spawn_blocking(prepare).await.map_err(failed)??;
        let swap = move |station: &mut Station| {
            if !Arc::ptr_eq(&station.spec.model, &model) {
                return Err(failed("another plugin was loaded meanwhile; try again"));
            }
            station.swap(spec, &settings).map_err(failed)?;
            Ok(json!(format!("{} has restarted with profile {}", station.spec.name, station.device.profile().name)))
        };
        self.visit(name, swap).await?
    }
}
