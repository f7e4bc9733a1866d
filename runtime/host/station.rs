//! One task runs each device: its sockets, its timer and its stored settings. Nothing is shared, so nothing is locked.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use driveport_device::{Device, MotorState, StartError, Time, earliest};
use driveport_modbus_drive::ModbusDrive;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::file::Spec;
use crate::io::{self, Services, Tap, Timer, Transport};
use crate::journal::Journal;
use crate::state::SettingsFile;

/// How long a process that is ending keeps trying to reach a drive, and waits for its motor to stop.
const STOP_PATIENCE: Duration = Duration::from_secs(10);

/// A station that is about to end.
struct Ending {
    /// When to end whether or not the motor has stopped.
    give_up_at: Time,
    /// Whether to end once the drive has the stop, while the motor is still slowing down.
    is_hurried: bool,
}

/// Work for a station's own task to do.
pub type Errand = Box<dyn FnOnce(&mut Station) + Send>;

pub struct Station {
    pub spec: Spec,
    pub device: Device,
    pub transport: Box<dyn Transport>,
    pub journal: Journal,
    /// The way to a real drive.
    tap: Option<Tap>,
    services: Services,
    timer: Timer,
    settings: SettingsFile,
    /// The generation of the settings that is being written.
    saving: Option<(u64, JoinHandle<std::io::Result<()>>)>,
    ending: Option<Ending>,
}

impl Station {
    /// Starts the device and opens its bus.
    pub fn open(spec: Spec, settings: SettingsFile, services: Services) -> anyhow::Result<Self> {
        let (stored, now) = (settings.load()?, io::now());
        let link = spec.drive.link(&stored, now)?;
        let tap = spec.drive.real.as_ref().map(|real| services.lines.tap(real, spec.drive.unit)).transpose()?;
        let mut device = spec.device(stored, link, now)?;
        for (key, problem) in device.slot_problems() {
            tracing::warn!("{key} carries nothing: {problem}");
        }
        let transport = io::open(&spec, &mut device, &services)?;
        if let Some(warning) = spec.drive.hazard() {
            tracing::warn!("{warning}");
        }
        let mut journal = Journal::default();
        journal.note_changes(&device, transport.unsupervised(&device));
        Ok(Self {
            spec,
            device,
            transport,
            journal,
            tap,
            services,
            timer: Timer::new()?,
            settings,
            saving: None,
            ending: None,
        })
    }

    /// Stops the motor, and then the station.
    pub fn shut_down(&mut self) {
        self.device.shut_down();
        self.ending = Some(Ending { give_up_at: self.device.now() + STOP_PATIENCE, is_hurried: false });
    }

    /// Does not wait for the motor to slow down. The stop itself is never skipped.
    pub fn hurry(&mut self) {
        if let Some(ending) = &mut self.ending {
            ending.is_hurried = true;
        }
    }

    /// Restarts the device with the plugins of `spec`, and with these settings.
    pub fn swap(&mut self, spec: Spec, settings: &[(&str, i64)]) -> Result<(), StartError> {
        let swapped = spec.swap_into(&mut self.device, settings);
        if swapped.is_ok() {
            self.spec = spec;
            tracing::info!("restarted with profile {}", self.device.profile().name);
            self.log_plugins();
        }
        if !matches!(swapped, Err(StartError::Busy(_))) {
            self.restart_transport(true);
        }
        swapped
    }

    pub fn log_plugins(&self) {
        let plugins: Vec<_> = self.spec.model.plugins().map(|plugin| format!("{plugin:?}")).collect();
        tracing::info!("plugins: {}", plugins.join(", "));
    }

    fn restart_transport(&mut self, hard: bool) {
        if !self.transport.restart(&self.spec, &mut self.device, hard) {
            self.transport = io::reopen(&self.spec, &self.services);
        }
    }

    pub async fn run(mut self, mut errands: mpsc::UnboundedReceiver<Errand>) -> anyhow::Result<()> {
        poll_fn(|cx| self.poll(cx, &mut errands)).await
    }

    /// Does a bounded amount of work, so that no client can hold up the cyclic data of this device or another.
    fn poll(
        &mut self,
        cx: &mut Context<'_>,
        errands: &mut mpsc::UnboundedReceiver<Errand>,
    ) -> Poll<anyhow::Result<()>> {
        if let Some((tap, link)) = self.tap.as_mut().zip(self.device.link_as::<ModbusDrive>()) {
            tap.receive(cx, link);
        }
        self.device.advance_lazily(io::now());
        while let Poll::Ready(Some(errand)) = errands.poll_recv(cx) {
            self.device.catch_up();
            errand(self);
            self.device.advance(io::now());
        }
        self.finish_saving(cx);
        let mut busy = self.transport.poll(cx, &mut self.device);
        self.device.catch_up();
        if self.saving.is_none()
            && let Some((generation, values)) = self.device.take_unstored()
        {
            let file = self.settings.clone();
            self.saving = Some((generation, tokio::task::spawn_blocking(move || file.save(values))));
            busy = true;
        }
        if let Some(hard) = self.device.restart_if_due() {
            self.restart_transport(hard);
            busy = true;
        }
        self.journal.note_changes(&self.device, self.transport.unsupervised(&self.device));
        if let Some((tap, link)) = self.tap.as_mut().zip(self.device.link_as::<ModbusDrive>()) {
            tap.send(link);
        }
        if self.has_ended() {
            let is_stopped = !self.device.link().may_be_running();
            let unstopped =
                || anyhow::anyhow!("the drive has not taken the stop, so only its own watchdog can stop the motor");
            return Poll::Ready(if is_stopped { Ok(()) } else { Err(unstopped()) });
        }
        let give_up_at = self.ending.as_ref().map(|ending| ending.give_up_at);
        let deadline = earliest([self.device.deadline(), self.transport.deadline(&self.device), give_up_at]);
        if busy || self.timer.poll_until(cx, deadline, self.device.now())?.is_ready() {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }

    fn finish_saving(&mut self, cx: &mut Context<'_>) {
        let Some((generation, task)) = &mut self.saving else { return };
        let Poll::Ready(result) = Pin::new(task).poll(cx) else { return };
        let result = result.map_err(std::io::Error::other).flatten();
        if let Err(error) = &result {
            tracing::error!("cannot write {}: {error}", self.settings.path().display());
        }
        self.device.stored(*generation, result.is_ok());
        self.saving = None;
    }

    fn has_ended(&self) -> bool {
        let Some(ending) = &self.ending else { return false };
        let has_stop = !self.device.link().may_be_running();
        let motor = self.device.motor_state();
        let is_settled = has_stop && self.saving.is_none() && (motor != MotorState::Running || ending.is_hurried);
        if !is_settled && self.device.now() < ending.give_up_at {
            return false;
        }
        match (has_stop, motor) {
            (false, _) => {
                tracing::error!("the drive has not taken the stop, so only its own watchdog can stop the motor")
            }
            (true, MotorState::Unknown) => {
                tracing::warn!("the drive is not being heard, so what its motor does is unknown")
            }
            (true, MotorState::Running) => {
                tracing::warn!("the drive has the stop, and the motor is still slowing down")
            }
            (true, MotorState::Stopped) => tracing::info!("the motor is stopped"),
        }
        true
    }
}
