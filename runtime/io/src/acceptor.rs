//! Accepts TCP clients without spinning when descriptors run out, and without letting clients use up the last ones.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::process::{Resource, getrlimit};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, Sleep, sleep};

/// How long to wait after a client could not be taken.
const PAUSE: Duration = Duration::from_millis(100);
/// The shortest time between two warnings.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// The descriptors that no client gets, so that settings can still be stored and a drive can be reached again.
const RESERVED: u64 = 6;

/// A listening socket.
#[derive(Debug)]
pub struct Acceptor {
    listener: TcpListener,
    pause: Option<Pin<Box<Sleep>>>,
    warned_at: Option<Instant>,
}

impl Acceptor {
    /// `listener` must not block.
    pub fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        Ok(Self { listener: TcpListener::from_std(listener)?, pause: None, warned_at: None })
    }

    /// Where it listens.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// The next client.
    pub async fn accept(&mut self) -> (TcpStream, SocketAddr) {
        poll_fn(|cx| self.poll_accept(cx)).await
    }

    /// The same, for a task that polls.
    pub fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<(TcpStream, SocketAddr)> {
        loop {
            if let Some(pause) = &mut self.pause {
                ready!(pause.as_mut().poll(cx));
                self.pause = None;
            }
            match ready!(self.listener.poll_accept(cx)) {
                Ok((stream, _)) if descriptors_left(&stream) < RESERVED => self.back_off(&"too many open files"),
                Ok(client) => return Poll::Ready(client),
                // That client has already gone.
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => self.back_off(&error),
            }
        }
    }

    fn back_off(&mut self, reason: &dyn std::fmt::Display) {
        self.pause = Some(Box::pin(sleep(PAUSE)));
        if self.warned_at.is_none_or(|at| at.elapsed() > WARNING_INTERVAL) {
            self.warned_at = Some(Instant::now());
            let place = self.local_addr().map(|address| address.to_string()).unwrap_or_default();
            tracing::warn!("cannot accept more clients at {place}: {reason}; `ulimit -n` sets the limit");
        }
    }
}

/// How many more descriptors the process may open, given its newest. The kernel hands out the lowest that is free.
pub fn descriptors_left(newest: &impl AsRawFd) -> u64 {
    let in_use = u64::from(newest.as_raw_fd().unsigned_abs()) + 1;
    getrlimit(Resource::Nofile).current.map_or(u64::MAX, |limit| limit.saturating_sub(in_use))
}
