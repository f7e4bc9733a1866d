//! The link to a real drive, on virtual time. tests/interop/test_drive_link.py does the same over real lines.

use driveport_modbus_drive::Request;

use crate::support::can::CanRig;
use crate::support::enip::{Open, Scanner, refused};
use crate::support::line::{Fate, Line};
use crate::support::{load, word, words};

const LINK: &str = "drive.link=modbus-rtu:/dev/null:19200:8E1";

fn line(rig: &mut Scanner) -> &mut Line {
    rig.line.as_mut().unwrap()
}

fn connected(keys: &[&str], open: &Open) -> Scanner {
    let mut rig = Scanner::new("fena-01", &[&[LINK], keys].concat());
    rig.until(|rig| rig.device.drive().is_online());
    rig.open(open).unwrap();
    rig
}

fn running(keys: &[&str]) -> Scanner {
    let mut rig = connected(keys, &Open::io(21, 71, 4));
    rig.output(&words(&[0x60, 900]));
    rig.output(&words(&[0x61, 900]));
    rig.until(|rig| rig.input() == words(&[0x04F4, 900]));
    rig
}

/// With the run bit still set, a reset must not restart the motor, and a fresh start must.
fn recovers_only_on_a_fresh_start(rig: &mut Scanner) {
    rig.output(&words(&[0x61, 900]));
    rig.until(|rig| rig.device.drive().is_online() && !rig.drive().is_modulating());
    rig.run(1000);
    rig.output(&words(&[0x65, 900]));
    rig.output(&words(&[0x61, 900]));
    rig.stays_off();
    rig.output(&words(&[0x60, 900]));
    rig.output(&words(&[0x61, 900]));
    rig.reach(900);
}

#[test]
fn each_map_gives_the_right_speed_in_vector_and_scalar_mode() {
    for (map, scalar) in [("acs355", "9904=3"), ("acs580", "9904=1"), ("vacon", "600=0")] {
        for mode in [String::new(), format!("drive.parameters.{scalar}")] {
            let mut rig = running(&[&format!("drive.map={map}"), "drive.sim.load=0", &mode]);
            assert_eq!(rig.rpm(), 900, "{map} {mode}");
            rig.output(&words(&[0x62, 600]));
            rig.until(|rig| rig.input() == words(&[0x04F8, -600]));
            assert_eq!(rig.rpm(), -600, "{map} {mode}");
        }
    }
}

#[test]
fn the_scaling_follows_changes_at_the_drive() {
    let mut rig = running(&["drive.sim.load=0"]);
    rig.drive().set_parameter(1105, 1200).unwrap();
    rig.run(3000);
    assert_eq!((rig.rpm(), line(&mut rig).writes(2).pop()), (900, Some(vec![15_000, 0])));
    rig.output(&words(&[0x60, 900]));
    rig.reach(0);
    rig.drive().set_parameter(9904, 3).unwrap();
    rig.output(&words(&[0x61, 900]));
    let start = rig.now();
    rig.until(|rig| {
        assert!(rig.rpm() <= 900, "1105 was read in the wrong unit");
        (rig.now() - start).as_secs() > 5
    });
    assert_eq!(rig.input(), words(&[0x04F4, 900]));
}

#[test]
fn a_lost_master_reaches_the_drive_either_way() {
    for reaction in ["stop", "silence"] {
        let mut rig = running(&[&format!("drive.on_master_loss={reaction}")]);
        rig.io().sending = None;
        rig.run(200);
        line(&mut rig).requests.clear();
        rig.reach(0);
        let (is_silent, drive_has_tripped) =
            (line(&mut rig).requests.is_empty(), rig.drive().parameter(401) == Some(28));
        assert_eq!([is_silent, drive_has_tripped], [reaction == "silence"; 2]);
        rig.open(&Open::io(21, 71, 4)).unwrap();
        rig.run(20);
        assert_eq!(word(&rig.input(), 0) & 1, 1, "the master is told");
        recovers_only_on_a_fresh_start(&mut rig);
    }
}

#[test]
fn silence_is_not_relied_on_when_the_drives_watchdog_is_off() {
    let mut rig = running(&["drive.on_master_loss=silence", "drive.parameters.3018=0"]);
    assert!(rig.device.drive().link().problems()[0].starts_with("3018 is 0, so the motor would run on"));
    rig.io().sending = None;
    rig.reach(0);
}

#[test]
fn shutting_down_breaks_the_silence_to_stop_the_motor() {
    let mut rig = running(&["drive.on_master_loss=silence", "drive.parameters.3018=3"]);
    rig.io().sending = None;
    rig.run(5000);
    assert_eq!(rig.rpm(), 900, "the drive keeps its last speed, as it is set to");
    assert!(rig.device.drive().is_running(), "so no swap is allowed");
    rig.device.shut_down();
    assert!(rig.device.drive().is_running());
    rig.reach(0);
}

#[test]
fn a_wrong_set_up_is_named_and_the_drive_is_not_used() {
    let mut rig = Scanner::new("fena-01", &[LINK, "drive.parameters.5305=0"]);
    rig.run(1000);
    assert_eq!(rig.device.obstacles(None), ["the drive is absent: 5305 is 0; set it to 1, DCU"]);
    rig.drive().set_parameter(5305, 1).unwrap();
    rig.until(|rig| rig.device.drive().is_online());
}

#[test]
fn a_cut_line_is_a_fault_and_reconnecting_begins_with_a_stop() {
    for fate in [Fate::RequestLost, Fate::ResponseLost] {
        let mut rig = running(&[]);
        line(&mut rig).fate = Box::new(move |_| fate);
        assert!(rig.until(|rig| rig.input() == words(&[0x0701, 0])) < 700);
        line(&mut rig).requests.clear();
        rig.run(10_000);
        let requests = std::mem::take(&mut line(&mut rig).requests);
        assert!(
            requests.len() < 12 && requests.iter().all(|request| *request == Request::Write(31, vec![1, 0])),
            "{requests:?}"
        );
        assert_eq!(rig.rpm(), 0);
        line(&mut rig).fate = Box::new(|_| Fate::Answered);
        recovers_only_on_a_fresh_start(&mut rig);
    }
}

#[test]
fn one_lost_frame_does_no_harm_unless_the_drive_restarted_meanwhile() {
    for restarts in [false, true] {
        let mut rig = running(&[]);
        let mut fates = vec![Fate::RequestLost];
        line(&mut rig).fate = Box::new(move |_| fates.pop().unwrap_or(Fate::Answered));
        rig.run(50);
        if restarts {
            line(&mut rig).slave = rig.spec.drive.slave(rig.now()).unwrap();
            rig.stays_off();
        }
        rig.run(1000);
        assert_eq!((rig.is_faulted(), rig.rpm()), (restarts, if restarts { 0 } else { 900 }));
    }
}

#[test]
fn a_start_level_that_is_older_than_the_link_starts_nothing() {
    let mut rig = Scanner::new("fena-01", &[LINK, "profile=transparent16"]);
    rig.open(&Open::io(11, 61, 4)).unwrap();
    rig.output(&words(&[2, 9000]));
    rig.stays_off();
    rig.output(&words(&[1, 9000]));
    rig.output(&words(&[2, 9000]));
    rig.reach(900);
}

#[test]
fn a_stop_overtakes_parameter_traffic_and_a_short_one_is_not_lost() {
    use driveport_device::Operation;
    let mut rig = running(&[]);
    (0..30).for_each(|_| drop(rig.device.operate(Operation::Read(2202))));
    for offset in 0..8 {
        rig.run(offset * 7);
        line(&mut rig).requests.clear();
        rig.io().sending = Some(words(&[1, 0, 0x60, 900]));
        rig.until(|rig| !rig.device.drive().demand().command.control.starts());
        let before = line(&mut rig).requests.len();
        rig.output(&words(&[0x61, 900]));
        let is_stop = |request: &Request| matches!(request, Request::Write(31, words) if words[0] & 3 == 1);
        assert!(line(&mut rig).requests.iter().position(is_stop).is_some_and(|at| at <= before));
        rig.run(100);
    }
}

#[test]
fn data_out_is_written_only_on_a_change_and_nothing_is_saved() {
    let mut rig = connected(&["adapter.data_out=[135, 2202]", "adapter.data_in=[107]"], &Open::io(121, 171, 24));
    for value in [7, 7, 8] {
        rig.output(&words(&[0x60, 0, value, 10, 0, 0, 0, 0, 0, 0, 0, 0]));
        rig.run(1000);
    }
    let line = line(&mut rig);
    assert_eq!([line.writes(135), line.writes(2202), line.writes(1607)], [vec![vec![7], vec![8]], vec![], vec![]]);
    assert_eq!(word(&rig.input(), 2), 566);
}

#[test]
fn the_drives_answers_become_the_buss_own() {
    let mut rig = running(&[]);
    assert_eq!([rig.get(0x90, 99, 8), rig.get(0x90, 77, 7)], [Ok(words(&[1440])), refused(0x14)]);
    assert_eq!((rig.set(0x90, 22, 2, &words(&[25])), rig.drive().parameter(2202)), (Ok(vec![]), Some(25)));
    assert_eq!(rig.set(0x90, 0, 31, &words(&[2])), refused(0x14), "the control word is no parameter");
    line(&mut rig).fate =
        Box::new(|request| if *request == Request::Read(2102, 1) { Fate::RequestLost } else { Fate::Answered });
    assert_eq!((rig.get(0x90, 21, 2), rig.rpm()), (refused(0x02), 900));
    rig.drive().inject_fault(12);
    rig.until(|rig| rig.is_faulted());
    assert_eq!(rig.get(0x29, 1, 13), Ok(words(&[0x7121])));

    let mut rig = CanRig::canopen(&[LINK]);
    rig.until(|rig| rig.device.drive().is_online());
    assert_eq!([rig.upload(0x404D, 7), rig.upload(0x6502, 0)], [Err(0x0602_0000), Ok(vec![6, 0, 0, 0])]);
    rig.write(0x6048, 2, 4);
    assert_eq!((rig.drive().parameter(2202), rig.read(0x6048, 2)), (Some(40), 4));
    rig.write(0x1010, 4, 0x6576_6173);
    assert_eq!(rig.line.unwrap().writes(1607), [[1]]);
}

#[test]
fn a_vacon_gets_the_bypass_and_transparent_words_untouched() {
    let mut rig = CanRig::devicenet("opte7", &[LINK]);
    rig.poll(151, 157);
    rig.output(&words(&[&[0x6301, 0x1234, 5000][..], &[0; 16]].concat()));
    rig.reach(750);
    rig.run(200);
    assert_eq!(rig.line.as_ref().unwrap().writes(2001).pop(), Some(vec![0x6301, 0x1234, 5000]));
    assert_eq!(rig.input()[..6], words(&[0x23, 0, 5000]));

    let mut rig = connected(&["drive.map=vacon", "profile=transparent16"], &Open::io(11, 61, 4));
    rig.output(&words(&[0x0003, 2000]));
    rig.until(|rig| rig.input() == words(&[0x27, 2000]));
    assert_eq!((rig.rpm(), line(&mut rig).writes(2001).pop()), (-300, Some(vec![3, 0, 2000])));
    line(&mut rig).fate = Box::new(|_| Fate::RequestLost);
    rig.until(|rig| rig.input() == words(&[0x08, 0]));
    line(&mut rig).fate = Box::new(|_| Fate::Answered);
    rig.reach(0);
    rig.stays_off();
}

#[test]
fn an_interlock_that_the_drives_word_lacks_becomes_a_stop() {
    let mut rig = connected(&["drive.map=acs580", "profile=transparent32"], &Open::io(21, 71, 8));
    rig.output(&words(&[2, 4, 0, 9]));
    rig.stays_off();
    rig.output(&words(&[2, 0, 0, 9]));
    rig.reach(590);
}

#[test]
fn a_range_written_as_process_data_rescales_the_reference_at_once() {
    let mut rig = connected(
        &["adapter.data_out=[1105]", "adapter.data_out_count=1", "adapter.data_in_count=1"],
        &Open::io(121, 171, 6),
    );
    for (control, range) in [(0x60, 500), (0x61, 500), (0x61, 1500)] {
        rig.output(&words(&[control, 300, range]));
        for _ in 0..100 {
            rig.run(10);
            assert!(rig.rpm() <= 320);
        }
    }
    assert_eq!(rig.rpm(), 300);
}

#[test]
fn a_report_that_has_grown_old_is_a_fault() {
    let mut rig = running(&["drive.max_age_ms=100"]);
    let mut fates = vec![Fate::ResponseLost];
    line(&mut rig).fate = Box::new(move |_| fates.pop().unwrap_or(Fate::Answered));
    assert!(rig.until(|rig| rig.is_faulted()) < 150);
}

#[test]
fn a_bad_link_is_refused_with_what_is_allowed() {
    for link in ["modbus-tcp:host", "modbus-rtu:/dev/ttyUSB0:19200", "modbus-rtu:/dev/ttyUSB0:0:8E1", "can"] {
        let error = load("fena-01", &[&format!("drive.link={link}")]).unwrap_err().to_string();
        assert!(error.contains("modbus-rtu:PATH:BAUD:FORMAT"), "{error}");
    }
}
