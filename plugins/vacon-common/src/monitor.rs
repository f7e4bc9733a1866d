//! The Monitoring Data object, class AAh: actual values, the event list, and the safe states.

use driveport_sdk::advert::Numbering;
use driveport_sdk::{AddressRange, Builder, Context, Handle, Loss, Master, Point, Scalar};

use crate::{CONTROL_SUPERVISOR, Odva};

/// Its class code.
pub const MONITORING_DATA: u16 = 0xAA;

/// The values of SafeStateType and DNFaultMode.
const FAULT: u16 = 0;
const HOLD: u16 = 1;
const PRESET: u16 = 2;
/// The values of the adapter's `on_loss` setting.
const IGNORE: u8 = 2;
const DRIVE_OR_FAULT: u8 = 3;
/// The Control Supervisor's state while it runs the motor.
const ENABLED: u8 = 4;

const DRIVE_COMMUNICATION_ERROR: u16 = 0x01;
/// The host's counters, each with the event that it stands for.
const COUNTERS: [(&str, u16); 4] = [
    ("can.bus_offs", 0x09),
    ("can.overruns", 0x0C),
    ("devicenet.oversized_requests", 0x10),
    ("devicenet.oversized_io", 0x11),
];

/// The event for a loss under the safe state FAULT. The next two codes are those under HOLD and PRESET.
fn loss_event(loss: Loss) -> Option<u16> {
    match loss {
        Loss::IoTimeout => Some(0x02),
        Loss::ExplicitTimeout => Some(0x05),
        Loss::IoClosed => Some(0x14),
        Loss::Idle => Some(0x17),
        Loss::ExplicitClosed => Some(0x1A),
        _ => None,
    }
}

/// What commands the drive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Commander {
    /// The ODVA plugin's state machine.
    ControlSupervisor,
    /// The bypass profile, with the drive's own fixed words.
    Bypass,
}

/// One of the host's counters. Each change of it is an event.
struct Counter {
    point: Handle<u32>,
    event: u16,
    /// Its value at the last step.
    last: Option<u32>,
}

/// The object.
pub struct Monitor {
    odva: Odva,
    /// The newest first.
    events: [Handle<u16>; 8],
    event_count: Handle<u16>,
    safe_state: Handle<u16>,
    preset_reverse: Handle<u16>,
    preset_rpm: Handle<u16>,
    preset_torque: Handle<u16>,
    on_loss: Handle<u8>,
    counters: [Counter; 4],
    master_was_online: bool,
    drive_was_online: bool,
}

impl Monitor {
    /// Advertises it, and the DNFaultMode attribute that is a second name for its safe state. `plugin` is the
    /// caller's name.
    pub fn advertise(b: &mut Builder, plugin: &str, odva: Odva) -> Self {
        let attribute =
            |number: u16, key: &str, name: &str| Point::<u16>::new(key, name).cip(MONITORING_DATA, 1, number);
        b.name_class(MONITORING_DATA, "Monitoring Data");
        let actual_values = AddressRange::Cip { class: MONITORING_DATA, instances: 1..=1, attributes: 1..=99 };
        b.parameters("The drive's actual values, by ID", actual_values, Numbering::new(1, 0).words().read_only());
        b.add(attribute(120, "input_assembly", "Polled Input Assembly").alias("adapter.input_assembly", 0).writable());
        b.add(
            attribute(121, "output_assembly", "Polled Output Assembly").alias("adapter.output_assembly", 0).writable(),
        );
        b.add(
            Point::<u8>::new("dn_fault_mode", "DNFaultMode").alias(&format!("{plugin}.safe_state"), 0).writable().cip(
                CONTROL_SUPERVISOR,
                1,
                16,
            ),
        );
        Self {
            odva,
            events: [1, 2, 3, 4, 5, 6, 7, 8]
                .map(|event| b.add(attribute(100 + event, &format!("event{event}"), &format!("E{event}")).writable())),
            event_count: b.add(attribute(109, "event_count", "EC").writable()),
            safe_state: b.add(
                attribute(110, "safe_state", "SafeStateType")
                    .labels(&[(FAULT, "fault"), (HOLD, "hold"), (PRESET, "preset")])
                    .runs_on(HOLD..=PRESET)
                    .stored(),
            ),
            preset_reverse: b.add(
                attribute(111, "preset_direction", "PresetDir").labels(&[(0, "forward"), (1, "reverse")]).stored(),
            ),
            preset_rpm: b.add(attribute(112, "preset_rpm", "PresetRPM").unit("rpm").range(0..=30_000).stored()),
            preset_torque: b.add(attribute(113, "preset_torque", "PresetTq").unit("0.01 %").range(0..=10_000).stored()),
            on_loss: b.import("adapter.on_loss"),
            counters: COUNTERS.map(|(key, event)| Counter { point: b.import(key), event, last: None }),
            master_was_online: false,
            drive_was_online: false,
        }
    }

    /// Records events, and takes the safe state when the master goes. The preset is a command to the Control
    /// Supervisor, so while that is bypassed the drive faults instead.
    pub fn step(&mut self, cx: &mut Context<'_>, commander: Commander) {
        let safe_state = match (cx.get(self.safe_state), commander) {
            (PRESET, Commander::Bypass) => FAULT,
            (state, _) => state,
        };
        cx.set(self.on_loss, if safe_state == FAULT { DRIVE_OR_FAULT } else { IGNORE });

        for index in 0..self.counters.len() {
            let Counter { point, event, last } = self.counters[index];
            let count = cx.get(point);
            self.counters[index].last = Some(count);
            if last.is_some_and(|last| last != count) {
                self.record_event(cx, event);
            }
        }

        let drive_is_online = cx.drive().is_online();
        if self.drive_was_online && !drive_is_online {
            self.record_event(cx, DRIVE_COMMUNICATION_ERROR);
        }
        self.drive_was_online = drive_is_online;

        let master_was_online = self.master_was_online;
        self.master_was_online = cx.master() == Master::Online;
        if master_was_online && let Master::Lost(loss) = cx.master() {
            if let Some(event) = loss_event(loss) {
                self.record_event(cx, event + safe_state);
            }
            if safe_state == PRESET && cx.get(self.odva.state) == ENABLED && cx.command().control.starts() {
                self.go_to_preset(cx);
            }
        }
    }

    fn record_event(&self, cx: &mut Context<'_>, event: u16) {
        let mut newer = event;
        for place in self.events {
            let older = cx.get(place);
            cx.set(place, newer);
            newer = older;
        }
        cx.set(self.event_count, cx.get(self.event_count).saturating_add(1));
    }

    fn go_to_preset(&self, cx: &mut Context<'_>) {
        let odva = self.odva;
        let reverse = cx.get(self.preset_reverse) == 1;
        cx.set(odva.run1, !reverse);
        cx.set(odva.run2, reverse);
        cx.set(odva.use_fine_speed_ref, false);
        cx.set(odva.speed_ref, i16::saturating(cx.get(self.preset_rpm).into()));
        let torque = cx
            .drive()
            .nominal_torque()
            .map_or(0.0, |nominal| nominal.0 * f64::from(cx.get(self.preset_torque)) / 10_000.0);
        cx.set(odva.torque_ref, i16::rounded(torque * 2f64.powi(cx.get(odva.torque_scale).into())));
    }
}
