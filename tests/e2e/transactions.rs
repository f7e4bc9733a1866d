//! A change of a setting is whole and on disk, or it did not happen.

use std::fs;
use std::path::{Path, PathBuf};

use driveport_device::{Origin, Outcome, ResetPolicy, Stored, Ticket, Watch};
use driveport_sdk::{Refusal, Value};
use rustix::fs::{CWD, FileType, Mode, mknodat};
use tempfile::TempDir;

use crate::support::can::CanRig;
use crate::support::enip::{Enip, Scanner, message, refused};
use crate::support::modbus::Modbus;
use crate::support::plant::MODBUS_DRIVE;
use crate::support::process::{Process, eventually, run};
use crate::support::{Disk, Network, Rig, hex, load, point, words};

/// CIP's general status "store operation failure".
const STORE_FAILED: u16 = 0x19;
const SAVE: &[u8] = b"save";

/// Where a process writes its next settings, before it renames them.
fn next_file(process: &Process) -> PathBuf {
    process.state.join("fena-01.json.new")
}

fn fill_disk(process: &Process) {
    fs::create_dir(next_file(process)).unwrap();
}

/// Opening a named pipe waits for a reader.
fn hang_disk(path: &Path) {
    mknodat(CWD, path, FileType::Fifo, Mode::RWXU, 0).unwrap();
}

fn begin_write<N: Network>(rig: &mut Rig<N>, key: &str, value: i64) -> Ticket {
    let entry = rig.device.directory().entry(rig.device.model().find(key).unwrap());
    let outcome = rig.device.write(entry, value.into(), Origin { host: 9, watch: Watch::Unwatched });
    let Outcome::Pending(ticket) = outcome else { panic!("{key} was answered with {outcome:?}") };
    rig.run(10);
    ticket
}

#[test]
fn nothing_is_acknowledged_or_in_force_while_the_disk_hangs() {
    let process = Process::start(&[]);
    hang_disk(&next_file(&process));
    process.client().post(&message(0x10, &[0x2A, 1, 22], &[1]));
    assert_eq!(process.client().set(0x2A, 1, 22, &[1]), refused(STORE_FAILED));
    assert_eq!(process.client().get(0x2A, 1, 22), Ok(vec![0]));
}

#[test]
fn a_refused_write_does_not_reach_the_disk_with_the_next() {
    let process = Process::start(&[]);
    fill_disk(&process);
    assert_eq!(process.client().set(0x2A, 1, 22, &[1]), refused(STORE_FAILED));
    assert_eq!(process.client().get(0x2A, 1, 22), Ok(vec![0]));
    fs::remove_dir(next_file(&process)).unwrap();
    process.client().set(0x91, 1, 20, &words(&[5])).unwrap();
    assert!(!fs::read_to_string(process.state.join("fena-01.json")).unwrap().contains("speed_scale"));
}

#[test]
fn a_write_that_timed_out_has_no_effect_when_the_disk_returns() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.disk_is = Disk::Hangs;
    assert_eq!(rig.set(0x2A, 1, 22, &[1]), refused(STORE_FAILED));
    rig.disk_is = Disk::Works;
    rig.run(10);
    assert_eq!((rig.get(0x2A, 1, 22), &rig.disk), (Ok(vec![0]), &Stored::new()));
}

#[test]
fn a_write_that_is_no_longer_allowed_once_stored_is_taken_back() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.disk_is = Disk::Hangs;
    let ticket = begin_write(rig, "odva.speed_scale", 1);
    rig.spin();
    rig.disk_is = Disk::Works;
    rig.run(1000);
    assert_eq!((rig.device.take(ticket), rig.rpm()), (Some(Err(Refusal::OtherMaster)), 900));
    assert_eq!(rig.disk, Stored::new());
}

#[test]
fn a_write_whose_client_has_gone_still_takes_effect() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.disk_is = Disk::Hangs;
    let ticket = begin_write(rig, "odva.speed_scale", 1);
    rig.device.abandon(ticket);
    rig.disk_is = Disk::Works;
    rig.run(10);
    assert_eq!((point(&rig.device, "odva.speed_scale"), rig.disk.len()), (1, 1));
}

#[test]
fn on_a_full_disk_no_ethernet_setting_changes() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.set(0x91, 1, 20, &words(&[50])).unwrap();
    let before = rig.disk.clone();
    let address = hex("1401A8C0 00FFFFFF 0101A8C0 00000000 00000000 0000");
    let writes: [(u16, u16, &[u8]); 5] =
        [(0x91, 2, &[101, 0]), (0x91, 5, &[10, 0]), (0x91, 21, &[1, 0]), (0xF5, 5, &address), (0xF5, 6, b"\x02\0ab")];
    let read = |rig: &mut Scanner| writes.map(|(class, attribute, _)| rig.get(class, 1, attribute));
    let shown = read(rig);
    rig.disk_is = Disk::Full;
    for (class, attribute, data) in writes {
        assert_eq!(rig.set(class, 1, attribute, data), refused(STORE_FAILED), "{class:X}/{attribute}");
    }
    assert_eq!(rig.service(0x05, &[1, 1], &[1]), refused(STORE_FAILED), "a reset to the defaults");
    rig.disk_is = Disk::Works;
    rig.set(0x91, 1, 27, &words(&[1])).unwrap();
    assert_eq!((read(rig), rig.get(0x91, 1, 20), &rig.disk), (shown, Ok(words(&[50])), &before));
}

#[test]
fn on_a_full_disk_a_devicenet_node_keeps_its_address_its_assembly_and_its_parameters() {
    let rig = &mut CanRig::devicenet("opte7", &[]);
    let deceleration = rig.get(0xA0, 1, 104);
    rig.allocate(0x02).unwrap();
    rig.disk_is = Disk::Full;
    let writes = [rig.set(3, 1, 1, &[5]), rig.set(0xA0, 1, 104, &words(&[77])), rig.choose(16, 111)];
    assert!(writes.iter().all(|reply| reply.as_ref().is_err_and(|status| status[0] == STORE_FAILED)), "{writes:?}");
    rig.run(100);
    assert_eq!((rig.get(3, 1, 1), rig.get(0xA0, 1, 104)), (Ok(vec![63]), deceleration));
    assert_eq!(rig.device.profile().name, "odva");
}

#[test]
fn on_a_full_disk_canopen_neither_saves_nor_restores() {
    let rig = &mut CanRig::canopen(&[]);
    rig.write(0x6081, 0, 777);
    rig.parameters(&[(2203, 44)]);
    rig.download(0x1010, 1, SAVE).unwrap();
    rig.disk_is = Disk::Full;
    rig.write(0x6081, 0, 888);
    assert!(rig.download(0x1010, 1, SAVE).is_err() && rig.download(0x1011, 1, b"load").is_err());
    rig.disk_is = Disk::Works;
    rig.nmt(0x81);
    assert_eq!((rig.read(0x6081, 0), rig.drive().parameter(2203)), (777, Some(44)));
}

#[test]
fn a_swap_that_cannot_be_stored_does_not_happen() {
    let process = Process::start(&[]);
    let mut client = process.client();
    fill_disk(&process);
    let (status, _, errors) = process.ask(&["profile", "abb-drives"]);
    assert!(status == 1 && errors.contains("cannot be stored"), "{errors}");
    assert_eq!((client.get(1, 1, 2), process.status(0)["profile"].as_str()), (Ok(words(&[2])), Some("odva")));
}

#[test]
fn a_refused_swap_puts_nothing_in_force_and_drops_nobody() {
    let process = Process::start(&[]);
    let mut client = process.client();
    // Protocol 0 is ABB Drives on Modbus/TCP, where ODVA has no outputs.
    client.set(0x91, 1, 2, &words(&[0])).unwrap();
    assert_eq!(process.ask(&["profile", "odva"]).0, 1);
    assert_eq!((process.status(0)["bus"].as_str(), client.get(0x91, 1, 2)), (Some("ethernet-ip"), Ok(words(&[0]))));
}

#[test]
fn a_stored_choice_that_leaves_no_outputs_is_set_aside() {
    let cases = [
        (r#""profile": "odva""#, ["--set", "bus=modbus-tcp"], ["modbus-tcp", "abb-drives"]),
        (r#""bus": "modbus-tcp""#, ["--profile", "odva"], ["ethernet-ip", "odva"]),
    ];
    for (stored, options, [bus, profile]) in cases {
        let state = TempDir::new().unwrap();
        let device = state.path().join("belt.toml");
        fs::write(&device, "extends = 'fena-01'\nprofile = 'abb-drives'").unwrap();
        let text = format!(r#"{{"format": 1, "values": {{{stored}}}}}"#);
        fs::write(state.path().join("belt.json"), &text).unwrap();
        let arguments = [device.to_str().unwrap(), options[0], options[1]];

        let (status, _, errors) =
            run(&[&["check", "--state", state.path().to_str().unwrap()], &arguments[..]].concat());
        assert!(status == 0 && errors.contains("not using stored"), "{errors}");
        let process = Process::start_in(state.path(), &arguments);
        assert_eq!([&process.status(0)["bus"], &process.status(0)["profile"]], [bus, profile]);
        eventually(|| process.log().contains("not using stored"));
        assert_eq!(fs::read_to_string(state.path().join("belt.json")).unwrap(), text, "nothing is lost");
    }
}

#[test]
fn only_what_was_written_is_stored() {
    let mut rig = Scanner::new("fena-01", &[]);
    rig.set(0x90, 22, 2, &words(&[40])).and(rig.set(0x90, 16, 7, &words(&[1]))).unwrap();
    assert_eq!(rig.disk, Stored::from([("drive.parameters.2202".into(), Value::Number(40))]));
    let mut rig = Rig::<Enip>::start(load("fena-01", &["drive.parameters.1105=3000"]).unwrap(), rig.disk);
    assert_eq!([1105, 2202].map(|number| rig.drive().parameter(number)), [Some(3000), Some(40)]);

    let rig = &mut CanRig::canopen(&[]);
    rig.write(0x6081, 0, 777);
    rig.download(0x1010, 1, SAVE).unwrap();
    assert_eq!(rig.disk.values().collect::<Vec<_>>(), [&Value::Number(777)], "{:?}", rig.disk);
    rig.write(0x6048, 2, 3);
    rig.download(0x1010, 3, SAVE).unwrap();
    let keys = ["profile_velocity", "vl_acceleration_speed", "vl_acceleration_time"].map(|key| format!("cia402.{key}"));
    assert!(rig.disk.keys().eq(&keys), "a ramp is stored whole: {:?}", rig.disk);
}

#[test]
fn every_stored_value_that_overrides_the_file_is_logged() {
    let state = TempDir::new().unwrap();
    let values = r#""drive.parameters.1105": 1200, "canopen.dictionary.1017.0": 100, "can.node": 5"#;
    fs::write(state.path().join("fcan-01.json"), format!(r#"{{"format": 1, "values": {{{values}}}}}"#)).unwrap();
    let process = Process::start_in(state.path(), &["fcan-01"]);
    for line in ["drive.parameters.1105 = 1200 overrides", "1017.0 = 64h overrides", "can.node = 5 overrides"] {
        eventually(|| process.log().contains(line));
    }
}

#[test]
fn a_device_is_configured_only_while_a_setting_differs_from_its_file() {
    /// Bit 2 of the Identity object's status.
    fn is_configured(rig: &mut Scanner) -> bool {
        rig.get(1, 1, 5).unwrap()[0] & 0x04 != 0
    }
    let rig = &mut Scanner::new("fena-01", &[]);
    for (scale, expected) in [(0, false), (1, true), (0, false)] {
        rig.set(0x2A, 1, 22, &[scale]).unwrap();
        assert_eq!(is_configured(rig), expected, "SpeedScale {scale}");
    }
}

#[test]
fn disks_that_hang_for_other_devices_hold_up_neither_a_write_nor_a_swap_nor_the_end() {
    let mut process = Process::start(&["--count", "4"]);
    for copy in 2..=4 {
        hang_disk(&process.state.join(format!("fena-01.{copy}.json.new")));
        let address = (process.address.to_bits() + copy - 1).into();
        crate::support::process::Client::connect(address).post(&message(0x10, &[0x2A, 1, 22], &[1]));
    }
    assert_eq!(process.client().set(0x2A, 1, 22, &[1]), Ok(vec![]));
    assert_eq!(process.ask(&["profile", "abb-drives", "--device", "fena-01"]).0, 0);
    assert_eq!(process.terminate(), 0);
}

#[test]
fn a_refused_reset_leaves_the_drives_parameters_alone() {
    let rig = &mut Scanner::new("fena-01", &["cip.reset_restores_drive=true"]);
    rig.set(0x2A, 1, 22, &[1]).and(rig.set(0x90, 22, 2, &words(&[77]))).unwrap();
    rig.disk_is = Disk::Full;
    assert_eq!(rig.service(0x05, &[1, 1], &[1]), refused(STORE_FAILED));
    assert_eq!(rig.drive().parameter(2202), Some(77));
}

#[test]
fn a_reset_is_refused_if_the_motor_starts_while_it_is_being_stored() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.set(0x91, 1, 20, &words(&[50])).unwrap();
    let before = rig.disk.clone();
    rig.disk_is = Disk::Hangs;
    let Outcome::Pending(ticket) = rig.device.restart_with_defaults(ResetPolicy::default()) else { panic!() };
    rig.spin();
    rig.disk_is = Disk::Works;
    rig.run(1000);
    assert_eq!((rig.device.take(ticket), rig.rpm(), &rig.disk), (Some(Err(Refusal::Running)), 900, &before));
}

#[test]
fn canopen_saves_everything_or_nothing() {
    let rig = &mut CanRig::canopen(&[]);
    rig.write(0x1017, 0, 500);
    rig.cut_link(true);
    assert!(rig.download(0x1010, 1, SAVE).is_err());
    assert_eq!(rig.disk, Stored::new());

    let rig = &mut CanRig::canopen(&[MODBUS_DRIVE]);
    rig.until(|rig| rig.device.drive().is_online());
    rig.write(0x1017, 0, 500);
    rig.disk_is = Disk::Full;
    assert!(rig.download(0x1010, 1, SAVE).is_err());
    rig.run(1000);
    assert_eq!(rig.line.as_ref().unwrap().writes(1607), Vec::<Vec<u16>>::new(), "the drive was told to save");
}

#[test]
fn a_modbus_request_for_several_settings_is_one_change() {
    let mut rig = Rig::<Modbus>::new("fena-01-modbus", &[]);
    // Parameters 51.05 to 51.08 are the four bytes of the address, and 51.09 is the prefix.
    rig.write(405_105, &[192, 168, 1, 20, 24]).unwrap();
    assert_eq!((rig.disk_writes, &rig.disk["ethernet.address"]), (1, &Value::Number(0xC0A8_0114)));
}

#[test]
fn the_command_line_outranks_what_is_stored() {
    let start = |preset: &str, values: &str, options: &[&str]| {
        let state = TempDir::new().unwrap();
        let text = format!(r#"{{"format": 1, "values": {{{values}}}}}"#);
        fs::write(state.path().join(format!("{preset}.json")), text).unwrap();
        (Process::start_in(state.path(), &[&[preset], options].concat()), state)
    };
    let swapped = r#""profile": "abb-drives", "adapter.output_assembly": "801", "adapter.input_assembly": "851""#;
    for options in [["--profile", "odva"], ["--set", "adapter.output_assembly=21"]] {
        let (process, _state) = start("fdna-01", swapped, &options);
        let status = process.status(0);
        assert!(status["profile"] == "odva" && !status.to_string().contains("851"), "{status}");
    }

    let (process, _state) = start("fena-01", r#""drive.parameters.2202": 77"#, &["--set", "drive.parameters.2202=33"]);
    assert_eq!(process.client().get(0x90, 22, 2), Ok(words(&[33])));

    let options = ["--set", "canopen.pdo_source=settings", "--set", "canopen.tpdo1.event_time=20"];
    let (process, _state) = start("fcan-01", r#""canopen.dictionary.1800.5": 100"#, &options);
    let (_, value, _) =
        run(&["master", "get", "canopen:3", "1800:5", "--can", &format!("tcp:{}:7301", process.address)]);
    assert!(value.starts_with("20 "), "{value}");
}
