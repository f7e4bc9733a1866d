//! What a PLC program sends in each profile, from the manuals' tables.

/// A command, with its speed in rpm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Stop(i32),
    Reset(i32),
    Run(i32),
    /// The reset bit, with the run bit still set.
    RunAndReset(i32),
}

impl Order {
    pub fn runs(self) -> bool {
        matches!(self, Self::Run(_) | Self::RunAndReset(_))
    }
}

#[derive(Clone, Copy)]
pub struct Dialect {
    pub profile: &'static str,
    pub is_level: bool,
    /// The output and input assembly on EtherNet/IP, and on DeviceNet.
    pub ethernet: (u16, u16),
    pub devicenet: (u16, u16),
    stop: i32,
    run: i32,
    /// The word that runs in reverse, unless the sign of the reference does that.
    reverse: Option<i32>,
    reset_bit: i32,
    /// The reference for 1500 rpm.
    full_scale: i32,
    /// The registers in the control word and in the reference.
    width: usize,
    /// The registers after the reference.
    spare: usize,
}

pub const ODVA: Dialect = Dialect {
    profile: "odva",
    is_level: false,
    ethernet: (21, 71),
    devicenet: (21, 71),
    stop: 0x60,
    run: 0x61,
    reverse: Some(0x62),
    reset_bit: 0x04,
    full_scale: 1500,
    width: 1,
    spare: 0,
};
pub const ABB: Dialect = Dialect {
    profile: "abb-drives",
    ethernet: (1, 51),
    devicenet: (801, 851),
    stop: 0x47E,
    run: 0x47F,
    reverse: None,
    reset_bit: 0x80,
    full_scale: 20_000,
    ..ODVA
};
pub const CIA402: Dialect = Dialect { profile: "cia402", stop: 0x7E, run: 0x7F, full_scale: 1500, ..ABB };
pub const NARROW: Dialect = Dialect {
    profile: "transparent16",
    is_level: true,
    ethernet: (11, 61),
    devicenet: (811, 861),
    stop: 1,
    run: 2,
    reverse: Some(6),
    reset_bit: 0x10,
    full_scale: 15_000,
    ..ODVA
};
pub const WIDE: Dialect = Dialect {
    profile: "transparent32",
    ethernet: (21, 71),
    devicenet: (821, 871),
    full_scale: 1_500_000,
    width: 2,
    ..NARROW
};
pub const BYPASS: Dialect = Dialect { profile: "vacon-bypass", devicenet: (111, 117), spare: 8, ..NARROW.as_vacon() };
/// The profile of tests/plugins/wayward.
pub const WAYWARD: Dialect =
    Dialect { profile: "wayward", ethernet: (180, 190), devicenet: (180, 190), stop: 0, run: 1, reverse: None, ..ODVA };

impl Dialect {
    /// The same profile carrying a VACON's own words.
    pub const fn as_vacon(self) -> Self {
        Self { stop: 0, run: 1, reverse: Some(3), reset_bit: 4, full_scale: 10_000, ..self }
    }

    pub fn size(&self) -> usize {
        2 * (2 * self.width + self.spare)
    }

    pub fn data(&self, order: Order) -> Vec<u8> {
        let (Order::Stop(rpm) | Order::Reset(rpm) | Order::Run(rpm) | Order::RunAndReset(rpm)) = order;
        let (run, rpm) = match self.reverse {
            Some(reverse) if rpm < 0 => (reverse, -rpm),
            _ => (self.run, rpm),
        };
        let word = match order {
            Order::Stop(_) => self.stop,
            Order::Reset(_) => self.stop | self.reset_bit,
            Order::Run(_) => run,
            Order::RunAndReset(_) => run | self.reset_bit,
        };
        let reference = (i64::from(rpm) * i64::from(self.full_scale) / 1500) as i32;
        let bytes = |value: i32| value.to_le_bytes()[..2 * self.width].to_vec();
        [bytes(word), bytes(reference), vec![0; 2 * self.spare]].concat()
    }
}
