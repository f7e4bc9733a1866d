//! The fail-safe rules on EtherNet/IP.

use driveport_sdk::{Loss, Master};

use crate::support::enip::{LAPTOP, Open, PLC, Scanner, message, refused};
use crate::support::{hex, words};

const RUN: &str = "61 00 8403";
const IDLE: &str = "00000000 61 00 8403";

#[track_caller]
fn trips_after(rig: &mut Scanner, milliseconds: u128, loss: Loss) {
    let took = rig.until(|rig| rig.is_faulted());
    assert!(took.abs_diff(milliseconds) <= 10, "tripped after {took} ms");
    assert_eq!((rig.device.master(), rig.device.drive().report().fault_code), (Master::Lost(loss), 0x7510));
    rig.stays_off();
}

#[test]
fn a_silent_scanner_trips_the_drive_and_coming_back_does_not_restart_it() {
    let rig = &mut Scanner::running(&[]);
    rig.io().sending = None;
    // Four intervals, then the drive's own half second.
    trips_after(rig, 540, Loss::IoTimeout);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    for output in [RUN, "65 00 8403", RUN] {
        rig.output(&hex(output));
        rig.stays_off();
    }
    assert_eq!(rig.input(), hex("70 03 0000"));
    rig.output(&hex("60 00 8403"));
    rig.output(&hex(RUN));
    rig.reach(900);
}

#[test]
fn a_closed_connection_trips_the_drive() {
    let rig = &mut Scanner::running(&[]);
    rig.close(&Open::io(21, 71, 4)).unwrap();
    trips_after(rig, 500, Loss::IoClosed);
}

#[test]
fn idle_trips_the_drive_unless_the_idle_action_is_on_line() {
    let rig = &mut Scanner::running(&[]);
    rig.io().sending = Some(hex(IDLE));
    trips_after(rig, 500, Loss::Idle);

    let rig = &mut Scanner::running(&["adapter.idle_action=on-line"]);
    rig.io().sending = Some(hex("00000000 00 00 0000"));
    rig.run(5000);
    assert_eq!(rig.input(), hex("F4 04 8403"));
    rig.io().sending = None;
    trips_after(rig, 540, Loss::IoTimeout);
}

#[test]
fn a_run_bit_that_is_set_in_the_first_data_is_no_start() {
    let rig = &mut Scanner::new("fena-01", &["drive.parameters.3018=none"]);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    rig.output(&hex(RUN));
    rig.stays_off();
    rig.output(&hex("60 00 8403"));
    rig.io().sending = Some(hex(IDLE));
    rig.run(100);
    rig.output(&hex(RUN));
    rig.stays_off();
}

#[test]
fn other_traffic_never_hides_the_loss() {
    let rig = &mut Scanner::running(&["adapter.control_timeout=65535"]);
    rig.open(&Open::io(198, 71, 4)).unwrap();
    rig.net.io[0].sending = None;
    let repeated = rig.net.io[0].packet(&hex("01000000 61 00 8403"));
    rig.net.io[0].sequence += 1;
    let (forged, short) =
        (rig.net.io[0].packet(&hex("01000000 61 00 8403")), rig.net.io[0].packet(&hex("01000000 61")));
    for _ in 0..56 {
        for (host, packet) in [(PLC, &repeated), (LAPTOP, &forged), (PLC, &short)] {
            rig.net.adapter.handle_io(&mut rig.device, host, packet);
        }
        rig.get(0x29, 1, 6).unwrap();
        rig.run(10);
    }
    assert!(rig.is_faulted());
}

#[test]
fn the_watchdog_action_keeps_the_connection_but_not_the_master() {
    for (action, state) in [(0, 4), (2, 3)] {
        let rig = &mut Scanner::running(&[]);
        rig.set(5, 1, 12, &[action]).unwrap();
        rig.io().sending = None;
        trips_after(rig, 540, Loss::IoTimeout);
        assert_eq!(rig.get(5, 1, 1), Ok(vec![state]));
    }
}

#[test]
fn the_control_timeout_counts_from_the_last_control_event() {
    // The manual's example has 250 ms, which the parameter's 100 ms steps cannot give.
    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=3"]);
    rig.start_by_request();
    for _ in 0..10 {
        rig.run(250);
        rig.set(0x2A, 1, 8, &words(&[900])).unwrap();
    }
    rig.run(250);
    rig.set(0x2A, 1, 18, &words(&[500])).unwrap();
    assert_eq!(rig.rpm(), 900);
    trips_after(rig, 300 + 500 - 250, Loss::ExplicitTimeout);
}

#[test]
fn with_no_control_timeout_unconnected_requests_cannot_run_the_motor() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.start_by_request();
    assert!(!rig.drive().is_modulating());
    trips_after(rig, 500, Loss::ExplicitTimeout);
}

#[test]
fn with_no_control_timeout_a_class_3_master_is_watched_by_its_connection() {
    for disconnects in [false, true] {
        let rig = &mut Scanner::new("fena-01", &[]);
        let id = rig.open(&Open::class_3()).unwrap();
        for (count, output) in [(1, "60 00 8403"), (2, RUN)] {
            rig.connected(id, count, &message(0x10, &[4, 21, 3], &hex(output))).unwrap();
        }
        rig.run(1000);
        assert_eq!(rig.rpm(), 900);
        if disconnects {
            let (link, _) = rig.session();
            rig.net.adapter.disconnect(&mut rig.device, link);
            trips_after(rig, 500, Loss::ExplicitClosed);
        } else {
            trips_after(rig, 4000 + 500 - 1000, Loss::ExplicitTimeout);
        }
    }
}

#[test]
fn a_control_timeout_of_65535_never_expires() {
    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=65535"]);
    rig.start_by_request();
    rig.run(7_000_000);
    assert_eq!(rig.rpm(), 900);
}

#[test]
fn one_master_controls_the_drive_at_a_time() {
    let rig = &mut Scanner::running(&["adapter.control_timeout=100"]);
    assert_eq!(rig.set(0x2A, 1, 8, &words(&[100])), refused(0x0C), "the connection carries SpeedRef");
    rig.become_host(LAPTOP);
    assert_eq!([rig.set(0x29, 1, 17, &[1]), rig.set(4, 20, 3, &[0; 4])], [refused(0x0C), refused(0x0C)]);

    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=100"]);
    rig.start_by_request();
    rig.become_host(LAPTOP);
    assert_eq!((rig.set(0x29, 1, 3, &[0]), rig.open(&Open::io(21, 71, 4))), (refused(0x0C), Err(vec![1, 0x0106])));
    rig.reach(900);
}

#[test]
fn a_lost_drive_shows_as_a_fault_and_its_return_restarts_nothing() {
    let rig = &mut Scanner::running(&["drive.parameters.3018=none"]);
    rig.drive().change_world(|world| world.link = false);
    rig.run(30);
    assert_eq!(rig.input(), hex("01 07 0000"));
    assert_eq!(
        [rig.get(0x29, 1, 13), rig.get(1, 1, 8), rig.get(0x2A, 1, 18)],
        [Ok(words(&[0x7500])), Ok(vec![4]), refused(0x02)]
    );
    rig.drive().change_world(|world| world.link = true);
    rig.run(1);
    rig.stays_off();
    rig.output(&hex("65 00 8403"));
    rig.stays_off();
    assert_eq!(rig.input(), hex("70 03 0000"));
}

#[test]
fn neither_local_mode_nor_a_mains_dip_restarts_the_motor() {
    let rig = &mut Scanner::running(&[]);
    rig.drive().change_world(|world| world.local = true);
    rig.reach(0);
    assert_eq!(rig.input(), hex("10 03 0000"));
    rig.drive().change_world(|world| world.local = false);
    rig.stays_off();

    let rig = &mut Scanner::running(&[]);
    rig.drive().change_world(|world| world.mains = false);
    rig.run(30);
    assert_eq!(rig.get(0x29, 1, 13), Ok(words(&[0x3220])));
    rig.output(&hex("65 00 8403"));
    assert_eq!(rig.input()[1], 2, "Not Ready");
    rig.drive().change_world(|world| world.mains = true);
    rig.stays_off();
}

#[test]
fn a_plugin_that_panics_or_errs_stops_its_drive_until_the_adapter_is_reset() {
    for (failure, words) in [(1, "panicked: in step"), (2, "gave up")] {
        let rig = &mut Scanner::running(&["plugins=['odva', 'probe']", "drive.parameters.3018=none"]);
        rig.set(0x70, 1, 1, &[failure]).unwrap();
        assert!(rig.device.failure().unwrap().ends_with(words));
        let received = rig.io().received;
        rig.stays_off();
        assert_eq!((rig.io().received, rig.get(1, 1, 8), rig.get(0x29, 1, 7)), (received, Ok(vec![5]), refused(0x10)));
        assert_eq!(rig.open(&Open::io(21, 71, 4)), Err(vec![1, 0x0810]));
        rig.service(0x05, &[1, 1], &[]).unwrap();
        rig.open(&Open::io(21, 71, 4)).unwrap();
        rig.output(&hex(RUN));
        rig.stays_off();
        assert_eq!(rig.input(), hex("70 03 0000"));
    }
}

#[test]
fn shutting_down_stops_the_motor_whatever_the_master_sends() {
    let rig = &mut Scanner::running(&[]);
    rig.device.shut_down();
    rig.reach(0);
    rig.output(&hex("60 00 8403"));
    rig.output(&hex(RUN));
    rig.stays_off();
}

#[test]
fn neither_a_supervisor_reset_nor_a_refresh_turns_a_held_run_bit_into_a_start() {
    let rig = &mut Scanner::running(&[]);
    rig.service(0x05, &[0x29, 1], &[]).unwrap();
    rig.reach(0);
    rig.stays_off();

    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=100"]);
    rig.set(4, 21, 3, &hex("60 00 8403")).and(rig.set(0x91, 1, 27, &words(&[1]))).unwrap();
    rig.set(4, 21, 3, &hex(RUN)).unwrap();
    rig.stays_off();
}

#[test]
fn a_request_after_the_loss_does_not_undo_it() {
    for host in [PLC, LAPTOP] {
        let rig = &mut Scanner::running(&["adapter.control_timeout=65535"]);
        rig.io().sending = None;
        rig.run(100);
        rig.become_host(host);
        rig.set(0x2A, 1, 12, &[0, 0]).unwrap();
        trips_after(rig, 440, Loss::IoTimeout);
    }
}

#[test]
fn nobody_but_the_master_changes_the_speed_of_a_running_motor() {
    let rig = &mut Scanner::running(&["drive.parameters.3018=last-speed"]);
    assert_eq!(rig.set(5, 1, 9, &[0, 0]), refused(0x09), "the watchdog cannot be switched off");
    rig.become_host(LAPTOP);
    assert_eq!(rig.set(0x2A, 1, 22, &[0xFF]), refused(0x0C));
    rig.io().sending = None;
    rig.run(1000);
    assert_eq!(rig.set(4, 21, 3, &hex("62 00 7805")), refused(0x0C));
    rig.reach(900);
}

#[test]
fn a_level_start_from_a_lost_master_does_not_act_when_the_panel_gives_up_control() {
    let rig = &mut Scanner::new("fena-01", &["profile=transparent16"]);
    rig.drive().change_world(|world| world.local = true);
    rig.open(&Open::io(11, 61, 4)).unwrap();
    rig.output(&words(&[2, 9000]));
    rig.run(100);
    assert!(rig.device.drive().demand().command.control.starts());
    rig.io().sending = None;
    rig.until(|rig| rig.device.drive().demand().master_lost);
    rig.drive().change_world(|world| world.local = false);
    rig.stays_off();
}
