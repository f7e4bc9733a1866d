//! One task runs each device: its sockets, its timer and its stored settings. Nothing is shared, so nothing is locked.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use driveport_device::{Device, StartError, Time, earliest};
use driveport_modbus_drive::ModbusDrive;
use driveport_sdk::{Master, Status};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::file::Spec;
use crate::io::{self, Services, Tap, Timer, Transport};
use crate::state::SettingsFile;
use crate::status::Counters;

/// How long a process that is ending waits for a motor to stop. The stop command stays in force after that.
const STOP_PATIENCE: Duration = Duration::from_secs(10);

/// Work for a station's own task to do.
pub type Errand = Box<dyn FnOnce(&mut Station) + Send>;

pub struct Station {
    pub spec: Spec,
    pub device: Device,
    pub transport: Box<dyn Transport>,
    pub counters: Counters,
    /// The fault code, whether the master was lost and whether the motor ran, at the last look.
    seen: (u16, bool, bool),
    /// The way to a real drive.
    tap: Option<Tap>,
    services: Services,
    timer: Timer,
    settings: SettingsFile,
    /// The generation of the settings that is being written.
    saving: Option<(u64, JoinHandle<std::io::Result<()>>)>,
    /// When to end whether or not the motor has stopped.
    give_up_at: Option<Time>,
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
        Ok(Self {
            spec,
            device,
            transport,
            counters: Counters::default(),
            seen: (0, false, false),
            tap,
            services,
            timer: Timer::new()?,
            settings,
            saving: None,
            give_up_at: None,
        })
    }

    /// Stops the motor, and then the station.
    pub fn shut_down(&mut self) {
        self.device.shut_down();
        self.give_up_at = Some(self.device.now() + STOP_PATIENCE);
    }

    /// Restarts the device with the plugins of `spec`, and with these settings.
    pub fn swap(&mut self, spec: Spec, settings: &[(&str, i64)]) -> Result<(), StartError> {
        let swapped = spec.swap_into(&mut self.device, settings);
        if swapped.is_ok() {
            self.spec = spec;
            tracing::info!("restarted with profile {}", self.device.profile().name);
            self.log_plugins();
        }
        if !matches!(swapped, Err(StartError::Busy)) {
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

    fn note_changes(&mut self) {
        let (report, is_lost) = (self.device.report(), matches!(self.device.master(), Master::Lost(_)));
        // A drive that has yet to answer has not failed.
        let code = if self.device.drive_was_online() { report.fault_code } else { 0 };
        let runs = report.status.contains(Status::RUNNING);
        let (old_code, was_lost, ran) = std::mem::replace(&mut self.seen, (code, is_lost, runs));
        self.counters.master_losses += u64::from(is_lost && !was_lost);
        self.counters.faults += u64::from(code != 0 && old_code == 0);
        match (code != old_code).then(|| self.device.fault()) {
            Some(Some(fault)) => tracing::warn!("{fault}"),
            Some(None) => tracing::info!("the fault is reset"),
            None => {}
        }
        if runs != ran && self.device.drive_is_online() {
            tracing::info!("the drive has {}", if runs { "started" } else { "stopped" });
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
        self.note_changes();
        if let Some((tap, link)) = self.tap.as_mut().zip(self.device.link_as::<ModbusDrive>()) {
            tap.send(link);
        }
        if self.has_ended() {
            return Poll::Ready(Ok(()));
        }
        let deadline = earliest([self.device.deadline(), self.transport.deadline(&self.device), self.give_up_at]);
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
        let Some(give_up_at) = self.give_up_at else { return false };
        match (self.device.is_running(), give_up_at <= self.device.now()) {
            (running, expired) if (expired || !running && self.saving.is_none()) && !self.device.drive_is_online() => {
                tracing::warn!("the drive is absent, so only its own watchdog can stop the motor")
            }
            (false, expired) if expired || self.saving.is_none() => tracing::info!("the motor is stopped"),
            (true, true) => tracing::warn!("the motor is still slowing down"),
            _ => return false,
        }
        true
    }
}
