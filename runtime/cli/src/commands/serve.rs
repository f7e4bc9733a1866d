//! `driveport sim serve`: the simulated drive as a Modbus slave, for rehearsing with a second driveport.

use std::future::{Ready, ready};
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Context;
use clap::Args;
use driveport_buses::ethernet::AllowList;
use driveport_buses::modbus_tcp::server as modbus_server;
use driveport_io::{net, now, runtime};
use driveport_links::DriveSpec;
use driveport_links::modbus::{Address, Serial};
use driveport_modbus_drive::{Request as Registers, Slave};
use driveport_protocols::modbus::frame::{self, Query};
use driveport_protocols::modbus::{self, Exception};
use driveport_station::state::State;
use driveport_station::{self as control, Order, Refused, Socket};
use tokio_modbus::server::Service;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use crate::options::StateOption;
use crate::output::print;
use crate::signals::Signals;

#[derive(Args)]
pub struct Options {
    /// Where to listen: modbus-tcp:IP:PORT or modbus-rtu:PATH:BAUD:8E1
    #[arg(value_name = "LINK", default_value = "modbus-tcp:127.0.0.1:5502", value_parser = Address::parse)]
    line: Address,
    /// A built-in map's name or a file
    #[arg(long, value_name = "NAME", default_value = "acs355")]
    drive_map: String,
    /// Serve N drives, as consecutive units
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=247))]
    count: u8,
    /// Set a key of the [drive] table, such as drive.unit or drive.parameters.3018
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

#[derive(Clone)]
struct Drives {
    first_unit: u8,
    slaves: Arc<Mutex<Vec<Slave>>>,
}

impl Drives {
    fn with<T>(&self, unit: u8, act: impl FnOnce(&mut Slave) -> Option<T>) -> Option<T> {
        let mut slaves = self.slaves.lock().unwrap_or_else(PoisonError::into_inner);
        let slave = slaves.get_mut(usize::from(unit.checked_sub(self.first_unit)?))?;
        slave.advance(now());
        act(slave)
    }

    /// The registers read, or an exception code. Gives `None` if no drive hears the request.
    fn answer(&self, unit: u8, request: Result<modbus::Request, Exception>) -> Option<Result<Vec<u16>, u8>> {
        self.with(unit, |slave| {
            slave.drive.world().link.then(|| {
                let asked = request.map_err(|exception| exception as u8)?;
                let write = asked.write.map(|(address, values)| Registers::Write(address.saturating_add(1), values));
                let read = asked.read.map(|(address, count)| Registers::Read(address.saturating_add(1), count));
                write.iter().chain(&read).try_fold(Vec::new(), |_, part| slave.handle(part, now()))
            })
        })
    }

    fn obey(&self, request: control::Request) -> control::Reply {
        let Order::Sim(action) = request.order else {
            return Err(Refused::Usage("this is `driveport sim serve`, which takes only `driveport sim`".into()));
        };
        let unit = request.device.map_or(Some(self.first_unit), |unit| unit.parse().ok());
        let applied = unit.and_then(|unit| self.with(unit, |slave| Some(action.apply(&mut slave.drive))));
        applied
            .unwrap_or_else(|| Err(Refused::Usage("--device must be the unit number of a drive".into())))
            .map(|()| serde_json::Value::Null)
    }
}

impl Service for Drives {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Option<Response>, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        let answer = self.answer(request.slave, rtu_request(&request.request)).transpose();
        ready(answer.map(|read| read.map(|read| rtu_response(&request.request, read))).map_err(ExceptionCode::new))
    }
}

fn rtu_request(request: &Request<'_>) -> Result<modbus::Request, Exception> {
    let (write, read) = match request {
        Request::ReadHoldingRegisters(first, count) => (None, Some((*first, *count))),
        Request::WriteSingleRegister(first, word) => (Some((*first, vec![*word])), None),
        Request::WriteMultipleRegisters(first, words) => (Some((*first, words.to_vec())), None),
        Request::ReadWriteMultipleRegisters(from, count, to, words) => {
            (Some((*to, words.to_vec())), Some((*from, *count)))
        }
        _ => return Err(Exception::IllegalFunction),
    };
    Ok(modbus::Request { write, read })
}

fn rtu_response(request: &Request<'_>, read: Vec<u16>) -> Response {
    match request {
        Request::WriteSingleRegister(first, word) => Response::WriteSingleRegister(*first, *word),
        Request::WriteMultipleRegisters(first, words) => Response::WriteMultipleRegisters(*first, words.len() as u16),
        Request::ReadWriteMultipleRegisters(..) => Response::ReadWriteMultipleRegisters(read),
        _ => Response::ReadHoldingRegisters(read),
    }
}

/// With `--state`, `driveport sim` can reach the drives.
pub fn serve(options: &Options, state: &StateOption) -> anyhow::Result<()> {
    let spec = DriveSpec::from_options(&options.drive_map, &options.set)?;
    let slaves = (0..options.count).map(|_| spec.slave(now())).collect::<Result<_, _>>()?;
    let drives = Drives { first_unit: spec.unit, slaves: Arc::new(Mutex::new(slaves)) };
    let state = state.state.clone().map(State::open).transpose()?;
    runtime()?.block_on(async {
        let mut signals = Signals::new()?;
        let remote = drives.clone();
        let _socket =
            state.as_ref().map(|state| Socket::serve(state, move |request| ready(remote.obey(request)))).transpose()?;
        match &options.line {
            Address::Tcp(address) => drop(tokio::spawn(serve_tcp(listen(address)?, drives.clone()))),
            Address::Rtu(serial) => {
                let port =
                    SerialStream::open(&serial.builder()).with_context(|| format!("cannot open {}", serial.path))?;
                tokio::spawn(serve_rtu(port, serial.clone(), drives.clone()));
            }
        }
        print(&format!("ready: {} as unit {} on {}\n", spec.map.name, spec.unit, options.line))?;
        // The simulation catches up whenever it is asked. This keeps that step short.
        while tokio::time::timeout(Duration::from_secs(1), signals.next()).await.is_err() {
            for unit in 0..=u8::MAX {
                drives.with(unit, |_| Some(()));
            }
        }
        Ok(())
    })
}

fn listen(address: &str) -> anyhow::Result<modbus_server::Handle> {
    let ipv4 = |address| if let SocketAddr::V4(address) = address { Some(address) } else { None };
    let resolved = address.to_socket_addrs().ok().and_then(|mut addresses| addresses.find_map(ipv4));
    Ok(modbus_server::start(
        net::tcp(resolved.with_context(|| format!("{address} is no IPv4 address"))?)?,
        AllowList::default(),
    ))
}

async fn serve_tcp(mut server: modbus_server::Handle, drives: Drives) {
    while let Some(event) = server.events.recv().await {
        let modbus_server::Event::Request(incoming) = event else { continue };
        let request = Query::parse(&incoming.pdu).and_then(|query| match query {
            Query::Registers(request) => Ok(request),
            Query::Identification { .. } => Err(Exception::IllegalFunction),
        });
        let result = drives.answer(incoming.unit, request).unwrap_or(Err(ExceptionCode::GatewayTargetDevice.into()));
        incoming.answer.send(frame::respond(&incoming.pdu, result)).ok();
    }
}

/// `tokio-modbus` gives up on a port after much noise, so it runs as a task of its own and is started again.
async fn serve_rtu(port: SerialStream, serial: Serial, drives: Drives) {
    let mut port = Some(port);
    loop {
        // A request that was sent before this drive existed is not for it.
        if let Some(port) = port.filter(|port| port.clear(ClearBuffer::Input).is_ok()) {
            let ended = tokio::spawn(tokio_modbus::server::rtu::Server::new(port).serve_forever(drives.clone())).await;
            tracing::warn!("opening {} again after {ended:?}", serial.path);
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
        port = SerialStream::open(&serial.builder()).ok();
    }
}
