//! The control socket. It can load code into the process, so only its owner may use it.

use std::fs::{File, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use driveport_io::descriptors_left;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};

use crate::orders::{Reply, Request};
use crate::refused::Refused;
use crate::state::State;

const NAME: &str = "control.sock";
const MAX_REQUEST: u64 = 16 * 1024;
/// The descriptors that are left for storing settings and reaching drives. Clients on the network leave more.
const RESERVED: u64 = 3;
const PATIENCE: Duration = Duration::from_secs(30);

/// A socket's path may have only 107 bytes, so it is reached through a descriptor of its directory.
fn short_path(directory: &File) -> String {
    format!("/proc/self/fd/{}/{NAME}", directory.as_raw_fd())
}

/// Dropping it removes the socket.
pub struct Socket(PathBuf);

impl Socket {
    /// Answers each request with `handle`.
    pub fn serve<F: Future<Output = Reply> + Send + 'static>(
        state: &State,
        handle: impl Fn(Request) -> F + Clone + Send + Sync + 'static,
    ) -> anyhow::Result<Self> {
        let path = state.path.join(NAME);
        // This process holds the directory's lock, so a socket that is there was left by one that was killed.
        std::fs::remove_file(&path).ok();
        let bind = || {
            let directory = File::open(&state.path)?;
            let listener = UnixListener::bind(short_path(&directory))?;
            std::fs::set_permissions(&path, Permissions::from_mode(0o600)).map(|()| listener)
        };
        let listener = bind().with_context(|| format!("cannot make {}; give another --state", path.display()))?;
        tokio::spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) if descriptors_left(&stream) < RESERVED => {}
                    Ok((stream, _)) => {
                        drop(tokio::spawn(tokio::time::timeout(PATIENCE, answer(stream, handle.clone()))))
                    }
                    // Accepting fails for want of descriptors, which passes.
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                }
            }
        });
        Ok(Self(path))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        std::fs::remove_file(&self.0).ok();
    }
}

async fn answer<F: Future<Output = Reply>>(
    mut stream: UnixStream,
    handle: impl Fn(Request) -> F,
) -> std::io::Result<()> {
    // The mode is set only after the socket exists, so it alone would leave a gap.
    if ![0, rustix::process::geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
        return Ok(());
    }
    let mut line = String::new();
    tokio::io::BufReader::new((&mut stream).take(MAX_REQUEST)).read_line(&mut line).await?;
    let reply = match serde_json::from_str(&line) {
        Ok(request) => handle(request).await,
        Err(error) => Err(Refused::Failed(format!("the running driveport does not know this request: {error}"))),
    };
    stream.write_all((serde_json::to_string(&reply)? + "\n").as_bytes()).await
}

/// Sends a request to the process that uses the state directory `state`.
pub fn ask(state: &Path, request: &Request) -> anyhow::Result<serde_json::Value> {
    let stream =
        File::open(state).and_then(|directory| std::os::unix::net::UnixStream::connect(short_path(&directory)));
    let absent =
        || format!("cannot reach a driveport in {}; start one, or give the --state that it has", state.display());
    let mut stream = stream.with_context(absent)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all((serde_json::to_string(request)? + "\n").as_bytes())?;
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line).context("the running driveport does not answer")?;
    Ok(serde_json::from_str::<Reply>(&line).context("the running driveport gave no answer")??)
}
