//! Writes one device's settings, away from the thread that runs it.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use driveport_device::{Device, Time, Written};
use driveport_io::Workers;
use tokio::sync::oneshot;

use crate::state::SettingsFile;

/// How soon after a failed write the disk is put right, if it may hold a change that was refused.
const RETRY_WAIT: Duration = Duration::from_secs(2);

struct Write {
    result: oneshot::Receiver<Written>,
    is_wanted: Arc<AtomicBool>,
}

pub struct Disk {
    file: SettingsFile,
    workers: Workers,
    write: Option<Write>,
    retry_at: Option<Time>,
}

impl Disk {
    pub fn new(file: SettingsFile, workers: Workers) -> Self {
        Self { file, workers, write: None, retry_at: None }
    }

    /// Whether a write is under way that is still worth waiting for.
    pub fn is_writing(&self) -> bool {
        self.write.as_ref().is_some_and(|write| write.is_wanted.load(Ordering::Relaxed))
    }

    pub fn deadline(&self) -> Option<Time> {
        self.retry_at
    }

    /// Tells the device how the write under way has ended, if it has.
    pub fn finish(&mut self, cx: &mut Context<'_>, device: &mut Device) {
        let Some(write) = &mut self.write else { return };
        if device.settings().is_write_regretted() {
            write.is_wanted.store(false, Ordering::Relaxed);
        }
        if let Poll::Ready(written) = Pin::new(&mut write.result).poll(cx) {
            self.write = None;
            let written = written.unwrap_or(Written::No);
            self.retry_at = (written != Written::Yes).then(|| device.now() + RETRY_WAIT);
            device.end_write(written);
        }
    }

    /// Begins the write that the device wants, if any. Returns whether it did.
    pub fn begin(&mut self, device: &mut Device) -> bool {
        if self.retry_at.take_if(|at| *at <= device.now()).is_some() {
            device.retry_write();
        }
        let Some(values) = device.begin_write() else { return false };
        let file = self.file.clone();
        let is_wanted = Arc::new(AtomicBool::new(true));
        let is_still_wanted = is_wanted.clone();
        let result = self.workers.run(move || file.save(values, || is_still_wanted.load(Ordering::Relaxed)));
        self.write = Some(Write { result, is_wanted });
        true
    }
}
