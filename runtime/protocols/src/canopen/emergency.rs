//! Emergency messages, the error register and the error history. An error is announced once, when it appears, and
//! code 0 is sent when one goes.

pub const SOFTWARE: u16 = 0x6100;
pub const OVERRUN: u16 = 0x8110;
pub const ERROR_PASSIVE: u16 = 0x8120;
pub const HEARTBEAT: u16 = 0x8130;
pub const RECOVERED_FROM_BUS_OFF: u16 = 0x8140;
pub const PDO_LENGTH: u16 = 0x8210;
pub const RPDO_TIMEOUT: u16 = 0x8250;
pub const HISTORY: usize = 5;

/// For each source of errors, its present code or 0.
pub type Errors = [u16; 7];

#[derive(Debug, Default)]
pub struct Emergencies {
    active: Errors,
    /// The latest first.
    pub history: Vec<u16>,
}

impl Emergencies {
    /// Object 1001h.
    pub fn register(&self) -> u8 {
        let class = |code: &u16| match code {
            0 => 0,
            0x2000..0x3000 => 0x03,
            0x3000..0x4000 => 0x05,
            0x4000..0x5000 => 0x09,
            0x7500..0x7600 | 0x8100..0x8300 => 0x11,
            0xFF00.. => 0x81,
            _ => 0x01,
        };
        self.active.iter().map(class).fold(0, |register, bits| register | bits)
    }

    /// Takes the present errors, and hands `send` the data of each message that follows.
    pub fn update(&mut self, errors: Errors, mut send: impl FnMut([u8; 8])) {
        if self.active == errors {
            return;
        }
        let before = std::mem::replace(&mut self.active, errors);
        for (_, code) in before.into_iter().zip(errors).filter(|(before, now)| before != now) {
            if code != 0 {
                self.history.truncate(HISTORY - 1);
                self.history.insert(0, code);
            }
            let [low, high] = code.to_le_bytes();
            send([low, high, self.register(), 0, 0, 0, 0, 0]);
        }
    }
}
