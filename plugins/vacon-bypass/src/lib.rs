//! The VACON vendor assemblies.
//!
//! 111/117 and 151/157 bypass the CIP state machine with the drive's own fixed words. That is this plugin's profile,
//! and its start bit is a level. 101/107 and 161/167 keep the ODVA Control Supervisor and add a percentage speed.

#![forbid(unsafe_code)]

mod words;

use driveport_sdk::{
    Builder, Command, Context, Control, Error, Handle, Layout, Master, OwnWords, Plugin, Point, Profile, Quantity, Rpm,
    Scalar,
};
use driveport_vacon_common::{Odva, PROCESS_DATA_IN, PROCESS_DATA_OUT, SpeedReference, WordPair};

use words::{FixedControl, FixedStatus};

const PROFILE: &str = "vacon-bypass";
/// The CIP vendor ID.
const VACON: u16 = 443;
const AC_DRIVE: u16 = 0x02;
/// The drive's IDs.
const GENERAL_CONTROL_WORD: u16 = 2002;
const GENERAL_STATUS_WORD: u16 = 2102;
const JOGGING_REFERENCES: [u16; 2] = [1239, 1240];
/// The size of one count of a jogging reference.
const HERTZ_PER_COUNT: f64 = 0.01;

/// One of assembly 101's two selectors, with the word of assembly 107 that it fills.
#[derive(Clone, Copy)]
struct Selection {
    selector: Handle<u8>,
    selected: Handle<i16>,
}

/// The profile and the vendor assemblies.
pub struct VaconBypass {
    odva: Odva,
    active: Handle<bool>,
    fixed_control: Handle<u16>,
    fixed_status: Handle<u16>,
    general: WordPair,
    /// Whether the output in use carries the general control word.
    has_general: Handle<bool>,
    reference: Handle<i16>,
    actual: Handle<i16>,
    ramp_rpm: Handle<i16>,
    shaft_rpm: Handle<i16>,
    items_out: [Handle<i16>; 16],
    selections: [Selection; 2],
    jogging: [Handle<i16>; 2],
    /// For the monitor view: the fixed word that the drive gets, and the master's control and status word.
    drive_control: Handle<u16>,
    protocol_words: WordPair,
    /// The reference in force, which the freeze bit holds.
    setpoint: i16,
}

impl Plugin for VaconBypass {
    const NAME: &str = "vacon-bypass";
    const DESCRIPTION: &str = "VACON vendor assemblies 101/107, 111/117, 151/157 and 161/167";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        b.profile(
            Profile::new(PROFILE, "The VACON fixed control and status words").cip_device_type(AC_DRIVE).level_start(),
        );
        let control_bits = FixedControl::all().iter_names().map(|(name, bit)| (bit.bits().into(), name));
        let status_bits = FixedStatus::all().iter_names().map(|(name, bit)| (bit.bits().into(), name));
        let item = |direction: &str, first: u16, index: usize| {
            Point::<i16>::new(
                &format!("process_{}{}", direction.to_lowercase(), index + 1),
                &format!("ProcessData{direction}{}", index + 1),
            )
            .drive_parameter(first + index as u16)
        };
        let items_in: [_; 16] = std::array::from_fn(|index| b.add(item("In", PROCESS_DATA_IN, index).writable()));
        let plugin = Self {
            odva: Odva::import(b),
            active: b.add(Point::new("active", "Bypass in use")),
            fixed_control: b.add(Point::new("control_word", "FBFixedControlWord").flags(control_bits).control()),
            fixed_status: b.add(Point::new("fixed_status", "FBFixedStatusWord").flags(status_bits)),
            general: WordPair {
                control: b.add(
                    Point::new("general_control", "FBGeneralControlWord")
                        .drive_parameter(GENERAL_CONTROL_WORD)
                        .writable(),
                ),
                status: b.add(Point::new("general_status", "FBGeneralStatusWord").drive_parameter(GENERAL_STATUS_WORD)),
            },
            has_general: b.add(Point::new("has_general", "General words in use")),
            reference: b
                .add(Point::new("reference", "FBSpeedReference").unit("0.01 %").range(-10_000..=10_000).control()),
            actual: b.add(Point::new("actual", "FBSpeedActual").unit("0.01 %")),
            ramp_rpm: b.add(Point::new("ramp_rpm", "RPM Speed Actual").unit("rpm")),
            shaft_rpm: b.add(Point::new("shaft_rpm", "Speed Actual With Slip").unit("rpm")),
            items_out: std::array::from_fn(|index| b.add(item("Out", PROCESS_DATA_OUT, index))),
            selections: [1, 2].map(|word| {
                let selector =
                    b.add(Point::new(&format!("selector{word}"), &format!("Process Data {word} Selector")).reference());
                let selected = b.add(Point::new(&format!("selected{word}"), &format!("Selected Process Data {word}")));
                Selection { selector, selected }
            }),
            jogging: JOGGING_REFERENCES
                .map(|id| b.add(Point::new(&format!("jogging{id}"), "Jogging reference").drive_parameter(id))),
            drive_control: b.add(Point::new("drive_control", "Fixed word to the drive")),
            protocol_words: WordPair {
                control: b.add(Point::new("protocol_control", "Control word from the master")),
                status: b.add(Point::new("protocol_status", "Status word to the master")),
            },
            setpoint: 0,
        };
        plugin.advertise_layouts(b, items_in);
        Ok(plugin)
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let drive = cx.drive();
        let is_active = cx.profile().is_some();
        let mut word = FixedControl::from_dcu(cx.command().control);
        if is_active {
            word = FixedControl::from_bits_retain(cx.get(self.fixed_control));
            self.command_drive(cx, word);
        } else if cx.get(self.odva.use_fine_speed_ref) {
            cx.set(self.odva.fine_speed_ref, i32::rounded(words::speed(cx.get(self.reference), drive).0 * 1000.0));
        }
        word.set(FixedControl::MASTER_CONNECTED, cx.master() == Master::Online);
        cx.set(self.drive_control, word.bits());
        cx.set(self.active, is_active);

        let own = drive.own_words().filter(|own| own.vendor == VACON);
        let actual =
            own.map_or_else(|| words::percentage(drive.speed(), drive), |own| i16::saturating(own.value.into()));
        cx.set(
            self.fixed_status,
            own.map_or_else(|| FixedStatus::from_dcu(drive.status()).bits(), |own| own.word as u16),
        );
        cx.set(self.actual, actual);
        cx.set(self.ramp_rpm, i16::rounded(drive.quantity(Quantity::SpeedDemand).unwrap_or(drive.speed().0)));
        cx.set(self.shaft_rpm, i16::rounded(drive.quantity(Quantity::Speed).unwrap_or(drive.speed().0).abs()));
        let both_zero = self.selections.iter().all(|selection| cx.get(selection.selector) == 0);
        for (usual, Selection { selector, selected }) in self.selections.into_iter().enumerate() {
            let value = match cx.get(selector) {
                0 if !both_zero => actual,
                item @ 1..=8 => cx.get(self.items_out[usize::from(item) - 1]),
                _ => cx.get(self.items_out[usual]),
            };
            cx.set(selected, value);
        }
        let sources = if cx.get(self.has_general) {
            self.general
        } else {
            WordPair { control: self.fixed_control, status: self.fixed_status }
        };
        self.protocol_words.copy_from(cx, sources);
        Ok(())
    }
}

impl VaconBypass {
    fn advertise_layouts(&self, b: &mut Builder, items_in: [Handle<i16>; 16]) {
        let with = |layout: Layout, items: &[Handle<i16>]| items.iter().fold(layout, |layout, &item| layout.then(item));
        let fixed = |name, instance| Layout::output(name).cip(instance).selects(PROFILE).then(self.fixed_control);
        let status = |name, instance| Layout::input(name).cip(instance).then(self.fixed_status);
        let [first, second] = self.selections;
        let odva = self.odva;
        let layouts = [
            with(
                odva.output("Dynamic Process Control", 101, SpeedReference::Fine)
                    .field(8, 4, second.selector)
                    .field(12, 4, first.selector)
                    .then(self.reference),
                &items_in[..2],
            ),
            with(odva.input("Dynamic Process Status", 107), &[self.actual, first.selected, second.selected]),
            with(fixed("Bypass Control", 111).implies(self.has_general, false).then(self.reference), &items_in[..8]),
            with(
                with(status("Bypass Status", 117), &[self.actual, self.ramp_rpm, self.shaft_rpm]).pad_to(18),
                &self.items_out[..8],
            ),
            with(
                fixed("Vendor Speed Control 3", 151)
                    .implies(self.has_general, true)
                    .then(self.general.control)
                    .then(self.reference),
                &items_in,
            ),
            with(status("Vendor Speed Status 3", 157).then(self.general.status).then(self.actual), &self.items_out),
            with(
                odva.output("Vendor Speed Control 4", 161, SpeedReference::Fine).pad_to(2).then(self.reference),
                &items_in,
            ),
            with(odva.input("Vendor Speed Status 4", 167).then(self.actual), &self.items_out),
        ];
        for layout in layouts {
            b.layout(layout);
        }
    }

    fn command_drive(&mut self, cx: &mut Context<'_>, word: FixedControl) {
        let drive = cx.drive();
        if !word.contains(FixedControl::FREEZE_SETPOINT) {
            self.setpoint = cx.get(self.reference);
        }
        let mut control = word.to_dcu();
        let speed = if let Some(index) = word.jogging() {
            // A jogging reference has its own sign.
            control -= Control::REVERSE;
            let rpm_per_hertz = drive.pole_pairs().map_or(0.0, |pairs| 60.0 / f64::from(pairs));
            Rpm(f64::from(cx.get(self.jogging[index])) * HERTZ_PER_COUNT * rpm_per_hertz)
        } else if word.contains(FixedControl::SETPOINT_TO_ZERO) {
            words::speed(0, drive)
        } else {
            words::speed(self.setpoint, drive)
        };
        let mut command = Command::new(control, drive.ref1(speed), 0);
        command.own_words = Some(OwnWords::new(VACON, word.bits().into(), cx.get(self.reference).into()));
        cx.send(command);
    }
}

driveport_sdk::export!(VaconBypass);
