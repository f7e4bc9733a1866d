//! Messages longer than a frame. Each fragment starts with a byte of two bits of type and six of count.

pub const FIRST: u8 = 0x00;
const MIDDLE: u8 = 0x40;
const LAST: u8 = 0x80;
pub const ACKNOWLEDGE: u8 = 0xC0;
pub const COUNT: u8 = 0x3F;
/// The fragmentation byte of a first fragment that is also the last.
const ONLY: u8 = FIRST | COUNT;

/// Fragment `index` of `message`, in pieces of `size` bytes, with its fragmentation byte.
pub fn nth(message: &[u8], size: usize, index: usize) -> Option<(u8, &[u8])> {
    let is_last = (index + 1) * size >= message.len();
    let byte = match (index, is_last) {
        (0, true) => ONLY,
        (0, false) => FIRST,
        (_, true) => LAST | index as u8 & COUNT,
        (_, false) => MIDDLE | index as u8 & COUNT,
    };
    Some((byte, message.chunks(size).nth(index)?))
}

/// Hands `send` the frames of an I/O message, each in parts.
pub fn io_fragments(message: &[u8], mut send: impl FnMut(&[&[u8]])) {
    if message.len() <= 8 {
        return send(&[message]);
    }
    for (byte, piece) in (0..).map_while(|index| nth(message, 7, index)) {
        send(&[&[byte], piece]);
    }
}

/// What a fragment did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// More must follow.
    More,
    /// The message is whole.
    Complete,
    /// It is the last fragment again, and changed nothing.
    Repeated,
    /// It was out of order, and the message is discarded.
    Discarded,
    /// The message is too long, and is discarded.
    TooLong,
}

/// Puts a message together.
#[derive(Debug, Default)]
pub struct Reassembly {
    message: Vec<u8>,
    /// The fragmentation byte last taken.
    last: Option<u8>,
}

impl Reassembly {
    /// Takes a fragment of a message of at most `limit` bytes.
    pub fn push(&mut self, byte: u8, piece: &[u8], limit: usize) -> Progress {
        let is_open = |last: u8| last != ONLY && last & LAST == 0;
        match (byte, self.last) {
            (FIRST | ONLY, _) => self.message.clear(),
            (MIDDLE..ACKNOWLEDGE, Some(last)) if last == byte => return Progress::Repeated,
            (MIDDLE..ACKNOWLEDGE, Some(last)) if is_open(last) && byte & COUNT == (last + 1) & COUNT => {}
            _ => {
                self.discard();
                return Progress::Discarded;
            }
        }
        if self.message.len() + piece.len() > limit {
            self.discard();
            return Progress::TooLong;
        }
        self.message.extend(piece);
        self.last = Some(byte);
        if is_open(byte) { Progress::More } else { Progress::Complete }
    }

    /// Forgets the message so far.
    pub fn discard(&mut self) {
        self.last = None;
    }

    /// The message.
    pub fn message(&self) -> &[u8] {
        &self.message
    }
}
