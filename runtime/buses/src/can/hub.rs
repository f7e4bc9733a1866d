//! The built-in CAN bus: a TCP server that speaks SLCAN and repeats each frame to every other member.
//!
//! The process that gets the port first serves the bus. A later one joins it as a client, and takes over if it ends.

use std::collections::HashMap;
use std::future::{Future, poll_fn};
use std::io::ErrorKind;
use std::net::SocketAddrV4;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::Context as _;
use driveport_device::Time;
use driveport_io::stall::Backlog;
use driveport_io::{Acceptor, net};
use driveport_protocols::can::{BusState, Frame, MAX_ID, slcan};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use super::port::{News, Port};

const MAX_CLIENTS: usize = 64;
/// The most bytes held for a client that does not read. Beyond that it loses frames, and nobody else does.
const CLIENT_BACKLOG: usize = 1 << 20;
/// The bytes read from a client in one turn, and the most frames that they can hold.
const CHUNK: usize = 1024;
const CHUNK_FRAMES: usize = CHUNK / 6 + 1;
/// The frames that can wait for a member, or for the hub.
const QUEUE: usize = 4096;
const RECONNECT_WAIT: Duration = Duration::from_millis(250);

enum Notice {
    Join(mpsc::Sender<News>),
    Listen(usize, Vec<u16>),
}

#[derive(Clone)]
struct Handle {
    frames: mpsc::Sender<(usize, Frame)>,
    notices: mpsc::UnboundedSender<Notice>,
    members: usize,
}

/// The buses that this process is on.
#[derive(Clone, Default)]
pub struct Hubs(Arc<Mutex<HashMap<SocketAddrV4, Handle>>>);

impl Hubs {
    pub fn join(&self, address: SocketAddrV4) -> anyhow::Result<Member> {
        let mut hubs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let handle = match hubs.entry(address) {
            std::collections::hash_map::Entry::Occupied(known) => known.into_mut(),
            std::collections::hash_map::Entry::Vacant(new) => new.insert(Hub::start(address)?),
        };
        let (sender, news) = mpsc::channel(QUEUE);
        handle.notices.send(Notice::Join(sender)).ok();
        handle.members += 1;
        Ok(Member { index: handle.members - 1, hub: handle.clone(), news, backlog: Backlog::default() })
    }
}

/// A node of this process on the bus.
pub struct Member {
    index: usize,
    hub: Handle,
    news: mpsc::Receiver<News>,
    /// Frames may also wait here, between the hub's turn and the node's.
    backlog: Backlog,
}

impl Port for Member {
    fn poll_news(&mut self, cx: &mut Context<'_>, _: Time) -> Option<News> {
        match self.news.poll_recv(cx) {
            Poll::Ready(Some(News::Frame(frame, age))) => Some(News::Frame(frame, age.max(self.backlog.age()))),
            Poll::Ready(news) => news,
            Poll::Pending => {
                self.backlog.clear();
                None
            }
        }
    }

    fn send(&mut self, frame: Frame) -> bool {
        self.hub.frames.try_send((self.index, frame)).is_ok()
    }

    fn listen_to(&mut self, ids: &[u16]) {
        self.hub.notices.send(Notice::Listen(self.index, ids.to_vec())).ok();
    }
}

struct Client {
    stream: TcpStream,
    decoder: slcan::Decoder,
    unsent: Vec<u8>,
    unread: Backlog,
}

impl Client {
    fn new(stream: TcpStream) -> Self {
        stream.set_nodelay(true).ok();
        Self { stream, decoder: slcan::Decoder::default(), unsent: Vec::new(), unread: Backlog::default() }
    }

    fn flush(&mut self, cx: &mut Context<'_>) -> std::io::Result<()> {
        while !self.unsent.is_empty() {
            let Poll::Ready(sent) = Pin::new(&mut self.stream).poll_write(cx, &self.unsent)? else { break };
            self.unsent.drain(..sent);
        }
        Ok(())
    }
}

enum Role {
    Server(Acceptor),
    /// The one client is the connection to the process that serves the bus.
    Guest,
    Seeking(Pin<Box<dyn Future<Output = Result<Acceptor, TcpStream>> + Send>>),
}

#[derive(Clone, Copy, PartialEq)]
enum Sender {
    Member(usize),
    Client(usize),
}

struct Hub {
    address: SocketAddrV4,
    role: Role,
    clients: Vec<Client>,
    members: Vec<mpsc::Sender<News>>,
    /// For each identifier, the members that listen to it.
    listeners: Vec<Vec<usize>>,
    frames: mpsc::Receiver<(usize, Frame)>,
    notices: mpsc::UnboundedReceiver<Notice>,
}

impl Hub {
    fn start(address: SocketAddrV4) -> anyhow::Result<Handle> {
        let (role, clients) = match net::tcp(address) {
            Ok(listener) => (Role::Server(listener), Vec::new()),
            Err(error) => {
                let stream =
                    std::net::TcpStream::connect_timeout(&address.into(), Duration::from_secs(2)).context(error)?;
                stream.set_nonblocking(true)?;
                tracing::info!("another program serves the bus at {address}; joined it");
                (Role::Guest, vec![Client::new(TcpStream::from_std(stream)?)])
            }
        };
        let (frame_sender, frames) = mpsc::channel(QUEUE);
        let (notice_sender, notices) = mpsc::unbounded_channel();
        let mut hub = Self {
            address,
            role,
            clients,
            members: Vec::new(),
            listeners: vec![Vec::new(); usize::from(MAX_ID) + 1],
            frames,
            notices,
        };
        // The hub bounds its own turns. tokio's budget would make it skip the writes that end one.
        tokio::spawn(tokio::task::coop::unconstrained(poll_fn(move |cx| hub.poll(cx))));
        Ok(Handle { frames: frame_sender, notices: notice_sender, members: 0 })
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while let Poll::Ready(notice) = self.notices.poll_recv(cx) {
            match notice {
                None => return Poll::Ready(()),
                Some(Notice::Join(member)) => self.members.push(member),
                Some(Notice::Listen(member, ids)) => {
                    for (id, members) in (0..).zip(&mut self.listeners) {
                        members.retain(|&other| other != member);
                        if ids.contains(&id) {
                            members.push(member);
                        }
                    }
                }
            }
        }
        self.connect(cx);
        let mut busy = (0..QUEUE).all(|_| {
            let Poll::Ready(Some((member, frame))) = self.frames.poll_recv(cx) else { return false };
            self.repeat(Sender::Member(member), frame, Duration::ZERO);
            true
        });
        for index in (0..self.clients.len()).rev() {
            // While a node or this queue is behind, the frames wait in TCP's buffers and are not lost.
            let has_room = self.frames.capacity() > QUEUE / 2
                && self.members.iter().all(|member| member.is_closed() || member.capacity() > CHUNK_FRAMES);
            match if has_room { self.read(cx, index) } else { Ok(true) } {
                Ok(more) => busy |= more,
                Err(_) => drop(self.clients.remove(index)),
            }
        }
        self.clients.retain_mut(|client| client.flush(cx).is_ok());
        if self.clients.is_empty() && matches!(self.role, Role::Guest) {
            tracing::warn!("lost the bus at {}", self.address);
            self.announce(BusState::Down);
            self.role = Role::Seeking(Box::pin(seek(self.address)));
            busy = true;
        }
        if busy {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }

    fn connect(&mut self, cx: &mut Context<'_>) {
        if let Role::Seeking(search) = &mut self.role
            && let Poll::Ready(found) = search.as_mut().poll(cx)
        {
            self.role = found.map(Role::Server).unwrap_or_else(|stream| {
                self.clients.push(Client::new(stream));
                Role::Guest
            });
            self.announce(BusState::Active);
        }
        let Role::Server(listener) = &mut self.role else { return };
        for _ in 0..MAX_CLIENTS {
            match listener.poll_accept(cx) {
                Poll::Ready((stream, _)) if self.clients.len() < MAX_CLIENTS => self.clients.push(Client::new(stream)),
                Poll::Ready(_) => {}
                Poll::Pending => return,
            }
        }
        cx.waker().wake_by_ref();
    }

    fn announce(&self, state: BusState) {
        for member in &self.members {
            member.try_send(News::State(state)).ok();
        }
    }

    /// Returns whether anything was read.
    fn read(&mut self, cx: &mut Context<'_>, index: usize) -> std::io::Result<bool> {
        let mut space = [0; CHUNK];
        let mut bytes = ReadBuf::new(&mut space);
        if Pin::new(&mut self.clients[index].stream).poll_read(cx, &mut bytes)?.is_pending() {
            self.clients[index].unread.clear();
            return Ok(false);
        }
        let age = self.clients[index].unread.age();
        for &byte in bytes.filled() {
            if let Some(frame) = self.clients[index].decoder.push(byte) {
                self.repeat(Sender::Client(index), frame, age);
            }
        }
        if bytes.filled().is_empty() { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(true) }
    }

    fn repeat(&mut self, sender: Sender, frame: Frame, age: Duration) {
        for &member in
            self.listeners[usize::from(frame.id & MAX_ID)].iter().filter(|&&member| sender != Sender::Member(member))
        {
            self.members[member].try_send(News::Frame(frame, age)).ok();
        }
        for (index, client) in self.clients.iter_mut().enumerate() {
            if sender != Sender::Client(index) && client.unsent.len() < CLIENT_BACKLOG {
                slcan::encode(frame, &mut client.unsent);
            }
        }
    }
}

/// Waits until this process can serve the bus, or join whoever does.
async fn seek(address: SocketAddrV4) -> Result<Acceptor, TcpStream> {
    loop {
        tokio::time::sleep(RECONNECT_WAIT).await;
        if let Ok(listener) = net::tcp(address) {
            return Ok(listener);
        }
        if let Ok(Ok(stream)) = tokio::time::timeout(RECONNECT_WAIT * 8, TcpStream::connect(address)).await {
            return Err(stream);
        }
    }
}
