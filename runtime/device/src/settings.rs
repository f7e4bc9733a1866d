//! The adapter's own settings. They are points like any other, so a plugin can give them a vendor's addresses.

use driveport_sdk::advert::{Direction, PointInfo};
use driveport_sdk::{Bus, Point};

/// The bus in use.
pub const BUS: &str = "bus";
/// The active profile.
pub const PROFILE: &str = "profile";
/// How long a master that controls by requests may be silent, in 100 ms.
pub const CONTROL_TIMEOUT: &str = "adapter.control_timeout";
/// Whether an idle master counts as lost.
pub const IDLE_ACTION: &str = "adapter.idle_action";
/// What losing the master does.
pub const ON_LOSS: &str = "adapter.on_loss";
/// How long after a loss that happens, in seconds.
pub const LOSS_DELAY: &str = "adapter.loss_delay";

/// The output assembly, on a bus where the device and not the connection chooses it.
pub const OUTPUT_ASSEMBLY: &str = "adapter.output_assembly";
/// The input assembly, likewise.
pub const INPUT_ASSEMBLY: &str = "adapter.input_assembly";

/// The [`CONTROL_TIMEOUT`] that never expires.
pub const NEVER: i64 = 65_535;
/// The [`IDLE_ACTION`] that leaves the drive under its last command.
pub(crate) const IDLE_KEEPS_CONTROL: u8 = 1;
/// The most DATA OUT or DATA IN slots.
pub const SLOTS: u8 = 12;

/// The values of [`ON_LOSS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnLoss {
    /// The drive is told, and reacts as it is set to.
    Drive = 0,
    /// The adapter trips.
    Fault = 1,
    Ignore = 2,
    /// The drive is told. If it is set to run on, the adapter trips.
    DriveOrFault = 3,
}

impl OnLoss {
    const LABELS: [(Self, &str); 4] = [
        (Self::Drive, "drive"),
        (Self::Fault, "fault"),
        (Self::Ignore, "ignore"),
        (Self::DriveOrFault, "drive-or-fault"),
    ];

    /// A plugin could set any number, and one that means nothing must stop the motor.
    pub fn from_setting(number: i64) -> Self {
        Self::LABELS.iter().map(|label| label.0).find(|&value| value as i64 == number).unwrap_or(Self::Fault)
    }
}

/// The key of the list that says what the parameter slots of one direction carry.
pub const fn slots_key(direction: Direction) -> &'static str {
    match direction {
        Direction::Output => "adapter.data_out",
        Direction::Input => "adapter.data_in",
    }
}

/// The key of the setting that chooses the assembly of one direction.
pub const fn assembly_key(direction: Direction) -> &'static str {
    match direction {
        Direction::Output => OUTPUT_ASSEMBLY,
        Direction::Input => INPUT_ASSEMBLY,
    }
}

/// The settings that every device has, given the buses that it can switch between and the profiles on offer.
pub(crate) fn common(buses: &[Bus], profiles: &[&str]) -> Vec<PointInfo> {
    let numbered = |names| (0u8..=u8::MAX).zip(names).collect::<Vec<(u8, &str)>>();
    let on_loss = OnLoss::LABELS.map(|(value, label)| (value as u8, label));
    let ignore = OnLoss::Ignore as u8;
    let buses = numbered(buses.iter().map(|bus| bus.name()).collect::<Vec<_>>());
    let mut points = vec![
        Point::new(BUS, "Bus").labels(&buses).stored().staged().into_info(),
        Point::new(PROFILE, "Profile").labels(&numbered(profiles.to_vec())).stored().staged().into_info(),
        Point::new(CONTROL_TIMEOUT, "Control timeout")
            .unit("100 ms")
            .runs_on(NEVER as u16..=NEVER as u16)
            .stored()
            .staged()
            .into_info(),
        Point::new(IDLE_ACTION, "Idle action")
            .labels(&[(0, "off-line"), (IDLE_KEEPS_CONTROL, "on-line")])
            .runs_on(IDLE_KEEPS_CONTROL..=IDLE_KEEPS_CONTROL)
            .stored()
            .into_info(),
        Point::new(ON_LOSS, "On losing the master").labels(&on_loss).runs_on(ignore..=ignore).stored().into_info(),
        Point::new(LOSS_DELAY, "Extra delay on losing the master").unit("s").runs_on(1..=u16::MAX).stored().into_info(),
    ];
    for (direction, name) in [(Direction::Output, "DATA OUT"), (Direction::Input, "DATA IN")] {
        let key = slots_key(direction);
        let count = Point::<u8>::new(&format!("{key}_count"), &format!("{name} slots")).range(1..=10).default(10);
        points.push(count.stored().staged().into_info());
        points.extend((1..=SLOTS).map(|slot| {
            Point::<u16>::new(&format!("{key}.{slot}"), &format!("{name} {slot}")).stored().staged().into_info()
        }));
    }
    points
}
