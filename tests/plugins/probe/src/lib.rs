//! A test plugin that defers, clashes and panics on request.

#![forbid(unsafe_code)]
#![allow(clippy::panic)]

use std::time::Duration;

use driveport_sdk::{
    AddressRange, Builder, Command, Context, Error, Handle, Layout, Plugin, Point, Profile, Quantity, Refusal, Reply,
    Request, Scalar, Token,
};

const CLASS: u16 = 0x70;
const DOUBLED_PARAMETERS: u16 = 0x71;
const SLOW_ECHO: u8 = 0x32;
const SILENT: u8 = 0x33;

#[derive(Clone, Copy, PartialEq)]
enum Trick {
    None,
    Clash,
    Import,
    OverlappingFields,
    PanicInBuild,
    PanicInDrop,
    /// A profile that takes its run bit as a level, without saying so.
    Level,
    Rest,
}

/// The plugin.
pub struct Probe {
    trick: Trick,
    /// 1 panics in the next step, and 2 returns an error.
    fail: Handle<u8>,
    run: Handle<bool>,
    /// What the last step saw: REF1, the status word, the current in mA and the acceleration time in ms.
    seen: [Handle<i32>; 4],
    echo: Option<(Duration, Token, Vec<u8>)>,
}

impl Plugin for Probe {
    const NAME: &str = "probe";
    const DESCRIPTION: &str = "Misbehaves on request, for tests";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        use Trick::*;
        let tricks = [
            ("none", None),
            ("clash", Clash),
            ("import", Import),
            ("overlap", OverlappingFields),
            ("build", PanicInBuild),
            ("drop", PanicInDrop),
            ("level", Level),
            ("rest", Rest),
        ];
        let trick = b.option("trick", tricks);
        let fail = b.add(Point::new("fail", "Fail").writable().cip(CLASS, 1, 1).canopen(0x5FFF, 0).modbus(19_000));
        let run = b.add(Point::new("level", "Run").control());
        let seen = ["ref1", "status", "current", "accel_time"].map(|key| b.add(Point::new(key, key).writable()));
        match trick {
            Level => {
                b.profile(Profile::new("level", "Restarts by itself"));
                b.only_in(&["level"], |b| b.layout(Layout::output("Run").cip(180).then(run)));
            }
            Rest => b.rest_when_inactive(),
            Clash => _ = b.add(Point::<bool>::new("run", "Run").cip(0x29, 1, 3)),
            Import => _ = b.import::<u8>("absent.point"),
            OverlappingFields => b.layout(Layout::input("Twice").cip(190).field(0, 8, fail).field(4, 8, fail)),
            PanicInBuild => panic!("in build"),
            None | PanicInDrop => {}
        }
        b.range(
            "Doubled parameters",
            AddressRange::Cip { class: DOUBLED_PARAMETERS, instances: 1..=1, attributes: 1..=9999 },
        );
        b.service(CLASS, SLOW_ECHO);
        b.service(CLASS, SILENT);
        Ok(Self { trick, fail, run, seen, echo: Option::None })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        if let Some((_, token, data)) = self.echo.take_if(|echo| echo.0 <= cx.now()) {
            cx.reply(token, Reply::Data(data));
        }
        let drive = cx.drive();
        let thousandths = |quantity| i32::rounded(drive.quantity(quantity).unwrap_or(0.0) * 1000.0);
        let seen = [
            cx.command().ref1,
            drive.status().bits().cast_signed(),
            thousandths(Quantity::Current),
            thousandths(Quantity::AccelTime),
        ];
        self.seen.into_iter().zip(seen).for_each(|(point, value)| cx.set(point, value));
        cx.send(if cx.get(self.run) { Command::run(100_000) } else { Command::STOP });
        match cx.get(self.fail) {
            1 => panic!("in step"),
            2 => Err(Error::new("gave up")),
            _ => Ok(()),
        }
    }

    fn request(&mut self, cx: &mut Context<'_>, token: Token, request: Request) -> Result<Reply, Error> {
        match request {
            Request::Get { address: driveport_sdk::Address::Cip { attribute, .. }, .. } => {
                cx.read_parameter(token, attribute)
            }
            Request::Service { code: SLOW_ECHO, data, .. } => {
                let delay = Duration::from_millis(100);
                self.echo = Some((cx.now() + delay, token, data));
                cx.wake_after(delay);
            }
            Request::Service { .. } => {}
            _ => return Ok(Reply::Refused(Refusal::ReadOnly)),
        }
        Ok(Reply::Later)
    }

    fn parameter(&mut self, cx: &mut Context<'_>, token: Token, answer: Result<i64, Refusal>) -> Result<(), Error> {
        cx.reply(
            token,
            answer.map_or_else(Reply::Refused, |value| Reply::Data((value as u16 * 2).to_le_bytes().into())),
        );
        Ok(())
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        if self.trick == Trick::PanicInDrop {
            panic!("in drop");
        }
    }
}

driveport_sdk::export!(Probe);
