//! The three configuration groups: instances of class 91h, and groups of drive parameters.

use driveport_sdk::{Builder, Handle, Point};

const FIELDBUS_CONFIGURATION: u16 = 0x91;
/// The drive's parameter groups that show them, times 100.
pub const SETTINGS: u16 = 5100;
const DATA_OUT: u16 = 5500;
const DATA_IN: u16 = 5400;
const REFRESH: u16 = 27;
/// What the configuration groups add to an ODVA scale, to keep it positive.
const SCALE_OFFSET: i64 = 128;

/// Builds group 1. Every setting in it waits for a refresh.
pub struct Settings<'a> {
    pub b: &'a mut Builder,
    used: Vec<u16>,
}

impl<'a> Settings<'a> {
    pub fn new(b: &'a mut Builder) -> Self {
        b.name_class(FIELDBUS_CONFIGURATION, "Fieldbus Configuration");
        Self { b, used: Vec::new() }
    }

    /// Adds parameter `index`, as `define` completes it.
    pub fn add(&mut self, index: u16, name: &str, define: impl FnOnce(Point<u16>) -> Point<u16>) -> Handle<u16> {
        self.used.push(index);
        self.b.add(define(
            Point::new(&format!("par{index}"), name).cip(FIELDBUS_CONFIGURATION, 1, index).parameter(SETTINGS + index),
        ))
    }

    /// Adds a view of the setting `key`.
    pub fn alias(&mut self, index: u16, name: &str, key: &str) {
        self.add(index, name, |point| point.alias(key, 0).staged());
    }

    /// Adds the ODVA profile's three settings at these indices.
    pub fn odva(&mut self, stop_function: u16, speed_scale: u16, torque_scale: u16) {
        if self.b.has_plugin("odva") {
            self.add(stop_function, "ODVA STOP FUNC", |point| {
                point.alias("odva.stop_function", 0).range(0..=1).staged()
            });
            self.add(speed_scale, "ODVA SPEED SCALE", |point| point.alias("odva.speed_scale", SCALE_OFFSET).staged());
            self.add(torque_scale, "ODVA TORQUE SCALE", |point| {
                point.alias("odva.torque_scale", SCALE_OFFSET).staged()
            });
        }
    }

    pub fn t16_scale(&mut self, index: u16) {
        if self.b.has_plugin("transparent") {
            self.alias(index, "T16 SCALE", "transparent.t16_scale");
        }
    }

    /// Fills the gaps, and adds the refresh and groups 2 and 3 with `slots` parameters each.
    pub fn finish(mut self, slots: u16) {
        for index in (1..REFRESH).filter(|index| !self.used.contains(index)).collect::<Vec<_>>() {
            self.add(index, "Reserved", |point| point.stored().staged());
        }
        self.add(REFRESH, "FBA PAR REFRESH", Point::refresh);
        for slot in 1..=slots {
            add_slot(self.b, slot);
        }
    }
}

/// Adds one parameter to each of groups 2 and 3.
pub fn add_slot(b: &mut Builder, slot: u16) {
    for (instance, group, key, name) in [(2, DATA_OUT, "data_out", "DATA OUT"), (3, DATA_IN, "data_in", "DATA IN")] {
        let point = Point::<u16>::new(&format!("{key}{slot}"), &format!("{name} {slot}"))
            .alias(&format!("adapter.{key}.{slot}"), 0);
        b.add(point.range(0..=9999).staged().cip(FIELDBUS_CONFIGURATION, instance, slot).parameter(group + slot));
    }
}
