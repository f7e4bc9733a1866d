//! The serial port or the TCP connection of a line. It opens itself when needed.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use driveport_io::{Resolver, Workers};
use driveport_modbus_drive::{Failure, Request, Response};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{sleep, timeout};
use tokio_modbus::Response::{ReadHoldingRegisters, WriteMultipleRegisters};
use tokio_modbus::client::{self, Client};
use tokio_modbus::prelude::SlaveContext;
use tokio_modbus::{ExceptionCode, Slave};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::address::{Address, Serial};

const CONNECT_PATIENCE: Duration = Duration::from_secs(1);
/// RTU frames are 3.5 characters apart, and at least this.
const SHORTEST_GAP: Duration = Duration::from_micros(1750);
/// The characters of a request and its answer together, apart from the registers that one of them carries.
const FRAMING: u32 = 17;

enum Medium {
    Tcp { resolver: Resolver, connection: Option<client::Context> },
    Rtu { serial: Serial, stream: Option<SharedSerial> },
}

pub struct Port {
    name: String,
    medium: Medium,
    workers: Workers,
}

/// What `tokio-modbus` made of a request, or `None` if its time ran out.
type Reply = Option<tokio_modbus::Result<tokio_modbus::Response>>;

impl Port {
    pub fn new(address: &Address, workers: &Workers) -> io::Result<Self> {
        let medium = match address {
            Address::Tcp(place) => Medium::Tcp { resolver: Resolver::new(place)?, connection: None },
            Address::Rtu(serial) => Medium::Rtu { serial: serial.clone(), stream: None },
        };
        Ok(Self { name: address.to_string(), medium, workers: workers.clone() })
    }

    /// Sends a request to a drive, and waits up to `patience` for its answer.
    pub async fn carry(&mut self, unit: u8, request: &Request, patience: Duration) -> Response {
        let response = match self.exchange(Slave(unit), request, patience).await {
            Ok(reply) => self.interpret(reply, request),
            Err(error) => Err(Failure::Disconnected(format!("cannot use {}: {error}", self.name))),
        };
        match (&mut self.medium, &response) {
            // A late answer over TCP goes with its connection.
            (Medium::Tcp { connection, .. }, Err(Failure::Disconnected(_) | Failure::NoAnswer)) => *connection = None,
            (Medium::Rtu { stream, .. }, Err(Failure::Disconnected(_))) => {
                // Closing a serial port waits for what it has yet to send.
                if let Some(stream) = stream.take() {
                    self.workers.run(move || drop(stream)).await.ok();
                }
            }
            _ => {}
        }
        response
    }

    /// RTU answers carry no number, so a late one must pass before the next request goes out.
    pub async fn let_late_answer_pass(&mut self, patience: Duration) {
        if matches!(self.medium, Medium::Rtu { stream: Some(_), .. }) {
            sleep(patience / 2).await;
        }
    }

    async fn exchange(&mut self, slave: Slave, request: &Request, patience: Duration) -> io::Result<Reply> {
        let (request, count) = match request {
            Request::Read(first, count) => {
                (tokio_modbus::Request::ReadHoldingRegisters(first - 1, *count), u32::from(*count))
            }
            Request::Write(first, values) => {
                (tokio_modbus::Request::WriteMultipleRegisters(first - 1, values.into()), values.len() as u32)
            }
        };
        match &mut self.medium {
            Medium::Tcp { resolver, connection } => {
                let connection = match connection {
                    Some(connection) => connection,
                    None => connection.insert(connect(resolver).await?),
                };
                connection.set_slave(slave);
                Ok(timeout(patience, connection.call(request)).await.ok())
            }
            Medium::Rtu { serial, stream } => {
                let stream = match stream {
                    Some(stream) => stream,
                    None => stream.insert(open(serial, &self.workers).await?),
                };
                sleep(serial.time_of(4).max(SHORTEST_GAP)).await;
                stream.lock().clear(ClearBuffer::Input)?;
                let limit = patience + serial.time_of(FRAMING + 2 * count);
                Ok(timeout(limit, client::rtu::attach_slave(stream.clone(), slave).call(request)).await.ok())
            }
        }
    }

    fn interpret(&self, reply: Reply, request: &Request) -> Response {
        match reply.ok_or(Failure::NoAnswer)? {
            Ok(Ok(response)) => match (response, request) {
                (ReadHoldingRegisters(values), &Request::Read(_, count)) if values.len() == usize::from(count) => {
                    Ok(values)
                }
                (WriteMultipleRegisters(address, _), Request::Write(first, _)) if address == first - 1 => {
                    Ok(Vec::new())
                }
                _ => Err(Failure::NoAnswer),
            },
            Ok(Err(ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice)) => {
                Err(Failure::NoAnswer)
            }
            Ok(Err(exception)) => Err(Failure::Exception(exception.into())),
            Err(tokio_modbus::Error::Transport(error)) if error.kind() != io::ErrorKind::InvalidData => {
                tracing::debug!("{}: {error}", self.name);
                Err(Failure::Disconnected(format!("{} was closed", self.name)))
            }
            Err(_) => Err(Failure::NoAnswer),
        }
    }
}

async fn connect(resolver: &mut Resolver) -> io::Result<client::Context> {
    let no_answer = |_| io::Error::other("the name server has not answered");
    let addresses = timeout(CONNECT_PATIENCE, resolver.addresses()).await.map_err(no_answer)??;
    let stream = timeout(CONNECT_PATIENCE, tokio::net::TcpStream::connect(addresses.as_slice())).await??;
    stream.set_nodelay(true)?;
    Ok(client::tcp::attach(stream))
}

/// Opening a USB adapter takes several exchanges with it, so that is not done on the devices' thread.
async fn open(serial: &Serial, workers: &Workers) -> io::Result<SharedSerial> {
    let builder = serial.builder();
    let runtime = tokio::runtime::Handle::current();
    let opened = workers.run(move || {
        let _context = runtime.enter();
        SerialStream::open(&builder)
    });
    Ok(SharedSerial(Arc::new(Mutex::new(opened.await.map_err(io::Error::other)??))))
}

/// A serial port that outlives the Modbus client on it, so that each request starts with an empty decoder.
#[derive(Clone, Debug)]
struct SharedSerial(Arc<Mutex<SerialStream>>);

impl SharedSerial {
    fn lock(&self) -> MutexGuard<'_, SerialStream> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AsyncRead for SharedSerial {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.lock()).poll_read(cx, buffer)
    }
}

impl AsyncWrite for SharedSerial {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.lock()).poll_write(cx, data)
    }

    /// Flushing the port would block this thread until the last character has left.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
