//! Who controls the drive, whose leaving trips it, and what a successor may do.

use driveport_sdk::{Loss, Master};

use crate::support::can::{CanRig, frame};
use crate::support::dialect::Order;
use crate::support::enip::{LAPTOP, MULTICAST, Open, Scanner, message, refused};
use crate::support::modbus::Modbus;
use crate::support::plant::{A, B, Bus, MODBUS_DRIVE, Plant, every_pair};
use crate::support::{Rig, hex, words};

/// A's connection has timed out, and the loss has yet to take effect.
fn just_lost(bus: Bus, dialect: crate::support::dialect::Dialect, keys: &[&str]) -> Plant {
    let mut plant = Plant::running(bus, dialect, keys);
    plant.kill(A);
    plant.run(900);
    plant.assert_speed(900);
    plant
}

/// The ways in which a loss waits: for the drive's loss time, or for the adapter's delay.
fn delays(bus: Bus) -> Vec<Vec<&'static str>> {
    let mut delays = vec![vec!["adapter.loss_delay=5"], vec!["adapter.loss_delay=5", MODBUS_DRIVE]];
    if bus != Bus::Opte7 {
        delays.push(vec!["drive.parameters.3019=20"]);
    }
    delays
}

#[test]
fn a_second_plc_does_not_hide_the_loss_or_reverse_the_motor() {
    for (bus, dialect) in every_pair() {
        for keys in delays(bus) {
            let mut plant = just_lost(bus, dialect, &keys);
            plant.connect(B);
            plant.hold(B, Order::Run(-1200));
            let name = plant.name.clone();
            plant.watch(8000, |drive| assert!((0.0..901.0).contains(&drive.shaft_speed().0), "{name}"));
            assert!(plant.is_faulted(), "{name}");
            plant.stays_off();
            plant.recover(B, -1200);
        }
    }
}

#[test]
fn a_second_plcs_stop_does_not_hide_the_loss_either() {
    for (bus, dialect) in every_pair() {
        for keys in delays(bus) {
            let mut plant = just_lost(bus, dialect, &keys);
            plant.connect(B);
            plant.order(B, Order::Stop(0));
            plant.order(B, Order::Run(-1200));
            plant.run(2500);
            assert!(plant.is_faulted(), "{}", plant.name);
            plant.stays_off();
        }
    }
}

#[test]
fn the_same_host_rides_through_a_loss_that_has_yet_to_take_effect() {
    for (bus, dialect) in every_pair() {
        for keys in delays(bus) {
            let mut plant = just_lost(bus, dialect, &keys);
            // A CANopen master that resets communication has given up control.
            if bus != Bus::CanOpen {
                plant.connect(A);
            }
            plant.order(A, Order::Run(600));
            plant.run(8000);
            plant.assert_speed(600);
        }
    }
}

#[test]
fn a_successor_can_stop_a_motor_that_runs_on_and_needs_a_fresh_start_to_steer_it() {
    for (bus, dialect) in every_pair() {
        let last_speed = if bus == Bus::Opte7 { "drive.parameters.733=1" } else { "drive.parameters.3018=3" };
        for keys in [&["adapter.on_loss=ignore"][..], &["adapter.on_loss=ignore", MODBUS_DRIVE], &[last_speed]] {
            for successor in [A, B] {
                let mut plant = just_lost(bus, dialect, keys);
                plant.run(2000);
                plant.connect(successor);
                plant.order(successor, Order::Run(-1200));
                plant.run(3000);
                plant.assert_speed(900);
                plant.order(successor, Order::Stop(-1200));
                plant.run(1000);
                plant.stays_off();
                plant.start(successor, -1200);
            }
        }
    }
}

#[test]
fn a_successor_can_halt_a_motor_that_runs_on() {
    let rig = &mut CanRig::canopen(&["adapter.on_loss=ignore"]);
    rig.spin_by_pdo();
    rig.net.repeating.clear();
    rig.nmt(128);
    rig.write(0x6040, 0, 0x17F);
    rig.reach(0);
    rig.write(0x6040, 0, 0x7F);
    rig.run(2000);
    assert_eq!(rig.rpm(), 0, "ending the halt is no fresh start");
}

#[test]
fn even_a_request_that_cannot_control_the_drive_stops_a_motor_that_runs_on() {
    let rig = &mut Scanner::running(&["adapter.on_loss=ignore"]);
    rig.io().sending = None;
    rig.run(1000);
    rig.become_host(LAPTOP);
    assert_eq!([rig.set(0x2A, 1, 8, &words(&[100])), rig.set(0x2A, 1, 22, &[1])], [refused(0x0C), refused(0x0C)]);
    rig.set(0x29, 1, 3, &[0]).unwrap();
    rig.reach(0);
}

#[test]
fn the_safe_state_fault_stops_the_motor_whatever_the_drive_is_set_to() {
    for preset in ["atv78", "optc7"] {
        for reaction in ["drive.parameters.733=0", "drive.parameters.733=1"] {
            for link in [&[][..], &[MODBUS_DRIVE], &[MODBUS_DRIVE, "drive.on_master_loss=silence"]] {
                let rig = &mut CanRig::polled_and_running(preset, &[&[reaction], link].concat());
                rig.net.repeating.clear();
                rig.reach(0);
                assert!(rig.is_faulted(), "{preset}, {reaction}, {link:?}");
            }
        }
    }
}

#[test]
fn a_closed_connection_is_lost_at_once_whatever_the_control_timeout() {
    for timeout in ["adapter.control_timeout=300", "adapter.control_timeout=65535"] {
        let rig = &mut Scanner::new("fena-01", &[timeout]);
        let id = rig.open(&Open::class_3()).unwrap();
        for (count, output) in [(1, "60 00 8403"), (2, "61 00 8403")] {
            rig.connected(id, count, &message(0x10, &[4, 21, 3], &hex(output))).unwrap();
        }
        rig.reach(900);
        rig.close(&Open::class_3()).unwrap();
        assert_eq!(rig.device.master(), Master::Lost(Loss::ExplicitClosed));
        rig.reach(0);

        let rig = &mut CanRig::devicenet("fdna-01", &[timeout]);
        for (class, attribute, data) in [(0x29, 5, &[1][..]), (0x2A, 4, &[1]), (0x2A, 8, &[0x84, 3]), (0x29, 3, &[1])] {
            rig.set(class, 1, attribute, data).unwrap();
        }
        rig.reach(900);
        rig.send(frame("5FE: 01 4C 03 01 01"));
        assert_eq!(rig.device.master(), Master::Lost(Loss::ExplicitClosed));
    }
}

#[test]
fn another_connection_of_the_same_host_is_no_sign_of_life() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let controller = rig.open(&Open::class_3()).unwrap();
    let other = rig.open(&Open { serial: 4, ..Open::class_3() }).unwrap();
    for (count, output) in [(1, "60 00 8403"), (2, "61 00 8403")] {
        rig.connected(controller, count, &message(0x10, &[4, 21, 3], &hex(output))).unwrap();
    }
    for count in 0..50 {
        rig.connected(other, count, &message(0x10, &[0x2A, 1, 8], &words(&[900]))).unwrap();
        rig.run(100);
    }
    assert!(rig.is_faulted());
}

#[test]
fn a_multicast_stream_ends_with_the_owner_that_timed_out() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let multicast = |open: Open| Open { input: (MULTICAST, open.input.1), ..open };
    rig.open(&multicast(Open::io(198, 71, 4))).unwrap();
    rig.open(&multicast(Open::io(21, 71, 4))).unwrap();
    rig.output(&hex("60 00 8403"));
    rig.io().sending = None;
    rig.run(100);
    let (received, old_id) = (rig.io().received, rig.io().input_id);
    rig.run(2000);
    assert_eq!((rig.io().received, rig.net.adapter.connections().count()), (received, 0));
    rig.open(&multicast(Open::io(21, 71, 4))).unwrap();
    assert_ne!(rig.io().input_id, old_id);
}

#[test]
fn a_client_that_leaves_the_drive_to_another_control_place_trips_nothing() {
    for preset in ["atv78", "opte7", "fdna-01"] {
        for (class, attribute, data) in [(0x29, 5, &[0][..]), (0x29, 12, &[1]), (0x2A, 8, &[1, 1]), (0x2A, 4, &[1])] {
            let rig = &mut CanRig::devicenet(preset, &[]);
            rig.set(class, 1, attribute, data).unwrap();
            rig.send(frame("5FE: 01 4C 03 01 01"));
            rig.run(2000);
            assert!(!rig.is_faulted(), "{preset}, {class:X}/1/{attribute}");
        }
    }
    // ABB Drives: bit 10 is 0, or there is only a reference.
    for (register, value) in [(400_001, 0x0076), (400_002, 5000)] {
        let mut rig = Rig::<Modbus>::new("fena-01-modbus", &[]);
        rig.write(register, &[value]).unwrap();
        rig.net.0 = 2;
        rig.write(register, &[value]).expect("nobody holds the drive");
        rig.run(5000);
        assert!(!rig.is_faulted());
    }
}

#[test]
fn a_bus_that_is_not_the_control_place_trips_nothing() {
    for link in ["", MODBUS_DRIVE] {
        for (assemblies, size) in [((21, 71), 4), ((20, 70), 4), ((111, 117), 20)] {
            let rig = &mut CanRig::devicenet("opte7", &["drive.parameters.172=0", link]);
            rig.poll(assemblies.0, assemblies.1);
            rig.output(&vec![0; size]);
            rig.net.repeating = vec![frame("5FD:")];
            rig.run(2000);
            assert!(!rig.is_faulted(), "{assemblies:?} {link}");
        }
    }
}

#[test]
fn a_master_that_gives_only_the_reference_of_a_running_motor_is_supervised() {
    let rig = &mut Scanner::new("fena-01", &["drive.parameters.1001=terminal"]);
    rig.drive().change_world(|world| world.start_terminal = true);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    rig.output(&hex("40 00 8403"));
    rig.reach(900);
    rig.io().sending = None;
    rig.reach(0);
}
