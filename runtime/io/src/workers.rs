//! Threads for work that may be slow or may hang, such as writing to disk or opening a serial port.
//!
//! Each job gets a thread of its own, so one that hangs holds up no other: there is no pool to fill. Each user has at
//! most one job at a time. The threads are started by another, so that the devices do not wait even for that, and so
//! that they inherit neither the devices' priority nor their CPU.

use std::sync::mpsc::{Sender, channel};

use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

/// Starts jobs.
#[derive(Clone, Debug)]
pub struct Workers(Sender<Job>);

impl Workers {
    pub(crate) fn start() -> std::io::Result<Self> {
        let (sender, jobs) = channel::<Job>();
        std::thread::Builder::new().name("workers".into()).spawn(move || {
            for job in jobs {
                if let Err(error) = std::thread::Builder::new().name("worker".into()).spawn(job) {
                    tracing::error!("cannot start a thread: {error}");
                }
            }
        })?;
        Ok(Self(sender))
    }

    /// Runs `job`. The result is an error if no thread could be started for it.
    pub fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> oneshot::Receiver<T> {
        let (sender, result) = oneshot::channel();
        let span = tracing::Span::current();
        self.0.send(Box::new(move || drop(sender.send(span.in_scope(job))))).ok();
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jobs_that_hang_hold_up_no_other() {
        let workers = Workers::start().unwrap();
        let hang = |_| {
            let (release, released) = channel::<()>();
            drop(workers.run(move || released.recv()));
            release
        };
        let _hanging: Vec<_> = (0..40).map(hang).collect();
        assert_eq!(workers.run(|| 7).blocking_recv(), Ok(7));
    }
}
