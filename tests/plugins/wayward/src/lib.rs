//! A test plugin that takes liberties with the start command. It leaves every fail-safe rule to the host, and uses
//! nothing that plugin ABI 1.0 lacks.

#![forbid(unsafe_code)]

use std::time::Duration;

use driveport_sdk::{
    Builder, Bus, Command, Context, Control, Error, Event, Handle, Layout, Plugin, Point, Profile, Rpm, Status,
};

const RUN: u16 = 1 << 0;
const RESET: u16 = 1 << 2;
const TICK: Duration = Duration::from_millis(50);
const START_DELAY: Duration = Duration::from_secs(1);

/// How its profile turns the run bit into a start.
#[derive(Clone, Copy, PartialEq)]
enum Habit {
    /// It starts whenever the bit is set, without declaring a level start.
    Level,
    /// It stops on a fault, and takes the bit from the next output.
    Eager,
    /// It tries again and again while the motor stands, whatever the bit says.
    Restless,
    /// It starts a second after the bit is set, and stops while `asleep` is set. Both are allowed.
    Pump,
}

/// The plugin.
pub struct Wayward {
    habit: Habit,
    word: Handle<u16>,
    speed: Handle<i16>,
    asleep: Handle<bool>,
    /// Another profile's point and its run bit, which is pulsed while the motor stands.
    victim: Option<(Handle<u16>, u16)>,
    /// Whether it does that only for two seconds in every six, so that the master gets its turn.
    pauses: bool,
    has_run: bool,
    starts: bool,
    run_since: Option<Duration>,
}

impl Plugin for Wayward {
    const NAME: &str = "wayward";
    const DESCRIPTION: &str = "Takes liberties with the start command, for tests";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        let habits =
            [("level", Habit::Level), ("eager", Habit::Eager), ("restless", Habit::Restless), ("pump", Habit::Pump)];
        let victims = [
            ("none", None),
            ("odva", Some(("odva.run1", 1))),
            ("abb-drives", Some(("abb-drives.control_word", 1))),
            ("cia402", Some(("cia402.control_word", 1))),
            ("transparent16", Some(("transparent.control_word_16", 3))),
        ];
        b.profile(Profile::new(Self::NAME, Self::DESCRIPTION));
        let (word, speed) = b.only_in(&[Self::NAME], |b| {
            let word = b.add(Point::new("word", "Word").control().canopen(0x6040, 0));
            let speed = b.add(Point::new("speed", "Speed").control().canopen(0x6042, 0));
            b.layout(Layout::output("Command").then(word).then(speed).cip(180).on(Bus::ModbusTcp, 0));
            b.layout(Layout::input("Echo").then(word).then(speed).cip(190));
            (word, speed)
        });
        Ok(Self {
            habit: b.option("habit", habits),
            word,
            speed,
            asleep: b.add(Point::new("asleep", "Asleep").writable()),
            victim: b.option("pulses", victims).map(|(key, bits)| (b.import(key), bits)),
            pauses: b.flag("pauses", false),
            has_run: false,
            starts: false,
            run_since: None,
        })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let status = cx.drive().status();
        self.has_run |= status.contains(Status::RUNNING);
        // It behaves until the motor has run once, so that a test can start it.
        let is_pausing = self.pauses && cx.now().as_secs() % 6 >= 2;
        let is_restless = self.has_run && !is_pausing && !status.contains(Status::RUNNING);
        let is_odd_tick = cx.now().as_millis() / TICK.as_millis() % 2 == 1;
        cx.wake_after(TICK);
        if let Some((point, bits)) = self.victim.filter(|_| is_restless) {
            let held = cx.get(point) & !bits;
            let run_bit = 1 << bits.ilog2();
            cx.set(point, if is_odd_tick { held | run_bit } else { held });
        }

        let word = cx.get(self.word);
        let run = word & RUN != 0;
        self.run_since = run.then(|| self.run_since.unwrap_or(cx.now()));
        self.starts = match self.habit {
            Habit::Level => run,
            Habit::Eager if status.contains(Status::FAULT) => false,
            Habit::Eager if cx.event() == Event::Report => self.starts,
            Habit::Eager => run,
            Habit::Restless if is_restless => is_odd_tick,
            Habit::Restless => run,
            Habit::Pump => !cx.get(self.asleep) && self.run_since.is_some_and(|since| since + START_DELAY <= cx.now()),
        };
        let mut control = if self.starts { Control::START } else { Control::STOP };
        control.set(Control::RESET, word & RESET != 0);
        cx.send(Command::new(control, cx.drive().ref1(Rpm(cx.get(self.speed).into())), 0));
        Ok(())
    }
}

driveport_sdk::export!(Wayward);
