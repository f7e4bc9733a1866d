//! Standard output and standard error that never block or fail, whoever writes to them.
//!
//! A plugin has its own copy of the standard library, so its panic message or `println!` goes straight to the
//! descriptor. A full pipe or a suspended terminal would then stop every device. So each descriptor is replaced by a
//! pipe that a thread always empties. Another thread writes to the real one, and what it cannot take is dropped.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc::{Receiver, channel, sync_channel};
use std::time::{Duration, Instant};

/// How many writes may wait for the real descriptor.
const BACKLOG: usize = 512;
/// How long the last lines get, as the process ends.
const PATIENCE: Duration = Duration::from_secs(1);

/// Puts a descriptor in the place of standard output, or of standard error.
type Replace = fn(BorrowedFd<'_>) -> rustix::io::Result<()>;

/// Dropping it writes what is left, and discards all later output.
pub struct Outlets(Vec<(Replace, Receiver<()>)>);

impl Outlets {
    pub fn open() -> io::Result<Self> {
        let stdout: Replace = |fd| rustix::stdio::dup2_stdout(fd);
        let stderr: Replace = |fd| rustix::stdio::dup2_stderr(fd);
        Ok(Self(vec![(stdout, divert(io::stdout().as_fd(), stdout)?), (stderr, divert(io::stderr().as_fd(), stderr)?)]))
    }
}

/// The result is disconnected once all that was written has been passed on.
fn divert(original: BorrowedFd<'_>, replace: Replace) -> io::Result<Receiver<()>> {
    let mut real = File::from(original.try_clone_to_owned()?);
    let (mut reader, writer) = io::pipe()?;
    let (sender, backlog) = sync_channel::<Vec<u8>>(BACKLOG);
    let (is_writing, finished) = channel();
    std::thread::Builder::new().name("output".into()).spawn(move || {
        for bytes in backlog {
            // A closed terminal is no reason to stop a motor, or to fail to.
            real.write_all(&bytes).ok();
        }
        drop(is_writing);
    })?;
    std::thread::Builder::new().name("output pipe".into()).spawn(move || {
        let mut space = [0; 4096];
        while let Ok(length @ 1..) = rustix::io::retry_on_intr(|| rustix::io::read(&mut reader, &mut space)) {
            sender.try_send(space[..length].to_vec()).ok();
        }
    })?;
    replace(writer.as_fd())?;
    Ok(finished)
}

impl Drop for Outlets {
    fn drop(&mut self) {
        let Ok(nowhere) = File::options().write(true).open("/dev/null") else { return };
        let end = Instant::now() + PATIENCE;
        for (replace, _) in &self.0 {
            replace(nowhere.as_fd()).ok();
        }
        for (_, finished) in &self.0 {
            finished.recv_timeout(end.saturating_duration_since(Instant::now())).ok();
        }
    }
}
