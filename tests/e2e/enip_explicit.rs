//! Encapsulation, sessions and explicit messages.

use driveport_protocols::enip::MAX_LINKS;
use proptest::prelude::*;

use crate::support::enip::{DEVICE, Open, PLC, Scanner, frame, message, parse, refused, unconnected};
use crate::support::{hex, words};

fn identity() -> Vec<u8> {
    [hex("2E00 0200 0100 0101 3000 01000002 13"), b"FENA-01 (driveport)".to_vec(), vec![3]].concat()
}

#[test]
fn the_list_commands_answer_alike_on_tcp_and_udp() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let link = rig.connect().unwrap();
    let lists = [
        (0x63, [hex("0100 0C00 3500 0100 0002 AF12 C000020A 0000000000000000"), identity()].concat()),
        (0x04, [hex("0100 0001 1400 0100 2001"), b"Communications\0\0".to_vec()].concat()),
        (0x64, hex("0000")),
    ];
    for (command, data) in lists {
        let (request, reply) = (frame(command, 0, &[]), frame(command, 0, &data));
        assert_eq!(rig.exchange(link, &request), reply);
        assert_eq!(rig.net.adapter.handle_udp(&rig.device, DEVICE, &request), Some(reply.clone()));
        assert_eq!(rig.net.adapter.handle_udp(&rig.device, DEVICE, &reply), None, "a reply is never answered");
    }
}

#[test]
fn bad_frames_get_their_encapsulation_status() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let (link, session) = rig.session();
    let stranger = rig.connect().unwrap();
    let get = message(0x0E, &[1, 1, 1], &[]);
    let rows = [
        (link, frame(0x1234, session, &[]), 0x01),
        (link, frame(0x65, 0, &[1, 0, 0, 0]), 0x01),
        (link, frame(0x6F, session, &hex("00000000 0000 0200 0000 0000 B200 FF00 0E")), 0x03),
        (link, frame(0x6F, session, &hex("00000000 0000 0100 0000 0000")), 0x03),
        (link, unconnected(session + 99, &get), 0x64),
        (stranger, unconnected(session, &get), 0x64),
        (stranger, frame(0x65, 0, &[1, 0]), 0x65),
        (stranger, frame(0x65, 0, &[2, 0, 0, 0]), 0x69),
    ];
    for (link, request, status) in rows {
        assert_eq!(rig.exchange(link, &request)[8], status, "{request:02X?}");
    }
    assert_eq!(rig.exchange(stranger, &frame(0x6F, 0, &[0; 60_000])[..24])[8], 0x65);
    assert!(rig.net.adapter.is_closing(stranger));
    assert_eq!(rig.get(1, 1, 1), Ok(words(&[46])));
}

#[test]
fn frames_may_arrive_in_pieces_or_together() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let (link, session) = rig.session();
    let request = unconnected(session, &message(0x0E, &[1, 1, 1], &[]));
    for byte in &request[..30] {
        rig.net.adapter.receive(link, &[*byte]);
        rig.run(1);
    }
    let first = rig.exchange(link, &[&request[30..], &frame(0, 0, b"nop"), &request].concat());
    assert_eq!((parse(&first[40..]), rig.exchange(link, &[])), (Ok(words(&[46])), first));
}

#[test]
fn a_silent_session_is_closed_after_the_inactivity_timeout() {
    let rig = &mut Scanner::new("fena-01", &[]);
    assert_eq!(rig.get(0xF5, 1, 13), Ok(words(&[120])));
    rig.set(0xF5, 1, 13, &words(&[7])).unwrap();
    let (link, _) = rig.session();
    assert_eq!(rig.until(|rig| rig.net.adapter.is_closing(link)), 7000);
    assert_eq!(rig.set(0xF5, 1, 13, &words(&[3601])), refused(0x09));
}

#[test]
fn half_open_connections_do_not_use_up_the_sessions() {
    let rig = &mut Scanner::running(&[]);
    let (plc, _) = rig.session();
    for _ in 0..3 * MAX_LINKS {
        rig.connect().unwrap();
    }
    for _ in 1..MAX_LINKS {
        rig.become_host(PLC);
        rig.session();
    }
    assert_eq!(rig.connect(), None, "sessions in use are not evicted");
    rig.run(5000);
    assert!(rig.connect().is_some() && !rig.net.adapter.is_closing(plc));
}

#[test]
fn each_bad_request_gets_its_status_and_changes_nothing() {
    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=100"]);
    let rows: [(u8, &[u16], &str, u16); 15] = [
        (0x0E, &[0x77, 1, 1], "", 0x05),
        (0x0E, &[0x29, 2, 6], "", 0x05),
        (0x0E, &[4, 99, 3], "", 0x05),
        (0x0E, &[0x29, 1, 99], "", 0x14),
        (0x0E, &[0x29, 1], "", 0x04),
        (0x0E, &[0x29, 1, 6], "01", 0x15),
        (0x4C, &[0x29, 1], "", 0x08),
        (0x10, &[0x29, 1, 6], "03", 0x0E),
        (0x10, &[1, 1, 1], "0100", 0x0E),
        (0x10, &[4, 71, 3], "00000000", 0x0E),
        (0x10, &[0x29, 1, 3], "02", 0x09),
        (0x10, &[0x2A, 1, 8], "01", 0x13),
        (0x10, &[0x2A, 1, 8], "010203", 0x15),
        (0x10, &[4, 21, 3], "610084", 0x13),
        (0x05, &[1, 1], "07", 0x20),
    ];
    for (service, path, data, status) in rows {
        assert_eq!(rig.service(service, path, &hex(data)), refused(status), "{service:02X} {path:X?} {data}");
    }
    assert_eq!(rig.get(4, 21, 3), Ok(vec![0; 4]));
}

#[test]
fn only_an_unconnected_request_may_end_in_an_empty_route() {
    let rig = &mut Scanner::new("fena-01", &[]);
    assert_eq!(rig.set(0x2A, 1, 18, &hex("D007 0000")), Ok(vec![]));
    assert_eq!(rig.service(0x0E, &[0x2A, 1, 18], &[0, 0]), Ok(hex("D007")));
    assert_eq!(rig.set(0x2A, 1, 18, &hex("D007 0100")), refused(0x15));
    let id = rig.open(&Open::class_3()).unwrap();
    assert_eq!(rig.connected(id, 0, &message(0x10, &[0x2A, 1, 18], &hex("D007 0000"))), refused(0x15));
}

#[test]
fn unconnected_send_ends_here_or_is_refused() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let routes = [
        ("00 00", Ok(words(&[46]))),
        ("01 00 0100", Ok(words(&[46]))),
        ("01 00 0200", Err(vec![1, 0x0311])),
        ("01 00 0105", Err(vec![1, 0x0312])),
    ];
    for (route, reply) in routes {
        assert_eq!(
            rig.service(0x52, &[6, 1], &hex(&format!("0A0E 0800 0E03 2001 2401 3001 {route}"))),
            reply,
            "{route}"
        );
    }
}

#[test]
fn a_multiple_service_packet_runs_in_order_even_when_the_drive_is_slow() {
    let rig = &mut Scanner::new("fena-01", &["drive.sim.link_delay_ms=200"]);
    let requests = "0300 0800 1200 1A00  1003 202A 2401 3012 D007  0E03 202A 2401 3012  0E03 202A 2401 3063";
    let (reply, _) = rig.send(&message(0x0A, &[2, 1], &hex(requests)));
    assert_eq!(reply, hex("8A00 1E00 0300 0800 0C00 1200  9000 0000  8E00 0000 D007  8E00 1400"));
    assert_eq!(rig.service(0x0A, &[2, 1], &hex("0100 FF00 0E")), refused(0x20));
}

#[test]
fn get_attributes_all_and_the_object_list() {
    let rig = &mut Scanner::new("fena-01", &[]);
    assert_eq!(rig.service(0x01, &[1, 1], &[]), Ok(identity()));
    let classes = rig.get(2, 1, 1).unwrap();
    assert_eq!(classes.len(), 2 + 2 * usize::from(classes[0]));
    for class in [0x01, 0x02, 0x04, 0x05, 0x06, 0x28, 0x29, 0x2A, 0xF5, 0xF6] {
        assert!(classes[2..].chunks(2).any(|listed| listed == [class, 0]), "{class:X}");
        assert_eq!(rig.get(class.into(), 0, 1).unwrap().len(), 2, "the revision of {class:X} is a UINT");
    }
    assert_eq!(
        [rig.get(4, 0, 2), rig.get(4, 0, 3), rig.get(4, 171, 4)],
        [Ok(words(&[173])), Ok(words(&[16])), Ok(words(&[24]))]
    );
}

#[test]
fn the_network_objects_report_the_interface() {
    let rig = &mut Scanner::new("fena-01", &[]);
    assert_eq!(rig.get(0xF5, 1, 5), Ok(hex("0A0200C0 00FFFFFF FE0200C0 00000000 00000000 0000")));
    assert_eq!(rig.get(0xF5, 1, 6), Ok([&[7, 0][..], b"gateway\0"].concat()));
    assert_eq!(
        [rig.get(0xF6, 1, 1), rig.get(0xF6, 1, 2), rig.get(0xF6, 1, 3)],
        [Ok(hex("64000000")), Ok(hex("0F000000")), Ok(hex("020000112233"))]
    );
}

#[test]
fn a_repeated_class_3_count_gets_the_same_reply_without_the_work() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let id = rig.open(&Open { large: true, output: (0x4200, 4000), input: (0x4200, 4000), ..Open::class_3() }).unwrap();
    let set = |value| message(0x10, &[0x2A, 1, 18], &words(&[value]));
    assert_eq!([rig.connected(id, 0, &set(2000)), rig.connected(id, 0, &set(3000))], [Ok(vec![]), Ok(vec![])]);
    assert_eq!(rig.connected(id, 1, &message(0x0E, &[0x2A, 1, 18], &[])), Ok(words(&[2000])));
}

#[test]
fn a_reply_that_does_not_fit_its_connection_is_refused() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let id = rig.open(&Open { input: (0x4200, 16), ..Open::class_3() }).unwrap();
    assert_eq!(rig.connected(id, 1, &message(0x01, &[1, 1], &[])), refused(0x11));
}

#[test]
fn an_identity_reset_answers_and_then_ends_every_connection() {
    let rig = &mut Scanner::running(&[]);
    assert_eq!(rig.service(0x05, &[1, 1], &[]), refused(0x10), "not while the motor runs");
    rig.output(&hex("60 00 8403"));
    rig.reach(0);
    let (link, _) = rig.session();
    assert_eq!(rig.service(0x05, &[1, 1], &[0]), Ok(vec![]));
    assert!(rig.net.adapter.is_closing(link));
    assert_eq!((rig.net.adapter.connections().count(), rig.get(0x2A, 1, 8)), (0, Ok(words(&[0]))));
}

#[test]
fn damaged_frames_from_one_client_never_disturb_another() {
    let rig = std::cell::RefCell::new(Scanner::running(&[]));
    rig.borrow_mut().become_host(crate::support::enip::LAPTOP);
    let seeds = [
        Open::io(21, 71, 4).message(),
        Open::class_3().message(),
        message(0x0A, &[2, 1], &hex("0100 0400 0E03 2001 2401 3001")),
        message(0x52, &[6, 1], &hex("0A0E 0800 0E03 2001 2401 3001 0000")),
    ];
    let damage = (0..seeds.len(), prop::collection::vec((4..90usize, any::<u8>()), 1..5), 0..12usize);
    let config = ProptestConfig {
        cases: 3000,
        failure_persistence: None,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    };
    proptest!(config, |((seed, changes, cut) in damage)| {
            let rig = &mut *rig.borrow_mut();
            let (link, session) = rig.session();
            let mut request = unconnected(session, &seeds[seed][..seeds[seed].len() - cut]);
            for (at, byte) in changes {
    if let Some(old) = request.get_mut(at) {
    *old = byte;
    }
    }
            rig.net.adapter.receive(link, &request);
            rig.net.adapter.handle_io(&mut rig.device, PLC, &request[30..]);
            rig.run(1);
            rig.net.adapter.outbound(link).unwrap().clear();
            prop_assert_eq!(rig.input(), hex("F4 04 8403"));
        });
}

#[test]
fn a_long_multiple_service_packet_is_answered_in_full() {
    let offsets: Vec<i32> = (0..100).map(|index| 202 + 8 * index).collect();
    let request = [words(&[100]), words(&offsets), hex("0E03 2001 2401 3001").repeat(100)].concat();
    assert_eq!(
        Scanner::new("fena-01", &[]).service(0x0A, &[2, 1], &request).unwrap()[202..],
        hex("8E00 0000 2E00").repeat(100)
    );
}
