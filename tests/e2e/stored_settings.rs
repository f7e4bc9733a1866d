//! Settings that outlive the process.

use std::fs;
use std::net::{Ipv4Addr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering};

use tempfile::TempDir;

use crate::support::enip::{Enip, Scanner, refused};
use crate::support::process::{Client, Process, address, eventually, run};
use crate::support::{word, words};

#[test]
fn settings_survive_a_power_cycle_and_a_type_1_reset_restores_the_file() {
    let mut rig = Scanner::new("fena-01", &["adapter.control_timeout=7"]);
    rig.set(0x91, 1, 20, &words(&[50])).unwrap();
    rig.set(0x91, 1, 2, &words(&[101])).unwrap();
    let rig = &mut rig.power_cycle::<Enip>();
    assert_eq!([rig.get(0x91, 1, 20), rig.get(1, 1, 2)], [Ok(words(&[50])), Ok(words(&[0x64]))]);
    rig.service(0x05, &[1, 1], &[1]).unwrap();
    assert_eq!([rig.get(0x91, 1, 20), rig.get(1, 1, 2)], [Ok(words(&[7])), Ok(words(&[2]))]);
    assert!(rig.disk.is_empty());
}

#[test]
fn the_simulated_drive_keeps_a_parameter_only_once_it_is_saved() {
    let mut rig = Scanner::new("fena-01", &[]);
    for (group, index, value) in [(99, 4, 3), (22, 2, 40), (16, 7, 1), (22, 3, 40)] {
        rig.set(0x90, group, index, &words(&[value])).unwrap();
    }
    let rig = &mut rig.power_cycle::<Enip>();
    assert_eq!([2202, 2203, 9904, 1105].map(|number| rig.drive().parameter(number).unwrap()), [40, 10, 3, 500]);
}

#[test]
fn a_file_of_format_1_opens_whole_and_keeps_keys_that_nothing_uses() {
    let state = TempDir::new().unwrap();
    let file = state.path().join("fena-01.json");
    fs::write(&file, include_str!("../data/settings-format-1.json")).unwrap();
    let mut process = Process::start_in(state.path(), &["--set", "adapter.control_timeout=9"]);
    let mut client = process.client();
    let read = [(0x91, 1, 2), (0x91, 3, 1), (0x91, 1, 23), (0x90, 22, 2), (0x91, 1, 20)]
        .map(|(class, instance, attribute)| word(&client.get(class, instance, attribute).unwrap(), 0));
    assert_eq!(read, [101, 104, 126, 25, 9], "--set overrides the stored timeout");
    assert_eq!(client.get(0xF5, 1, 6), Ok(b"\x06\0pump-3".to_vec()));
    client.set(0x91, 1, 21, &words(&[1])).unwrap();
    process.terminate();
    assert!(
        process.log().contains("stored profile = abb-drives overrides the device file's odva"),
        "{}",
        process.log()
    );
    let text = fs::read_to_string(file).unwrap();
    assert!(
        ["\"oem.gain\": 12", "\"adapter.control_timeout\": 50", "\"adapter.idle_action\": \"on-line\""]
            .iter()
            .all(|line| text.contains(line)),
        "{text}"
    );
}

#[test]
fn a_damaged_store_is_reported_and_kept_aside() {
    let state = TempDir::new().unwrap();
    for (number, damage) in [(1, "{\"format\": 1, \"values\": {\"prof"), (2, "")] {
        fs::write(state.path().join("fena-01.json"), damage).unwrap();
        let process = Process::start_in(state.path(), &[]);
        eventually(|| process.log().contains("is damaged"));
        assert_eq!(fs::read_to_string(state.path().join(format!("fena-01.json.damaged-{number}"))).unwrap(), damage);
    }
}

#[test]
fn a_newer_store_and_a_second_process_are_refused() {
    let state = TempDir::new().unwrap();
    let start = || run(&["run", "--listen", &address().to_string(), "--state", state.path().to_str().unwrap()]);
    let first = Process::start_in(state.path(), &[]);
    assert!(matches!(start(), (1, _, errors) if errors.contains("another driveport is using")));
    drop(first);
    fs::write(state.path().join("fena-01.json"), "{\"format\": 2}").unwrap();
    assert!(matches!(start(), (1, _, errors) if errors.contains("has format 2")));
    assert!(state.path().join("fena-01.json").exists());
}

#[test]
fn a_write_that_cannot_be_stored_says_so() {
    let state = TempDir::new().unwrap();
    let process = Process::start_in(state.path(), &[]);
    fs::create_dir(state.path().join("fena-01.json.new")).unwrap();
    assert_eq!(process.client().set(0x91, 1, 20, &words(&[5])), refused(0x19));
    fs::remove_dir(state.path().join("fena-01.json.new")).unwrap();
    assert_eq!(process.client().set(0x91, 1, 20, &words(&[5])), Ok(vec![]));
    assert!(state.path().join("fena-01.json").exists(), "the retry stored it");
}

#[test]
fn an_acknowledged_write_survives_a_kill_at_any_moment() {
    let (state, acknowledged) = (TempDir::new().unwrap(), Arc::new(AtomicI32::new(0)));
    for round in 1..=12 {
        let process = Process::start_in(state.path(), &[]);
        let mut client = process.client();
        let (found, last) = (word(&client.get(0x91, 1, 20).unwrap(), 0), acknowledged.load(Ordering::SeqCst));
        assert!(found == last || found == last + 1, "found {found} after {last}; {}", process.log());
        let progress = acknowledged.clone();
        let writer = std::thread::spawn(move || {
            let stored = (found + 1..30_000)
                .take_while(|&value| client.try_service(0x10, &[0x91, 1, 20], &words(&[value])).is_ok());
            stored.for_each(|value| progress.store(value, Ordering::SeqCst));
        });
        eventually(|| acknowledged.load(Ordering::SeqCst) >= found + round);
        drop(process);
        writer.join().unwrap();
    }
}

#[test]
fn a_stored_address_is_used_only_where_the_file_allows_it() {
    for allowed in [false, true] {
        let process = Process::start(&["--set", &format!("ethernet.use_stored_address={allowed}")]);
        let (mut client, moved) = (process.client(), Ipv4Addr::from_bits(process.address.to_bits() + 1));
        for (index, value) in (5..).zip(moved.octets()).chain([(4, 0), (27, 1)]) {
            client.set(0x91, 1, index, &words(&[value.into()])).unwrap();
        }
        let (now, not) = if allowed { (moved, process.address) } else { (process.address, moved) };
        eventually(|| process.log().contains("restarted") && TcpStream::connect((now, 44_818)).is_ok());
        assert_eq!(Client::connect(now).get(0xF5, 1, 5).unwrap()[..4], now.to_bits().to_le_bytes());
        assert!(TcpStream::connect((not, 44_818)).is_err());
    }
}
