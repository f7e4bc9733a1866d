//! The DeviceNet server. Literal frames follow Appendix C of the OPTE7 manual: the master is 1, the server 63.

use driveport_device::Led;
use driveport_protocols::can::{BusState, Frame};
use driveport_sdk::{Loss, Master};

use crate::support::can::{CanRig, frame};
use crate::support::devicenet::fragments;
use crate::support::enip::refused;
use crate::support::{hex, words};

#[test]
fn appendix_c_explicit_messages_and_polling() {
    let rig = &mut CanRig::new("opte7", &[]);
    rig.run(2000);
    let exchanges = [
        ("5FE: 01 4B 03 01 01 01", "5FB: 01 CB 00"),
        ("5FC: 01 10 05 01 09 00 00", "5FB: 01 90 00 00"),
        ("5FE: 01 4C 03 01 01", "5FB: 01 CC"),
        ("5FE: 01 4B 03 01 01 01", "5FB: 01 CB 00"),
        ("5FC: 01 0E A0 01 66", "5FB: 01 8E 88 13"),
        ("5FC: 01 10 A0 01 66 A0 0F", "5FB: 01 90"),
        ("5FE: 01 4B 03 01 02 01", "5FB: 01 CB 00"),
        ("5FC: 01 10 05 02 09 E8 03", "5FB: 01 90 E8 03"),
        ("5FE: 01 4C 03 01 02", "5FB: 01 CC"),
        ("5FE: 01 4B 03 01 02 01", "5FB: 01 CB 00"),
        ("5FC: 01 10 05 02 09 E8 03", "5FB: 01 90 E8 03"),
        // Not in the appendix: a run bit counts only once it has been seen clear.
        ("5FD: 60 00 00 00", "3FF: 70 03 00 00"),
        ("5FD: 61 00 00 00", "3FF: F4 04 00 00"),
    ];
    for (request, reply) in exchanges {
        rig.expect(request, &[reply]);
    }
    assert_eq!(rig.drive().parameter(102), Some(4000));
}

const POLL_151: [&str; 6] = [
    "5FD: 00 01 00 00 00 88 13 01",
    "5FD: 41 00 02 00 03 00 04 00",
    "5FD: 42 05 00 06 00 07 00 08",
    "5FD: 43 00 09 00 0A 00 0B 00",
    "5FD: 44 0C 00 0D 00 0E 00 0F",
    "5FD: 85 00 10 00",
];

#[test]
fn appendix_c_fragmented_polling() {
    // The appendix's drive answers "not ready" with a DC link of 0 V, so its mains are off.
    let rig = &mut CanRig::devicenet("opte7", &["drive.sim.mains=false"]);
    rig.poll(151, 157);
    POLL_151[..5].iter().for_each(|fragment| rig.expect(fragment, &[]));
    let zeros = |count: &str| format!("3FF: {count} 00 00 00 00 00 00 00");
    rig.expect(
        POLL_151[5],
        &["3FF: 00 40 00 00 00 00 00 00", &zeros("41"), &zeros("42"), &zeros("43"), &zeros("44"), "3FF: 85 00 00 00"],
    );
    assert_eq!(
        (2004..2020).map(|id| rig.drive().parameter(id).unwrap()).collect::<Vec<_>>(),
        (1..=16).collect::<Vec<_>>()
    );
    assert_eq!(rig.device.drive().demand().command.ref1, 750_000);
}

#[test]
fn a_lost_repeated_or_misplaced_io_fragment_discards_that_message_only() {
    let rig = &mut CanRig::devicenet("opte7", &[]);
    rig.poll(151, 157);
    for order in [
        &[0, 1, 3, 4, 5][..],
        &[0, 1, 1, 2, 3, 4, 5],
        &[0, 2, 1, 3, 4, 5],
        &[1, 2, 3, 4, 5],
        &[0, 1, 2, 3, 4],
        &[0, 1, 2, 3, 4, 4, 5],
    ] {
        order.iter().for_each(|&index| rig.expect(POLL_151[index], &[]));
        assert_eq!(POLL_151.map(|fragment| rig.ask(fragment).len()), [0, 0, 0, 0, 0, 6], "after {order:?}");
    }
    rig.expect(POLL_151[5], &[]);
}

#[test]
fn it_checks_its_mac_id_twice_before_going_on_line() {
    let rig = &mut CanRig::new("fdna-01", &[]);
    let check = hex("00 2E00 02000002");
    assert_eq!([rig.next(0x5FF), rig.next(0x5FF)], [check.clone(), check]);
    assert_eq!((rig.now().elapsed().as_millis(), rig.leds().network), (1000, Led::Off));
    rig.expect("5FE: 01 4B 03 01 01 01", &[]);
    assert_eq!(rig.until(|rig| rig.leds().network == Led::FlashingGreen), 1000);
    rig.expect("5FF: 00 0100 78563412", &["5FF: 80 2E00 02000002"]);
}

#[test]
fn a_duplicate_mac_id_silences_it() {
    let rig = &mut CanRig::new("fdna-01", &[]);
    rig.expect("5FF: 80 0100 78563412", &[]);
    rig.run(5000);
    rig.expect("5FE: 01 4B 03 01 01 01", &[]);
    assert_eq!((rig.leds().network, rig.leds().module), (Led::Red, Led::Red));
}

#[test]
fn a_new_mac_id_is_answered_under_the_old_one_then_checked_and_stored() {
    let mut rig = CanRig::devicenet("fdna-01", &[]);
    assert_eq!(
        [rig.set(3, 1, 1, &[64]), rig.set(3, 1, 2, &[2]), rig.set(3, 1, 1, &[5])],
        [refused(0x09), Ok(vec![]), Ok(vec![])]
    );
    assert_eq!(rig.next(0x42F), hex("00 2E00 02000002"));
    assert_eq!(driveport_protocols::can::bit_rate(&rig.device), Some(125_000), "the baud rate waits for a reset");
    rig.run(2000);
    rig.expect("42E: 01 4B 03 01 01 01", &["42B: 01 CB 00"]);
    let rig: &mut CanRig = &mut rig.power_cycle();
    assert_eq!((rig.next(0x42F).len(), driveport_protocols::can::bit_rate(&rig.device)), (7, Some(500_000)));
}

#[test]
fn allocate_and_release_give_their_error_codes() {
    let rig = &mut CanRig::new("opte7", &[]);
    rig.run(2000);
    let exchanges = [
        ("01 0E 01 01 01", "01 94 20 03"),
        ("01 4B 03 01 00 01", "01 94 09 02"),
        ("01 4B 03 01 02 01", "01 94 09 02"),
        ("01 4B 03 01 05 01", "01 94 02 02"),
        ("01 4B 03 01 11 01", "01 94 02 02"),
        ("01 4B 03 01 01 40", "01 94 20 FF"),
        ("01 4B 03 01 01", "01 94 13 FF"),
        ("01 4C 03 01 01", "01 94 0B 02"),
        ("41 4B 03 01 03 01", "41 CB 00"),
        ("01 4B 03 01 02 01", "01 94 0B 02"),
        ("02 4B 03 01 01 02", "02 94 0C 01"),
        ("02 4C 03 01 01", "02 94 0C 01"),
    ];
    for (request, reply) in exchanges {
        rig.expect(&format!("5FE: {request}"), &[&format!("5FB: {reply}")]);
    }
    rig.expect("5FC: 02 0E 01 01 01", &[]);
    assert_eq!(
        [rig.get(3, 1, 5), rig.get(1, 1, 5), rig.get(0x77, 1, 1), rig.get(5, 4, 1)],
        [Ok(vec![3, 1]), Ok(vec![1, 0]), refused(0x16), refused(0x16)]
    );
}

#[test]
fn long_explicit_messages_are_acknowledged_fragment_by_fragment() {
    let rig = &mut CanRig::devicenet("atv78", &[]);
    rig.expect("5FC: 01 0E 01 01 07", &["5FB: 81 00 8E 0B 41 54 56 37"]);
    rig.expect("5FC: 81 C5 00", &[]);
    assert_eq!(
        rig.collect(0x5FB, 1200),
        [hex("81 00 8E 0B 41 54 56 37")],
        "sent once more for want of an acknowledgement"
    );
    rig.expect("5FC: 81 C0 00", &["5FB: 81 41 38 20 44 72 69 76"]);
    rig.expect("5FC: 81 C1 00", &["5FB: 81 82 65"]);
    assert_eq!(rig.collect(0x5FB, 9000).len(), 1, "then it gives up");

    let label = fragments(0x5FC, &[0x81], &[&hex("10 01 01 B0 08")[..], b"Pump 12A"].concat(), 6);
    let mut replies = |order: &[usize]| {
        rig.net.sent.clear();
        order.iter().for_each(|&index| rig.send(label[index]));
        rig.net.sent.iter().map(|frame| frame.data()[1]).collect::<Vec<_>>()
    };
    assert_eq!(replies(&[0, 2, 1]), [0xC0], "a lost fragment");
    assert_eq!(replies(&[0, 1, 1, 2, 2]), [0xC0, 0xC1, 0xC1, 0xC2, 0x90, 0xC2], "a lost acknowledgement");
    assert_eq!(rig.get(1, 1, 176), Ok(b"\x08Pump 12A".to_vec()));
    for fragment in fragments(0x5FC, &[0x81], &[0x10; 42], 6) {
        rig.send(fragment);
    }
    assert_eq!(rig.net.sent.back(), Some(&frame("5FB: 81 C6 01")), "too much data");
}

#[track_caller]
fn trips_after(rig: &mut CanRig, milliseconds: u128, loss: Loss) {
    let took = rig.until(|rig| rig.is_faulted());
    assert!(took.abs_diff(milliseconds) <= 11, "tripped after {took} ms");
    assert_eq!(rig.device.master(), Master::Lost(loss));
    rig.stays_off();
}

#[test]
fn each_watchdog_action_loses_the_master_after_four_intervals() {
    for (action, state, led) in
        [(0, Ok(vec![4]), Led::FlashingRed), (1, refused(0x16), Led::Green), (2, Ok(vec![3]), Led::Green)]
    {
        let rig = &mut CanRig::polled_and_running("fdna-01", &[]);
        rig.set(5, 2, 12, &[action]).unwrap();
        rig.net.repeating = vec![frame("5FD: 61 00 84"), frame("5FC: 01 0E 29 01 06")];
        trips_after(rig, 540, Loss::IoTimeout);
        rig.net.repeating.clear();
        assert_eq!((rig.get(5, 2, 1), rig.leds().network), (state, led));
        if action != 2 {
            rig.poll(21, 71);
        }
        rig.output(&hex("61 00 8403"));
        rig.output(&hex("65 00 8403"));
        rig.stays_off();
        assert_eq!(rig.input(), hex("70 03 0000"));
    }
}

#[test]
fn idle_release_bus_off_and_a_lost_interface_all_reach_the_drive() {
    let running = || CanRig::polled_and_running("fdna-01", &[]);
    let rig = &mut running();
    rig.net.repeating = vec![frame("5FD:")];
    trips_after(rig, 505, Loss::Idle);
    assert_eq!(rig.input(), hex("61 07 0000"), "an idle poll is answered");
    let rig = &mut running();
    rig.expect("5FE: 01 4C 03 01 02", &["5FB: 01 CC"]);
    trips_after(rig, 500, Loss::IoClosed);
    for (state, loss, led) in [(BusState::Off, Loss::BusOff, Led::Red), (BusState::Down, Loss::NetworkDown, Led::Off)] {
        let rig = &mut running();
        rig.bus_state(state);
        trips_after(rig, 500, loss);
        assert_eq!(rig.leds().network, led);
        rig.bus_state(BusState::Active);
        rig.allocate_explicit();
        assert_eq!(rig.get(3, 1, 4), Ok(vec![u8::from(state == BusState::Off)]));
    }
}

#[test]
fn with_boi_0_it_stays_off_line_after_bus_off() {
    let rig = &mut CanRig::devicenet("fdna-01", &[]);
    rig.set(3, 1, 3, &[0]).unwrap();
    for state in [BusState::Off, BusState::Active] {
        rig.bus_state(state);
    }
    assert!(rig.collect(0x5FF, 5000).is_empty());
}

#[test]
fn an_explicit_master_is_watched_by_its_connection() {
    let rig = &mut CanRig::devicenet("fdna-01", &[]);
    for (class, attribute, data) in
        [(5, 9, "C409"), (0x29, 5, "01"), (0x2A, 4, "01"), (0x2A, 8, "8403"), (0x29, 3, "01")]
    {
        rig.set(class, 1, attribute, &hex(data)).unwrap();
    }
    trips_after(rig, 10_500, Loss::ExplicitTimeout);
    rig.expect("5FE: 02 4B 03 01 01 02", &["5FB: 02 CB 00"]);
}

#[test]
fn an_explicit_timeout_leaves_polling_alone() {
    for (action, survives) in [(1, false), (3, true)] {
        let rig = &mut CanRig::polled_and_running("fdna-01", &[]);
        rig.set(5, 1, 12, &[action]).and(rig.set(5, 1, 9, &words(&[100]))).unwrap();
        rig.run(5000);
        assert_eq!((rig.rpm(), rig.ask("5FC: 01 0E 05 01 01").contains(&frame("5FB: 01 8E 03"))), (900, survives));
    }
}

fn producing(choice: u8, inhibit: i32, rate: i32) -> CanRig {
    let mut rig = CanRig::devicenet("fdna-01", &[]);
    rig.allocate(choice)
        .and(rig.set(5, 4, 17, &words(&[inhibit])))
        .and(rig.set(5, 2, 9, &[0, 0]))
        .and(rig.set(5, 4, 9, &words(&[rate])))
        .unwrap();
    assert_eq!(rig.next(0x37F), hex("00 00 0000"), "the first message goes at once");
    rig
}

#[test]
fn change_of_state_sends_on_change_within_the_inhibit_time_and_at_the_heartbeat() {
    let rig = &mut producing(0x10, 100, 1000);
    rig.net.repeating = vec![frame("5FA:")];
    rig.send(frame("5FA:"));
    assert_eq!(rig.collect(0x37F, 3000).len(), 3);
    rig.expect("5FD: 00 00 8403", &["3FF:"]);
    rig.expect("5FD: 01 00 8403", &["3FF:"]);
    let ramp = rig.collect(0x37F, 900);
    assert_eq!((ramp.len(), &ramp[0], &ramp[5]), (6, &hex("04 00 9600"), &hex("04 00 8403")));
    rig.net.repeating.clear();
    trips_after(rig, 4500, Loss::IoTimeout);
}

#[test]
fn the_acknowledge_handler_repeats_up_to_its_limit() {
    let rig = &mut producing(0x20, 0, 1000);
    assert_eq!(
        [rig.get(0x2B, 1, 1), rig.get(0x2B, 1, 2), rig.get(0x2B, 1, 3)],
        [Ok(words(&[16])), Ok(vec![1]), Ok(words(&[4]))]
    );
    rig.set(0x2B, 1, 1, &words(&[50])).and(rig.set(0x2B, 1, 2, &[3])).unwrap();
    rig.run(999);
    assert_eq!([rig.collect(0x37F, 100).len(), rig.collect(0x37F, 800).len()], [2, 2]);
}

#[test]
fn cyclic_without_acknowledgements_sends_at_its_interval_only() {
    let rig = &mut producing(0x60, 0, 50);
    rig.expect("5FD: 00 00 8403", &[]);
    rig.expect("5FD: 01 00 8403", &[]);
    assert_eq!((rig.collect(0x37F, 20_000).len(), rig.get(5, 4, 3), rig.rpm()), (400, Ok(vec![0x00]), 900));
}

#[test]
fn the_heartbeat_follows_its_interval() {
    let rig = &mut CanRig::devicenet("opte7", &[]);
    rig.set(1, 1, 10, &[2]).unwrap();
    let consistency = rig.get(1, 1, 9).unwrap();
    assert_eq!(rig.collect(0x5FB, 6000), vec![[hex("3F CD 0100 03 00"), consistency].concat(); 3]);
}

#[test]
fn a_slow_parameter_holds_up_no_poll() {
    let rig = &mut CanRig::polled_and_running("fdna-01", &["drive.sim.link_delay_ms=500"]);
    rig.net.sent.clear();
    assert_eq!(rig.get(0x90, 99, 8), Ok(words(&[1440])));
    assert_eq!(rig.net.sent.iter().filter(|frame| frame.id == 0x3FF).count(), 50);
}

#[test]
fn a_lost_drive_and_a_failed_plugin_both_show() {
    let rig = &mut CanRig::polled_and_running("fdna-01", &["plugins=['odva', 'abb-objects', 'probe']"]);
    rig.drive().change_world(|world| world.link = false);
    assert_eq!(rig.input(), hex("01 07 0000"));
    rig.drive().change_world(|world| world.link = true);
    rig.set(0x70, 1, 1, &[1]).unwrap();
    assert_eq!((rig.input(), rig.allocate(2)), (vec![], Err(vec![0x02, 4])));
    rig.stays_off();
}

#[test]
fn sixteen_bit_instances_are_an_option() {
    let rig = &mut CanRig::new("fdna-01", &["devicenet.body_format=8/16", "profile=abb-drives"]);
    rig.run(2000);
    rig.expect("5FE: 01 4B 03 01 01 01", &["5FB: 01 CB 01"]);
    rig.expect("5FC: 01 0E 04 53 03 03", &["5FB: 01 8E 40 12 00 00"]);
}

#[test]
fn no_frame_causes_a_panic_or_a_start() {
    use proptest::prelude::*;
    let rig = std::cell::RefCell::new(CanRig::devicenet("fdna-01", &[]));
    let byte = || prop_oneof![3 => prop::sample::select(vec![0u8, 1, 2, 3, 4, 5, 9, 0x0E, 0x10, 0x41, 0x4B, 0x4C, 0x81, 0x82, 0xC0]), 1 => any::<u8>()];
    let frames = (prop::sample::select(vec![0x5FAu16, 0x5FC, 0x5FC, 0x5FE]), prop::collection::vec(byte(), 0..8));
    let config = ProptestConfig {
        cases: 20_000,
        failure_persistence: None,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    };
    proptest!(config, |((id, data) in frames)| {
        let rig = &mut *rig.borrow_mut();
        rig.send(Frame::from_parts(id, &[&[data.len() as u8 % 2 * 0x80 + 1], &data]));
        rig.run(3);
        prop_assert!(!rig.drive().is_modulating());
    });
}
