//! The ODVA plugin's points, so that vendor assemblies share its Control Supervisor.

use driveport_sdk::{Builder, Handle, Layout};

/// Which reference an output assembly carries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SpeedReference {
    /// The AC/DC Drive object's SpeedRef.
    SpeedRef,
    /// One of its own, which reaches the ODVA plugin as the fine speed reference.
    Fine,
}

/// Handles to the ODVA plugin's points.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Odva {
    pub run1: Handle<bool>,
    pub run2: Handle<bool>,
    pub net_ref: Handle<bool>,
    pub state: Handle<u8>,
    pub speed_ref: Handle<i16>,
    pub speed_actual: Handle<i16>,
    pub torque_ref: Handle<i16>,
    pub torque_scale: Handle<i8>,
    pub fine_speed_ref: Handle<i32>,
    pub use_fine_speed_ref: Handle<bool>,
    pub control_word: Handle<u16>,
    pub status_word: Handle<u16>,
    fault_rst: Handle<bool>,
    net_ctrl: Handle<bool>,
}

impl Odva {
    /// Imports them.
    pub fn import(b: &mut Builder) -> Self {
        Self {
            run1: b.import("odva.run1"),
            run2: b.import("odva.run2"),
            net_ref: b.import("odva.net_ref"),
            state: b.import("odva.state"),
            speed_ref: b.import("odva.speed_ref"),
            speed_actual: b.import("odva.speed_actual"),
            torque_ref: b.import("odva.torque_ref"),
            torque_scale: b.import("odva.torque_scale"),
            fine_speed_ref: b.import("odva.fine_speed_ref"),
            use_fine_speed_ref: b.import("odva.use_fine_speed_ref"),
            control_word: b.import("odva.control_word"),
            status_word: b.import("odva.status_word"),
            fault_rst: b.import("odva.fault_rst"),
            net_ctrl: b.import("odva.net_ctrl"),
        }
    }

    /// An output that starts with the CIP control byte.
    pub fn output(&self, name: &str, instance: u16, reference: SpeedReference) -> Layout {
        let fine = reference == SpeedReference::Fine;
        let bits = [(0, self.run1), (1, self.run2), (2, self.fault_rst), (5, self.net_ctrl), (6, self.net_ref)];
        Layout::output(name).cip(instance).selects("odva").bits(&bits).implies(self.use_fine_speed_ref, fine)
    }

    /// An input that starts with the CIP status byte and the drive state.
    pub fn input(&self, name: &str, instance: u16) -> Layout {
        Layout::input(name).cip(instance).then(self.status_word)
    }
}
