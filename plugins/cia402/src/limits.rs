//! The objects that stand for drive parameters: the limits and the ramps of velocity mode.
//!
//! Each shows the drive's value until something gives it another: a master, the device file, or a value that was
//! saved with 1010h. That one is then written to the drive.

use driveport_sdk::{Builder, Context, Drive, Handle, Point, Quantity, Refusal, Reply, Scalar, Token};

/// The token of a write that no master waits for.
const UNASKED: u64 = u64::MAX - 16;

/// An object's value and, for a ramp, its delta time.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Shown {
    value: u32,
    seconds: u32,
}

/// A write that is on its way to the drive.
struct PendingWrite {
    token: Token,
    wanted: Shown,
}

/// An entry of the object dictionary.
#[derive(Clone, Copy)]
struct Entry {
    handle: Handle<u32>,
    /// The highest value of its type, which means that none was given.
    unset: u32,
}

struct Limit {
    quantity: Quantity,
    value: Handle<u32>,
    seconds: Option<Handle<u32>>,
    /// What the object held after the last step.
    held: Shown,
    /// What the drive's parameter stood for then.
    reported: Option<Shown>,
    /// For a ramp that was given and not taken from the drive: the highest speed that its time was worked out for.
    given_for: Option<f64>,
    writing: Option<PendingWrite>,
}

/// The drive's settings that the objects depend on.
const SETTINGS: [Quantity; 7] = {
    use Quantity::*;
    [MinSpeed, MaxSpeed, AccelTime, DecelTime, TorqueLimit, CurrentLimit, NominalCurrent]
};

pub struct Limits {
    all: [Limit; 6],
    /// The bits of those settings, once a step has found nothing to write.
    settled_for: Option<[u64; SETTINGS.len()]>,
}

impl Limits {
    pub fn advertise(b: &mut Builder) -> Self {
        fn add<T: Scalar>(b: &mut Builder, key: &str, name: &str, unit: &str, (index, sub): (u16, u8)) -> Entry {
            let unset = T::saturating(i64::MAX);
            b.add(Point::new(key, name).unit(unit).default(unset).stored_on_request().served().canopen(index, sub));
            Entry { handle: b.import(&format!("cia402.{key}")), unset: u32::saturating(unset.into()) }
        }
        let limit = |quantity, value: Entry| Limit {
            quantity,
            value: value.handle,
            seconds: None,
            held: Shown { value: value.unset, seconds: 0 },
            reported: None,
            given_for: None,
            writing: None,
        };
        let ramp = |b: &mut Builder, quantity, index, key: &str| {
            b.name_record(index, &format!("vl velocity {key}"));
            let speed = add::<u32>(b, &format!("vl_{key}_speed"), "Delta speed", "rpm", (index, 1));
            let time = add::<u16>(b, &format!("vl_{key}_time"), "Delta time", "s", (index, 2));
            let held = Shown { value: speed.unset, seconds: time.unset };
            Limit { seconds: Some(time.handle), held, ..limit(quantity, speed) }
        };
        b.name_record(0x6046, "vl velocity min max amount");
        let all = [
            limit(Quantity::MinSpeed, add::<u32>(b, "vl_min", "vl velocity min amount", "rpm", (0x6046, 1))),
            limit(Quantity::MaxSpeed, add::<u32>(b, "vl_max", "vl velocity max amount", "rpm", (0x6046, 2))),
            ramp(b, Quantity::AccelTime, 0x6048, "acceleration"),
            ramp(b, Quantity::DecelTime, 0x6049, "deceleration"),
            limit(Quantity::TorqueLimit, add::<u16>(b, "max_torque", "Max torque", "0.1 %", (0x6072, 0))),
            limit(Quantity::CurrentLimit, add::<u16>(b, "max_current", "Max current", "0.1 %", (0x6073, 0))),
        ];
        Self { all, settled_for: None }
    }

    pub fn step(&mut self, cx: &mut Context<'_>) {
        let settings = Some(SETTINGS.map(|quantity| cx.drive().quantity(quantity).unwrap_or(f64::NAN).to_bits()));
        if self.settled_for == settings && self.all.iter().all(|limit| limit.given(cx) == limit.held) {
            return;
        }
        self.settled_for = None;
        // A ramp is worked out from the highest speed, so the writes go one at a time and in order.
        for (token, limit) in (UNASKED..).map(Token).zip(&mut self.all) {
            limit.step(cx, token);
            if limit.writing.is_some() {
                return;
            }
        }
        self.settled_for = settings;
    }

    /// Passes on a master's write.
    pub fn write(&mut self, cx: &mut Context<'_>, token: Token, slot: u32, value: u32) -> Reply {
        let [min, max, ..] = &self.all;
        if (min.value.is(slot) && value > max.held.value) || (max.value.is(slot) && value < min.held.value) {
            return Reply::Refused(Refusal::InvalidValue);
        }
        let is_time = |limit: &Limit| limit.seconds.is_some_and(|seconds| seconds.is(slot));
        let Some(limit) = self.all.iter_mut().find(|limit| limit.value.is(slot) || is_time(limit)) else {
            return Reply::Refused(Refusal::NotFound);
        };
        let wanted =
            if is_time(limit) { Shown { seconds: value, ..limit.held } } else { Shown { value, ..limit.held } };
        limit.write_to_drive(cx, token, wanted).map_or_else(Reply::Refused, |()| Reply::Later)
    }

    /// Takes the drive's answer to a write.
    pub fn handle_answer(&mut self, cx: &mut Context<'_>, token: Token, answer: Result<i64, Refusal>) {
        self.settled_for = None;
        for limit in &mut self.all {
            let Some(write) = limit.writing.take_if(|write| write.token == token) else { continue };
            match answer {
                Ok(_) => {
                    limit.reported = limit.of_drive(cx.drive());
                    limit.given_for = limit.seconds.and(limit.factor(cx.drive()));
                }
                Err(refusal) if token.0 >= UNASKED => {
                    cx.warn(format_args!("the drive refused the new {:?}: {refusal}", limit.quantity));
                    limit.reported = None;
                    limit.given_for = None;
                }
                Err(_) => continue,
            }
            limit.show(cx, write.wanted);
        }
        cx.reply(token, answer.map_or_else(Reply::Refused, |_| Reply::Done));
    }
}

impl Limit {
    fn step(&mut self, cx: &mut Context<'_>, token: Token) {
        if self.writing.is_some() {
            return;
        }
        let Some(reported) = self.of_drive(cx.drive()) else { return };
        let given = self.given(cx);
        let keeps_slope =
            self.given_for.take_if(|speed| Some(*speed) != cx.drive().quantity(Quantity::MaxSpeed)).is_some();
        if (given != self.held || keeps_slope) && given != reported {
            // Half of a ramp may still be unset.
            let or_drive = |given, held, drive| if given == held && self.reported.is_none() { drive } else { given };
            let wanted = Shown {
                value: or_drive(given.value, self.held.value, reported.value),
                seconds: or_drive(given.seconds, self.held.seconds, reported.seconds),
            };
            if self.write_to_drive(cx, token, wanted).is_ok() {
                return;
            }
        }
        let drive_changed = self.reported != Some(reported);
        self.reported = Some(reported);
        if drive_changed || given != self.held {
            self.given_for = None;
            self.show(cx, reported);
        }
    }

    fn given(&self, cx: &Context<'_>) -> Shown {
        Shown { value: cx.get(self.value), seconds: self.seconds.map_or(0, |seconds| cx.get(seconds)) }
    }

    fn show(&mut self, cx: &mut Context<'_>, shown: Shown) {
        self.held = shown;
        cx.set(self.value, shown.value);
        if let Some(seconds) = self.seconds {
            cx.set(seconds, shown.seconds);
        }
    }

    /// The size of one count in the quantity's unit; for a ramp, the speed that the drive's time refers to.
    fn factor(&self, drive: Drive<'_>) -> Option<f64> {
        match self.quantity {
            Quantity::AccelTime | Quantity::DecelTime => drive.quantity(Quantity::MaxSpeed),
            Quantity::CurrentLimit => Some(drive.quantity(Quantity::NominalCurrent)? / 1000.0),
            Quantity::TorqueLimit => Some(0.1),
            _ => Some(1.0),
        }
    }

    fn of_drive(&self, drive: Drive<'_>) -> Option<Shown> {
        let amount = drive.quantity(self.quantity)?;
        let factor = self.factor(drive)?;
        Some(match self.seconds {
            None => Shown { value: u32::rounded(amount / factor), seconds: 0 },
            Some(_) if amount <= 0.0 => Shown { value: u32::rounded(factor), seconds: 0 },
            Some(_) => {
                Shown { value: u32::rounded(factor * amount.ceil() / amount), seconds: u32::rounded(amount.ceil()) }
            }
        })
    }

    fn write_to_drive(&mut self, cx: &mut Context<'_>, token: Token, wanted: Shown) -> Result<(), Refusal> {
        let factor = self.factor(cx.drive()).ok_or(Refusal::NoAnswer)?;
        if self.writing.is_some() {
            return Err(Refusal::Busy);
        }
        let amount = match self.seconds {
            None => f64::from(wanted.value) * factor,
            Some(_) if wanted.value == 0 => return Err(Refusal::TooLow),
            Some(_) => factor * f64::from(wanted.seconds) / f64::from(wanted.value),
        };
        self.writing = Some(PendingWrite { token, wanted });
        cx.write_quantity(token, self.quantity, amount);
        Ok(())
    }
}
