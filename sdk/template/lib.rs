//! A profile with one assembly pair and one vendor attribute.

#![forbid(unsafe_code)]

use driveport_sdk::{Builder, Bus, Command, Context, Control, Error, Handle, Layout, Plugin, Point, Profile};
use driveport_sdk::{Rpm, Scalar, StartLatch};

const RUN: u16 = 1 << 0;
const RESET: u16 = 1 << 1;

pub struct MyPlugin {
    command: Handle<u16>,
    speed: Handle<i16>,
    actual: Handle<i16>,
    limit: Handle<i16>,
    latch: StartLatch,
}

impl Plugin for MyPlugin {
    const NAME: &str = "my-plugin";
    const DESCRIPTION: &str = "A run bit, a reset bit and a speed in rpm";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        b.profile(Profile::new(Self::NAME, Self::DESCRIPTION));
        Ok(b.only_in(&[Self::NAME], |b| {
            let command = Point::new("command", "Command").flags([(RUN.into(), "RUN"), (RESET.into(), "RESET")]);
            let command = b.add(command.control().cip(0x64, 1, 1).canopen(0x3000, 1));
            let speed = b.add(Point::new("speed", "Speed").unit("rpm").control().cip(0x64, 1, 2).canopen(0x3000, 2));
            let actual = b.add(Point::new("actual", "Actual speed").unit("rpm").cip(0x64, 1, 3).canopen(0x3000, 3));
            let limit = Point::new("limit", "Speed limit").unit("rpm").range(0..=3000).default(1200);
            let limit = b.add(limit.stored().cip(0x64, 1, 4).canopen(0x3000, 4));
            b.layout(Layout::output("Command").then(command).then(speed).cip(180).on(Bus::CanOpen, 0x1600));
            b.layout(Layout::input("Status").then(actual).cip(190).on(Bus::CanOpen, 0x1A00));
            Self { command, speed, actual, limit, latch: StartLatch::default() }
        }))
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let (drive, command, limit) = (cx.drive(), cx.get(self.command), cx.get(self.limit));
        let mut control = if self.latch.step(cx, command & RUN != 0) { Control::START } else { Control::STOP };
        control.set(Control::RESET, command & RESET != 0);
        let speed = Rpm(cx.get(self.speed).clamp(-limit, limit).into());
        cx.send(Command::new(control, drive.ref1(speed), 0));
        cx.set(self.actual, i16::rounded(drive.speed().0));
        Ok(())
    }
}

driveport_sdk::export!(MyPlugin);
