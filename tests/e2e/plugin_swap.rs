//! Swapping profiles and plugins in a running process, and checking a plugin.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use crate::support::plugin_folder;
use crate::support::process::{Client, Process, eventually, run};

fn stock(name: &str) -> String {
    plugin_folder().join(format!("lib{name}.so")).display().to_string()
}

#[test]
fn a_profile_is_swapped_only_while_its_motor_stands_and_others_go_on() {
    let mut process = Process::start(&["fena-01", "--count", "2", "--set", "adapter.control_timeout=600"]);
    let mut client = process.client();
    client.spin();
    for (arguments, status, message) in [
        (&["transparent32", "--device", "fena-01"][..], 1, "the motor is running; stop it first"),
        (&["transparent32"], 2, "--device: fena-01, fena-01.2"),
        (&["absent", "--device", "fena-01.2"], 2, "the profiles are odva, abb-drives"),
        (&["cia402", "--device", "fena-01.2"], 1, "has no outputs on ethernet-ip"),
        (&["abb-drives", "--device", "fena-01.2"], 0, ""),
    ] {
        let result = process.ask(&[&["profile"], arguments].concat());
        assert!(result.0 == status && result.2.contains(message), "{result:?}");
    }
    let second = (process.address.to_bits() + 1).into();
    assert_eq!(Client::connect(second).get(1, 1, 2), Ok(vec![0x64, 0]));
    assert_eq!(client.get(4, 71, 3), Ok(vec![0xF4, 4, 0x84, 0x03]));

    assert_eq!(process.terminate(), 0);
    assert_eq!(Process::start_in(&process.state, &["fena-01", "--count", "2"]).status(1)["profile"], "abb-drives");
}

#[test]
fn on_devicenet_a_swap_chooses_the_assemblies() {
    let process = Process::start(&["fdna-01"]);
    for profile in ["transparent16", "odva"] {
        assert_eq!((process.ask(&["profile", profile]).0, process.status(0)["profile"].as_str()), (0, Some(profile)));
    }
}

#[test]
fn a_plugin_loads_into_a_running_process_and_a_bad_one_changes_nothing() {
    let (process, folder) = (Process::start(&["--set", "adapter.control_timeout=600"]), TempDir::new().unwrap());
    let path = folder.path().join("new.so");
    let load = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        process.ask(&["plugin", "load", path.to_str().unwrap()])
    };
    let probe = fs::read(stock("probe")).unwrap();
    for (bytes, problem) in
        [(&probe[..999], "truncated"), (&fs::read(stock("driveport_altivar_objects")).unwrap(), "altivar-objects")]
    {
        let result = load(bytes);
        assert!(result.0 == 1 && result.2.contains(problem), "{result:?}");
    }
    assert_eq!(process.client().get(0x70, 1, 1), Err(vec![0x05]));
    assert_eq!((load(&probe).0, process.client().get(0x70, 1, 1)), (0, Ok(vec![0])));

    // A new build takes the place of one that has failed.
    process.client().set(0x70, 1, 1, &[1]).ok();
    eventually(|| process.status(0)["reasons"][0].as_str().is_some_and(|reason| reason.contains("panicked")));
    assert_eq!(load(&[&probe[..], b"a new build"].concat()).0, 0);
    fs::remove_file(&path).unwrap();
    let mut client = process.client();
    client.set(4, 21, 3, &[0x64, 0, 0, 0]).unwrap();
    client.spin();
}

#[test]
fn the_control_socket_is_its_owners_alone_whatever_the_path() {
    let folder = TempDir::new().unwrap();
    let state = folder.path().join("long".repeat(50));
    let mut process = Process::start_in(&state, &[]);
    assert_eq!(fs::metadata(state.join("control.sock")).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!((process.ask(&["status"]).0, process.terminate()), (0, 0));
    let result = process.ask(&["status"]);
    assert!(result.0 == 1 && result.2.contains("start one, or give the --state"), "{result:?}");
}

#[test]
fn the_stock_profiles_pass_the_check() {
    let devices = [
        ("odva", "fena-01"),
        ("abb_drives", "fena-01"),
        ("cia402", "fcan-01"),
        ("transparent", "fcan-01"),
        ("vacon_bypass", "opte7"),
    ];
    for (name, device) in devices {
        let (status, report, errors) =
            run(&["plugin", "check", &stock(&format!("driveport_{name}")), "--device", device]);
        assert!(status == 0 && report.contains("keeps the fail-safe rules"), "{report}{errors}");
    }
}

#[test]
fn the_check_finds_a_misfit_a_clash_and_a_restart() {
    let folder = TempDir::new().unwrap();
    let check = |trick: &str| {
        let file = folder.path().join("device.toml");
        fs::write(&file, format!("extends = 'fena-01'\nplugins = ['odva', 'probe']\nprobe.trick = '{trick}'")).unwrap();
        run(&["plugin", "check", &stock("probe"), "--device", file.to_str().unwrap()])
    };
    let (status, report, _) = check("level");
    assert!(status == 1 && report.contains("the motor starts by itself when a fault is reset"), "{report}");
    let (status, report, _) = run(&["plugin", "check", &stock("driveport_altivar_objects"), "--device", "opte7"]);
    assert!(status == 1 && report.contains("is claimed by both"), "{report}");
    let (status, _, errors) = run(&["plugin", "check", &stock("misfit")]);
    assert!(status == 1 && errors.contains("does not fit"), "{errors}");
}
