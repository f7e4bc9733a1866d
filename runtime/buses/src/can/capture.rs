//! Writes CAN traffic as a pcap file. It listens as one more node, so it sees what the devices send too.

use std::fs::File;
use std::future::poll_fn;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::task::Poll;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use driveport_io::{Services, now};
use driveport_protocols::can::{Frame, MAX_ID};

use super::join::join;
use super::port::News;
use super::wiring::CanBus;

const BACKLOG: usize = 65_536;
/// How long the last frames get, as the process ends. A disk that hangs must not keep it from ending.
const PATIENCE: Duration = Duration::from_secs(2);
const LINKTYPE_CAN_SOCKETCAN: u32 = 227;
const REMOTE: u32 = 1 << 30;

/// A frame with its time since 1970, or `None` for the end.
type Record = Option<(Duration, Frame)>;

/// Dropping it completes the file.
pub struct Capture {
    records: SyncSender<Record>,
    /// Disconnected once the file is complete.
    finished: Receiver<()>,
}

impl Capture {
    /// Writes the frames of these buses to `path`.
    pub fn start(path: &Path, buses: &[CanBus], services: &Services) -> anyhow::Result<Self> {
        let file = File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        let (records, backlog) = sync_channel(BACKLOG);
        for bus in buses {
            let mut port = join(bus, None, services)?;
            let records = records.clone();
            // A kernel socket hears everything unless told otherwise, and takes at most 512 filters.
            if matches!(bus, CanBus::Tcp(_)) {
                port.listen_to(&(0..=MAX_ID).collect::<Vec<_>>());
            }
            let mut ticks = tokio::time::interval(Duration::from_millis(100));
            let mut has_warned = false;
            tokio::spawn(poll_fn(move |cx| {
                while ticks.poll_tick(cx).is_ready() {}
                while let Some(news) = port.poll_news(cx, now()) {
                    let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
                    let is_lost = match news {
                        News::Frame(frame, _) => records.try_send(Some((time, frame))).is_err(),
                        News::Overrun => true,
                        News::State(_) => false,
                    };
                    if is_lost && !has_warned {
                        has_warned = true;
                        tracing::warn!("the capture is missing frames");
                    }
                }
                Poll::<()>::Pending
            }));
        }
        let (is_writing, finished) = channel();
        std::thread::Builder::new().name("capture".into()).spawn(move || {
            if let Err(error) = write(BufWriter::new(file), &backlog) {
                tracing::error!("the capture has stopped: {error}");
            }
            drop(is_writing);
        })?;
        Ok(Self { records, finished })
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.records.try_send(None).ok();
        self.finished.recv_timeout(PATIENCE).ok();
    }
}

fn write(mut file: BufWriter<File>, backlog: &Receiver<Record>) -> std::io::Result<()> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
    file.write_all(&words(&[0xA1B2_C3D4, 0x0004_0002, 0, 0, 65_535, LINKTYPE_CAN_SOCKETCAN]))?;
    loop {
        // The file is whole whenever the bus is quiet, so Wireshark can open it meanwhile.
        let record = backlog.try_recv().or_else(|_| file.flush().map(|()| backlog.recv().ok().flatten()))?;
        let Some((time, frame)) = record else { return file.flush() };
        let id = u32::from(frame.id) | if frame.remote { REMOTE } else { 0 };
        let mut packet = [&id.to_be_bytes()[..], &[frame.length(), 0, 0, 0], frame.data()].concat();
        packet.resize(16, 0);
        file.write_all(&[words(&[time.as_secs() as u32, time.subsec_micros(), 16, 16]), packet].concat())?;
    }
}
