//! The board's monitor view. The real board shows these values on the drive's keypad, so they have no bus address;
//! `driveport status` shows them.

use std::time::Duration;

use driveport_sdk::{Builder, Context, Handle, Loss, Master, Point};
use driveport_vacon_common::Odva;

const INITIALIZING: u8 = 1;
const OPERATIONAL: u8 = 3;
const FAULTED: u8 = 4;
const FAILING: u8 = 5;

/// The additional codes of fault 53, each with the loss that gives it.
const SUBCODES: [(u8, &str, Loss); 9] = [
    (1, "IO watchdog", Loss::IoTimeout),
    (2, "IO master closed connection", Loss::IoClosed),
    (3, "EM watchdog", Loss::ExplicitTimeout),
    (4, "EM master closed connection", Loss::ExplicitClosed),
    (5, "Cable disconnected", Loss::NetworkDown),
    (8, "Idle state activated", Loss::Idle),
    (9, "Internal system fault", Loss::Adapter),
    (11, "CAN bus-off", Loss::BusOff),
    (12, "CAN passive", Loss::ErrorPassive),
];

pub struct Keypad {
    odva: Odva,
    protocol_status: Handle<u8>,
    subcode: Handle<u8>,
    protocol_words: [Handle<u16>; 2],
    /// The bypass plugin's words that stand in for the CIP ones.
    bypass_words: Option<[Handle<u16>; 2]>,
    comm_timeout: Handle<u16>,
    lost_at: Option<Duration>,
}

impl Keypad {
    pub fn advertise(b: &mut Builder, odva: Odva) -> Self {
        let statuses =
            [(INITIALIZING, "Initializing"), (OPERATIONAL, "Operational"), (FAULTED, "Faulted"), (FAILING, "Failing")];
        let subcodes: Vec<_> = [(0, "None")].into_iter().chain(SUBCODES.map(|(code, name, _)| (code, name))).collect();
        b.add(Point::<u8>::new("devicenet_status", "DeviceNet Status").alias("devicenet.io_state", 0).monitored());
        b.add(
            Point::<u16>::new("message_counter", "DeviceNet message counter")
                .alias("devicenet.io_messages", 0)
                .monitored(),
        );
        let has_bypass = b.has_plugin("vacon-bypass");
        if has_bypass {
            b.add(
                Point::<u16>::new("drive_control_word", "Drive Control Word")
                    .alias("vacon-bypass.drive_control", 0)
                    .monitored(),
            );
            b.add(
                Point::<u16>::new("drive_status_word", "Drive Status Word")
                    .alias("vacon-bypass.fixed_status", 0)
                    .monitored(),
            );
        }
        Self {
            odva,
            protocol_status: b.add(
                Point::new("protocol_status", "FB Protocol Status").labels(&statuses).default(INITIALIZING).monitored(),
            ),
            subcode: b.add(Point::new("fault_subcode", "Fault 53, source 3").labels(&subcodes).monitored()),
            protocol_words: [("protocol_cw", "Protocol CW"), ("protocol_sw", "Protocol SW")]
                .map(|(key, name)| b.add(Point::new(key, name).monitored())),
            bypass_words: has_bypass
                .then(|| [b.import("vacon-bypass.protocol_control"), b.import("vacon-bypass.protocol_status")]),
            comm_timeout: b.import("adapter.loss_delay"),
            lost_at: None,
        }
    }

    pub fn step(&mut self, cx: &mut Context<'_>, bypassed: bool) {
        let sources = self.bypass_words.filter(|_| bypassed).unwrap_or([self.odva.control_word, self.odva.status_word]);
        self.protocol_words.into_iter().zip(sources).for_each(|(shown, source)| cx.set(shown, cx.get(source)));

        let Master::Lost(loss) = cx.master() else {
            self.lost_at = None;
            return cx
                .set(self.protocol_status, if cx.master() == Master::Online { OPERATIONAL } else { INITIALIZING });
        };
        let failing =
            cx.now() - *self.lost_at.get_or_insert(cx.now()) < Duration::from_secs(cx.get(self.comm_timeout).into());
        if !failing && cx.get(self.protocol_status) != FAULTED {
            let (code, name, _) = SUBCODES.into_iter().find(|subcode| subcode.2 == loss).unwrap_or(SUBCODES[6]);
            cx.set(self.subcode, code);
            cx.warn(format!("fieldbus fault 53, source 3 = {code}: {name}"));
        }
        cx.set(self.protocol_status, if failing { FAILING } else { FAULTED });
    }
}
