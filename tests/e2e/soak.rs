//! A seeded simulation on virtual time. It throws bad traffic and mishaps at every profile on every bus, and checks
//! the fail-safe rules whenever the device wakes, against what the test itself has sent. SOAK_SEEDS sets how many runs
//! each gets.

use std::time::Duration;

use driveport_device::{Motor, Origin, Outcome, Time, Watch};
use driveport_protocols::can::Frame;
use driveport_sdk::{Master, Quantity, Refusal, Status};

use crate::support::can::{Can, CanRig, frame};
use crate::support::devicenet::fragments;
use crate::support::enip::{Enip, Open, Scanner};
use crate::support::line::Fate;
use crate::support::modbus::Modbus;
use crate::support::{Network, Rig, words};

const STEPS: usize = 1500;
/// The longest supervision time here, the drive's own loss time, and its ramp.
const STOPS_WITHIN: Duration = Duration::from_millis(2000 + 1500 + 1000);
/// Three timeouts on the line.
const NOTICES_WITHIN: Duration = Duration::from_millis(1000);

/// A profile's words: one that readies the drive, one that resets it, and one that runs it forward.
struct Profile {
    name: &'static str,
    /// The output and input assembly on EtherNet/IP and on DeviceNet.
    assemblies: [(u16, u16); 2],
    data: [&'static [i32]; 3],
}

const ODVA: Profile =
    Profile { name: "odva", assemblies: [(21, 71); 2], data: [&[0x60, 900], &[0x64, 900], &[0x61, 32_767]] };
const ABB: Profile = Profile {
    name: "abb-drives",
    assemblies: [(1, 51), (801, 851)],
    data: [&[0x47E, 0], &[0x4FE, 0], &[0x47F, 32_767]],
};
const NARROW: Profile =
    Profile { name: "transparent16", assemblies: [(11, 61), (811, 861)], data: [&[1, 0], &[0x11, 0], &[2, 32_767]] };
const WIDE: Profile = Profile {
    name: "transparent32",
    assemblies: [(21, 71), (821, 871)],
    data: [&[1, 0, 0, 0], &[0x11, 0, 0, 0], &[2, 0, -1, 0x7FFF]],
};
const CIA402: Profile =
    Profile { name: "cia402", assemblies: [(0, 0); 2], data: [&[0x7E, 0], &[0x80, 0], &[0x7F, 32_767]] };
const BYPASS: Profile = Profile {
    name: "vacon-bypass",
    assemblies: [(111, 117); 2],
    data: [&[0; 10], &[4, 0, 0, 0, 0, 0, 0, 0, 0, 0], &[1, 10_000, 0, 0, 0, 0, 0, 0, 0, 0]],
};

/// How a master connects, and how its output reaches the device.
struct Bus<N> {
    connect: fn(&mut Rig<N>, &Profile),
    deliver: fn(&mut Rig<N>, &[u8]),
}

const ETHERNET_IP: Bus<Enip> = Bus {
    connect: |rig, profile| {
        rig.hang_up();
        let (output, input) = profile.assemblies[0];
        let open = Open { rpi_us: 200_000, ..Open::io(output as u8, input as u8, 2 * profile.data[0].len() as u16) };
        if rig.open(&open).is_ok() {
            rig.net.io.drain(..rig.net.io.len() - 1);
            rig.io().sequence = u32::MAX - 20;
        }
    },
    deliver: |rig, data| {
        let io = rig.net.io.last_mut().unwrap();
        io.sequence = io.sequence.wrapping_add(1);
        rig.net.adapter.handle_io(&mut rig.device, io.host, &io.packet(&[&[1, 0, 0, 0], data].concat()));
    },
};

const DEVICENET: Bus<Can> = Bus {
    connect: |rig, _| {
        rig.run(2000);
        for request in
            ["5FE: 01 4C 03 01 02", "5FE: 01 4C 03 01 01", "5FE: 01 4B 03 01 03 01", "5FC: 01 10 05 02 09 C8 00"]
        {
            rig.send(frame(request));
        }
    },
    deliver: |rig, data| {
        let frames = if data.len() > 8 { fragments(0x5FD, &[], data, 7) } else { vec![Frame::new(0x5FD, data)] };
        frames.into_iter().for_each(|frame| rig.send(frame));
    },
};

const CANOPEN: Bus<Can> = Bus {
    connect: |rig: &mut CanRig, profile| {
        rig.nmt(130);
        rig.map(
            0x1400,
            0x203,
            if profile.data[0].len() == 2 { &[0x6040_0010, 0x6042_0010] } else { &[0x2001_0020, 0x2002_0020] },
        );
        rig.write(0x1400, 5, 800);
        rig.nmt(1);
    },
    deliver: |rig, data| rig.send(Frame::new(0x203, data)),
};

const MODBUS: Bus<Modbus> = Bus {
    connect: |_, _| {},
    deliver: |rig, data| {
        let registers: Vec<u16> = data.chunks(2).map(|pair| u16::from_le_bytes([pair[0], pair[1]])).collect();
        rig.write(400_001, &registers).ok();
    },
};

/// What the test knows, without asking the device.
#[derive(Default)]
struct Witness {
    last_output: Time,
    /// Whether a word other than the start has been sent since the device last commanded a start.
    may_start: bool,
    was_started: bool,
    link_cut_at: Option<Time>,
    starts: usize,
}

impl Witness {
    fn check<N: Network>(&mut self, rig: &mut Rig<N>) -> Result<(), &'static str> {
        let (now, demand, is_level) = (rig.now(), rig.device.demand(), rig.device.profile().level_start);
        let (is_started, is_powered) = (demand.command.control.starts(), rig.drive().is_modulating());
        let starts = !std::mem::replace(&mut self.was_started, is_started) && is_started;
        self.starts += usize::from(starts);
        let is_fresh = !starts || std::mem::take(&mut self.may_start) || is_level;
        let cut_for = self.link_cut_at.map_or(Duration::ZERO, |at| now - at);
        match () {
            () if is_powered && now - self.last_output > STOPS_WITHIN => Err("the motor runs without a master"),
            () if is_powered && cut_for > STOPS_WITHIN => Err("the motor runs without its adapter"),
            () if !is_fresh => Err("the motor started without a fresh command"),
            () if starts && rig.device.master() != Master::Online => Err("the motor started without a master"),
            () if cut_for > NOTICES_WITHIN && !rig.is_faulted() => Err("a lost drive shows as healthy"),
            () if rig.device.failure().is_some() && is_started => {
                Err("a failed plugin's drive is still commanded to run")
            }
            () if !(0..=1500).contains(&rig.rpm()) => Err("a reference wrapped"),
            () => Ok(()),
        }
    }
}

/// Writes a point as a tool on another host would.
fn poke<N: Network>(rig: &mut Rig<N>, key: &str) -> Option<Outcome> {
    let entry = rig.device.entry(rig.device.model().find(key)?);
    let outcome = rig.device.write(entry, 1.into(), Origin { host: 99, watch: Watch::Unwatched });
    rig.run(0);
    Some(outcome)
}

/// The device skips what the link says has not changed. A step must still show the plugins what the link has now.
fn assert_image_is_fresh<N: Network>(rig: &mut Rig<N>) {
    let entry = rig.device.entry(rig.device.model().find("probe.status").unwrap());
    _ = rig.device.write(entry, 0.into(), Origin { host: 99, watch: Watch::Unwatched });
    let (device, link) = (&rig.device, rig.device.link());
    let Some(report) = link.report().filter(|_| device.failure().is_none()) else { return };
    let trip = (Status::FAULT | Status::READY).bits();
    assert_eq!(device.setting("probe.status") as u32 & !trip, report.status.bits() & !trip);
    for (key, quantity) in [("probe.current", Quantity::Current), ("probe.accel_time", Quantity::AccelTime)] {
        let holder = link.table().holder(quantity, Motor::default()).unwrap();
        let thousandths = link.peek(holder.number).unwrap_or(0) as f64 * holder.step * 1000.0;
        assert_eq!(device.setting(key), thousandths.round() as i64, "{key}");
    }
}

fn soak<N: Network>(preset: &str, plugins: &str, bus: &Bus<N>, profile: &Profile) {
    let (output, input) = profile.assemblies[1];
    let assemblies = [format!("adapter.output_assembly={output}"), format!("adapter.input_assembly={input}")];
    let keys = [format!("profile={}", profile.name), format!("plugins=[{plugins}, 'probe']")];
    let keys: Vec<&str> = keys
        .iter()
        .chain(assemblies.iter().filter(|_| ["fdna-01", "opte7"].contains(&preset)))
        .map(String::as_str)
        .collect();
    for seed in 0..std::env::var("SOAK_SEEDS").map_or(2, |count| count.parse().unwrap()) {
        let is_real = seed % 2 == 1;
        let mut rig = Rig::<N>::new(
            preset,
            &[&keys[..], &[if is_real { "drive.link=modbus-tcp:unused:502" } else { "" }]].concat(),
        );
        let (mut random, mut witness) = (fastrand::Rng::with_seed(seed), Witness::default());
        let (mut word, mut delayed) = (0, Vec::new());
        (bus.connect)(&mut rig, profile);
        for step in 0..STEPS {
            let check = |rig: &mut Rig<N>, witness: &mut Witness| {
                witness
                    .check(rig)
                    .unwrap_or_else(|rule| panic!("{preset}, {}, seed {seed}, step {step}: {rule}", profile.name))
            };
            let (mut sent, mut pause) = (vec![word], random.u64(1..40));
            match random.u32(0..400) {
                0..50 => word = if word == 0 { 2 } else { random.usize(0..2) },
                50..70 => sent.clear(),
                70..90 => sent.push(word),
                90..100 => delayed.append(&mut sent),
                100..110 => sent.append(&mut delayed),
                110..113 => pause = random.u64(500..6000),
                120..122 => _ = rig.drive().inject_fault(1),
                122 => rig.drive().change_world(|world| world.local = true),
                123 => rig.drive().change_world(|world| world.mains = false),
                124 => {
                    rig.cut_link(true);
                    witness.link_cut_at.get_or_insert(rig.now());
                }
                125..140 => {
                    rig.drive().change_world(|world| (world.local, world.mains) = (false, true));
                    rig.cut_link(false);
                    witness.link_cut_at = None;
                }
                140..143 => {
                    let is_running = rig.device.is_running();
                    let refused = poke(&mut rig, "abb-objects.par27")
                        .map(|outcome| outcome == Outcome::Done(Err(Refusal::Running)));
                    assert!(
                        refused.is_none_or(|refused| refused == is_running),
                        "a refresh must be refused just while the motor runs"
                    );
                }
                143 => drop(poke(&mut rig, "probe.fail")),
                144..160 if rig.device.failure().is_some() => rig.device.request_restart(true),
                160..200 if rig.device.master() != Master::Online && rig.device.failure().is_none() => {
                    (bus.connect)(&mut rig, profile)
                }
                200..240 => assert_image_is_fresh(&mut rig),
                240..245 => {
                    let number = rig.spec.drive.table.holder(Quantity::AccelTime, Motor::default()).unwrap().number;
                    rig.drive().set_parameter(number, random.i64(5..10)).unwrap();
                }
                _ => {}
            }
            rig.run(0);
            check(&mut rig, &mut witness);
            for word in sent {
                (witness.last_output, witness.may_start) = (rig.now(), witness.may_start || word != 2);
                (bus.deliver)(&mut rig, &words(profile.data[word]));
                check(&mut rig, &mut witness);
            }
            rig.run_for(Duration::from_millis(pause), |rig| {
                check(rig, &mut witness);
                false
            });
        }
        assert!(
            witness.starts >= 3,
            "{preset}, {}, seed {seed}: the motor started only {} times",
            profile.name,
            witness.starts
        );
    }
}

impl<N: Network> Rig<N> {
    fn cut_link(&mut self, is_cut: bool) {
        match &mut self.line {
            Some(line) => line.fate = Box::new(move |_| if is_cut { Fate::RequestLost } else { Fate::Answered }),
            None => self.drive().change_world(|world| world.link = !is_cut),
        }
    }
}

const ABB_PLUGINS: &str = "'odva', 'abb-drives', 'transparent', 'abb-objects'";

#[test]
fn ethernet_ip() {
    [ODVA, ABB, NARROW, WIDE].iter().for_each(|profile| soak("fena-01", ABB_PLUGINS, &ETHERNET_IP, profile));
}

#[test]
fn modbus_tcp() {
    [ABB, NARROW, WIDE].iter().for_each(|profile| soak("fena-01-modbus", ABB_PLUGINS, &MODBUS, profile));
}

#[test]
fn devicenet() {
    [ODVA, ABB, NARROW, WIDE].iter().for_each(|profile| soak("fdna-01", ABB_PLUGINS, &DEVICENET, profile));
    [ODVA, BYPASS]
        .iter()
        .for_each(|profile| soak("opte7", "'odva', 'vacon-bypass', 'vacon-objects'", &DEVICENET, profile));
}

#[test]
fn canopen() {
    let plugins = "'cia402', 'abb-drives', 'transparent', 'abb-objects'";
    [CIA402, ABB, NARROW, WIDE].iter().for_each(|profile| soak("fcan-01", plugins, &CANOPEN, profile));
}

/// The 16-bit sequence counts wrap twice, and the scanner's 32-bit sequence number once.
#[test]
fn a_connection_runs_for_three_days_and_misses_no_packet() {
    let mut rig = Scanner::new("fena-01", &[]);
    rig.open(&Open { rpi_us: 1_500_000, ..Open::io(21, 71, 4) }).unwrap();
    rig.io().sequence = u32::MAX - 1000;
    rig.output(&words(&[0x60, 900]));
    rig.run(3000);
    for hour in 0..72 {
        let (before, rpm) = (rig.io().received, 100 + 10 * hour);
        rig.io().sending = Some(words(&[1, 0, 0x61, rpm]));
        rig.run(3_600_000);
        assert_eq!((rig.io().received - before, rig.input()), (2400, words(&[0x04F4, rpm])), "hour {hour}");
    }
}
