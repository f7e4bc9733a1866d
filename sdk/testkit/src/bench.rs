//! A device on virtual time, with the test as its master.

use std::sync::Arc;
use std::time::Duration;

use driveport_abi::LibHeader;
use driveport_device::{
    Blueprint, Channel, Configuration, Device, Entry, Mapping, Model, Origin, Outcome, Setting, Stored, Time, Watch,
    Written, earliest, settings,
};
use driveport_sdk::{Bus, Command, Loss, Refusal, Value};
use driveport_sim::{SimulatedDrive, World};

const CHANNEL: Channel = Channel(1);
const ORIGIN: Origin = Origin { host: 1, watch: Watch::Unwatched };

/// Why the bench could not do something.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The device refused a request.
    Refused(Refusal),
    /// The test asked for something that does not exist, or the plugin failed.
    Other(String),
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Refused(refusal) => refusal.fmt(f),
            Self::Other(text) => text.fmt(f),
        }
    }
}

impl std::error::Error for Error {}

fn other(error: impl ToString) -> Error {
    Error::Other(error.to_string())
}

/// One device and its simulated drive.
pub struct Bench {
    pub(crate) device: Device,
    connected: bool,
}

impl Bench {
    /// A device with these plugins, each given as `&its_crate::PLUGIN`, and with this profile active.
    pub fn new(plugins: &[&'static LibHeader], profile: &str) -> Result<Self, Error> {
        let libraries = plugins
            .iter()
            .map(|header| Ok((driveport_loader::load_linked(header).map_err(other)?, Default::default())));
        let plugins = libraries.collect::<Result<_, Error>>()?;
        let model = Model::new(Blueprint {
            buses: vec![Bus::EtherNetIp, Bus::DeviceNet, Bus::CanOpen, Bus::ModbusTcp],
            plugins,
            ..Blueprint::default()
        });
        let model = Arc::new(model.map_err(other)?);
        let id = |setting: Setting<u8>| model.id_of(setting).ok_or_else(|| other(setting.key()));
        let chosen = model.parse(id(settings::PROFILE)?, &profile.into());
        let chosen = (id(settings::PROFILE)?, chosen.map_err(|allowed| other(format!("the profiles are {allowed}")))?);
        // The first bus on which the profile has outputs.
        let mut device = Err(other("no bus"));
        for bus in 0..4 {
            let configuration =
                Configuration { file: vec![chosen.clone(), (id(settings::BUS)?, bus.into())], overrides: Vec::new() };
            let drive = SimulatedDrive::new(Arc::new(crate::drive::table()), World::default(), &[], &[], Time::ZERO)
                .map_err(other)?;
            device = device.or_else(|_| {
                Device::new(model.clone(), configuration, Stored::new(), Box::new(drive), Time::ZERO).map_err(other)
            });
        }
        device.map(Self::around)
    }

    /// For driveport itself: a bench around a device whose drive is simulated.
    #[doc(hidden)]
    pub fn around(device: Device) -> Self {
        Self { device, connected: false }
    }

    /// Lets time pass.
    pub fn run(&mut self, duration: Duration) {
        let end = self.device.now() + duration;
        loop {
            let soonest = self.device.now() + Duration::from_micros(100);
            let next =
                earliest([self.device.deadline().map(|deadline| deadline.max(soonest)), Some(end)]).unwrap_or(end);
            self.device.advance(next);
            if self.device.begin_write().is_some() {
                self.device.end_write(Written::Yes);
            }
            self.connected &= self.device.restart_if_due().is_none();
            if next >= end {
                return;
            }
        }
    }

    /// Sends cyclic data for an output assembly, connecting first if need be.
    pub fn send(&mut self, instance: u16, data: &[u8]) -> Result<(), Error> {
        let mapping = self.mapping(instance)?;
        if mapping.size != data.len() {
            return Err(other(format!("assembly {instance} has {} bytes, not {}", mapping.size, data.len())));
        }
        self.consume(&mapping, data)
    }

    pub(crate) fn consume(&mut self, mapping: &Mapping, data: &[u8]) -> Result<(), Error> {
        if !self.connected {
            self.device.claim(ORIGIN.host, CHANNEL, mapping).map_err(Error::Refused)?;
            self.connected = true;
        }
        self.device.consume(CHANNEL, mapping, data);
        self.check()
    }

    /// The data of an input assembly.
    pub fn receive(&self, instance: u16) -> Result<Vec<u8>, Error> {
        let mapping = self.mapping(instance)?;
        let mut data = vec![0; mapping.size];
        self.device.produce(&mapping, &mut data);
        self.check().map(|()| data)
    }

    /// Reads a point by its full key, as a master's request would.
    pub fn get(&mut self, key: &str) -> Result<i64, Error> {
        let outcome = self.device.read(self.entry(key)?);
        self.wait(outcome)?.number().ok_or_else(|| other(format!("{key} is no number")))
    }

    /// Writes a point by its full key, as a master's request would.
    pub fn set(&mut self, key: &str, value: i64) -> Result<(), Error> {
        let outcome = self.device.write(self.entry(key)?, value.into(), ORIGIN);
        self.wait(outcome).map(drop)
    }

    /// Times the connection out. The next [`Self::send`] makes a new one.
    pub fn lose_master(&mut self) {
        self.device.release(CHANNEL, Loss::IoTimeout);
        self.device.lose_master(Loss::IoTimeout);
        self.connected = false;
    }

    /// Cuts or mends the link to the drive.
    pub fn set_drive_link(&mut self, works: bool) {
        self.on_drive(|drive| drive.change_world(|world| world.link = works));
    }

    /// Trips the drive with the first fault that it knows.
    pub fn trip(&mut self) {
        let number = self.device.drive().link().table().faults.first().map_or(0, |fault| fault.number);
        self.on_drive(|drive| drive.inject_fault(number));
    }

    /// Resets the drive's fault at its own panel.
    pub fn reset_at_drive(&mut self) {
        self.on_drive(SimulatedDrive::reset_fault);
    }

    /// The speed of the shaft, to the nearest rpm.
    pub fn rpm(&mut self) -> i32 {
        self.on_drive(|drive| drive.shaft_speed().0.round() as i32)
    }

    /// Whether the drive is powering the motor.
    pub fn is_running(&mut self) -> bool {
        self.on_drive(|drive| drive.is_modulating())
    }

    /// What the drive was last asked to do.
    pub fn command(&self) -> Command {
        self.device.drive().demand().command
    }

    /// Why the motor does not run, as `driveport status` would say.
    pub fn obstacles(&mut self) -> Vec<String> {
        self.device.obstacles(None)
    }

    pub(crate) fn on_drive<T: Default>(&mut self, act: impl FnOnce(&mut SimulatedDrive) -> T) -> T {
        let result = self.device.link_as().map(act).unwrap_or_default();
        self.run(Duration::ZERO);
        result
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.device.failure().map_or(Ok(()), |failure| Err(other(failure)))
    }

    fn mapping(&self, instance: u16) -> Result<Arc<Mapping>, Error> {
        self.device
            .directory()
            .layout(instance)
            .cloned()
            .ok_or_else(|| other(format!("this profile has no assembly {instance}")))
    }

    fn entry(&self, key: &str) -> Result<Entry, Error> {
        self.device
            .model()
            .find(key)
            .map(|id| self.device.directory().entry(id))
            .ok_or_else(|| other(format!("there is no point {key}")))
    }

    fn wait(&mut self, mut outcome: Outcome) -> Result<Value, Error> {
        loop {
            match outcome {
                Outcome::Done(answer) => return self.check().and(answer.map_err(Error::Refused)),
                Outcome::Pending(ticket) => {
                    self.run(Duration::from_millis(1));
                    outcome = self.device.take(ticket).map_or(outcome, Outcome::Done);
                }
            }
        }
    }
}
