//! Status says only what the drive has said, gives true reasons, and names whatever lets the motor run on.

use driveport_device::{MotorState, StartError};
use tempfile::TempDir;

use crate::support::can::{Can, CanRig, frame};
use crate::support::dialect::ODVA;
use crate::support::drive_server::DriveServer;
use crate::support::enip::Scanner;
use crate::support::plant::{A, Bus, MODBUS_DRIVE, Plant};
use crate::support::process::{Process, eventually, run};
use crate::support::{hex, words};

#[test]
fn a_motor_that_ran_when_the_drive_was_last_heard_is_unknown_and_blocks_a_swap() {
    type Cause = fn(&mut Scanner);
    let cases: [(&[&str], Cause); 3] = [
        (&[MODBUS_DRIVE, "drive.on_master_loss=silence", "drive.parameters.3019=100"], |rig| rig.io().sending = None),
        (&[MODBUS_DRIVE], |rig| rig.cut_link(true)),
        (&[], |rig| rig.cut_link(true)),
    ];
    for (keys, cause) in cases {
        let rig = &mut Scanner::new("fena-01", keys);
        rig.until(|rig| rig.device.drive().is_online());
        rig.spin();
        cause(rig);
        rig.run(5000);
        assert_eq!(
            (rig.device.drive().motor_state(), rig.device.drive().is_online()),
            (MotorState::Unknown, false),
            "{keys:?}"
        );
        let swapped = rig.device.swap(rig.spec.swap(None).unwrap());
        assert!(matches!(swapped, Err(StartError::Busy(MotorState::Unknown))), "{keys:?}");
    }
}

#[test]
fn status_and_the_log_say_unknown_while_the_link_is_silent() {
    let drive = DriveServer::start();
    let map = TempDir::new().unwrap();
    let file = map.path().join("trusting.toml");
    std::fs::write(&file, "extends = 'acs355'\nsetup.3018.allowed = [0]").unwrap();
    let options = ["--set", "drive.on_master_loss=silence", "--set", "adapter.control_timeout=30"];
    let process =
        Process::start(&[&["--drive", &drive.link, "--drive-map", file.to_str().unwrap()], &options[..]].concat());
    eventually(|| process.status(0)["drive"]["online"] == true);
    process.client().spin();
    eventually(|| process.status(0)["motor"] == "unknown");

    let status = process.status(0);
    assert!(drive.has_start() && status["running"].is_null() && status["drive"]["speed_rpm"].is_null(), "{status}");
    assert!(process.ask(&["status"]).1.contains("motor    unknown"));
    assert!(process.ask(&["profile", "abb-drives"]).2.contains("may be running"));
    assert!(!process.log().contains("has stopped"), "{}", process.log());
}

#[test]
fn an_unconnected_request_that_cannot_control_the_drive_is_told_why() {
    // FaultRst leaves the drive to another control place. NetCtrl does not.
    for (attribute, trips) in [(12, false), (5, true)] {
        let rig = &mut Scanner::new("fena-01", &[]);
        rig.set(0x29, 1, attribute, &[1]).unwrap();
        rig.run(1000);
        let reasons = rig.device.obstacles(None).join("\n");
        assert!(reasons.contains("adapter.control_timeout is 0") && !reasons.contains("requests stopped"), "{reasons}");
        assert_eq!(rig.is_faulted(), trips);
    }
}

#[test]
fn a_withheld_start_is_explained() {
    let mut plant = Plant::running(Bus::Io, crate::support::dialect::WAYWARD, &[]);
    plant.trip();
    plant.wired.drive().reset_fault();
    plant.run(100);
    assert_eq!(
        plant.wired.device().obstacles(None),
        ["the start command is older than the last fault: send a stop first"]
    );
}

#[test]
fn the_adapters_own_fault_is_the_simulated_drives_too() {
    const FAULT: u16 = 1 << 15;
    let mut rig = Scanner::running(&[]);
    rig.set(0x29, 1, 17, &[1]).unwrap();
    rig.run(20);
    let status_word = crate::support::word(&rig.get(0x90, 3, 3).unwrap(), 0) as u16;
    // ACS355 fault 14 is the external one.
    assert_eq!((rig.get(0x29, 1, 13), rig.get(0x90, 4, 1)), (Ok(words(&[0x9000])), Ok(words(&[14]))));
    assert_eq!(status_word & FAULT, FAULT);
    assert!(rig.drive().reset_fault());
    rig.stays_off();
    assert_eq!(rig.input(), hex("70 03 0000"));

    // The same holds for a lost drive, and for a lost master that the adapter trips for.
    let mut plant = Plant::running(Bus::Io, ODVA, &["drive.parameters.3018=none", "adapter.on_loss=fault"]);
    plant.wired.cut_link(true);
    plant.run(100);
    plant.wired.cut_link(false);
    plant.run(100);
    assert!(plant.wired.drive().is_faulted() && plant.wired.drive().reset_fault());
    plant.run(100);
    assert!(!plant.is_faulted());
    plant.kill(A);
    plant.run(1000);
    assert_eq!((plant.wired.drive().is_faulted(), plant.wired.drive().parameter(401)), (true, Some(28)));
}

#[test]
fn the_fault_mode_stays_within_reach_in_every_profile() {
    let mut rig = CanRig::devicenet("fdna-01", &[]);
    rig.set(0x29, 1, 16, &[1]).unwrap();
    rig.poll(801, 851);
    let mut rig = rig.power_cycle::<Can>();
    rig.allocate_explicit();
    let warnings =
        |rig: &CanRig| rig.device.hazards().map(|hazard| rig.device.describe_hazard(hazard)).collect::<Vec<_>>();
    assert_eq!((rig.device.profile().name.clone(), rig.get(0x29, 1, 16)), ("abb-drives".into(), Ok(vec![1])));
    assert_eq!(warnings(&rig), ["adapter.on_loss = ignore (stored) lets the motor run on without its master"]);
    rig.set(0x29, 1, 16, &[2]).unwrap();
    assert!(warnings(&rig).is_empty());
}

#[test]
fn a_devicenet_master_that_nothing_supervises_is_warned_of() {
    /// Each connection's instance and expected packet rate.
    type Rates = &'static [(u16, i32)];
    let cases: [(u8, Rates, bool); 5] = [
        (0x02, &[(2, 0)], true),
        (0x02, &[(2, 100)], false),
        (0x50, &[(2, 0), (4, 100)], true),
        (0x10, &[(2, 0), (4, 0)], true),
        (0x10, &[(2, 0), (4, 100)], false),
    ];
    for (choice, rates, is_unsupervised) in cases {
        let mut rig = CanRig::devicenet("fdna-01", &[]);
        rig.allocate(choice).unwrap();
        for &(instance, rate) in rates {
            rig.set(5, instance, 9, &words(&[rate])).unwrap();
        }
        rig.send(frame("5FD: 00 00 00 00"));
        assert_eq!(rig.net.node.unsupervised(&rig.device).is_some(), is_unsupervised, "{choice:X}h, {rates:?}");
    }
    let mut rig = CanRig::devicenet("fdna-01", &[]);
    assert_eq!(rig.net.node.unsupervised(&rig.device), None);
    rig.set(0x29, 1, 5, &[1]).unwrap();
    assert!(rig.net.node.unsupervised(&rig.device).unwrap().starts_with("nothing supervises the master"));
}

#[test]
fn check_status_and_the_log_name_each_setting_that_lets_the_motor_run_on() {
    let cases = [
        ("fena-01", "adapter.on_loss=ignore", "adapter.on_loss = ignore"),
        ("opte7", "adapter.loss_delay=5", "adapter.loss_delay = 5"),
        ("fena-01", "adapter.idle_action=on-line", "adapter.idle_action = on-line"),
        ("fena-01-modbus", "adapter.control_timeout=65535", "adapter.control_timeout = 65535"),
        ("optc7", "vacon-objects.safe_state=hold", "vacon-objects.safe_state = hold"),
        ("atv78", "altivar-objects.safe_state=preset", "altivar-objects.safe_state = preset"),
        ("fcan-01", "drive.parameters.3018=3", "drive parameter 3018 = 3"),
        ("fdna-01", "drive.parameters.3019=600", "drive parameter 3019 = 600"),
        ("opte7", "drive.parameters.733=0", "drive parameter 733 = 0"),
    ];
    for (preset, key, warning) in cases {
        let process = Process::start(&[preset, "--set", key]);
        assert!(process.ask(&["check", preset, "--set", key]).1.contains(warning), "check, {key}");
        assert!(process.ask(&["status"]).1.contains(warning), "status, {key}");
        eventually(|| process.log().contains(warning));
        assert!(!process.ask(&["check", preset]).1.contains("warning"), "{preset}");
    }
}

#[test]
fn a_setting_that_a_master_has_stored_is_named_too() {
    let mut process = Process::start(&["fena-01"]);
    // The idle action, then a refresh.
    for attribute in [21, 27] {
        process.client().set(0x91, 1, attribute, &words(&[1])).unwrap();
    }
    let warning = "adapter.idle_action = on-line (stored)";
    assert!(process.status(0)["warnings"][0].as_str().unwrap().starts_with(warning));
    eventually(|| process.log().contains(warning));
    process.terminate();
    assert!(run(&["check", "fena-01", "--json", "--state", process.state.to_str().unwrap()]).1.contains(warning));
    let again = Process::start_in(&process.state, &["fena-01"]);
    eventually(|| again.log().contains(warning));
}
