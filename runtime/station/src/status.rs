//! A snapshot of one device, for `driveport status`, the panel and the metrics. Its fields are a stable interface.

use driveport_device::{Device, Leds, MotorState};
use driveport_sdk::{Control, Master, Quantity, Status as Dcu, Value};
use driveport_sim::SimulatedDrive;
use serde::Serialize;

use crate::journal::Counters;
use crate::station::Station;

#[derive(Serialize)]
pub struct Status {
    pub name: String,
    pub product: String,
    pub bus: &'static str,
    pub address: String,
    pub profile: String,
    /// The state of the profile's state machine, if it has one.
    pub state: Option<String>,
    pub motor: MotorState,
    /// The same, and `None` while it is unknown.
    pub running: Option<bool>,
    /// Why the motor does not follow the master, the most basic reason first.
    pub reasons: Vec<String>,
    /// Whatever lets the motor run on without its master.
    pub warnings: Vec<String>,
    /// `absent`, `online` or `lost`.
    pub master: &'static str,
    pub leds: Leds,
    pub connections: Vec<String>,
    pub drive: Drive,
    /// The profile's words, then the DCU words.
    pub words: Vec<Word>,
    /// What plugins offer for a keypad's monitor view.
    pub monitor: Vec<Reading>,
    pub counters: Counters,
}

#[derive(Serialize)]
pub struct Reading {
    name: String,
    value: Value,
}

#[derive(Serialize)]
pub struct Drive {
    pub link: String,
    pub online: bool,
    pub fault_code: u16,
    pub alarm_code: u16,
    pub reference_rpm: f64,
    /// The measurements are `None` while the drive is not being heard.
    pub speed_rpm: Option<f64>,
    pub torque_percent: Option<f64>,
    pub current_amperes: Option<f64>,
    /// Why it is absent, and what is wrong with its set-up.
    pub problems: Vec<String>,
    /// What surrounds it, if it is simulated.
    pub sim: Option<Sim>,
}

#[derive(Serialize)]
pub struct Sim {
    load_percent: f64,
    mains: bool,
    local: bool,
    link: bool,
}

#[derive(Serialize)]
pub struct Word {
    pub name: String,
    pub value: i64,
    /// Each named bit's number and name.
    bits: Vec<(u8, String)>,
}

/// The name of the present state of the profile's state machine.
fn state(device: &Device) -> Option<String> {
    device.state_point().map(|id| device.model().spell(id, device.value(id)).to_string())
}

fn dcu_word<'a>(name: &str, value: u32, bits: impl Iterator<Item = (&'a str, u32)>) -> Word {
    let bits = bits.map(|(name, mask)| (mask.trailing_zeros() as u8, name.to_owned())).collect();
    Word { name: name.into(), value: value.into(), bits }
}

impl Status {
    pub fn of(station: &mut Station) -> Self {
        let Station { spec, device, transport, journal, .. } = station;
        let bus = transport.view(device);
        let report = device.drive().report();
        let command = device.drive().demand().command;
        let own_words = device.profile_points().filter(|(_, info)| !info.bits.is_empty());
        let mut words: Vec<Word> = own_words
            .map(|(id, info)| Word {
                name: info.name.clone(),
                value: device.value(id).number().unwrap_or(0),
                bits: info.bits.clone(),
            })
            .collect();
        words.push(dcu_word(
            "DCU control word",
            command.control.bits(),
            Control::all().iter_names().map(|(name, bit)| (name, bit.bits())),
        ));
        words.push(dcu_word(
            "DCU status word",
            report.status.bits(),
            Dcu::all().iter_names().map(|(name, bit)| (name, bit.bits())),
        ));
        let sim = device.link_as::<SimulatedDrive>().map(|drive| drive.world());
        let sim = sim.map(|world| Sim {
            load_percent: world.load.0,
            mains: world.mains,
            local: world.local,
            link: world.link,
        });
        let reference =
            if command.control.contains(Control::REVERSE) { command.ref1.saturating_neg() } else { command.ref1 };
        let motor = device.drive().motor_state();
        let is_heard = device.drive().is_online();
        let mut warnings: Vec<_> = device.hazards().map(|hazard| device.describe_hazard(hazard)).collect();
        warnings.extend(spec.drive.hazard());
        warnings.extend(transport.unsupervised(device).map(str::to_owned));
        Self {
            name: spec.name.clone(),
            product: spec.identity.product_name.clone(),
            bus: device.bus().name(),
            address: transport.address(),
            profile: device.profile().name.clone(),
            state: state(device),
            motor,
            running: is_heard.then_some(motor == MotorState::Running),
            warnings,
            reasons: device.obstacles(bus.obstacle),
            master: match device.master() {
                Master::Online => "online",
                Master::Absent => "absent",
                _ => "lost",
            },
            leds: bus.leds,
            connections: bus.connections,
            drive: Drive {
                link: spec.drive.describe(),
                online: is_heard,
                fault_code: report.fault_code,
                alarm_code: report.alarm_code,
                reference_rpm: device.drive().rpm(reference),
                speed_rpm: is_heard.then(|| device.drive().rpm(report.act1)),
                torque_percent: is_heard.then(|| f64::from(report.act2) / 1000.0),
                current_amperes: device.drive().quantity(Quantity::Current).filter(|_| is_heard),
                problems: device.drive().link().problems().to_vec(),
                sim,
            },
            words,
            monitor: (device.model().points().filter(|(_, info)| info.monitored))
                .map(|(id, info)| Reading {
                    name: info.name.clone(),
                    value: device.model().spell(id, device.value(id)),
                })
                .collect(),
            counters: journal.counters,
        }
    }
}
