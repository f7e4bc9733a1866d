//! Logs and counts what changes in a device.

use driveport_device::{Device, Hazard, MotorState};
use driveport_sdk::Master;
use serde::Serialize;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counters {
    pub faults: u64,
    pub master_losses: u64,
}

/// The counters, and how the device stood when it was last looked at.
#[derive(Default)]
pub struct Journal {
    pub counters: Counters,
    fault_code: u16,
    was_master_lost: bool,
    was_running: bool,
    hazards: Vec<Hazard>,
    unsupervised: Option<&'static str>,
}

impl Journal {
    /// `unsupervised` is why the bus would not notice a lost master. This allocates only when something has changed.
    pub fn note_changes(&mut self, device: &Device, unsupervised: Option<&'static str>) {
        let is_master_lost = matches!(device.master(), Master::Lost(_));
        self.counters.master_losses += u64::from(is_master_lost && !self.was_master_lost);
        self.was_master_lost = is_master_lost;

        self.note_fault(device);
        self.note_motor(device);
        self.note_hazards(device);
        if let Some(warning) = unsupervised.filter(|_| self.unsupervised != unsupervised) {
            tracing::warn!("{warning}");
        }
        self.unsupervised = unsupervised;
    }

    fn note_fault(&mut self, device: &Device) {
        // A drive that has yet to answer has not failed.
        let code = if device.drive().was_online() { device.drive().report().fault_code } else { 0 };
        if code == self.fault_code {
            return;
        }
        self.counters.faults += u64::from(self.fault_code == 0);
        self.fault_code = code;
        match device.drive().fault() {
            Some(fault) => tracing::warn!("{fault}"),
            None => tracing::info!("the fault is reset"),
        }
    }

    fn note_motor(&mut self, device: &Device) {
        let is_running = match device.drive().motor_state() {
            MotorState::Unknown => return,
            motor => motor == MotorState::Running,
        };
        if is_running != self.was_running {
            tracing::info!("the drive has {}", if is_running { "started" } else { "stopped" });
        }
        self.was_running = is_running;
    }

    fn note_hazards(&mut self, device: &Device) {
        if device.hazards().eq(self.hazards.iter().copied()) {
            return;
        }
        for hazard in device.hazards().filter(|hazard| !self.hazards.contains(hazard)) {
            tracing::warn!("{}", device.describe_hazard(hazard));
        }
        self.hazards = device.hazards().collect();
    }
}
