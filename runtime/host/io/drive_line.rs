//! The line to real drives. One task has each port or connection, and carries one request at a time for all the
//! drives on it. Commands go first.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::bail;
use driveport_modbus_drive::{Failure, ModbusDrive, Request, Response, Transaction};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_modbus::client::{self, Client};
use tokio_modbus::prelude::SlaveContext;
use tokio_modbus::{ExceptionCode, Slave};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::resolver::Resolver;
use crate::file::{Line, RealDrive};

const PROBE_PAUSE: Duration = Duration::from_secs(1);
const CONNECT_PATIENCE: Duration = Duration::from_secs(1);

/// Whether the request was a command, and its response.
type Finished = (bool, Response);

struct Job {
    unit: u8,
    timeout: Duration,
    transaction: Transaction,
    results: UnboundedSender<Finished>,
}

struct Opened {
    line: Line,
    units: Vec<u8>,
    /// For commands, other requests and probes. Each drive has at most one job in each.
    queues: [UnboundedSender<Job>; 3],
}

/// The lines of this process.
#[derive(Clone, Default)]
pub struct Lines(Arc<Mutex<Vec<Opened>>>);

/// One drive's use of a line.
pub struct Tap {
    unit: u8,
    timeout: Duration,
    queues: [UnboundedSender<Job>; 3],
    results: (UnboundedSender<Finished>, UnboundedReceiver<Finished>),
}

impl Lines {
    pub fn tap(&self, drive: &RealDrive, unit: u8) -> anyhow::Result<Tap> {
        let mut lines = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_same_port = |opened: &Opened| match (&opened.line, &drive.line) {
            (Line::Rtu(ours), Line::Rtu(theirs)) => ours.path == theirs.path,
            (ours, theirs) => ours == theirs,
        };
        let index = lines.iter().position(is_same_port).unwrap_or_else(|| {
            let [first, second, third] = [(); 3].map(|()| unbounded_channel());
            tokio::spawn(serve(drive.line.clone(), [first.1, second.1, third.1]));
            lines.push(Opened { line: drive.line.clone(), units: Vec::new(), queues: [first.0, second.0, third.0] });
            lines.len() - 1
        });
        let opened = &mut lines[index];
        if opened.line != drive.line {
            bail!("another device uses this port as {}; give both the same settings", opened.line);
        }
        if opened.units.contains(&unit) {
            bail!("another device controls unit {} on {}; give each its own drive.unit", unit, drive.line);
        }
        opened.units.push(unit);
        Ok(Tap { timeout: drive.timeout, unit, queues: opened.queues.clone(), results: unbounded_channel() })
    }
}

impl Tap {
    /// Hands the link what has come back.
    pub fn receive(&mut self, cx: &mut Context<'_>, link: &mut ModbusDrive) {
        while let Poll::Ready(Some((is_command, response))) = self.results.1.poll_recv(cx) {
            link.finish(is_command, response);
        }
    }

    /// Puts the link's requests on the line.
    pub fn send(&mut self, link: &mut ModbusDrive) {
        while let Some(transaction) = link.poll_transaction() {
            let queue = &self.queues[if transaction.is_probe { 2 } else { usize::from(!transaction.is_command) }];
            let job = Job { unit: self.unit, timeout: self.timeout, transaction, results: self.results.0.clone() };
            if let Err(refused) = queue.send(job) {
                link.finish(refused.0.transaction.is_command, Err(Failure::Disconnected("the line has failed".into())));
            }
        }
    }
}

async fn serve(line: Line, [mut commands, mut others, mut probes]: [UnboundedReceiver<Job>; 3]) {
    let (mut port, mut last_answer, mut next_probe) = (None, None, Instant::now());
    let mut resolver = None;
    loop {
        let probe = async {
            sleep_until(next_probe).await;
            probes.recv().await
        };
        let job = tokio::select! {
            biased;
            Some(job) = commands.recv() => job,
            // Polling may fill the line, so a probe that waited for a gap could wait for ever.
            Some(job) = probe => job,
            Some(job) = others.recv() => job,
            else => return,
        };
        let response = carry(&line, &mut resolver, &mut port, &job).await;
        match response {
            Ok(_) => last_answer = Some(Instant::now()),
            // Waiting for an absent drive takes the line from those that are there.
            Err(_) if job.transaction.is_probe && last_answer.is_some_and(|at| at.elapsed() < 4 * PROBE_PAUSE) => {
                next_probe = Instant::now() + PROBE_PAUSE
            }
            Err(_) => {}
        }
        let is_unanswered = response == Err(Failure::NoAnswer);
        // A late answer over TCP goes with its connection.
        port.take_if(|port| {
            matches!(response, Err(Failure::Disconnected(_))) || (is_unanswered && matches!(port, Port::Tcp(_)))
        });
        job.results.send((job.transaction.is_command, response)).ok();
        if is_unanswered && port.is_some() {
            // RTU answers carry no number, so a late one must pass before the next request goes out.
            sleep(job.timeout / 2).await;
        }
    }
}

enum Port {
    Tcp(client::Context),
    Rtu(SharedSerial),
}

async fn open(line: &Line, resolver: &mut Option<Resolver>) -> io::Result<Port> {
    Ok(match line {
        Line::Rtu(serial) => Port::Rtu(SharedSerial(Arc::new(Mutex::new(SerialStream::open(&serial.builder())?)))),
        Line::Tcp(place) => {
            let resolver = match resolver {
                Some(resolver) => resolver,
                None => resolver.insert(Resolver::new(place)?),
            };
            let no_answer = |_| io::Error::other("the name server has not answered");
            let addresses = timeout(CONNECT_PATIENCE, resolver.addresses()).await.map_err(no_answer)??;
            let stream = timeout(CONNECT_PATIENCE, tokio::net::TcpStream::connect(addresses.as_slice())).await??;
            stream.set_nodelay(true)?;
            Port::Tcp(client::tcp::attach(stream))
        }
    })
}

async fn carry(line: &Line, resolver: &mut Option<Resolver>, port: &mut Option<Port>, job: &Job) -> Response {
    let gone = |error: io::Error| Failure::Disconnected(format!("cannot use {line}: {error}"));
    let port = match port {
        Some(port) => port,
        None => port.insert(open(line, resolver).await.map_err(gone)?),
    };
    let (request, count) = match &job.transaction.request {
        Request::Read(first, count) => {
            (tokio_modbus::Request::ReadHoldingRegisters(first - 1, *count), usize::from(*count))
        }
        Request::Write(first, values) => {
            (tokio_modbus::Request::WriteMultipleRegisters(first - 1, values.into()), values.len())
        }
    };
    let result = match (port, line) {
        (Port::Rtu(port), Line::Rtu(serial)) => {
            // Frames are 3.5 characters apart, and at least 1.75 ms.
            sleep(serial.time_of(4).max(Duration::from_micros(1750))).await;
            port.lock().clear(ClearBuffer::Input).map_err(|error| gone(error.into()))?;
            let limit = job.timeout + serial.time_of(17 + 2 * count as u32);
            timeout(limit, client::rtu::attach_slave(port.clone(), Slave(job.unit)).call(request)).await
        }
        (Port::Tcp(context), _) => {
            context.set_slave(Slave(job.unit));
            timeout(job.timeout, context.call(request)).await
        }
        _ => return Err(Failure::NoAnswer),
    };
    use tokio_modbus::Response::{ReadHoldingRegisters, WriteMultipleRegisters};
    match (result, &job.transaction.request) {
        (Ok(Ok(Ok(ReadHoldingRegisters(values)))), _) if values.len() == count => Ok(values),
        (Ok(Ok(Ok(WriteMultipleRegisters(address, _)))), Request::Write(first, _)) if address == first - 1 => {
            Ok(Vec::new())
        }
        (Ok(Ok(Err(ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice))), _) => {
            Err(Failure::NoAnswer)
        }
        (Ok(Ok(Err(exception))), _) => Err(Failure::Exception(exception.into())),
        (Ok(Err(tokio_modbus::Error::Transport(error))), _) if error.kind() != io::ErrorKind::InvalidData => {
            tracing::debug!("{line}: {error}");
            Err(Failure::Disconnected(format!("{line} was closed")))
        }
        _ => Err(Failure::NoAnswer),
    }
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
