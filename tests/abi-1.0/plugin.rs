//! A plugin as ABI 1.0 has it, with every message and index spelt out. Do not change it: it stands for the plugins
//! that others have built. Its features follow the variants of the ABI that the test makes.

use driveport_abi::{
    Created, Export, Frame, Instance, InstanceBox, LibHeader, Module, RResult, RStr, RString, TD_Opaque, header,
};

const ADVERT: &str = r#"{
  "slots": ["frozen.run", "frozen.speed", "frozen.actual", "frozen.limit", "frozen.served", "frozen.maximum"],
  "profiles": [{"name": "frozen", "description": "ABI 1.0", "cip_device_type": 2, "level_start": true}],
  "options": {"colour": ["red", "blue"]},
  "class_names": [[112, "Frozen"]],
  "points": [
    {"key": "frozen.run", "ty": "u16", "max": 65535, "writable": true, "control": true, "bits": [[0, "RUN"]]},
    {"key": "frozen.speed", "ty": "i16", "min": -3000, "max": 3000, "writable": true, "control": true},
    {"key": "frozen.actual", "ty": "i16", "min": -32768, "max": 32767, "unit": "rpm",
     "addresses": [{"space": "can_open", "index": 12288, "sub": 0}, {"space": "modbus", "register": 19500}]},
    {"key": "frozen.limit", "ty": "u16", "max": 3000, "default": 1200, "writable": true, "storage": "stored"},
    {"key": "frozen.served", "ty": "u8", "max": 255, "writable": true, "served": true,
     "addresses": [{"space": "cip", "class": 112, "instance": 1, "attribute": 1}]},
    {"key": "frozen.maximum", "ty": "u16", "max": 65535,
     "addresses": [{"space": "cip", "class": 112, "instance": 1, "attribute": 2}]},
    {"key": "frozen.volts", "ty": "u16", "max": 65535, "source": {"quantity": {"quantity": "nominal_voltage", "step": 1.0}},
     "addresses": [{"space": "cip", "class": 112, "instance": 1, "attribute": 3}]},
    {"key": "frozen.view", "ty": "u16", "max": 65535, "source": {"alias": {"key": "frozen.limit", "offset": 1}},
     "addresses": [{"space": "cip", "class": 112, "instance": 1, "attribute": 4}]}
  ],
  "layouts": [
    {"name": "Command", "direction": "output", "size": 4, "instances": [["ethernet-ip", 180], ["devicenet", 180]],
     "fields": [{"slot": 0, "offset": 0, "bits": 16}, {"slot": 1, "offset": 16, "bits": 16}],
     "when": [{"key": "profile", "any_of": ["frozen"]}]},
    {"name": "Status", "direction": "input", "size": 2, "instances": [["ethernet-ip", 190], ["devicenet", 190]],
     "fields": [{"slot": 2, "offset": 0, "bits": 16}]}
  ],
  "ranges": [{"name": "Nominal speed", "parameters": null, "when": [], "range": {"space": "cip", "class": 113,
    "instances": {"start": 1, "end": 1}, "attributes": {"start": 1, "end": 1}}}]
}"#;

struct Frozen;

/// The digits that follow `key` in a message.
fn number(message: &str, key: &str) -> Option<i64> {
    let rest = message.split_once(key)?.1;
    rest[..rest.find(|letter: char| !letter.is_ascii_digit())?].parse().ok()
}

impl Instance for Frozen {
    fn step(&mut self, #[allow(unused_mut)] mut frame: Frame<'_>) -> RResult<(), RString> {
        let cell = |slot: usize| frame.slots[slot] as usize;
        let (run, speed, limit) = (frame.values[cell(0)], frame.values[cell(1)], frame.values[cell(3)]);
        let (actual, maximum) = (cell(2), cell(5));
        frame.values[actual] = frame.signals[7] / 1000;
        frame.values[maximum] = frame.signals[32 + 7] / 1000;
        frame.command[0] = if run == 1 && frame.signals[4] == -1 { 2 } else { 1 };
        frame.command[1] = speed.min(limit) * 1000;
        RResult::ROk(())
    }

    fn handle(&mut self, frame: Frame<'_>, message: RStr<'_>) -> RResult<(), RString> {
        let token = number(&message, r#""token":"#).unwrap_or(0);
        let reply = |result: &str| format!(r#"{{"kind":"reply","token":{token},"result":{result}}}"#);
        frame.outbox.push(RString::from(match () {
            () if message.contains(r#""kind":"get""#) => format!(r#"{{"kind":"read","token":{token},"number":9908}}"#),
            () if message.contains(r#""kind":"write""#) => reply(r#"{"Err":"too_high"}"#),
            () if message.contains(r#""kind":"explain""#) => r#"{"kind":"explanation","text":"frozen says"}"#.into(),
            () => match number(&message, r#""Ok":"#) {
                Some(value) => reply(&format!(r#"{{"Ok":[{},{}]}}"#, value & 0xFF, value >> 8)),
                None => return RResult::ROk(()),
            },
        }));
        RResult::ROk(())
    }

    #[cfg(feature = "appended")]
    fn later_method(&self) -> u32 {
        2
    }
}

extern "C" fn manifest(#[cfg(feature = "changed")] _verbose: bool) -> RString {
    r#"{"name": "frozen", "version": "1.0.0", "description": "ABI 1.0"}"#.into()
}

extern "C" fn create(_setup: RStr<'_>) -> RResult<Created, RString> {
    RResult::ROk(Created { advert: ADVERT.into(), instance: InstanceBox::from_value(Frozen, TD_Opaque) })
}

impl Export for Frozen {
    const MODULE: Module = Module {
        manifest,
        create,
        #[cfg(feature = "appended")]
        later_field: 2,
    };
}

#[unsafe(export_name = "driveport_plugin_frozen")]
pub static PLUGIN: LibHeader = header::<Frozen>();
