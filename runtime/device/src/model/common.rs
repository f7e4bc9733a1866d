//! The settings that every adapter has. They are points like any other, so a plugin can give them a vendor's addresses.

use driveport_sdk::Bus;
use driveport_sdk::advert::{Direction, PointInfo};

use super::setting::Setting;

/// The bus in use, counted among those that the device can switch between.
pub const BUS: Setting<u8> = Setting::new("bus", 0);
/// The active profile, counted among those of all plugins.
pub const PROFILE: Setting<u8> = Setting::new("profile", 0);
/// How long a master that controls by requests may be silent, in 100 ms.
pub const CONTROL_TIMEOUT: Setting<u16> = Setting::new("adapter.control_timeout", 0);
/// Whether an idle master counts as lost.
pub(crate) const IDLE_ACTION: Setting<u8> = Setting::new("adapter.idle_action", 0);
/// What losing the master does: an [`OnLoss`].
pub(crate) const ON_LOSS: Setting<u8> = Setting::new("adapter.on_loss", OnLoss::Drive as u8);
/// How long after a loss that happens, in seconds.
pub(crate) const LOSS_DELAY: Setting<u16> = Setting::new("adapter.loss_delay", 0);

/// The output assembly. Only a bus on which the device, and not the connection, chooses it declares this.
pub const OUTPUT_ASSEMBLY: Setting<u16> = Setting::new("adapter.output_assembly", 0);
/// The input assembly, likewise.
pub const INPUT_ASSEMBLY: Setting<u16> = Setting::new("adapter.input_assembly", 0);

/// The [`CONTROL_TIMEOUT`] that never expires.
pub const NEVER: u16 = 65_535;
/// The [`IDLE_ACTION`] that leaves the drive under its last command.
pub(crate) const IDLE_KEEPS_CONTROL: u8 = 1;
/// The most DATA OUT or DATA IN slots.
pub const SLOTS: u8 = 12;

/// The settings that say which parameters the cyclic data of one direction carries.
#[derive(Debug)]
pub struct Slots {
    /// The key of the whole list in a device file.
    pub key: &'static str,
    name: &'static str,
    /// How many slots an assembly has.
    pub count: Setting<u8>,
    /// The parameter number in each slot, or 0.
    pub numbers: [Setting<u16>; SLOTS as usize],
}

macro_rules! slots {
    ($key:literal, $name:literal) => {
        slots!($key, $name, 1 2 3 4 5 6 7 8 9 10 11 12)
    };
    ($key:literal, $name:literal, $($slot:literal)*) => {
        Slots {
            key: $key,
            name: $name,
            count: Setting::new(concat!($key, "_count"), 10),
            numbers: [$(Setting::new(concat!($key, ".", $slot), 0)),*],
        }
    };
}

static DATA_OUT: Slots = slots!("adapter.data_out", "DATA OUT");
static DATA_IN: Slots = slots!("adapter.data_in", "DATA IN");

/// The parameter slots of one direction.
pub const fn slots(direction: Direction) -> &'static Slots {
    match direction {
        Direction::Output => &DATA_OUT,
        Direction::Input => &DATA_IN,
    }
}

/// The setting that chooses the assembly of one direction.
pub const fn assembly(direction: Direction) -> Setting<u16> {
    match direction {
        Direction::Output => OUTPUT_ASSEMBLY,
        Direction::Input => INPUT_ASSEMBLY,
    }
}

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
    pub fn from_setting(number: u8) -> Self {
        Self::LABELS.iter().map(|&(value, _)| value).find(|&value| value as u8 == number).unwrap_or(Self::Fault)
    }
}

/// Declares them, given the buses that the device can switch between and the profiles on offer.
pub(crate) fn declare(buses: &[Bus], profiles: &[&str]) -> Vec<PointInfo> {
    let buses: Vec<_> = (0..=u8::MAX).zip(buses.iter().map(|bus| bus.name())).collect();
    let profiles: Vec<_> = (0..=u8::MAX).zip(profiles.iter().copied()).collect();
    let on_loss = OnLoss::LABELS.map(|(value, label)| (value as u8, label));
    let ignore = OnLoss::Ignore as u8;
    let mut points = vec![
        BUS.point("Bus").labels(&buses).stored().staged().into_info(),
        PROFILE.point("Profile").labels(&profiles).stored().staged().into_info(),
        CONTROL_TIMEOUT.point("Control timeout").unit("100 ms").runs_on(NEVER..=NEVER).stored().staged().into_info(),
        IDLE_ACTION
            .point("Idle action")
            .labels(&[(0, "off-line"), (IDLE_KEEPS_CONTROL, "on-line")])
            .runs_on(IDLE_KEEPS_CONTROL..=IDLE_KEEPS_CONTROL)
            .stored()
            .into_info(),
        ON_LOSS.point("On losing the master").labels(&on_loss).runs_on(ignore..=ignore).stored().into_info(),
        LOSS_DELAY.point("Extra delay on losing the master").unit("s").runs_on(1..=u16::MAX).stored().into_info(),
    ];
    for Slots { name, count, numbers, .. } in [&DATA_OUT, &DATA_IN] {
        points.push(count.point(&format!("{name} slots")).range(1..=10).stored().staged().into_info());
        for (slot, number) in (1..).zip(numbers) {
            points.push(number.point(&format!("{name} {slot}")).stored().staged().into_info());
        }
    }
    points
}
