//! `status`, `sim` and `master`, and the reasons why a motor does not run.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::can::CanRig;
use crate::support::enip::{Open, Scanner};
use crate::support::process::{Process, driveport, eventually, run};
use crate::support::words;

#[test]
fn each_profile_says_what_is_missing() {
    let odva: &[_] = &[
        (0x01, "NetCtrl is 0"),
        (0x21, "the run bit was already 1: clear it, then set it"),
        (0x20, "Run1 and Run2 are 0"),
        (0x21, "NetRef is 0, so SpeedRef is not used"),
        (0x61, "the reference is 0"),
    ];
    let abb: &[_] = &[(0x47F, "SWITCH-ON INHIBITED: send 47Eh first"), (0x47E, "READY TO SWITCH ON: send 47Fh")];
    let transparent: &[_] = &[(0x0001, "the master does not command a start"), (0x2002, "the ramp is forced to zero")];
    for (profile, (output, input), rows) in
        [("odva", (21, 71), odva), ("abb-drives", (1, 51), abb), ("transparent16", (11, 61), transparent)]
    {
        let mut rig = Scanner::new("fena-01", &[&format!("profile={profile}")]);
        assert_eq!(rig.device.obstacles(None), ["no master has sent a command yet"]);
        rig.open(&Open::io(output, input, 4)).unwrap();
        for &(control, reason) in rows {
            rig.output(&words(&[control, 0]));
            assert_eq!(rig.device.obstacles(None), [reason]);
        }
    }
    let mut rig = CanRig::canopen(&[]);
    rig.control(&[0x06, 0x0F]);
    assert_eq!(rig.device.obstacles(None), ["OPERATION ENABLED: bits 4 to 6 hold the ramp: send 7Fh"]);
    assert!(Scanner::running(&[]).device.obstacles(None).is_empty());
}

#[test]
fn status_shows_a_refused_connection() {
    let process = Process::start(&[]);
    let open = Open::io(21, 71, 0).message();
    process.client().try_service(open[0], &[6, 1], &open[2 + 2 * usize::from(open[1])..]).unwrap().unwrap_err();
    let text = process.ask(&["status"]).1;
    assert!(text.contains("why      Forward_Open refused: output size 6, expected 10 for assembly 21"), "{text}");
}

#[test]
fn sim_disturbs_the_drive_and_status_tells() {
    let process = Process::start(&["--set", "adapter.control_timeout=600"]);
    process.client().spin();
    let sim = |arguments: &[&str]| {
        assert_eq!(process.ask(&[&["sim"], arguments].concat()), (0, String::new(), String::new()));
        process.status(0)
    };
    sim(&["load", "80"]);
    eventually(|| process.status(0)["drive"]["torque_percent"] == 80.0);
    assert_eq!(
        [&sim(&["alarm", "9"])["drive"]["alarm_code"], &sim(&["alarm", "off"])["drive"]["alarm_code"]],
        [0x4310, 0]
    );
    for (upset, mend, reason) in [
        (["fault", "overcurrent"], &["reset"][..], "the drive has fault 1 OVERCURRENT (2310h)"),
        (["local", "on"], &["local", "off"], "the drive is in local mode: its panel has control"),
        (["mains", "off"], &["mains", "on"], "the drive is not ready: check its mains"),
        (["link", "off"], &["link", "on"], "the drive is absent: it does not answer"),
    ] {
        assert_eq!(sim(&upset)["reasons"][0], reason);
        assert_ne!(sim(mend)["reasons"][0], reason);
    }
    for arguments in [["sim", "fault", "999"], ["sim", "load", "NaN"]] {
        assert_eq!(process.ask(&arguments).0, 2);
    }
}

#[test]
fn the_master_finds_reads_writes_and_spins_on_each_bus() {
    for (preset, network, name, object) in [
        ("fena-01", "", "1/1/7", "90h/22/2"),
        ("fdna-01", "devicenet:63", "1/1/7", "0x90/22/2"),
        ("opte7", "devicenet:63", "1/1/7", "A0h/1/103"),
        ("fcan-01", "canopen:3", "1008", "4016:2"),
    ] {
        let process = Process::start(&[preset]);
        let target = if network.is_empty() { process.address.to_string() } else { network.into() };
        let master = |arguments: &[&str]| {
            run(&[&["master", "--can", &format!("tcp:{}:7301", process.address)], arguments].concat())
        };
        eventually(|| {
            master(&["scan", target.split(':').next().unwrap()])
                .1
                .contains(&format!("{target}  {}", preset.to_uppercase()))
        });
        assert!(master(&["get", &target, name]).1.starts_with(&preset.to_uppercase()));
        assert_eq!(master(&["set", &target, object, "5"]).0, 0);
        assert_eq!(master(&["get", &target, object]).1, "5 (5h)\n");
        assert!(master(&["set", &target, object, "60000"]).2.contains("the device refused"));
        assert_eq!(master(&["set", &target, object, "70000"]).0, 2);

        for rpm in ["600", "-600"] {
            let (status, shown, errors) = master(&["spin", &target, "--rpm", rpm, "--seconds", "1"]);
            assert!(
                status == 0 && shown.contains(&format!(" {rpm} rpm  running")) && shown.ends_with(" 0 rpm  stopped\n"),
                "{preset} {shown}{errors}"
            );
            assert_eq!(process.status(0)["running"], false);
        }
    }
}

#[test]
fn spin_stops_the_motor_on_ctrl_c_and_leaves_a_real_fault_alone() {
    let process = Process::start(&[]);
    let spin = ["master", "spin", &process.address.to_string(), "--rpm", "900", "--seconds", "600"];
    process.ask(&["sim", "fault", "1"]);
    assert!(run(&spin).2.contains("the drive has fault 2310h"));

    let mut master = driveport().args(spin).arg("--reset").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(master.stdout.take().unwrap()).lines().map(Result::unwrap);
    lines.find(|line| line.contains(" 900 rpm")).unwrap();
    kill_process(Pid::from_child(&master), Signal::INT).unwrap();
    assert!(lines.last().unwrap().ends_with("stopped") && master.wait().unwrap().success());
    assert_eq!(process.status(0)["running"], false);
}

#[test]
fn a_reset_says_so_when_the_master_is_still_lost() {
    let process = Process::start(&["fena-01"]);
    assert_eq!(run(&["master", "set", &process.address.to_string(), "29h/1/5", "hex:01"]).0, 0);
    eventually(|| process.status(0)["drive"]["fault_code"] == 0x7510);
    let (status, _, errors) = process.ask(&["sim", "reset"]);
    assert!(status == 1 && errors.contains("its cause remains"), "{errors}");
}
