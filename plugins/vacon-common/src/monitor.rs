//! The Monitoring Data object, class AAh: actual values, the event list, and the safe states.

use driveport_sdk::advert::Numbering;
use driveport_sdk::{AddressRange, Builder, Context, Handle, Loss, Master, Point, Scalar};

use crate::Odva;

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
    /// Each counter, and its value at the last step.
    counters: [(Handle<u32>, Option<u32>); 4],
    /// Whether the master and the drive were there at the last step.
    were_online: (bool, bool),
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
            Point::<u8>::new("dn_fault_mode", "DNFaultMode")
                .alias(&format!("{plugin}.safe_state"), 0)
                .writable()
                .cip(0x29, 1, 16),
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
            counters: COUNTERS.map(|(key, _)| (b.import(key), None)),
            were_online: (false, false),
        }
    }

    /// Records events, and takes the safe state when the master goes. `supervised` says whether the Control
    /// Supervisor commands the drive; if not, there is no preset to go to and the drive faults.
    pub fn step(&mut self, cx: &mut Context<'_>, supervised: bool) {
        let safe_state = Some(cx.get(self.safe_state)).filter(|&state| state != PRESET || supervised).unwrap_or(FAULT);
        cx.set(self.on_loss, if safe_state == FAULT { DRIVE_OR_FAULT } else { IGNORE });

        for (index, (_, event)) in COUNTERS.into_iter().enumerate() {
            let (counter, last) = &mut self.counters[index];
            let count = cx.get(*counter);
            if last.replace(count).is_some_and(|last| last != count) {
                self.record(cx, event);
            }
        }
        let online = (cx.master() == Master::Online, cx.drive().is_online());
        let (master_was, drive_was) = std::mem::replace(&mut self.were_online, online);
        if drive_was && !online.1 {
            self.record(cx, DRIVE_COMMUNICATION_ERROR);
        }
        if let (true, Master::Lost(loss)) = (master_was, cx.master()) {
            loss_event(loss).into_iter().for_each(|event| self.record(cx, event + safe_state));
            if safe_state == PRESET && cx.get(self.odva.state) == ENABLED && cx.command().control.starts() {
                self.go_to_preset(cx);
            }
        }
    }

    fn record(&self, cx: &mut Context<'_>, event: u16) {
        self.events.iter().fold(event, |newer, &place| {
            let older = cx.get(place);
            cx.set(place, newer);
            older
        });
        cx.set(self.event_count, cx.get(self.event_count).saturating_add(1));
    }

    fn go_to_preset(&self, cx: &mut Context<'_>) {
        let (odva, reverse) = (self.odva, cx.get(self.preset_reverse) == 1);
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
