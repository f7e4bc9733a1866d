//! One task runs each device: its sockets, its timer and its stored settings. Nothing is shared, so nothing is locked.

use std::future::poll_fn;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use driveport_buses::Transport;
use driveport_device::{Device, MotorState, Outcome, Restart, StartError, Swap, Time, earliest};
use driveport_device_file::Spec;
use driveport_io::{Services, Timer, now};
use tokio::sync::{mpsc, oneshot};

use crate::disk::Disk;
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

/// A swap that waits for its choice to be stored.
struct Swapping {
    spec: Spec,
    outcome: Outcome,
    done: oneshot::Sender<Result<(), StartError>>,
}

/// A device with its bus, its drive and its disk.
pub struct Station {
    pub spec: Spec,
    pub device: Device,
    pub transport: Box<dyn Transport>,
    pub(crate) journal: Journal,
    services: Services,
    timer: Timer,
    disk: Disk,
    swapping: Option<Swapping>,
    ending: Option<Ending>,
}

impl Station {
    /// Starts the device, and opens its bus and the link to its drive.
    pub fn open(spec: Spec, settings: SettingsFile, services: Services) -> anyhow::Result<Self> {
        let stored = settings.load()?;
        let link = spec.drive.open(&stored, &services, now())?;
        let mut device = spec.device(stored, link, now())?;
        device.log_slot_problems();
        let transport = match spec.wirings.open(&spec.identity, &mut device, &services) {
            // A bus that a master has chosen must not keep this device, or the others, from starting.
            Err(_) if device.bus() != spec.wirings.descriptor().bus => {
                let mut transport = driveport_buses::reopen(&spec.wirings, &spec.identity, &services);
                transport.poll(&mut Context::from_waker(Waker::noop()), &mut device);
                transport
            }
            opened => opened?,
        };
        if let Some(warning) = spec.drive.hazard() {
            tracing::warn!("{warning}");
        }
        let mut journal = Journal::default();
        journal.note_changes(&device, transport.unsupervised(&device));
        let disk = Disk::new(settings, services.workers.clone());
        let station = Self {
            spec,
            device,
            transport,
            journal,
            services,
            timer: Timer::new()?,
            disk,
            swapping: None,
            ending: None,
        };
        station.log_plugins();
        Ok(station)
    }

    /// Stops the motor, and then the station.
    pub fn shut_down(&mut self) {
        self.device.shut_down();
        self.device.retry_write();
        self.ending = Some(Ending { give_up_at: self.device.now() + STOP_PATIENCE, is_hurried: false });
    }

    /// Does not wait for the motor to slow down. The stop itself is never skipped.
    pub fn hurry(&mut self) {
        if let Some(ending) = &mut self.ending {
            ending.is_hurried = true;
        }
    }

    /// Makes the device that of `spec`. The result comes once it has restarted, or has been left as it was.
    pub(crate) fn swap(
        &mut self,
        spec: Spec,
        swap: Swap,
    ) -> Result<oneshot::Receiver<Result<(), StartError>>, StartError> {
        if self.swapping.is_some() {
            return Err(StartError::Changing);
        }
        let outcome = self.device.swap(swap)?;
        let (done, result) = oneshot::channel();
        self.swapping = Some(Swapping { spec, outcome, done });
        Ok(result)
    }

    /// Runs the device until it has been [shut down](Self::shut_down).
    pub async fn run(mut self, mut errands: mpsc::UnboundedReceiver<Errand>) -> anyhow::Result<()> {
        poll_fn(|cx| self.turn(cx, &mut errands)).await
    }

    /// Does a bounded amount of work, so that no client can hold up the cyclic data of this device or another.
    fn turn(
        &mut self,
        cx: &mut Context<'_>,
        errands: &mut mpsc::UnboundedReceiver<Errand>,
    ) -> Poll<anyhow::Result<()>> {
        self.device.receive_from_drive(cx.waker());
        self.device.advance(now());
        while let Poll::Ready(Some(errand)) = errands.poll_recv(cx) {
            errand(self);
            self.device.advance(now());
        }
        self.disk.finish(cx, &mut self.device);
        let mut has_more = self.transport.poll(cx, &mut self.device);
        has_more |= self.disk.begin(&mut self.device);
        self.finish_swap();
        if let Some(restart) = self.device.restart_if_due() {
            self.restart_transport(restart);
            has_more = true;
        }
        self.journal.note_changes(&self.device, self.transport.unsupervised(&self.device));
        self.device.transmit_to_drive();
        if self.has_ended() {
            return Poll::Ready(Ok(()));
        }
        let give_up_at = self.ending.as_ref().map(|ending| ending.give_up_at);
        let deadline =
            earliest([self.device.deadline(), self.transport.deadline(&self.device), self.disk.deadline(), give_up_at]);
        if has_more || self.timer.poll_until(cx, deadline, self.device.now())?.is_ready() {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }

    /// If the swap has been accepted, the device restarts later in this turn.
    fn finish_swap(&mut self) {
        let Some(swapping) = self.swapping.take() else { return };
        let answer = match &swapping.outcome {
            Outcome::Done(answer) => Some(answer.clone()),
            Outcome::Pending(ticket) => self.device.take(*ticket),
        };
        match answer {
            None => self.swapping = Some(swapping),
            Some(Ok(_)) => {
                self.spec = swapping.spec;
                self.log_plugins();
                swapping.done.send(Ok(())).ok();
            }
            Some(Err(refusal)) => _ = swapping.done.send(Err(self.device.explain_refused_swap(refusal))),
        }
    }

    fn log_plugins(&self) {
        let plugins: Vec<_> = self.spec.model.plugins().map(|plugin| format!("{plugin:?}")).collect();
        tracing::info!("plugins: {}", plugins.join(", "));
    }

    fn restart_transport(&mut self, restart: Restart) {
        if !self.transport.restart(&mut self.device, restart) {
            self.transport = driveport_buses::reopen(&self.spec.wirings, &self.spec.identity, &self.services);
        }
    }

    /// Whether the station ends now. The log then says how it leaves the motor.
    fn has_ended(&self) -> bool {
        let Some(ending) = &self.ending else { return false };
        let has_stop = !self.device.drive().link().may_be_running();
        let motor = self.device.drive().motor_state();
        let is_settled = has_stop && !self.disk.is_writing() && (motor != MotorState::Running || ending.is_hurried);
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
