//! The ABB Drives profile: a control word with a state machine behind it, and references scaled to the drive's ranges.

#![forbid(unsafe_code)]

mod machine;
mod words;

use driveport_sdk::{
    Builder, Bus, Command, Context, Error, Handle, Layout, Master, Percent, Plugin, Point, Profile, Quantity, Rpm,
    Scalar,
};

use machine::{Inputs, STATE_NAMES, State, TRANSITIONS};
use words::{ControlWord, StatusWord};

const ABB_AC_DRIVE: u16 = 0x64;
/// The values that stand for the drive's REF1 MAX and REF2 MAX.
const REF1_FULL_SCALE: f64 = 20_000.0;
const REF2_FULL_SCALE: f64 = 10_000.0;
/// The mapping objects of RPDO 1 and TPDO 1. Those of the other PDOs follow them.
const RPDO_MAPPING: u16 = 0x1600;
const TPDO_MAPPING: u16 = 0x1A00;

/// What becomes of a control word whose REMOTE_CMD bit is 0.
#[derive(Clone, Copy)]
enum WithoutRemoteCmd {
    /// The last word stays in force, unless the new word and its reference are all zero.
    KeepLast,
    /// Only OFF1, OFF2 and OFF3 get through.
    PassOffBits,
}

#[derive(Clone, Copy, Default)]
struct References {
    ref1: i16,
    ref2: i16,
}

struct Points {
    control_word: Handle<u16>,
    ref1: Handle<i16>,
    ref2: Handle<i16>,
    status_word: Handle<u16>,
    act1: Handle<i16>,
    act2: Handle<i16>,
    state: Handle<u8>,
}

/// The profile.
pub struct AbbDrives {
    points: Points,
    without_remote_cmd: WithoutRemoteCmd,
    state: State,
    /// The control word and references in force.
    word: ControlWord,
    references: References,
}

impl Plugin for AbbDrives {
    const NAME: &str = "abb-drives";
    const DESCRIPTION: &str = "ABB Drives profile: control word 47Eh, 47Fh, and references of 20000 and 10000";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        b.profile(Profile::new("abb-drives", "ABB Drives").cip_device_type(ABB_AC_DRIVE));
        b.rest_when_inactive();
        b.add(
            Point::<u8>::new("modbus_registers", "Modbus register map")
                .labels(&[(0, "classic"), (1, "enhanced")])
                .stored()
                .staged(),
        );
        let variants = [("keep-last", WithoutRemoteCmd::KeepLast), ("pass-off-bits", WithoutRemoteCmd::PassOffBits)];
        Ok(Self {
            without_remote_cmd: b.option("without_remote_cmd", variants),
            points: b.only_in(&["abb-drives"], Points::advertise),
            state: State::default(),
            word: ControlWord::empty(),
            references: References::default(),
        })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.accept_master_command(cx);
        let p = &self.points;
        let drive = cx.drive();
        let status = drive.status();
        self.state = self.state.settle(Inputs { word: self.word, status, may_start: cx.may_start() });

        let ref1_max = drive.quantity(Quantity::Ref1Max).or(drive.quantity(Quantity::MaxSpeed)).unwrap_or(0.0);
        let ref2_max = drive.quantity(Quantity::Ref2Max).unwrap_or(100.0);
        let ref1 = drive.ref1(Rpm(f64::from(self.references.ref1) / REF1_FULL_SCALE * ref1_max));
        let ref2 = Percent(f64::from(self.references.ref2) / REF2_FULL_SCALE * ref2_max).ref2();
        cx.send(Command::new(self.state.control(self.word), ref1, ref2));

        let mut status_word = self.state.status(self.word, status);
        status_word.set(StatusWord::FBA_ERROR, !drive.is_online() || matches!(cx.master(), Master::Lost(_)));
        cx.set(p.status_word, status_word.bits());
        cx.set(p.act1, i16::rounded(drive.speed().0 / ref1_max * REF1_FULL_SCALE));
        cx.set(p.act2, i16::rounded(drive.torque().0 / ref2_max * REF2_FULL_SCALE));
        cx.set(p.state, self.state as u8);
        Ok(())
    }

    fn explain(&self, cx: &Context<'_>) -> Option<String> {
        let word = ControlWord::from_bits_retain(cx.get(self.points.control_word));
        let advice = match self.state {
            State::Operation if word.contains(ControlWord::REMOTE_CMD) => return None,
            State::Fault => "set bit 7 from 0 to 1",
            State::SwitchOnInhibited | State::Off2Active | State::Off3Active => "send 47Eh first",
            _ if !word.contains(ControlWord::REMOTE_CMD) => "REMOTE_CMD, bit 10, is 0",
            State::NotReadyToSwitchOn => "the drive is not ready",
            _ => "send 47Fh",
        };
        let (_, state_name) = STATE_NAMES.iter().find(|&&(number, _)| number == self.state as u8)?;
        Some(format!("{state_name}: {advice}"))
    }
}

impl AbbDrives {
    /// Takes from the master's word and references as much as REMOTE_CMD lets through.
    fn accept_master_command(&mut self, cx: &Context<'_>) {
        let word = ControlWord::from_bits_retain(cx.get(self.points.control_word));
        let references = References { ref1: cx.get(self.points.ref1), ref2: cx.get(self.points.ref2) };
        if word.contains(ControlWord::REMOTE_CMD) {
            self.word = word;
            self.references = references;
            return;
        }
        match self.without_remote_cmd {
            WithoutRemoteCmd::KeepLast if word.is_empty() && references.ref1 == 0 => self.word = word,
            WithoutRemoteCmd::KeepLast => {}
            WithoutRemoteCmd::PassOffBits => {
                self.word =
                    (self.word - ControlWord::OFF_BITS - ControlWord::REMOTE_CMD) | (word & ControlWord::OFF_BITS)
            }
        }
    }
}

impl Points {
    fn advertise(b: &mut Builder) -> Self {
        let control_bits = ControlWord::all().iter_names().map(|(name, bit)| (bit.bits().into(), name));
        let status_bits = StatusWord::all().iter_names().map(|(name, bit)| (bit.bits().into(), name));
        // The parameter numbers are ABB's virtual addresses.
        let p = Self {
            control_word: b.add(
                Point::new("control_word", "Control word")
                    .flags(control_bits)
                    .control_place(ControlWord::REMOTE_CMD.bits().into())
                    .parameter(1)
                    .canopen(0x6040, 0),
            ),
            ref1: b.add(
                Point::new("ref1", "Reference 1").unit("REF1 MAX / 20000").control().parameter(2).canopen(0x6042, 0),
            ),
            ref2: b.add(
                Point::new("ref2", "Reference 2").unit("REF2 MAX / 10000").control().parameter(3).canopen(0x2000, 3),
            ),
            status_word: b
                .add(Point::new("status_word", "Status word").flags(status_bits).parameter(4).canopen(0x6041, 0)),
            act1: b.add(Point::new("act1", "Actual value 1").unit("REF1 MAX / 20000").parameter(5).canopen(0x6044, 0)),
            act2: b.add(Point::new("act2", "Actual value 2").unit("REF2 MAX / 10000").parameter(6).canopen(0x2000, 6)),
            state: b.add(Point::new("state", "State").labels(&STATE_NAMES).transitions(&TRANSITIONS)),
        };
        b.name_record(0x2000, "Virtual address of the drive control");

        let output = |name: &str| Layout::output(name).then(p.control_word).then(p.ref1);
        let input = |name: &str| Layout::input(name).then(p.status_word).then(p.act1);
        let layouts = [
            (1, output("ABB Set Speed"), output("ABB Set Speed + Parameters")),
            (
                2,
                output("ABB Set Speed and Torque").then(p.ref2),
                output("ABB Set Speed and Torque + Parameters").then(p.ref2),
            ),
            (51, input("ABB Actual Speed"), input("ABB Actual Speed + Parameters")),
            (
                52,
                input("ABB Actual Speed and Torque").then(p.act2),
                input("ABB Actual Speed and Torque + Parameters").then(p.act2),
            ),
        ];
        for (instance, plain, with_parameters) in layouts {
            b.layout(plain.on(Bus::EtherNetIp, instance).on(Bus::DeviceNet, 800 + instance));
            b.layout(
                with_parameters
                    .parameter_slots()
                    .on(Bus::EtherNetIp, 100 + instance)
                    .on(Bus::DeviceNet, 900 + instance),
            );
        }
        for pdo in [0, 5] {
            b.layout(Layout::output("Default RPDO").then(p.control_word).on(Bus::CanOpen, RPDO_MAPPING + pdo));
            b.layout(Layout::input("Default TPDO").then(p.status_word).on(Bus::CanOpen, TPDO_MAPPING + pdo));
        }
        let commands = output("Commands").then(p.ref2).on(Bus::ModbusTcp, 0);
        let feedback = input("Feedback").then(p.act2);
        b.only_when("abb-drives.modbus_registers", &["classic"], |b| {
            b.layout(commands.clone());
            b.layout(feedback.clone().on(Bus::ModbusTcp, 3));
        });
        b.only_when("abb-drives.modbus_registers", &["enhanced"], |b| {
            b.layout(commands.fixed_parameter_slots(12));
            b.layout(feedback.fixed_parameter_slots(12).on(Bus::ModbusTcp, 50));
        });
        p
    }
}

driveport_sdk::export!(AbbDrives);
