//! SLCAN, the text form of frames on the built-in bus: `t1232AABB` and `r7011`, each ending in CR.

use super::{Frame, MAX_ID};

/// The longest line: a frame of eight bytes, with a time stamp.
const MAX_LINE: usize = 1 + 3 + 1 + 16 + 4;

/// Turns a stream of bytes into frames. Commands such as `O` and `S6`, 29-bit frames and noise are passed over.
#[derive(Debug, Default)]
pub struct Decoder {
    line: [u8; MAX_LINE],
    /// Beyond `MAX_LINE` for a line that is too long.
    length: usize,
}

impl Decoder {
    /// Takes one byte, and gives the frame that it completes.
    pub fn push(&mut self, byte: u8) -> Option<Frame> {
        const BELL: u8 = 7;
        if matches!(byte, b'\r' | b'\n' | BELL) {
            return parse(self.line.get(..std::mem::take(&mut self.length))?);
        }
        if let Some(place) = self.line.get_mut(self.length) {
            *place = byte;
        }
        self.length = self.length.saturating_add(1);
        None
    }
}

fn number(digits: &[u8]) -> Option<u16> {
    digits.iter().try_fold(0, |number, &digit| Some(number << 4 | char::from(digit).to_digit(16)? as u16))
}

fn parse(line: &[u8]) -> Option<Frame> {
    let &[kind @ (b't' | b'r'), a, b, c, length @ b'0'..=b'8', ref rest @ ..] = line else { return None };
    let id = number(&[a, b, c]).filter(|&id| id <= MAX_ID)?;
    let length = length - b'0';
    let (digits, stamp) = rest.split_at_checked(if kind == b't' { 2 * usize::from(length) } else { 0 })?;
    if !matches!(stamp.len(), 0 | 4) || number(stamp).is_none() {
        return None;
    }
    let mut data = [0; 8];
    for (byte, pair) in data.iter_mut().zip(digits.chunks(2)) {
        *byte = number(pair)? as u8;
    }
    Some(if kind == b't' { Frame::new(id, data.get(..length.into())?) } else { Frame::remote(id, length) })
}

/// Appends a frame's line.
pub fn encode(frame: Frame, out: &mut Vec<u8>) {
    let digit = |nibble: u16| char::from_digit((nibble & 0xF).into(), 16).unwrap_or('0').to_ascii_uppercase() as u8;
    out.extend([
        if frame.remote { b'r' } else { b't' },
        digit(frame.id >> 8),
        digit(frame.id >> 4),
        digit(frame.id),
        b'0' + frame.length(),
    ]);
    out.extend(frame.data().iter().flat_map(|&byte| [digit(u16::from(byte) >> 4), digit(byte.into())]));
    out.push(b'\r');
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(text: &str) -> Vec<Frame> {
        let mut decoder = Decoder::default();
        text.bytes().filter_map(|byte| decoder.push(byte)).collect()
    }

    #[test]
    fn frames_pass_and_everything_else_is_skipped() {
        let noise = "C\rS6\r\rO\rT123456781AA\rt8000\rt1232AA\rt1231G0\rt12390\rt1238000000000000000000000000000000\r";
        assert_eq!(
            decode(&format!("{noise}t5fb301CB00\rr7031\nt0800EA5F\r")),
            [Frame::new(0x5FB, &[1, 0xCB, 0]), Frame::remote(0x703, 1), Frame::new(0x80, &[])]
        );
    }

    #[test]
    fn lines_are_upper_case() {
        let mut out = Vec::new();
        for frame in [Frame::new(0x5FB, &[1, 0xCB, 0]), Frame::remote(0x703, 1)] {
            encode(frame, &mut out);
        }
        assert_eq!(out, b"t5FB301CB00\rr7031\r");
    }
}
