//! The Modbus/TCP server: its registers on virtual time, and its framing over a real socket.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use driveport_protocols::modbus::Exception::{self, *};

use crate::support::modbus::Modbus;
use crate::support::process::{Process, eventually};
use crate::support::{Rig, hex, words};

impl Rig<Modbus> {
    fn running(keys: &[&str]) -> Self {
        let mut rig = Self::new("fena-01-modbus", keys);
        rig.write(400_001, &[0x47E, 10_000]).unwrap();
        rig.write(400_001, &[0x47F]).unwrap();
        rig.reach(750);
        rig
    }
}

#[test]
fn parameters_are_there_in_16_and_in_32_bits() {
    let rig = &mut Rig::<Modbus>::new("fena-01-modbus", &["drive.sim.link_delay_ms=20"]);
    rig.write(402_202, &[30, 40]).unwrap();
    rig.write(420_270, &[0xFFFE, 0xFFFF]).unwrap();
    assert_eq!(
        [rig.read(424_404, 4), rig.read(400_135, 1), rig.read(405_101, 2)],
        [Ok(vec![30, 0, 40, 0]), Ok(vec![0xFFFE]), Ok(vec![128, 0])]
    );
}

#[test]
fn a_refused_write_gets_its_exception_and_changes_nothing() {
    let rig = &mut Rig::<Modbus>::running(&[]);
    let rows: [(u32, &[u16], Exception); 9] = [
        (400_007, &[1], IllegalDataAddress),
        (402_203, &[1, 1], IllegalDataAddress),
        (424_405, &[1, 0], IllegalDataAddress),
        (400_002, &[0, 0, 0], IllegalDataValue),
        (400_102, &[1], IllegalDataValue),
        (402_202, &[1, 18_001], IllegalDataValue),
        (409_908, &[1400], IllegalDataValue),
        (405_127, &[1], IllegalDataValue),
        (424_404, &[1], IllegalDataValue),
    ];
    for (register, values, exception) in rows {
        assert_eq!(rig.write(register, values), Err(exception), "{register}");
    }
    assert_eq!(
        [rig.read(400_001, 6), rig.read(402_202, 2)],
        [Ok(vec![0x47F, 10_000, 0, 0x1337, 10_000, 1000]), Ok(vec![10, 10])]
    );
    assert_eq!(
        [rig.read(400_001, 0), rig.read(400_001, 126), rig.read(465_536, 2)],
        [Err(IllegalDataValue), Err(IllegalDataValue), Err(IllegalDataAddress)]
    );
    let rig = &mut Rig::<Modbus>::new("fena-01-modbus", &["profile=transparent32"]);
    assert_eq!(rig.write(400_001, &[2, 0, 5]), Err(IllegalDataValue), "half of a reference");
}

#[test]
fn a_client_that_only_reads_is_lost_and_its_return_restarts_nothing() {
    let rig = &mut Rig::<Modbus>::running(&["abb-drives.modbus_registers=enhanced"]);
    rig.write(400_001, &[0x47F]).unwrap();
    for _ in 0..24 {
        rig.run(100);
        rig.write(400_004, &[1]).and(rig.write(402_202, &[11])).unwrap();
        assert_eq!(rig.read(400_052, 1), Ok(vec![10_000]));
    }
    rig.run(110);
    assert_eq!(rig.read(400_051, 2), Ok(vec![0x9238, 0]));
    rig.write(400_001, &[0x47F]).and(rig.write(400_001, &[0x4FF])).unwrap();
    assert_eq!(rig.read(400_051, 1), Ok(vec![0x1270]));
    rig.stays_off();
}

#[test]
fn a_control_timeout_of_0_means_two_seconds() {
    let rig = &mut Rig::<Modbus>::running(&["adapter.control_timeout=0"]);
    rig.write(400_001, &[0x47F]).unwrap();
    assert!(rig.until(|rig| rig.is_faulted()).abs_diff(2500) <= 10);
}

#[test]
fn a_slot_written_by_request_always_reaches_its_parameter() {
    let rig = &mut Rig::<Modbus>::new("fena-01-modbus", &["abb-drives.modbus_registers=enhanced"]);
    for (register, value) in [(405_512, 2202), (405_127, 1), (400_015, 50), (402_202, 10), (400_015, 50)] {
        rig.write(register, &[value]).unwrap();
    }
    assert_eq!(rig.read(402_202, 1), Ok(vec![50]));
}

#[test]
fn a_second_client_may_read_but_not_control() {
    let rig = &mut Rig::<Modbus>::running(&[]);
    rig.net.0 = 2;
    assert_eq!((rig.write(400_001, &[0x47E]), rig.read(400_005, 1)), (Err(DeviceBusy), Ok(vec![10_000])));
}

#[test]
fn a_lost_drive_and_a_failed_plugin_both_show() {
    let rig = &mut Rig::<Modbus>::running(&["plugins=['odva', 'abb-drives', 'abb-objects', 'probe']"]);
    rig.write(419_001, &[1]).unwrap();
    assert_eq!(rig.read(400_004, 1), Err(DeviceFailure));
    rig.stays_off();
    rig.write(405_127, &[1]).unwrap();
    rig.drive().change_world(|world| world.link = false);
    rig.run(1);
    assert_eq!(
        (rig.read(400_004, 2).map(|read| (read[0] & 0x8008, read[1])), rig.read(402_202, 1)),
        (Ok((0x8008, 0)), Err(DeviceFailure))
    );
}

fn exchange(stream: &mut TcpStream, pdu: &str) -> Vec<u8> {
    let pdu = hex(pdu);
    stream.write_all(&[&[0, 7, 0, 0, 0, pdu.len() as u8 + 1, 1][..], &pdu].concat()).unwrap();
    let mut header = [0; 7];
    stream.read_exact(&mut header).unwrap();
    let mut response = vec![0; usize::from(header[5]) - 1];
    stream.read_exact(&mut response).unwrap();
    response
}

fn connect(address: Ipv4Addr) -> TcpStream {
    eventually(|| TcpStream::connect((address, 5020)).is_ok());
    TcpStream::connect((address, 5020)).unwrap()
}

#[test]
fn malformed_requests_get_an_exception_or_a_closed_connection() {
    let process = Process::start(&["fena-01-modbus"]);
    let (stream, other) = (&mut connect(process.address), &mut connect(process.address));
    let rows = [
        ("0F 0000 FFFF 01 00", "8F 01"),
        ("04 0000 0001", "84 01"),
        ("10 0000 8001 02 0000", "90 03"),
        ("10 0000 0002 02 0000", "90 03"),
        ("03 0000", "83 03"),
        ("2B 0E 09 00", "AB 03"),
    ];
    for (request, response) in rows {
        assert_eq!(exchange(stream, request), hex(response), "{request}");
    }
    other.write_all(&hex("0001 0000 FFFF 01")).unwrap();
    assert_eq!(other.read(&mut [0]).unwrap(), 0);
    assert_eq!(exchange(stream, "03 26B3 0001"), hex("03 02 05A0"));
    assert!(!process.log().contains("panic"));
}

#[test]
fn a_refresh_changes_the_protocol_both_ways_and_waits_for_a_port_that_is_taken() {
    let process = Process::start(&[]);
    let taken = TcpListener::bind((process.address, 5020)).unwrap();
    let mut client = process.client();
    client.set(0x91, 1, 2, &words(&[1])).and(client.set(0x91, 1, 27, &words(&[1]))).unwrap();
    eventually(|| process.log().contains("cannot listen on TCP"));
    drop(taken);
    let stream = &mut connect(process.address);
    assert_eq!(exchange(stream, "03 0032 0001"), hex("03 02 1240"));
    for request in ["06 13ED 0064", "06 1406 0001"] {
        assert_eq!(exchange(stream, request), hex(request));
    }
    eventually(|| {
        TcpStream::connect((process.address, 44_818)).is_ok() && TcpStream::connect((process.address, 5020)).is_err()
    });
    assert_eq!(process.client().get(1, 1, 2), Ok(words(&[2])));
}
