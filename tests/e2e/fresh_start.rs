//! Only a fresh start from the controller starts the motor, on every bus and whatever the plugins do.

use std::time::Duration;

use driveport_device::{Origin, Restart, Watch};

use crate::support::can::{CanRig, frame};
use crate::support::dialect::{ABB, CIA402, NARROW, ODVA, Order, WAYWARD};
use crate::support::enip::{Open, Scanner, message};
use crate::support::modbus::Modbus;
use crate::support::plant::{A, B, Bus, MODBUS_DRIVE, Plant, WAYWARD_BUSES, every_pair};
use crate::support::{Rig, hex, words};

type Upset = fn(&mut Plant);

/// What withdraws the permit. Each is over when it returns, with the motor stopped and the PLC's run bit still set.
const UPSETS: [(&str, Upset); 6] = [
    ("a reset at the drive", |plant| {
        plant.trip();
        plant.wired.drive().reset_fault();
    }),
    ("a reset by the PLC", |plant| {
        plant.trip();
        plant.order(A, Order::RunAndReset(900));
        plant.order(A, Order::Run(900));
    }),
    ("a reconnect", |plant| {
        plant.kill(A);
        plant.run(2500);
        plant.connect(A);
        plant.order(A, Order::Run(900));
        plant.order(A, Order::RunAndReset(900));
    }),
    ("local control", |plant| {
        plant.wired.drive().change_world(|world| world.local = true);
        plant.run(2000);
        plant.wired.drive().change_world(|world| world.local = false);
    }),
    ("a lost drive", |plant| {
        plant.wired.cut_link(true);
        plant.run(3000);
        plant.wired.cut_link(false);
        plant.run(3000);
        plant.order(A, Order::RunAndReset(900));
    }),
    ("a restart", |plant| {
        plant.kill(A);
        plant.wired.device().request_restart(Restart::PowerCycle);
        plant.run(2500);
        plant.connect(A);
        plant.order(A, Order::Run(900));
        plant.order(A, Order::RunAndReset(900));
    }),
];

/// After each upset the PLC goes on changing its reference and pulsing its reset bit, as many programs do.
fn stays_off_after_every_upset(make: impl Fn() -> Plant) -> Vec<Plant> {
    let try_upset = |(name, upset): (&str, Upset)| {
        let mut plant = make();
        plant.name += &format!(", after {name}");
        upset(&mut plant);
        let mut was_powered = false;
        for rpm in 800..820 {
            plant.hold(A, if rpm % 3 == 0 { Order::RunAndReset(rpm) } else { Order::Run(rpm) });
            plant.watch(50 * (1 + rpm as u64 % 2), |drive| was_powered |= drive.is_modulating());
        }
        assert!(!was_powered, "{}: the motor started", plant.name);
        plant
    };
    UPSETS.into_iter().map(try_upset).collect()
}

#[test]
fn no_stock_profile_with_an_edge_start_restarts() {
    for (bus, dialect) in every_pair().into_iter().filter(|pair| !pair.1.is_level) {
        for link in ["", MODBUS_DRIVE] {
            for mut plant in stays_off_after_every_upset(|| Plant::running(bus, dialect, &[link])) {
                plant.recover(A, 600);
            }
        }
    }
}

#[test]
fn a_profile_that_keeps_no_rule_itself_does_not_restart() {
    for bus in WAYWARD_BUSES {
        for habit in ["wayward.habit=level", "wayward.habit=eager", "wayward.habit=pump"] {
            for mut plant in stays_off_after_every_upset(|| Plant::running(bus, WAYWARD, &[habit])) {
                plant.recover(A, 600);
            }
        }
        stays_off_after_every_upset(|| Plant::running(bus, WAYWARD, &["wayward.habit=restless"]));
    }
}

#[test]
fn a_plugin_that_pulses_a_held_run_bit_starts_nothing() {
    for (bus, dialect) in every_pair() {
        if [ODVA.profile, ABB.profile, CIA402.profile].contains(&dialect.profile) {
            let pulses = format!("wayward.pulses={}", dialect.profile);
            stays_off_after_every_upset(|| Plant::running(bus, dialect, &[&pulses]));
        }
    }
}

#[test]
fn no_plugin_overrules_the_masters_stop() {
    let cases = [
        (WAYWARD, "wayward.habit=restless"),
        (ODVA, "wayward.pulses=odva"),
        (ABB, "wayward.pulses=abb-drives"),
        (NARROW, "wayward.pulses=transparent16"),
    ];
    for (dialect, key) in cases {
        let mut plant = Plant::running(Bus::Io, dialect, &[key]);
        plant.order(A, Order::Stop(900));
        plant.run(700);
        plant.stays_off();
    }
}

#[test]
fn a_pump_wakes_while_the_masters_start_stands() {
    fn set_asleep(plant: &mut Plant, asleep: i64) {
        let device = plant.wired.device();
        let entry = device.directory().entry(device.model().find("wayward.asleep").unwrap());
        _ = device.write(entry, asleep.into(), Origin { host: 99, watch: Watch::Unwatched });
        plant.run(2000);
    }
    for bus in WAYWARD_BUSES {
        for link in ["", MODBUS_DRIVE] {
            let mut plant = Plant::running(bus, WAYWARD, &["wayward.habit=pump", link]);
            set_asleep(&mut plant, 1);
            plant.order(A, Order::Run(600));
            plant.stays_off();
            set_asleep(&mut plant, 0);
            plant.assert_speed(600);

            set_asleep(&mut plant, 1);
            plant.trip();
            plant.wired.drive().reset_fault();
            set_asleep(&mut plant, 0);
            plant.stays_off();
        }
    }
}

#[test]
fn a_start_given_in_local_control_does_not_wait_for_its_end() {
    for map in ["drive.map=acs355", "drive.map=acs580", "drive.map=vacon"] {
        for (bus, dialect) in [(Bus::Io, ODVA), (Bus::Modbus, ABB), (Bus::Fdna, ODVA), (Bus::CanOpen, CIA402)] {
            let mut plant = Plant::new(bus, dialect, &[MODBUS_DRIVE, map]);
            plant.connect(A);
            plant.wired.drive().change_world(|world| world.local = true);
            plant.order(A, Order::Stop(900));
            plant.order(A, Order::Run(900));
            plant.run(1500);
            plant.wired.drive().change_world(|world| world.local = false);
            plant.stays_off();
            plant.start(A, 900);
        }
    }
}

#[test]
fn a_reference_does_not_revive_a_dead_masters_level_start() {
    for writer in [1, 2] {
        let mut rig = Rig::<Modbus>::new("fena-01-modbus", &["profile=transparent16"]);
        rig.write(400_001, &[2, 9000]).unwrap();
        rig.reach(900);
        rig.until(|rig| rig.is_faulted());
        rig.net.0 = writer;
        rig.write(400_002, &[3000]).unwrap();
        rig.drive().reset_fault();
        rig.stays_off();
    }
}

#[test]
fn a_successor_inherits_no_run_bit() {
    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=10"]);
    rig.start_by_request();
    rig.until(|rig| rig.is_faulted());
    rig.run(10);
    // ATV78 Table 7-1: the safe fault clears the run bits, and leaves NetCtrl.
    assert_eq!([rig.get(0x29, 1, 3), rig.get(0x29, 1, 5)], [Ok(vec![0]), Ok(vec![1])]);
    rig.set(0x29, 1, 12, &[1]).and(rig.set(0x29, 1, 3, &[0])).and(rig.set(0x29, 1, 3, &[1])).unwrap();
    rig.until(|rig| rig.rpm() == 900);
}

#[test]
fn a_level_start_needs_only_the_live_controllers_own_bit() {
    for (bus, dialect) in every_pair().into_iter().filter(|pair| pair.1.is_level) {
        let mut plant = Plant::running(bus, dialect, &[]);
        plant.trip();
        plant.wired.drive().reset_fault();
        plant.run(2000);
        plant.assert_speed(900);

        plant.kill(A);
        plant.run(2500);
        plant.connect(B);
        plant.order(B, Order::RunAndReset(-600));
        plant.run(4000);
        plant.assert_speed(-600);
    }
}

#[test]
fn no_request_starts_the_motor_while_the_owner_is_idle() {
    let requests = [(0x29, 5, vec![1]), (0x2A, 4, vec![1]), (0x2A, 8, words(&[600])), (0x29, 3, vec![1])];
    for preset in ["atv78", "opte7", "fdna-01"] {
        let rig = &mut CanRig::devicenet(preset, &[]);
        rig.poll(21, 71);
        rig.net.repeating = vec![frame("5FD:")];
        rig.run(30);
        for (class, attribute, data) in &requests {
            rig.set(*class, 1, *attribute, data).unwrap();
        }
        rig.stays_off();
        rig.net.repeating.clear();
        rig.stays_off();
    }

    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=100"]);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    rig.io().sending = Some(hex("00000000 00 00 0000"));
    rig.run(30);
    for (class, attribute, data) in &requests {
        rig.set(*class, 1, *attribute, data).unwrap();
    }
    rig.stays_off();
}

#[test]
fn a_start_that_has_waited_longer_than_its_timeout_is_dropped() {
    for (bus, dialect) in every_pair() {
        for (stall, is_too_long) in [(6000, true), (300, false)] {
            let mut plant = Plant::new(bus, dialect, &[]);
            plant.connect(A);
            plant.order(A, Order::Stop(900));
            plant.wired.stall(Duration::from_millis(stall), &[(A, dialect.data(Order::Run(900)))]);
            if is_too_long {
                plant.kill(A);
                plant.stays_off();
            } else {
                plant.order(A, Order::Run(900));
                plant.run(2000);
                plant.assert_speed(900);
            }
        }
    }
}

/// One scan of a PLC that writes NetCtrl, NetRef, SpeedRef and Run1 by requests.
fn scan(rig: &mut Scanner, run: u8) {
    for (class, attribute, data) in
        [(0x29, 5, vec![1]), (0x2A, 4, vec![1]), (0x2A, 8, words(&[900])), (0x29, 3, vec![run])]
    {
        rig.set(class, 1, attribute, &data).unwrap();
    }
}

#[test]
fn a_run_bit_that_requests_keep_repeating_is_no_fresh_start() {
    let upsets: [fn(&mut Scanner); 2] = [|rig| rig.run(5000), |rig| rig.device.request_restart(Restart::Refresh)];
    for upset in upsets {
        let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=10"]);
        scan(rig, 1);
        rig.until(|rig| rig.rpm() > 100);
        upset(rig);
        rig.run(5000);
        for _ in 0..3 {
            scan(rig, 1);
            rig.set(0x29, 1, 12, &[1]).unwrap();
            rig.set(0x29, 1, 12, &[0]).unwrap();
            scan(rig, 1);
            assert!(!rig.run_for(Duration::from_millis(500), |rig| rig.drive().is_modulating()), "the motor started");
        }
        scan(rig, 0);
        scan(rig, 1);
        rig.until(|rig| rig.drive().is_modulating());
    }
}

#[test]
fn a_request_that_cannot_be_supervised_starts_nothing_beside_a_connection() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let id = rig.open(&Open::class_3()).unwrap();
    rig.connected(id, 1, &message(0x10, &[0x29, 1, 5], &[1])).unwrap();
    rig.set(0x29, 1, 3, &[1]).ok();
    assert!(!rig.run_for(Duration::from_millis(500), |rig| rig.drive().is_modulating()), "the motor started");
}

#[test]
fn another_host_can_stop_the_motor_of_a_master_that_nothing_supervises() {
    let mut rig = Rig::<Modbus>::new("fena-01-modbus", &["adapter.control_timeout=65535"]);
    rig.write(400_001, &[0x47E, 12_000]).unwrap();
    rig.write(400_001, &[0x47F]).unwrap();
    rig.reach(900);
    rig.run(1000);
    rig.net.0 = 2;
    assert!(rig.write(400_001, &[0x47F, 20_000]).is_err());
    rig.reach(900);
    rig.write(400_001, &[0x47E, 20_000]).unwrap();
    rig.until(|rig| {
        assert!(rig.rpm() <= 900);
        !rig.drive().is_modulating()
    });
}
