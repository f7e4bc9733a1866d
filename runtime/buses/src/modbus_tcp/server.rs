//! A Modbus/TCP server, which hands each request to whoever holds the other end of a channel.

use std::future::poll_fn;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::Duration;

use driveport_io::Acceptor;
use driveport_io::stall::Backlog;
use driveport_protocols::modbus::frame::{HEADER_LEN, Header};
use tokio::io::{AsyncBufRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::timeout;

use crate::ethernet::AllowList;

/// The most clients at once.
pub const MAX_CLIENTS: usize = 32;
/// How long a new client has for its first request, and any client to take a response.
const PATIENCE: Duration = Duration::from_secs(5);
/// Room for the longest frame.
const BUFFER: usize = 512;

/// What happens on a server.
pub enum Event {
    /// A client has come.
    Connected,
    /// One asks something.
    Request(Incoming),
    /// One has gone.
    Closed,
}

/// A request that waits for its response.
pub struct Incoming {
    /// Who sent it.
    pub host: IpAddr,
    /// The unit that it names.
    pub unit: u8,
    /// Its function code and data.
    pub pdu: Vec<u8>,
    /// How long it may have waited in its socket.
    pub age: Duration,
    /// Takes the PDU of the response. Dropping it closes the connection.
    pub answer: oneshot::Sender<Vec<u8>>,
}

/// The two sides of a server that its owner holds. Dropping it ends the server.
pub struct Handle {
    /// What happens on it.
    pub events: mpsc::UnboundedReceiver<Event>,
    /// How many seconds a client may be silent; 0 for ever.
    pub inactivity: Arc<AtomicU64>,
}

/// What every client's task has.
#[derive(Clone)]
struct Shared {
    events: mpsc::UnboundedSender<Event>,
    inactivity: Arc<AtomicU64>,
}

/// Serves the clients that `allow` admits.
pub fn start(listener: Acceptor, allow: AllowList) -> Handle {
    // Each client has one request on its way at a time, so the channel is bounded by the number of clients.
    let (sender, events) = mpsc::unbounded_channel();
    let inactivity = Arc::new(AtomicU64::new(0));
    tokio::spawn(accept(listener, allow, Shared { events: sender, inactivity: inactivity.clone() }));
    Handle { events, inactivity }
}

async fn accept(mut listener: Acceptor, allow: AllowList, shared: Shared) {
    let room = Arc::new(Semaphore::new(MAX_CLIENTS));
    loop {
        let (stream, peer) = tokio::select! {
            accepted = listener.accept() => accepted,
            () = shared.events.closed() => return,
        };
        if !allow.admits(peer) {
            continue;
        }
        let Ok(place) = room.clone().try_acquire_owned() else { continue };
        let shared = shared.clone();
        shared.events.send(Event::Connected).ok();
        tokio::spawn(async move {
            if let Err(error) = serve(stream, peer.ip(), &shared).await {
                tracing::debug!("Modbus client {peer} is gone: {error}");
            }
            shared.events.send(Event::Closed).ok();
            drop(place);
        });
    }
}

async fn serve(stream: TcpStream, host: IpAddr, shared: &Shared) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::with_capacity(BUFFER, stream);
    let mut backlog = Backlog::default();
    let mut limit = PATIENCE;
    loop {
        let (header, pdu) = tokio::select! {
            frame = timeout(limit, read_frame(&mut stream)) => frame??,
            () = shared.events.closed() => return Ok(()),
        };
        let (answer, answered) = oneshot::channel();
        let request = Incoming { host, unit: header.unit, pdu, age: backlog.age(), answer };
        shared.events.send(Event::Request(request)).ok();
        let response = answered.await.map_err(io::Error::other)?;
        // Looked at before the response goes, since the next request of a live client follows that.
        if !has_more(&mut stream).await {
            backlog.clear();
        }
        timeout(PATIENCE, stream.write_all(&header.reply(&response))).await??;
        limit = match shared.inactivity.load(Ordering::Relaxed) {
            0 => Duration::MAX,
            seconds => Duration::from_secs(seconds),
        };
    }
}

async fn read_frame(stream: &mut BufReader<TcpStream>) -> io::Result<(Header, Vec<u8>)> {
    let mut bytes = [0; HEADER_LEN];
    stream.read_exact(&mut bytes).await?;
    let header = Header::parse(bytes).ok_or_else(|| io::Error::other("not a Modbus/TCP frame"))?;
    let mut pdu = vec![0; header.pdu_len];
    stream.read_exact(&mut pdu).await?;
    Ok((header, pdu))
}

/// Whether a read would not have to wait.
async fn has_more(stream: &mut BufReader<TcpStream>) -> bool {
    poll_fn(|cx| Poll::Ready(std::pin::Pin::new(&mut *stream).poll_fill_buf(cx).is_ready())).await
}
