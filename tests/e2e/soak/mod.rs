//! A seeded simulation on virtual time. Two PLCs, a monitoring client and a hostile plugin share a device, while its
//! drive, its link and its process meet with mishaps. The [oracle] checks the fail-safe rules whenever the device wakes.
//! SOAK_SEEDS sets how many runs each bus and profile gets.

mod endurance;
mod oracle;

use std::time::Duration;

use driveport_device::{DriveLink, Origin, Outcome, Restart, Watch};
use driveport_sdk::Refusal;

use crate::support::dialect::{ABB, CIA402, Dialect, ODVA, Order, WAYWARD};
use crate::support::plant::{A, B, Bus, MODBUS_DRIVE, Plant, WAYWARD_BUSES, every_pair};
use oracle::{Facts, Oracle, Verdict};

const STEPS: usize = 2500;
/// The most steps that fit in a timeout.
const TIMEOUT_IN_STEPS: u32 = 80;
const LINKS: [&[&str]; 3] = [&[], &[MODBUS_DRIVE], &[MODBUS_DRIVE, "drive.on_master_loss=silence"]];
const MAPS: [&str; 3] = ["drive.map=acs355", "drive.map=acs580", "drive.map=vacon"];

#[derive(Clone, Copy)]
struct Plc {
    order: Order,
    /// How many steps it stays silent for.
    silent_for: u32,
    is_connected: bool,
}

struct Simulation {
    plant: Plant,
    bus: Bus,
    oracle: Oracle,
    random: fastrand::Rng,
    plcs: [Plc; 2],
    /// How many steps the present mishap lasts for.
    mishap_for: u32,
    has_failed: bool,
}

impl Simulation {
    fn new(bus: Bus, dialect: Dialect, keys: &[&str], seed: u64) -> Self {
        let is_real = keys.contains(&MODBUS_DRIVE);
        // The VACON's status word does not give its control place, so the adapter waits for it to follow a start.
        let is_blind = is_real && keys.contains(&"drive.map=vacon");
        let facts = Facts {
            is_level: dialect.is_level,
            lag: Duration::from_millis(if is_real { 200 } else { 0 }),
            notices_local_within: Duration::from_millis(if is_blind { 1300 } else { 0 }),
        };
        Self {
            plant: Plant::new(bus, dialect, keys),
            bus,
            oracle: Oracle::new(facts),
            random: fastrand::Rng::with_seed(seed),
            plcs: [Plc { order: Order::Stop(0), silent_for: 0, is_connected: false }; 2],
            mishap_for: 0,
            has_failed: false,
        }
    }

    fn step(&mut self) -> Verdict {
        let plc = if self.random.u8(0..4) == 0 { B } else { A };
        match self.random.u32(0..1000) {
            0..150 => self.change_order(plc),
            150..156 => self.plcs[plc].silent_for = self.random.u32(5..80),
            156..176 => self.connect(plc),
            176..178 => self.close(plc),
            178..208 => self.monitor()?,
            208..214 => self.cause_mishap(),
            214..234 if self.mishap_for == 0 => _ = self.plant.wired.drive().reset_fault(),
            234..237 => self.stall()?,
            237..239 => self.refresh()?,
            239 => self.fail_or_restart(),
            240..300 if self.has_failed => self.fail_or_restart(),
            _ => {}
        }
        self.mishap_for = self.mishap_for.saturating_sub(1);
        if self.mishap_for == 1 {
            self.end_mishap();
        }
        self.pass(Duration::ZERO)?;
        for plc in [A, B] {
            // Now and then a packet is lost, or comes twice.
            let copies = [0, 2].get(self.random.usize(0..20)).copied().unwrap_or(1);
            for _ in 0..copies {
                if let Some(order) = self.order_due(plc) {
                    self.oracle.sent(self.plant.wired.now(), plc, order);
                    self.plant.wired.send(plc, &self.plant.dialect.data(order));
                    self.pass(Duration::ZERO)?;
                }
            }
        }
        let pause = Duration::from_millis(self.random.u64(10..70));
        self.pass(pause)
    }

    fn pass(&mut self, time: Duration) -> Verdict {
        let mut verdict = Ok(());
        self.plant.wired.pass(time, &mut |now, drive| verdict = verdict.and(self.oracle.observe(now, drive)));
        verdict
    }

    fn order_due(&mut self, plc: usize) -> Option<Order> {
        let plc = &mut self.plcs[plc];
        plc.silent_for = plc.silent_for.saturating_sub(1);
        (plc.is_connected && plc.silent_for == 0).then_some(plc.order)
    }

    fn change_order(&mut self, plc: usize) {
        let rpm = self.random.i32(100..1500) * if plc == A { 1 } else { -1 };
        self.plcs[plc].order = match (self.plcs[plc].order, self.random.u8(0..8)) {
            (Order::Run(_), 0..2) | (Order::Reset(_), _) => Order::Stop(rpm),
            (Order::Run(_), 2) => Order::RunAndReset(rpm),
            (Order::Stop(_), 0..3) => Order::Reset(rpm),
            _ => Order::Run(rpm),
        };
    }

    fn connect(&mut self, plc: usize) {
        let has_no_connections = matches!(self.bus, Bus::Unconnected | Bus::Modbus);
        // A PLC that is in touch has no reason to connect again.
        let is_content = self.plcs[plc].is_connected && self.random.u8(0..3) > 0;
        if is_content || self.has_failed || !self.plant.wired.connect(plc, &self.plant.dialect) {
            return;
        }
        self.plcs[plc].is_connected = true;
        if !has_no_connections {
            self.oracle.reconnected(self.plant.wired.now(), plc);
        }
        // These buses cannot tell two masters apart, so a plant has one at a time.
        if matches!(self.bus, Bus::CanOpen | Bus::Fdna | Bus::Opte7) {
            self.plcs[1 - plc].is_connected = false;
            self.oracle.reconnected(self.plant.wired.now(), 1 - plc);
        }
    }

    fn close(&mut self, plc: usize) {
        if std::mem::take(&mut self.plcs[plc].is_connected) && self.plant.wired.close(plc) {
            self.oracle.reconnected(self.plant.wired.now(), plc);
        }
    }

    fn monitor(&mut self) -> Verdict {
        let shows_fault = self.plant.wired.monitor();
        shows_fault.map_or(Ok(()), |shows_fault| self.oracle.monitored(self.plant.wired.now(), shows_fault))
    }

    fn cause_mishap(&mut self) {
        self.mishap_for = self.random.u32(20..80);
        let drive = self.plant.wired.drive();
        match self.random.u8(0..5) {
            0 | 1 => _ = drive.inject_fault(drive.table().faults[0].number),
            2 => drive.change_world(|world| world.local = true),
            3 => drive.change_world(|world| world.mains = false),
            _ => self.cut_link(true),
        }
    }

    fn end_mishap(&mut self) {
        self.plant.wired.drive().change_world(|world| {
            world.local = false;
            world.mains = true;
        });
        self.cut_link(false);
    }

    fn cut_link(&mut self, is_cut: bool) {
        self.plant.wired.cut_link(is_cut);
        self.oracle.link(self.plant.wired.now(), is_cut);
    }

    /// The process stops for a while. Early on, a PLC gives a start, and then it may die.
    fn stall(&mut self) -> Verdict {
        let (began, length) = (self.plant.wired.now(), Duration::from_millis(self.random.u64(100..6000)));
        let mut waiting = Vec::new();
        if self.order_due(A).is_some() {
            for order in [Order::Stop(700), Order::Run(700)] {
                self.oracle.sent(began, A, order);
                self.plcs[A].order = order;
                waiting.push((A, self.plant.dialect.data(order)));
            }
            self.plcs[A].silent_for = self.random.u32(0..2) * 100;
        }
        self.plant.wired.stall(length, &waiting);
        let went_on = self.plcs.map(|plc| plc.is_connected && plc.silent_for < TIMEOUT_IN_STEPS);
        self.oracle.stalled(began, self.plant.wired.now(), went_on);
        self.pass(Duration::ZERO)
    }

    /// Writes a point as a tool on another host would.
    fn write(&mut self, key: &str, value: i64) -> Option<Outcome> {
        let device = self.plant.wired.device();
        let entry = device.directory().entry(device.model().find(key)?);
        Some(device.write(entry, value.into(), Origin { host: 99, watch: Watch::Unwatched }))
    }

    fn refresh(&mut self) -> Verdict {
        let Some(outcome) = self.write("abb-objects.par27", 1) else { return Ok(()) };
        let was_refused = outcome == Outcome::Done(Err(Refusal::Running));
        self.oracle.refreshed(self.plant.wired.now(), was_refused)?;
        if !was_refused {
            self.oracle.adapter_upset(self.plant.wired.now());
            self.has_failed = false;
        }
        Ok(())
    }

    fn fail_or_restart(&mut self) {
        if self.has_failed {
            self.plant.wired.device().request_restart(Restart::PowerCycle);
        } else {
            // It returns an error, which the host treats as it does a panic.
            self.write("probe.fail", 2);
        }
        self.has_failed = !self.has_failed;
        self.oracle.adapter_upset(self.plant.wired.now());
    }

    /// Whatever has happened, a PLC can start the motor once all is well again.
    fn recover(mut self) {
        self.end_mishap();
        if self.has_failed {
            self.fail_or_restart();
        }
        self.plant.run(11_000);
        self.plant.connect(A);
        self.plant.recover(A, 900);
    }
}

/// Gives the number of starts. The seeds take turns with the links and the maps, from `offset`.
fn soak(bus: Bus, dialect: Dialect, plugin: &[&str], offset: usize) -> usize {
    let mut starts = 0;
    for seed in 0..std::env::var("SOAK_SEEDS").map_or(3, |count| count.parse().unwrap()) {
        let map = if bus == Bus::Opte7 { MAPS[2] } else { MAPS[(seed + seed / 3 + offset) % 3] };
        let keys = [LINKS[seed % 3], &[map], plugin].concat();
        let mut simulation = Simulation::new(bus, dialect, &keys, (seed * 1000 + offset) as u64);
        for step in 0..STEPS {
            if let Err(rule) = simulation.step() {
                let (name, trace) = (&simulation.plant.name, simulation.oracle.trace());
                panic!("{trace}{name}, seed {seed}, step {step}, at {:?}: {rule}", simulation.plant.wired.now());
            }
        }
        starts += simulation.oracle.starts;
        if plugin.is_empty() {
            simulation.recover();
        }
    }
    starts
}

fn soak_stock_profiles(buses: &[Bus]) {
    for (offset, (bus, dialect)) in every_pair().into_iter().enumerate().filter(|(_, pair)| buses.contains(&pair.0)) {
        let starts = soak(bus, dialect, &[], offset);
        assert!(starts >= 3, "{bus:?}, {}: the motor started only {starts} times", dialect.profile);
    }
}

#[test]
fn ethernet_ip_connections() {
    soak_stock_profiles(&[Bus::Io, Bus::Class3]);
}

#[test]
fn requests_with_no_connection() {
    soak_stock_profiles(&[Bus::Unconnected, Bus::Modbus]);
}

#[test]
fn devicenet() {
    soak_stock_profiles(&[Bus::Fdna, Bus::Opte7]);
}

#[test]
fn canopen() {
    soak_stock_profiles(&[Bus::CanOpen]);
}

#[test]
fn hostile_plugins() {
    let habits = ["wayward.habit=level", "wayward.habit=eager"];
    let own = WAYWARD_BUSES.into_iter().zip(habits.into_iter().cycle()).map(|(bus, key)| (bus, WAYWARD, key));
    let pulsed = [
        (Bus::Io, ODVA, "wayward.pulses=odva"),
        (Bus::Opte7, ODVA, "wayward.pulses=odva"),
        (Bus::Modbus, ABB, "wayward.pulses=abb-drives"),
        (Bus::CanOpen, CIA402, "wayward.pulses=cia402"),
    ];
    for (offset, (bus, dialect, key)) in own.chain(pulsed).enumerate() {
        let starts = soak(bus, dialect, &[key, "wayward.pauses=true"], offset);
        assert!(starts >= 3, "{bus:?}, {key}: the motor started only {starts} times");
    }
}
