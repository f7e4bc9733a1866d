//! The board's monitor view. The real board shows these values on the drive's keypad, so they have no bus address;
//! `driveport status` shows them.

use std::time::Duration;

use driveport_sdk::{Builder, Context, Handle, Loss, Master, Point};
use driveport_vacon_common::{Commander, Odva, WordPair};

const INITIALIZING: u8 = 1;
const OPERATIONAL: u8 = 3;
const FAULTED: u8 = 4;
const FAILING: u8 = 5;

/// An additional code of fault 53, with the loss that gives it.
#[derive(Clone, Copy)]
struct Subcode {
    code: u8,
    name: &'static str,
    loss: Loss,
}

/// It also stands for any loss that has no code of its own.
const INTERNAL_SYSTEM_FAULT: Subcode = Subcode { code: 9, name: "Internal system fault", loss: Loss::Adapter };

const SUBCODES: [Subcode; 9] = [
    Subcode { code: 1, name: "IO watchdog", loss: Loss::IoTimeout },
    Subcode { code: 2, name: "IO master closed connection", loss: Loss::IoClosed },
    Subcode { code: 3, name: "EM watchdog", loss: Loss::ExplicitTimeout },
    Subcode { code: 4, name: "EM master closed connection", loss: Loss::ExplicitClosed },
    Subcode { code: 5, name: "Cable disconnected", loss: Loss::NetworkDown },
    Subcode { code: 8, name: "Idle state activated", loss: Loss::Idle },
    INTERNAL_SYSTEM_FAULT,
    Subcode { code: 11, name: "CAN bus-off", loss: Loss::BusOff },
    Subcode { code: 12, name: "CAN passive", loss: Loss::ErrorPassive },
];

pub struct Keypad {
    odva: Odva,
    protocol_status: Handle<u8>,
    subcode: Handle<u8>,
    protocol_words: WordPair,
    /// The bypass plugin's words that stand in for the CIP ones.
    bypass_words: Option<WordPair>,
    comm_timeout: Handle<u16>,
    lost_at: Option<Duration>,
}

impl Keypad {
    pub fn advertise(b: &mut Builder, odva: Odva) -> Self {
        let statuses =
            [(INITIALIZING, "Initializing"), (OPERATIONAL, "Operational"), (FAULTED, "Faulted"), (FAILING, "Failing")];
        let subcodes: Vec<_> =
            [(0, "None")].into_iter().chain(SUBCODES.map(|Subcode { code, name, .. }| (code, name))).collect();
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
            protocol_words: WordPair {
                control: b.add(Point::new("protocol_cw", "Protocol CW").monitored()),
                status: b.add(Point::new("protocol_sw", "Protocol SW").monitored()),
            },
            bypass_words: has_bypass.then(|| WordPair {
                control: b.import("vacon-bypass.protocol_control"),
                status: b.import("vacon-bypass.protocol_status"),
            }),
            comm_timeout: b.import("adapter.loss_delay"),
            lost_at: None,
        }
    }

    pub fn step(&mut self, cx: &mut Context<'_>, commander: Commander) {
        let sources = match (commander, self.bypass_words) {
            (Commander::Bypass, Some(words)) => words,
            _ => WordPair { control: self.odva.control_word, status: self.odva.status_word },
        };
        self.protocol_words.copy_from(cx, sources);

        let Master::Lost(loss) = cx.master() else {
            self.lost_at = None;
            cx.set(self.protocol_status, if cx.master() == Master::Online { OPERATIONAL } else { INITIALIZING });
            return;
        };
        let lost_at = *self.lost_at.get_or_insert(cx.now());
        let failing = cx.now() - lost_at < Duration::from_secs(cx.get(self.comm_timeout).into());
        if !failing && cx.get(self.protocol_status) != FAULTED {
            let Subcode { code, name, .. } =
                SUBCODES.into_iter().find(|subcode| subcode.loss == loss).unwrap_or(INTERNAL_SYSTEM_FAULT);
            cx.set(self.subcode, code);
            cx.warn(format!("fieldbus fault 53, source 3 = {code}: {name}"));
        }
        cx.set(self.protocol_status, if failing { FAILING } else { FAULTED });
    }
}
