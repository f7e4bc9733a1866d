//! The allow-list, and what a crowd of clients can and cannot do.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddrV4, TcpStream, UdpSocket};
use std::time::Duration;

use driveport_master::enip::{Assemblies, Connection, Session};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::{Domain, Socket, Type};

use crate::support::enip::frame;
use crate::support::hex;
use crate::support::process::{Process, eventually};

const PATIENCE: Option<Duration> = Some(Duration::from_secs(30));

fn answers(from: Ipv4Addr, to: (Ipv4Addr, u16), request: &[u8]) -> bool {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddrV4::new(from, 0).into()).unwrap();
    socket.connect(&SocketAddrV4::new(to.0, to.1).into()).unwrap();
    let mut stream = TcpStream::from(socket);
    stream.set_read_timeout(PATIENCE).unwrap();
    stream.write_all(request).and_then(|()| stream.read(&mut [0; 8])).is_ok_and(|length| length > 0)
}

#[test]
fn only_listed_addresses_get_an_answer() {
    let allow = "ethernet.allow=['127.9.9.9', '127.8.0.0/16']";
    let hosts = [[127, 9, 9, 8], [127, 9, 9, 9], [127, 8, 1, 2]].map(Ipv4Addr::from);
    let modbus = Process::start(&["fena-01-modbus", "--set", allow]);
    assert_eq!(
        hosts.map(|host| answers(host, (modbus.address, 5020), &hex("0001 0000 0006 01 03 0003 0001"))),
        [false, true, true]
    );

    let (process, list_identity) = (Process::start(&["--set", allow]), frame(0x63, 0, &[]));
    assert_eq!(hosts.map(|host| answers(host, (process.address, 44_818), &list_identity)), [false, true, true]);
    let [stranger, friend, _] = hosts.map(|host| UdpSocket::bind((host, 0)).unwrap());
    [&stranger, &friend]
        .into_iter()
        .for_each(|socket| _ = socket.send_to(&list_identity, (process.address, 44_818)).unwrap());
    friend.set_read_timeout(PATIENCE).and(friend.recv(&mut [0; 600])).unwrap();
    assert!(stranger.set_nonblocking(true).and(stranger.recv(&mut [0; 600])).is_err());
}

#[test]
fn a_thousand_clients_end_neither_a_connection_nor_the_way_in() {
    let limit = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: limit, maximum: limit }).unwrap();
    let process = Process::start(&[]);
    let session = Session::open(process.address).unwrap();
    let mut connection = Connection::open(session, Assemblies::SPEED_CONTROL, Duration::from_millis(50), 7).unwrap();
    let requests = [Vec::new(), frame(0x65, 0, &[1, 0, 0, 0])[..10].to_vec(), frame(0x63, 0, &[]).repeat(50)];
    let crowd: Vec<TcpStream> = (0..1000)
        .map(|index| {
            connection.send(&[0x60, 0, 0, 0]).unwrap();
            let mut stream = TcpStream::connect((process.address, 44_818)).unwrap();
            stream.write_all(&requests[index % 3]).ok();
            stream
        })
        .collect();
    eventually(|| process.status(0)["connections"][1] == "TCP clients: 64");
    for control in [0x60, 0x61] {
        connection.send(&[control, 0, 0x84, 0x03]).unwrap();
    }
    while connection.receive().unwrap() != [0xF4, 4, 0x84, 0x03] {}
    assert_eq!(process.client().get(1, 1, 1), Ok(vec![46, 0]));
    assert_eq!((crowd.len(), &process.status(0)["counters"]["master_losses"]), (1000, &0.into()));
}
