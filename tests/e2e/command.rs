//! The real command, over real sockets.

use std::io::Read;
use std::net::{Ipv4Addr, TcpListener};

use driveport_buses::can::CanBus;
use driveport_buses::ethernet_ip::EtherNetIp;
use tempfile::TempDir;

use crate::support::enip::frame;
use crate::support::process::{Client, Process, address, eventually, run};
use crate::support::{hex, words};

const CONTROLLABLE: [&str; 2] = ["--set", "adapter.control_timeout=600"];

#[test]
fn every_preset_checks_and_loads_real_libraries() {
    for preset in driveport_device_file::PRESETS.names() {
        let (status, out, errors) = run(&["check", preset]);
        assert!(status == 0 && out.contains(".so)") && !out.contains("built in"), "{out}{errors}");
    }
}

#[test]
fn describe_and_plugin_list_give_json() {
    let json = |arguments: &[&str]| serde_json::from_str::<serde_json::Value>(&run(arguments).1).unwrap();
    let description = json(&["describe", "fena-01", "--json"]);
    let assembly = description["layouts"].as_array().unwrap().iter().find(|layout| layout["instance"] == 73).unwrap();
    assert_eq!((&assembly["size"], &assembly["direction"]), (&6.into(), &"input".into()));
    assert!(
        json(&["plugin", "list", "--json"])["plugins"]
            .as_array()
            .unwrap()
            .iter()
            .any(|plugin| plugin["name"] == "odva")
    );
}

#[test]
fn bad_usage_and_bad_files_exit_with_2_and_say_what_to_do() {
    let rows: [(&[&str], &str); 7] = [
        (&["run", "--frobnicate"], "--help"),
        (&["check", "nowhere.toml"], "or a preset: fena-01"),
        (&["check", "fena-01", "--profile", "odvb"], "--profile: profile cannot be \"odvb\"; allowed: odva"),
        (&["check", "fena-01", "--set", "plugins=[odva, absent]"], "--plugin-dir"),
        (&["check", "fena-01", "--set", "adapter.control_timeot=1"], "did you mean adapter.control_timeout?"),
        (&["check", "fena-01", "--set", "can.node=5"], "another bus"),
        (&["check", "fena-01", "--set", "adapter.data_out=[102]"], "parameter 102 cannot be written cyclically"),
    ];
    for (arguments, advice) in rows {
        let (status, _, errors) = run(arguments);
        assert!(status == 2 && errors.contains(advice), "{arguments:?}: {errors}");
    }
}

#[test]
fn a_port_in_use_exits_with_1_and_says_what_to_do() {
    let (address, state) = (address(), TempDir::new().unwrap());
    let _taken = TcpListener::bind((address, 44_818)).unwrap();
    let (status, out, errors) =
        run(&["run", "--listen", &address.to_string(), "--state", state.path().to_str().unwrap()]);
    assert!(
        status == 1
            && out.is_empty()
            && errors.contains(&format!("TCP {address}:44818"))
            && errors.contains("choose another address"),
        "{errors}"
    );
}

#[test]
fn presets_stay_on_loopback() {
    for preset in driveport_device_file::PRESETS.names() {
        let wirings = crate::support::load(preset, &[]).unwrap().wirings;
        let is_loopback = match wirings.named().as_can() {
            None => wirings.find::<EtherNetIp>().unwrap().ethernet.listen.is_loopback(),
            Some(can) => matches!(can.bus(), CanBus::Tcp(address) if address.ip().is_loopback()),
        };
        assert!(is_loopback, "{preset}");
    }
}

#[test]
fn sigterm_stops_the_motor_first() {
    let mut process = Process::start(&CONTROLLABLE);
    let mut client = process.client();
    client.spin();
    let watcher = std::thread::spawn(move || {
        std::iter::from_fn(|| client.try_service(0x0E, &[4, 71, 3], &[]).ok()?.ok()).take(1_000_000).last()
    });
    assert_eq!(process.terminate(), 0);
    assert!(process.log().contains("the motor is stopped"), "{}", process.log());
    assert!(crate::support::word(&watcher.join().unwrap().unwrap(), 1) < 900, "the master saw it slow down");
}

#[test]
fn an_oversized_frame_closes_its_own_connection_only() {
    let process = Process::start(&CONTROLLABLE);
    let (mut plc, mut other) = (process.client(), process.client());
    plc.spin();
    assert_eq!(other.exchange(&frame(0x6F, 0, &[0; 65_000])[..24]).unwrap()[8], 0x65);
    assert_eq!(other.stream.read(&mut [0]).unwrap(), 0);
    assert_eq!(plc.get(4, 71, 3), Ok(hex("F4 04 8403")));
}

#[test]
fn a_panic_in_one_device_leaves_the_others_running() {
    let process = Process::start(&[&CONTROLLABLE[..], &["--count", "2", "--set", "plugins=[odva, probe]"]].concat());
    let (mut first, mut second) =
        (process.client(), Client::connect(Ipv4Addr::from_bits(process.address.to_bits() + 1)));
    first.spin();
    second.spin();
    first.set(0x70, 1, 1, &[1]).unwrap();
    eventually(|| process.log().contains("panicked: in step; stopping the drive"));
    assert_eq!(
        [first.get(1, 1, 8), second.get(0x2A, 1, 7), second.get(1, 1, 6)],
        [Ok(vec![5]), Ok(words(&[900])), Ok(hex("02000002"))]
    );
}
