//! The Transparent profiles, which hand the master's words to the drive as they are.
//!
//! Their start bit is a level, as the drive defines it: the master alone prevents an unwanted restart.

#![forbid(unsafe_code)]

use driveport_sdk::{
    Builder, Bus, Command, Context, Control, Error, Handle, Layout, OwnWords, Plugin, Point, Profile, Scalar, Status,
};

const ABB_AC_DRIVE: u16 = 0x64;
/// The mapping objects of RPDO 1 and TPDO 1. Those of the other PDOs follow them.
const RPDO_MAPPING: u16 = 0x1600;
const TPDO_MAPPING: u16 = 0x1A00;

/// One profile's points: `W` is its word, and `V` its reference or actual value.
struct Points<W, V> {
    control: Handle<W>,
    ref1: Handle<V>,
    ref2: Handle<V>,
    status: Handle<W>,
    act1: Handle<V>,
    act2: Handle<V>,
}

/// Both profiles.
pub struct Transparent {
    narrow: Points<u16, i16>,
    wide: Points<u32, i32>,
    t16_scale: Handle<u16>,
}

impl Plugin for Transparent {
    const NAME: &str = "transparent";
    const DESCRIPTION: &str = "Transparent 16 and Transparent 32 profiles: the drive's own words";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        for bits in [16, 32] {
            let profile =
                Profile::new(&format!("transparent{bits}"), &format!("The drive's own words, in {bits} bits"));
            b.profile(profile.cip_device_type(ABB_AC_DRIVE).level_start());
        }
        b.rest_when_inactive();
        b.name_record(0x2000, "Virtual address of the drive control");
        let narrow = [(0x6040, 0), (0x6042, 0), (0x2000, 3), (0x6041, 0), (0x6044, 0), (0x2000, 6)];
        let wide = [0x2001, 0x2002, 0x2003, 0x2004, 0x2005, 0x2006].map(|index| (index, 0));
        Ok(Self {
            narrow: b.only_in(&["transparent16"], |b| Points::advertise(b, 16, 1, 11, narrow)),
            wide: b.only_in(&["transparent32"], |b| Points::advertise(b, 32, 11, 21, wide)),
            t16_scale: b.add(Point::new("t16_scale", "T16 scale").default(99).stored().staged()),
        })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        match cx.profile() {
            Some(0) => self.narrow.pass_words(cx, i64::from(cx.get(self.t16_scale)) + 1),
            Some(_) => self.wide.pass_words(cx, 1),
            None => {}
        }
        Ok(())
    }
}

impl<W: Scalar, V: Scalar> Points<W, V> {
    /// `first_address` is the control word's virtual address, and `first_instance` the first output assembly.
    fn advertise(b: &mut Builder, bits: u32, first_address: u16, first_instance: u16, objects: [(u16, u8); 6]) -> Self {
        fn point<T: Scalar>(key: &str, name: &str, bits: u32, address: u16, (index, sub): (u16, u8)) -> Point<T> {
            Point::new(&format!("{key}_{bits}"), name).parameter(address).canopen(index, sub)
        }
        let fits = move |&(mask, _): &(u32, &str)| mask.ilog2() < bits;
        let control_bits = Control::all().iter_names().map(|(name, bit)| (bit.bits(), name)).filter(fits);
        let status_bits = Status::all().iter_names().map(|(name, bit)| (bit.bits(), name)).filter(fits);
        let p = Self {
            control: b.add(
                point("control_word", "Control word", bits, first_address, objects[0]).flags(control_bits).control(),
            ),
            ref1: b.add(point("ref1", "Reference 1", bits, first_address + 1, objects[1]).control()),
            ref2: b.add(point("ref2", "Reference 2", bits, first_address + 2, objects[2]).control()),
            status: b.add(point("status_word", "Status word", bits, first_address + 3, objects[3]).flags(status_bits)),
            act1: b.add(point("act1", "Actual value 1", bits, first_address + 4, objects[4])),
            act2: b.add(point("act2", "Actual value 2", bits, first_address + 5, objects[5])),
        };

        let output = |name: &str| Layout::output(&format!("Transparent{bits} {name}")).then(p.control).then(p.ref1);
        let input = |name: &str| Layout::input(&format!("Transparent{bits} {name}")).then(p.status).then(p.act1);
        for (on_ethernet, on_devicenet, suffix) in [(0, 800, ""), (100, 900, " + Parameters")] {
            let layouts = [
                (0, output(&format!("One Reference{suffix}"))),
                (1, output(&format!("Two References{suffix}")).then(p.ref2)),
                (50, input(&format!("One Actual{suffix}"))),
                (51, input(&format!("Two Actuals{suffix}")).then(p.act2)),
            ];
            for (offset, layout) in layouts {
                let layout = if suffix.is_empty() { layout } else { layout.parameter_slots() };
                let instance = first_instance + offset;
                b.layout(
                    layout.on(Bus::EtherNetIp, on_ethernet + instance).on(Bus::DeviceNet, on_devicenet + instance),
                );
            }
        }
        for pdo in [0, 5] {
            b.layout(Layout::output("Default RPDO").then(p.control).on(Bus::CanOpen, RPDO_MAPPING + pdo));
            b.layout(Layout::input("Default TPDO").then(p.status).on(Bus::CanOpen, TPDO_MAPPING + pdo));
        }
        b.layout(output("Commands").then(p.ref2).fixed_parameter_slots(12).on(Bus::ModbusTcp, 0));
        b.layout(input("Feedback").then(p.act2).fixed_parameter_slots(12).on(Bus::ModbusTcp, 50));
        p
    }

    /// Passes the words on. For a drive that speaks DCU, reference 1 is multiplied by `scale`, and actual value 1 divided by it.
    fn pass_words(&self, cx: &mut Context<'_>, scale: i64) {
        let drive = cx.drive();
        let word = u32::saturating(cx.get(self.control).into());
        let ref1: i64 = cx.get(self.ref1).into();
        let ref2 = i32::saturating(cx.get(self.ref2).into());
        let mut command = Command::new(Control::from_bits_retain(word), i32::saturating(ref1 * scale), ref2);
        command.own_words = Some(OwnWords::new(0, word, i32::saturating(ref1)));
        cx.send(command);
        let (status, act1) = match drive.own_words() {
            Some(own) => (own.word, f64::from(own.value)),
            None => (drive.status().bits(), f64::from(drive.act1()) / scale as f64),
        };
        let (_, word_mask) = W::TYPE.limits();
        cx.set(self.status, W::saturating(i64::from(status) & word_mask));
        cx.set(self.act1, V::rounded(act1));
        cx.set(self.act2, V::saturating(drive.act2().into()));
    }
}

driveport_sdk::export!(Transparent);
