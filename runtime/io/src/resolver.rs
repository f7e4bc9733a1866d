//! Finds the addresses of a drive's host name, without ever waiting for a name server twice.
//!
//! A look-up cannot be cancelled, so each name has a thread of its own. A dead name server then holds up nothing else,
//! and the addresses that were last found stay in use: a stop must not wait for a look-up.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{SyncSender, sync_channel};

use tokio::sync::watch;

/// The addresses that were last found, or why none ever were.
type Found = Option<Result<Vec<SocketAddr>, String>>;

/// The addresses of one place.
pub struct Resolver(Place);

enum Place {
    Literal(SocketAddr),
    Name { ask: SyncSender<()>, found: watch::Receiver<Found> },
}

impl Resolver {
    /// `place` is `HOST:PORT`.
    pub fn new(place: &str) -> io::Result<Self> {
        if let Ok(address) = place.parse() {
            return Ok(Self(Place::Literal(address)));
        }
        let place = place.to_owned();
        Self::with_look_up(move || place.to_socket_addrs().map(Iterator::collect))
    }

    fn with_look_up(mut look_up: impl FnMut() -> io::Result<Vec<SocketAddr>> + Send + 'static) -> io::Result<Self> {
        let (ask, asked) = sync_channel(1);
        let (results, found) = watch::channel(None);
        std::thread::Builder::new().name("look-up".into()).spawn(move || {
            for () in asked {
                let result = look_up().map_err(|error| error.to_string());
                if result.is_ok() || !matches!(*results.borrow(), Some(Ok(_))) {
                    results.send_replace(Some(result));
                }
            }
        })?;
        Ok(Self(Place::Name { ask, found }))
    }

    /// The addresses that were last found. It begins another look-up, for the next call, and waits only for the first.
    pub async fn addresses(&mut self) -> io::Result<Vec<SocketAddr>> {
        match &mut self.0 {
            Place::Literal(address) => Ok(vec![*address]),
            Place::Name { ask, found } => {
                ask.try_send(()).ok();
                let found = found.wait_for(Option::is_some).await.map_err(io::Error::other)?.clone();
                found.unwrap_or(Ok(Vec::new())).map_err(io::Error::other)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_address_stays_in_use_while_the_name_server_fails_or_hangs() {
        let address: SocketAddr = "127.0.0.1:502".parse().unwrap();
        let (answers, waiting) = sync_channel(0);
        let mut resolver = Resolver::with_look_up(move || waiting.recv().map_err(io::Error::other)?).unwrap();
        let runtime = crate::runtime().unwrap();
        let server = std::thread::spawn(move || {
            answers.send(Ok(vec![address])).unwrap();
            answers.send(Err(io::Error::other("no answer"))).unwrap();
            answers
        });
        while !server.is_finished() {
            assert_eq!(runtime.block_on(resolver.addresses()).unwrap(), [address]);
        }
        // Nothing answers any more, so these would hang if they waited.
        for _ in 0..3 {
            assert_eq!(runtime.block_on(resolver.addresses()).unwrap(), [address]);
        }
    }
}
