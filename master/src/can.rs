//! The master's end of a CAN bus.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddrV4, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use driveport_protocols::can::{Frame, slcan};
use socketcan::{CanFrame, CanSocket, EmbeddedFrame, Id, Socket, StandardId};

use crate::PATIENCE;

enum Wire {
    Kernel(CanSocket),
    BuiltIn(TcpStream, slcan::Decoder),
}

/// A bus.
pub struct Bus {
    wire: Wire,
    received: VecDeque<Frame>,
}

impl Bus {
    /// Opens a kernel interface.
    pub fn interface(name: &str) -> Result<Self> {
        let socket = CanSocket::open(name).with_context(|| format!("cannot open the CAN interface {name}"))?;
        Ok(Self { wire: Wire::Kernel(socket), received: VecDeque::new() })
    }

    /// Joins a built-in bus.
    pub fn built_in(address: SocketAddrV4) -> Result<Self> {
        let stream = TcpStream::connect_timeout(&address.into(), PATIENCE);
        let stream =
            stream.with_context(|| format!("no CAN bus at tcp:{address}; run a CAN device first, or give --can"))?;
        stream.set_nodelay(true)?;
        Ok(Self { wire: Wire::BuiltIn(stream, slcan::Decoder::default()), received: VecDeque::new() })
    }

    /// Sends a data frame.
    pub fn send(&mut self, frame: Frame) -> Result<()> {
        match &mut self.wire {
            Wire::Kernel(socket) => {
                let frame = StandardId::new(frame.id)
                    .and_then(|id| CanFrame::new(id, frame.data()))
                    .context("not a CAN frame")?;
                socket.write_frame(&frame).context("cannot send; is another node on the bus, at this bit rate?")
            }
            Wire::BuiltIn(stream, _) => {
                let mut line = Vec::new();
                slcan::encode(frame, &mut line);
                Ok(stream.write_all(&line)?)
            }
        }
    }

    /// The next frame, unless `end` comes first.
    pub fn receive(&mut self, end: Instant) -> Result<Option<Frame>> {
        while self.received.is_empty() {
            let wait = end.saturating_duration_since(Instant::now());
            if wait < Duration::from_micros(10) {
                break;
            }
            let mut bytes = [0; 4096];
            let result = match &mut self.wire {
                Wire::Kernel(socket) => socket.read_frame_timeout(wait).map(|frame| {
                    if let (CanFrame::Data(_), Id::Standard(id)) = (frame, frame.id()) {
                        self.received.push_back(Frame::new(id.as_raw(), frame.data()));
                    }
                }),
                Wire::BuiltIn(stream, decoder) => {
                    match stream.set_read_timeout(Some(wait)).and_then(|()| stream.read(&mut bytes)) {
                        Ok(0) => bail!("the CAN bus has closed"),
                        read => read.map(|length| {
                            self.received.extend(bytes[..length].iter().filter_map(|&byte| decoder.push(byte)))
                        }),
                    }
                }
            };
            if let Err(error) = result
                && !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted)
            {
                return Err(error.into());
            }
        }
        Ok(self.received.pop_front())
    }

    /// The next frame that `wanted` picks, unless `limit` passes first.
    pub(crate) fn wait_for(&mut self, limit: Duration, wanted: impl Fn(&Frame) -> bool) -> Result<Option<Frame>> {
        let end = Instant::now() + limit;
        while let Some(frame) = self.receive(end)? {
            if wanted(&frame) {
                return Ok(Some(frame));
            }
        }
        Ok(None)
    }

    /// Sends each frame, slowly enough for any bit rate, and gives all that is heard meanwhile and just after.
    pub(crate) fn survey(&mut self, frames: impl Iterator<Item = Frame>) -> Result<Vec<Frame>> {
        let mut heard = Vec::new();
        for frame in frames {
            self.send(frame)?;
            self.collect_frames(Duration::from_millis(5), &mut heard)?;
        }
        self.collect_frames(Duration::from_millis(300), &mut heard)?;
        Ok(heard)
    }

    fn collect_frames(&mut self, time: Duration, heard: &mut Vec<Frame>) -> Result<()> {
        let end = Instant::now() + time;
        while let Some(frame) = self.receive(end)? {
            heard.push(frame);
        }
        Ok(())
    }

    /// Waits for `time`, and drops the frames that arrive meanwhile.
    pub(crate) fn discard_for(&mut self, time: Duration) -> Result<()> {
        self.wait_for(time, |_| false).map(drop)
    }
}
