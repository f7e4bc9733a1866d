//! The SDO server. One transfer is open at a time.
//!
//! An expedited transfer carries up to four bytes in its first exchange. A segmented one then moves seven bytes an
//! exchange, with a toggle bit. A block transfer moves up to 127 numbered segments between acknowledgements, and
//! ends with a CRC. The dictionary may take its time over the read that opens an upload, or the write that ends a
//! download: the response goes out when it has answered.

use std::time::Duration;

use crc::{CRC_16_XMODEM, Crc};
use driveport_device::Time;

use super::Abort;

/// The longest value that a client may download.
const MAX_DOWNLOAD: usize = 256;
/// How long a client may take over its next request.
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_BLOCK: u8 = 127;
const SEGMENT: usize = 7;
const TOGGLE: u8 = 0x10;
const LAST_OF_BLOCKS: u8 = 0x80;
const ABORT: u8 = 0x80;
const CHECKSUM: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);

/// The client command specifiers, in the top three bits of a request.
mod ccs {
    pub const DOWNLOAD_SEGMENT: u8 = 0;
    pub const INITIATE_DOWNLOAD: u8 = 1;
    pub const INITIATE_UPLOAD: u8 = 2;
    pub const UPLOAD_SEGMENT: u8 = 3;
    pub const ABORT: u8 = 4;
    pub const BLOCK_UPLOAD: u8 = 5;
    pub const BLOCK_DOWNLOAD: u8 = 6;
}

/// The client subcommands of a block upload, in the low two bits.
mod cs {
    pub const INITIATE: u8 = 0;
    pub const END: u8 = 1;
    pub const ACKNOWLEDGE: u8 = 2;
    pub const START: u8 = 3;
}

/// The first byte of each response, before its toggle bit or its count of unused bytes.
mod reply {
    pub const DOWNLOAD_SEGMENT: u8 = 0x20;
    pub const SEGMENTED_UPLOAD: u8 = 0x41;
    pub const EXPEDITED_UPLOAD: u8 = 0x43;
    pub const INITIATE_DOWNLOAD: u8 = 0x60;
    pub const END_BLOCK_DOWNLOAD: u8 = 0xA1;
    pub const ACKNOWLEDGE_BLOCK: u8 = 0xA2;
    pub const INITIATE_BLOCK_DOWNLOAD: u8 = 0xA4;
    pub const END_BLOCK_UPLOAD: u8 = 0xC1;
    pub const INITIATE_BLOCK_UPLOAD: u8 = 0xC6;
}

/// An index and a subindex.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Multiplexer {
    pub index: u16,
    pub sub: u8,
}

impl Multiplexer {
    pub const fn new(index: u16, sub: u8) -> Self {
        Self { index, sub }
    }
}

/// What the dictionary must do before the transfer can go on. Its answer goes to [`Sdo::answer`].
#[derive(Debug, PartialEq, Eq)]
pub enum Need {
    Read,
    /// Whether a download may begin.
    MayWrite,
    /// With `exact` false, the client gave no size, and the data may be padded.
    Write {
        data: Vec<u8>,
        exact: bool,
    },
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Idle,
    /// For the dictionary, whose answer leads to this.
    Waiting(Next),
    Uploading {
        toggle: u8,
    },
    Downloading {
        toggle: u8,
    },
    ReceivingBlock {
        sequence: u8,
    },
    AwaitingChecksum,
    AwaitingUploadStart {
        block: u8,
    },
    AwaitingBlockAck {
        sent: u8,
    },
    AwaitingUploadEnd,
}

#[derive(Clone, Copy, Debug)]
enum Next {
    Upload,
    BlockUpload { block: u8, threshold: u8 },
    Download,
    BlockDownload,
    Confirm([u8; 8]),
}

#[derive(Debug, Default)]
pub struct Sdo {
    state: State,
    pub target: Multiplexer,
    /// What has been received, or is to be sent.
    data: Vec<u8>,
    /// How much of an upload the client has.
    done: usize,
    /// The size that the client announced.
    announced: Option<usize>,
    uses_checksum: bool,
    last_request: Time,
    pub responses: Vec<[u8; 8]>,
}

fn message(first: u8, rest: &[u8]) -> [u8; 8] {
    let mut bytes = [first, 0, 0, 0, 0, 0, 0, 0];
    for (byte, value) in bytes.iter_mut().skip(1).zip(rest) {
        *byte = *value;
    }
    bytes
}

impl Sdo {
    pub fn deadline(&self) -> Option<Time> {
        (!matches!(self.state, State::Idle | State::Waiting(_))).then(|| self.last_request + PATIENCE)
    }

    pub fn advance(&mut self, now: Time) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.abort(Abort::TIMEOUT);
        }
    }

    fn addressed(&self, first: u8, [a, b, c, d]: [u8; 4]) -> [u8; 8] {
        let Multiplexer { index, sub } = self.target;
        let [low, high] = index.to_le_bytes();
        [first, low, high, sub, a, b, c, d]
    }

    fn abort(&mut self, abort: Abort) {
        self.state = State::Idle;
        self.responses.push(self.addressed(ABORT, abort.0.to_le_bytes()));
    }

    pub fn handle(&mut self, request: [u8; 8], now: Time) -> Option<Need> {
        self.last_request = now;
        self.follow(request).unwrap_or_else(|abort| {
            self.abort(abort);
            None
        })
    }

    fn follow(&mut self, request: [u8; 8]) -> Result<Option<Need>, Abort> {
        let [command, second, third, ..] = request;
        let [_, segment @ ..] = request;
        match (std::mem::take(&mut self.state), command >> 5, command & 3) {
            _ if command == ABORT => {}
            (State::ReceivingBlock { sequence }, ..) => self.receive_block(sequence, command, &segment)?,
            (_, ccs::INITIATE_DOWNLOAD | ccs::INITIATE_UPLOAD, _)
            | (_, ccs::BLOCK_UPLOAD, cs::INITIATE)
            | (_, ccs::BLOCK_DOWNLOAD, 0 | 2) => return self.initiate(request).map(Some),
            (
                State::Uploading { toggle } | State::Downloading { toggle },
                ccs::DOWNLOAD_SEGMENT | ccs::UPLOAD_SEGMENT,
                _,
            ) if command & TOGGLE != toggle => {
                return Err(Abort::TOGGLE);
            }
            (State::Uploading { toggle }, ccs::UPLOAD_SEGMENT, _) => {
                let rest = self.data.get(self.done..).unwrap_or_default();
                let count = rest.len().min(SEGMENT);
                let is_last = rest.len() <= SEGMENT;
                self.responses.push(message(toggle | ((SEGMENT - count) as u8) << 1 | u8::from(is_last), rest));
                self.done += count;
                self.state = if is_last { State::Idle } else { State::Uploading { toggle: toggle ^ TOGGLE } };
            }
            (State::Downloading { toggle }, ccs::DOWNLOAD_SEGMENT, _) => {
                self.data.extend(segment.iter().take(SEGMENT - usize::from(command >> 1 & 7)));
                let response = message(reply::DOWNLOAD_SEGMENT | toggle, &[]);
                if self.data.len() > MAX_DOWNLOAD {
                    return Err(Abort::TOO_LONG);
                }
                let is_last = command & 1 != 0;
                if is_last {
                    return self.finish_download(response).map(Some);
                }
                self.responses.push(response);
                self.state = State::Downloading { toggle: toggle ^ TOGGLE };
            }
            (State::AwaitingChecksum, ccs::BLOCK_DOWNLOAD, _) => {
                self.data.truncate(self.data.len().saturating_sub(usize::from(command >> 2 & 7)));
                if self.uses_checksum && CHECKSUM.checksum(&self.data) != u16::from_le_bytes([second, third]) {
                    return Err(Abort::CRC);
                }
                return self.finish_download(message(reply::END_BLOCK_DOWNLOAD, &[])).map(Some);
            }
            (State::AwaitingUploadStart { block }, ccs::BLOCK_UPLOAD, cs::START) => self.send_block(block)?,
            (State::AwaitingBlockAck { sent }, ccs::BLOCK_UPLOAD, cs::ACKNOWLEDGE) if second > sent => {
                return Err(Abort::SEQUENCE);
            }
            (State::AwaitingBlockAck { .. }, ccs::BLOCK_UPLOAD, cs::ACKNOWLEDGE) => {
                self.done += usize::from(second) * SEGMENT;
                if self.done == 0 || self.done < self.data.len() {
                    self.send_block(third)?;
                } else {
                    let spare = self.done - self.data.len();
                    let checksum = CHECKSUM.checksum(&self.data).to_le_bytes();
                    self.responses.push(message(reply::END_BLOCK_UPLOAD | (spare as u8) << 2, &checksum));
                    self.state = State::AwaitingUploadEnd;
                }
            }
            (State::AwaitingUploadEnd, ccs::BLOCK_UPLOAD, cs::END) | (_, ccs::ABORT, _) => {}
            (State::Idle, ..) => {
                self.target = Multiplexer::new(u16::from_le_bytes([second, third]), request[3]);
                return Err(Abort::COMMAND);
            }
            _ => return Err(Abort::COMMAND),
        }
        Ok(None)
    }

    fn initiate(&mut self, [command, low, high, sub, data @ ..]: [u8; 8]) -> Result<Need, Abort> {
        self.target = Multiplexer::new(u16::from_le_bytes([low, high]), sub);
        self.done = 0;
        self.uses_checksum = command & 4 != 0;
        self.data.clear();
        let size = |is_given: bool| is_given.then(|| u32::from_le_bytes(data) as usize);
        let (next, need, announced) = match (command >> 5, data) {
            (ccs::INITIATE_DOWNLOAD, _) if command & 2 != 0 => {
                let exact = command & 1 != 0;
                let length = if exact { 4 - usize::from(command >> 2 & 3) } else { 4 };
                let write = Need::Write { data: data.into_iter().take(length).collect(), exact };
                (Next::Confirm(self.addressed(reply::INITIATE_DOWNLOAD, [0; 4])), write, None)
            }
            (ccs::INITIATE_DOWNLOAD, _) => (Next::Download, Need::MayWrite, size(command & 1 != 0)),
            (ccs::BLOCK_DOWNLOAD, _) => (Next::BlockDownload, Need::MayWrite, size(command & 2 != 0)),
            (ccs::BLOCK_UPLOAD, [block @ 1..=MAX_BLOCK, threshold, ..]) => {
                (Next::BlockUpload { block, threshold }, Need::Read, None)
            }
            (ccs::BLOCK_UPLOAD, _) => return Err(Abort::BLOCK_SIZE),
            _ => (Next::Upload, Need::Read, None),
        };
        if announced > Some(MAX_DOWNLOAD) {
            return Err(Abort::TOO_LONG);
        }
        self.state = State::Waiting(next);
        self.announced = announced;
        Ok(need)
    }

    /// Takes the dictionary's answer: for a read, the value.
    pub fn answer(&mut self, answer: Result<Vec<u8>, Abort>, now: Time) {
        let State::Waiting(next) = self.state else { return };
        self.data = match answer {
            Ok(data) => data,
            Err(abort) => return self.abort(abort),
        };
        self.last_request = now;
        let length = self.data.len();
        let size = (self.data.len() as u32).to_le_bytes();
        let (response, state) = match next {
            Next::Confirm(response) => (response, State::Idle),
            Next::Download => (self.addressed(reply::INITIATE_DOWNLOAD, [0; 4]), State::Downloading { toggle: 0 }),
            Next::BlockDownload => (
                self.addressed(reply::INITIATE_BLOCK_DOWNLOAD, [MAX_BLOCK, 0, 0, 0]),
                State::ReceivingBlock { sequence: 0 },
            ),
            Next::BlockUpload { block, threshold } if threshold == 0 || length > threshold.into() => {
                (self.addressed(reply::INITIATE_BLOCK_UPLOAD, size), State::AwaitingUploadStart { block })
            }
            _ if (1..=4).contains(&length) => {
                let [_, a, b, c, d, ..] = message(0, &self.data);
                (self.addressed(reply::EXPEDITED_UPLOAD | (4 - length as u8) << 2, [a, b, c, d]), State::Idle)
            }
            _ => (self.addressed(reply::SEGMENTED_UPLOAD, size), State::Uploading { toggle: 0 }),
        };
        self.state = state;
        self.responses.push(response);
    }

    fn finish_download(&mut self, response: [u8; 8]) -> Result<Need, Abort> {
        if self.announced.is_some_and(|size| size != self.data.len()) {
            return Err(Abort::LENGTH);
        }
        self.state = State::Waiting(Next::Confirm(response));
        Ok(Need::Write { data: std::mem::take(&mut self.data), exact: true })
    }

    /// A segment out of order is dropped; the acknowledgement then tells the client where to go on.
    fn receive_block(&mut self, mut sequence: u8, command: u8, segment: &[u8]) -> Result<(), Abort> {
        let number = command & !LAST_OF_BLOCKS;
        let is_last = command & LAST_OF_BLOCKS != 0;
        let in_order = number == sequence + 1;
        if number == 0 {
            return Err(Abort::SEQUENCE);
        }
        if in_order {
            if self.data.len() >= MAX_DOWNLOAD {
                return Err(Abort::TOO_LONG);
            }
            self.data.extend(segment);
            sequence = number;
        }
        if is_last || number == MAX_BLOCK {
            self.responses.push(message(reply::ACKNOWLEDGE_BLOCK, &[sequence, MAX_BLOCK]));
            sequence = 0;
        }
        self.state = if is_last && in_order { State::AwaitingChecksum } else { State::ReceivingBlock { sequence } };
        Ok(())
    }

    fn send_block(&mut self, block: u8) -> Result<(), Abort> {
        if !(1..=MAX_BLOCK).contains(&block) {
            return Err(Abort::BLOCK_SIZE);
        }
        let mut sent = 0;
        for sequence in 1..=block {
            let rest = self.data.get(self.done + usize::from(sent) * SEGMENT..).unwrap_or_default();
            let is_last = rest.len() <= SEGMENT;
            self.responses.push(message(sequence | if is_last { LAST_OF_BLOCKS } else { 0 }, rest));
            sent = sequence;
            if is_last {
                break;
            }
        }
        self.state = State::AwaitingBlockAck { sent };
        Ok(())
    }
}
