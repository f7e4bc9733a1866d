//! A CANopen master, for node 3.

use driveport_protocols::can::Frame;

use super::can::{CanRig, frame};

impl CanRig {
    pub fn canopen(keys: &[&str]) -> Self {
        Self::new("fcan-01", keys)
    }

    fn sdo(&mut self, command: u8, index: u16, sub: u8, data: &[u8]) -> Result<Vec<u8>, u32> {
        self.net.sent.retain(|frame| frame.id != 0x583);
        self.send(Frame::from_parts(0x603, &[&[command], &index.to_le_bytes(), &[sub], data, &[0; 4]]));
        let response = self.next(0x583);
        assert_eq!(response[1..4], [index as u8, (index >> 8) as u8, sub]);
        match response[0] {
            0x80 => Err(u32::from_le_bytes(response[4..].try_into().unwrap())),
            first => Ok(response[4..8 - usize::from(first >> 2 & 3)].to_vec()),
        }
    }

    /// An expedited upload.
    pub fn upload(&mut self, index: u16, sub: u8) -> Result<Vec<u8>, u32> {
        self.sdo(0x40, index, sub, &[])
    }

    pub fn download(&mut self, index: u16, sub: u8, data: &[u8]) -> Result<(), u32> {
        self.sdo(0x23 | (4 - data.len() as u8) << 2, index, sub, data).map(drop)
    }

    /// Reads a number, as signed.
    #[track_caller]
    pub fn read(&mut self, index: u16, sub: u8) -> i32 {
        let data = self.upload(index, sub).unwrap();
        data.iter().rev().fold(-i32::from(data.last().unwrap() >> 7), |number, &byte| number << 8 | i32::from(byte))
    }

    /// Writes a number with no size given.
    pub fn try_write(&mut self, index: u16, sub: u8, value: i64) -> Result<(), u32> {
        self.sdo(0x22, index, sub, &(value as u32).to_le_bytes()).map(drop)
    }

    #[track_caller]
    pub fn write(&mut self, index: u16, sub: u8, value: i64) {
        assert_eq!(self.try_write(index, sub, value), Ok(()), "{index:04X}:{sub} = {value:X}");
    }

    /// Writes drive or adapter parameters.
    #[track_caller]
    pub fn parameters(&mut self, values: &[(u16, i64)]) {
        for &(number, value) in values {
            self.write(0x4000 + number / 100, (number % 100) as u8, value);
        }
    }

    pub fn nmt(&mut self, command: u8) {
        self.send(frame(&format!("000: {command:02X} 03")));
    }

    /// Maps objects into the PDO whose communication parameters are at `index`, and switches it on.
    #[track_caller]
    pub fn map(&mut self, index: u16, id: i64, objects: &[i64]) {
        self.write(index, 1, 0x8000_0000 | id);
        self.write(index + 0x200, 0, 0);
        (1..).zip(objects).for_each(|(sub, &object)| self.write(index + 0x200, sub, object));
        self.write(index + 0x200, 0, objects.len() as i64);
        self.write(index, 1, id);
    }

    /// Writes control words by SDO, and gives the last status word.
    #[track_caller]
    pub fn control(&mut self, words: &[i64]) -> i32 {
        words.iter().for_each(|&word| self.write(0x6040, 0, word));
        self.read(0x6041, 0)
    }

    /// Runs the motor at 900 rpm through RPDO 1, which the master then repeats.
    pub fn spin_by_pdo(&mut self) {
        self.write(0x6042, 0, 900);
        self.nmt(1);
        self.send(frame("203: 7E 00"));
        self.net.repeating.push(frame("203: 7F 00"));
        self.reach(900);
    }

    /// The codes of the emergency messages since the last call.
    pub fn emergencies(&mut self) -> Vec<u16> {
        let sent = self.net.sent.drain(..).filter(|frame| frame.id == 0x83);
        sent.map(|frame| u16::from_le_bytes([frame.data()[0], frame.data()[1]])).collect()
    }
}
