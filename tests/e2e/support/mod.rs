//! A device on virtual time, and masters to talk to it.

pub mod can;
pub mod canopen;
pub mod devicenet;
pub mod dialect;
pub mod drive_server;
pub mod enip;
pub mod line;
pub mod modbus;
pub mod plant;
pub mod process;
pub mod routes;

use std::path::PathBuf;
use std::time::Duration;

use driveport_device::{Device, Restart, Stored, Time, Written, earliest};
use driveport_device_file::{FileError, Overrides, Spec};
use driveport_loader::Loader;
use driveport_sim::SimulatedDrive;

/// Where Cargo put the plugins' .so files.
pub fn plugin_folder() -> PathBuf {
    std::env::current_exe().unwrap().parent().unwrap().to_owned()
}

/// A loader of real .so files only.
pub fn loader() -> Loader {
    Loader::new(vec![plugin_folder()], Vec::new())
}

/// A preset with these keys changed in its file, so that stored values still override them.
pub fn load(preset: &str, keys: &[&str]) -> Result<Spec, FileError> {
    let quoted = |line: &&str| match line.split_once('=') {
        Some((key, value)) if !value.starts_with('[') => format!("{key} = \"{value}\"\n"),
        _ => format!("{line}\n"),
    };
    let text = format!("extends = \"{preset}\"\n{}", keys.iter().map(quoted).collect::<String>());
    Spec::parse(preset, text.as_bytes(), &Overrides::default(), &loader())
}

/// Bytes from hex digits, with any spaces.
pub fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

/// Little-endian words.
pub fn words(values: &[i32]) -> Vec<u8> {
    values.iter().flat_map(|&value| (value as u16).to_le_bytes()).collect()
}

/// The signed word at `index`, counted in words.
pub fn word(bytes: &[u8], index: usize) -> i32 {
    i16::from_le_bytes([bytes[2 * index], bytes[2 * index + 1]]).into()
}

/// The value of the number point with this key.
pub fn point(device: &Device, key: &str) -> i64 {
    device.value(device.model().find(key).unwrap()).number().unwrap()
}

/// What becomes of a write to the disk.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Disk {
    Works,
    Full,
    /// It ends only once the disk is something else again.
    Hangs,
}

/// A protocol core together with the master that talks to it.
pub trait Network {
    fn new(spec: &Spec, device: &mut Device) -> Self;
    /// Does what the transport would on waking, and sends what the master has due.
    fn pump(&mut self, device: &mut Device);
    fn deadline(&self, device: &Device) -> Option<Time>;
    fn restart(&mut self, spec: &Spec, device: &mut Device, restart: Restart);
}

/// A device on virtual time. It wakes only at the deadlines that it asks for, as the real one does.
pub struct Rig<N> {
    pub spec: Spec,
    pub device: Device,
    pub net: N,
    /// What has reached the disk.
    pub disk: Stored,
    pub disk_is: Disk,
    pub disk_writes: usize,
    being_written: Option<Stored>,
    /// The line and the drive at its end, if the device file names one.
    pub line: Option<line::Line>,
    /// How long whatever is sent now has waited, as after a stall of the process.
    pub input_age: Duration,
}

impl<N: Network> Rig<N> {
    pub fn new(preset: &str, keys: &[&str]) -> Self {
        Self::start(load(preset, keys).unwrap(), Stored::new())
    }

    pub fn start(spec: Spec, disk: Stored) -> Self {
        let link = spec.drive.unconnected(&disk, Time::ZERO).unwrap();
        let line = spec.drive.real.as_ref().map(|_| line::Line::new(&spec));
        let mut device = spec.device(disk.clone(), link, Time::ZERO).unwrap();
        let net = N::new(&spec, &mut device);
        let mut rig = Self {
            spec,
            device,
            net,
            disk,
            disk_is: Disk::Works,
            disk_writes: 0,
            being_written: None,
            line,
            input_age: Duration::ZERO,
        };
        rig.wake(Time::ZERO);
        rig
    }

    /// The same device after its process has been started again.
    pub fn power_cycle<M: Network>(self) -> Rig<M> {
        Rig::start(self.spec, self.disk)
    }

    pub fn now(&self) -> Time {
        self.device.now()
    }

    pub fn wake(&mut self, now: Time) {
        loop {
            self.line.iter_mut().for_each(|line| line.receive(&mut self.device, now));
            self.device.advance(now);
            self.device.with_input_age(self.input_age, |device| self.net.pump(device));
            self.line.iter_mut().for_each(|line| line.send(&mut self.device));
            self.being_written = self.being_written.take().or(self.device.begin_write());
            if let Some(values) = self.being_written.take_if(|_| self.disk_is != Disk::Hangs) {
                if self.disk_is == Disk::Works {
                    self.disk = values;
                    self.disk_writes += 1;
                }
                self.device.end_write(if self.disk_is == Disk::Works { Written::Yes } else { Written::No });
            } else if let Some(restart) = self.device.restart_if_due() {
                self.net.restart(&self.spec, &mut self.device, restart);
            } else {
                return;
            }
        }
    }

    /// Runs until `done`, for at most `limit`. Returns whether it became true.
    pub fn run_for(&mut self, limit: Duration, mut done: impl FnMut(&mut Self) -> bool) -> bool {
        let (end, mut spins) = (self.now() + limit, 0);
        self.wake(self.now());
        while !done(self) {
            if self.now() >= end {
                return false;
            }
            let next = earliest([
                self.device.deadline(),
                self.net.deadline(&self.device),
                self.line.as_ref().and_then(line::Line::deadline),
                Some(end),
            ])
            .unwrap();
            spins = if next <= self.now() { spins + 1 } else { 0 };
            assert!(spins < 100, "a deadline in the past never clears");
            self.wake(next);
        }
        true
    }

    pub fn run(&mut self, milliseconds: u64) {
        self.run_for(Duration::from_millis(milliseconds), |_| false);
    }

    /// Runs until `done`, and gives the milliseconds that it took.
    #[track_caller]
    pub fn until(&mut self, done: impl FnMut(&mut Self) -> bool) -> u128 {
        let start = self.now();
        assert!(self.run_for(Duration::from_secs(60), done), "not within a minute; {:?}", self.device.drive().report());
        (self.now() - start).as_millis()
    }

    pub fn drive(&mut self) -> &mut SimulatedDrive {
        match &mut self.line {
            Some(line) => &mut line.slave.drive,
            None => self.device.link_as().unwrap(),
        }
    }

    /// Cuts or mends the link to the drive.
    pub fn cut_link(&mut self, is_cut: bool) {
        let fate = if is_cut { line::Fate::RequestLost } else { line::Fate::Answered };
        match &mut self.line {
            Some(line) => line.fate = Box::new(move |_| fate),
            None => self.drive().change_world(|world| world.link = !is_cut),
        }
    }

    /// The true speed of the shaft, to the nearest rpm.
    pub fn rpm(&mut self) -> i32 {
        self.drive().shaft_speed().0.round() as i32
    }

    #[track_caller]
    pub fn reach(&mut self, rpm: i32) {
        self.until(|rig| rig.rpm() == rpm);
        self.run(100);
        assert_eq!(self.rpm(), rpm, "the motor passed through this speed but did not stay");
    }

    pub fn is_faulted(&self) -> bool {
        self.device.drive().report().status.contains(driveport_sdk::Status::FAULT)
    }

    /// Checks that nothing powers the motor for three seconds.
    #[track_caller]
    pub fn stays_off(&mut self) {
        assert!(!self.run_for(Duration::from_secs(3), |rig| rig.drive().is_modulating()), "the motor started");
    }
}
