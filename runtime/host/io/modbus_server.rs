//! A Modbus/TCP server on `tokio-modbus`, which hands each request to whoever holds the other end of a channel.
//!
//! `tokio-modbus` closes the connection on a request whose byte count is wrong, and panics on some malformed coil
//! writes. So each frame is screened first, and gets its exception here if it is not fit to pass on.

use std::future::Future;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use driveport_protocols::modbus;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::Server;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use crate::file::AllowList;

/// The most clients at once.
pub const MAX_CLIENTS: usize = 32;
const HEADER: usize = 7;
const MAX_PDU: usize = 253;
/// How long a new client has for its first request, and any client to take a response.
const PATIENCE: Duration = Duration::from_secs(5);

pub type Answer = Result<Response, ExceptionCode>;

/// What happens on a server.
pub enum Event {
    Connected,
    Request { host: IpAddr, unit: u8, request: Request<'static>, answer: oneshot::Sender<Answer> },
    Closed,
}

/// The two sides of a server that its owner holds. Dropping it ends the server.
pub struct Handle {
    pub events: mpsc::UnboundedReceiver<Event>,
    /// How many seconds a client may be silent; 0 for ever.
    pub inactivity: Arc<AtomicU64>,
}

/// What a request does to holding registers, if that is what it is for.
pub fn registers(request: &Request<'_>) -> Option<modbus::Request> {
    let (write, read) = match request {
        Request::ReadHoldingRegisters(first, count) => (None, Some((*first, *count))),
        Request::WriteSingleRegister(first, word) => (Some((*first, vec![*word])), None),
        Request::WriteMultipleRegisters(first, words) => (Some((*first, words.to_vec())), None),
        Request::ReadWriteMultipleRegisters(from, count, to, words) => {
            (Some((*to, words.to_vec())), Some((*from, *count)))
        }
        _ => return None,
    };
    Some(modbus::Request { write, read })
}

/// The response to a request for holding registers, given those that it read or an exception code.
pub fn response(request: &Request<'_>, read: Result<Vec<u16>, u8>) -> Answer {
    let read = read.map_err(ExceptionCode::new)?;
    Ok(match request {
        Request::WriteSingleRegister(first, word) => Response::WriteSingleRegister(*first, *word),
        Request::WriteMultipleRegisters(first, words) => Response::WriteMultipleRegisters(*first, words.len() as u16),
        Request::ReadWriteMultipleRegisters(..) => Response::ReadWriteMultipleRegisters(read),
        _ => Response::ReadHoldingRegisters(read),
    })
}

pub fn start(listener: TcpListener, allow: AllowList) -> Handle {
    // Each client has one request on its way at a time, so the channel is bounded by the number of clients.
    let (sender, events) = mpsc::unbounded_channel();
    let inactivity = Arc::new(AtomicU64::new(0));
    tokio::spawn(serve(listener, allow, sender, inactivity.clone()));
    Handle { events, inactivity }
}

async fn serve(
    listener: TcpListener,
    allow: AllowList,
    events: mpsc::UnboundedSender<Event>,
    inactivity: Arc<AtomicU64>,
) {
    let room = Arc::new(Semaphore::new(MAX_CLIENTS));
    let on_connected = |stream: TcpStream, peer: SocketAddr| {
        let accepted = room.clone().try_acquire_owned().ok().filter(|_| allow.admits(peer)).map(|place| {
            let (ours, theirs) = tokio::io::duplex(2 * (HEADER + MAX_PDU));
            let (sender, inactivity) = (events.clone(), inactivity.clone());
            sender.send(Event::Connected).ok();
            tokio::spawn(async move {
                if let Err(error) = relay(stream, ours, &inactivity).await {
                    tracing::debug!("Modbus client {peer} is gone: {error}");
                }
                sender.send(Event::Closed).ok();
                drop(place);
            });
            (Client { host: peer.ip(), events: events.clone() }, theirs)
        });
        async { Ok(accepted) }
    };
    let server = Server::new(listener);
    let accept = async {
        // Accepting fails for want of descriptors, which passes.
        while server.serve(&on_connected, |error| tracing::debug!("Modbus: {error}")).await.is_err() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    let ended = async {
        events.closed().await;
        // The response to the request that ended this server is still on its way.
        tokio::time::sleep(Duration::from_millis(100)).await;
    };
    tokio::select! { () = accept => {}, () = ended => {} }
}

async fn relay(mut stream: TcpStream, mut server: DuplexStream, inactivity: &AtomicU64) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let (mut limit, mut spare) = (PATIENCE, [0]);
    loop {
        let request = tokio::select! {
            request = tokio::time::timeout(limit, read_frame(&mut stream)) => request??,
            _ = server.read(&mut spare) => return Ok(()),
        };
        let response = match screen(&request[HEADER..]) {
            Err(exception) => [&request[..4], &[0, 3, request[6], request[HEADER] | 0x80, exception.into()]].concat(),
            Ok(()) => {
                server.write_all(&request).await?;
                read_frame(&mut server).await?
            }
        };
        tokio::time::timeout(PATIENCE, stream.write_all(&response)).await??;
        limit = Some(inactivity.load(Ordering::Relaxed))
            .filter(|&seconds| seconds > 0)
            .map_or(Duration::MAX, Duration::from_secs);
    }
}

/// Reads one frame, which has at least a function code.
async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> std::io::Result<Vec<u8>> {
    let mut frame = vec![0; HEADER];
    stream.read_exact(&mut frame).await?;
    let pdu = usize::from(u16::from_be_bytes([frame[4], frame[5]])).saturating_sub(1);
    if frame[2..4] != [0, 0] || !(1..=MAX_PDU).contains(&pdu) {
        return Err(std::io::Error::other("not a Modbus/TCP frame"));
    }
    frame.resize(HEADER + pdu, 0);
    stream.read_exact(&mut frame[HEADER..]).await?;
    Ok(frame)
}

/// Lets through well-formed requests for functions 03h, 06h, 10h, 17h and 2Bh/0Eh.
fn screen(pdu: &[u8]) -> Result<(), ExceptionCode> {
    let is_sound = match pdu {
        [0x03 | 0x06, rest @ ..] => rest.len() == 4,
        [0x10, _, _, high, low, bytes, data @ ..] | [0x17, _, _, _, _, _, _, high, low, bytes, data @ ..] => {
            *high == 0 && usize::from(*bytes) == data.len() && data.len() == 2 * usize::from(*low)
        }
        [0x2B, 0x0E, rest @ ..] => matches!(rest, [1..=4, _]),
        [0x10 | 0x17, ..] => false,
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    if is_sound { Ok(()) } else { Err(ExceptionCode::IllegalDataValue) }
}

struct Client {
    host: IpAddr,
    events: mpsc::UnboundedSender<Event>,
}

impl Service for Client {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Answer> + Send>>;

    fn call(&self, SlaveRequest { slave: unit, request }: Self::Request) -> Self::Future {
        let (answer, answered) = oneshot::channel();
        self.events.send(Event::Request { host: self.host, unit, request, answer }).ok();
        Box::pin(async { answered.await.unwrap_or(Err(ExceptionCode::ServerDeviceFailure)) })
    }
}
