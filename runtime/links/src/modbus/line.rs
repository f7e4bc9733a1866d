//! A line to real drives. One task has each port or connection, and carries one request at a time for all the drives
//! on it.

use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use anyhow::bail;
use driveport_io::{Workers, now};
use driveport_modbus_drive::{Failure, Finished, Line, Transaction};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::sleep;

use super::address::Address;
use super::port::Port;
use super::queue::{Job, Queue};

/// The drive that a job is for.
#[derive(Clone, Debug)]
struct Sender {
    timeout: Duration,
    results: UnboundedSender<Finished>,
}

struct Opened {
    address: Address,
    units: Vec<u8>,
    /// Each drive has at most two jobs here.
    jobs: UnboundedSender<Job<Sender>>,
}

/// The lines of this process.
#[derive(Clone, Default)]
pub struct Lines(Arc<Mutex<Vec<Opened>>>);

/// One drive's use of a line.
pub struct Tap {
    unit: u8,
    sender: Sender,
    jobs: UnboundedSender<Job<Sender>>,
    results: UnboundedReceiver<Finished>,
}

impl Lines {
    pub fn tap(&self, address: &Address, unit: u8, timeout: Duration, workers: &Workers) -> anyhow::Result<Tap> {
        let mut lines = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_same_port = |opened: &Opened| match (&opened.address, address) {
            (Address::Rtu(ours), Address::Rtu(theirs)) => ours.path == theirs.path,
            (ours, theirs) => ours == theirs,
        };
        let index = lines.iter().position(is_same_port).unwrap_or(lines.len());
        if index == lines.len() {
            let (jobs, arriving) = unbounded_channel();
            tokio::spawn(serve(Port::new(address, workers)?, arriving));
            lines.push(Opened { address: address.clone(), units: Vec::new(), jobs });
        }
        let opened = &mut lines[index];
        if opened.address != *address {
            bail!("another device uses this port as {}; give both the same settings", opened.address);
        }
        if opened.units.contains(&unit) {
            bail!("another device controls unit {unit} on {address}; give each its own drive.unit");
        }
        opened.units.push(unit);
        let (sender, results) = unbounded_channel();
        Ok(Tap { unit, sender: Sender { timeout, results: sender }, jobs: opened.jobs.clone(), results })
    }
}

impl Line for Tap {
    fn send(&mut self, transaction: Transaction) {
        let is_command = transaction.is_command;
        if self.jobs.send(Job { unit: self.unit, transaction, sender: self.sender.clone() }).is_err() {
            let response = Err(Failure::Disconnected("the line has failed".into()));
            self.sender.results.send(Finished { is_command, response }).ok();
        }
    }

    fn receive(&mut self, waker: &Waker) -> Option<Finished> {
        match self.results.poll_recv(&mut Context::from_waker(waker)) {
            Poll::Ready(finished) => finished,
            Poll::Pending => None,
        }
    }
}

async fn serve(mut port: Port, mut arriving: UnboundedReceiver<Job<Sender>>) {
    let mut queue = Queue::new();
    while let Some(Job { unit, transaction, sender }) = next_job(&mut queue, &mut arriving).await {
        let began = now();
        let response = port.carry(unit, &transaction.request, sender.timeout).await;
        let was_answered = matches!(response, Ok(_) | Err(Failure::Exception(_)));
        sender.results.send(Finished { is_command: transaction.is_command, response }).ok();
        if !was_answered {
            port.let_late_answer_pass(sender.timeout).await;
        }
        queue.finish(unit, was_answered, began, now());
    }
}

/// Gives `None` once no drive uses the line.
async fn next_job(queue: &mut Queue<Sender>, arriving: &mut UnboundedReceiver<Job<Sender>>) -> Option<Job<Sender>> {
    loop {
        while let Ok(job) = arriving.try_recv() {
            queue.push(job);
        }
        if let Some(job) = queue.pop(now()) {
            return Some(job);
        }
        match queue.deadline() {
            None => queue.push(arriving.recv().await?),
            Some(deadline) => tokio::select! {
                job = arriving.recv() => queue.push(job?),
                () = sleep(deadline - now()) => {}
            },
        }
    }
}
