//! Saturates the built-in bus. Each round sends every node its output, and waits for every node's input.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use driveport_protocols::can::{Frame, slcan};
use driveport_protocols::devicenet::Message;

use crate::process::{ADDRESS, Process, Tally};

struct Master {
    stream: TcpStream,
    decoder: slcan::Decoder,
}

impl Master {
    fn join() -> Result<Self> {
        let stream = TcpStream::connect((ADDRESS, 7301))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(3)))?;
        Ok(Self { stream, decoder: slcan::Decoder::default() })
    }

    /// Sends the frames, and waits for `count` that `is_answer` picks.
    fn round(&mut self, frames: &[Frame], mut count: usize, is_answer: fn(u16) -> bool) -> Result<()> {
        let mut lines = Vec::new();
        let mut bytes = [0; 8192];
        for &frame in frames {
            slcan::encode(frame, &mut lines);
        }
        self.stream.write_all(&lines)?;
        while count > 0 {
            let length = self
                .stream
                .read(&mut bytes)
                .ok()
                .filter(|&length| length > 0)
                .with_context(|| format!("{count} frames were lost"))?;
            count -= bytes[..length]
                .iter()
                .filter_map(|&byte| self.decoder.push(byte))
                .filter(|frame| is_answer(frame.id))
                .count();
        }
        Ok(())
    }

    fn saturate(&mut self, name: &str, frames: &[Frame], nodes: usize, is_answer: fn(u16) -> bool) -> Result<()> {
        let start = Instant::now();
        let mut rounds = 0;
        while start.elapsed() < Duration::from_secs(3) {
            self.round(frames, nodes, is_answer)?;
            rounds += 1;
        }
        let rate = (rounds * (frames.len() + nodes)) as f64 / start.elapsed().as_secs_f64();
        println!("CAN, {nodes} {name} nodes: {rate:.0} frames/s in both directions together, none lost");
        Ok(())
    }
}

fn is_explicit_response(id: u16) -> bool {
    id & 0x607 == 0x403
}

fn is_poll_response(id: u16) -> bool {
    id >> 6 == 0x0F
}

fn is_tpdo_1(id: u16) -> bool {
    id >> 7 == 3
}

pub fn run() -> Result<()> {
    let process = Process::driveport(&["fdna-01", "--count", "63", "--set", "can.node=1"])?;
    // The duplicate MAC ID check takes two seconds.
    std::thread::sleep(Duration::from_millis(2500));
    let mut master = Master::join()?;
    let each =
        |message: Message, data: &[u8]| (1..=63).map(|mac| Frame::new(message.id(mac), data)).collect::<Vec<_>>();
    for request in
        [each(Message::Unconnected, &[0, 0x4B, 3, 1, 3, 0]), each(Message::Request, &[0, 0x10, 5, 2, 9, 0xE8, 3])]
    {
        master.round(&request, 63, is_explicit_response)?;
    }
    master.round(&each(Message::Poll, &[0, 0, 0x84, 3]), 63, is_poll_response)?;
    master.saturate("DeviceNet", &each(Message::Poll, &[1, 0, 0x84, 3]), 63, is_poll_response)?;
    anyhow::ensure!(process.tally()? == Tally { running: 63, losses: 0 }, "not every motor ran");
    drop(process);

    let keys = [
        "can.node=1",
        "canopen.pdo_source=settings",
        "canopen.tpdo1.type=1",
        "adapter.data_out=[1, 2]",
        "adapter.data_in=[4, 5]",
    ];
    let process =
        Process::driveport(&[vec!["fcan-01", "--count", "127"], keys.map(|key| ["--set", key]).concat()].concat())?;
    let mut master = Master::join()?;
    let each = |control| {
        (1..=127)
            .map(|node| Frame::new(0x200 + node, &[control, 0, 0x84, 3]))
            .chain([Frame::new(0x80, &[])])
            .collect::<Vec<_>>()
    };
    master.round(&[vec![Frame::new(0, &[1, 0])], each(0x7E)].concat(), 127, is_tpdo_1)?;
    master.saturate("CANopen", &each(0x7F), 127, is_tpdo_1)?;
    anyhow::ensure!(process.tally()? == Tally { running: 127, losses: 0 }, "not every motor ran");
    Ok(())
}
