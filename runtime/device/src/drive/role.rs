//! What a drive's parameters and faults are for.

use driveport_sdk::Quantity;
use serde::de::IntoDeserializer;
use serde::de::value::Error;
use serde::{Deserialize, Serialize};

/// What a parameter is for. A drive map names it in snake case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// It holds a quantity that plugins see.
    #[serde(skip)]
    Quantity(Quantity),
    /// Where EXT1 takes start and stop from.
    StartSource,
    /// The same for EXT2.
    StartSource2,
    /// Whether the direction is fixed.
    Direction,
    /// What chooses between EXT1 and EXT2.
    Location,
    /// Where REF1 comes from.
    Ref1Source,
    /// Where REF2 comes from.
    Ref2Source,
    /// The lowest REF1.
    Ref1Min,
    /// The lowest REF2.
    Ref2Min,
    /// A torque reference that takes the place of REF2.
    TorqueReference,
    /// Where the run enable comes from.
    RunEnable,
    /// Where a fault reset comes from.
    ResetSource,
    /// Whether the motor ramps down or coasts.
    StopMode,
    /// The second acceleration time.
    AccelTime2,
    /// The second deceleration time.
    DecelTime2,
    /// The deceleration time of an emergency stop.
    EmergencyTime,
    /// How the drive reacts to a lost master.
    LossAction,
    /// How soon, in seconds.
    LossTime,
    /// The constant speed that it may then run at.
    LossSpeed,
    /// The speed above which it reports being over the limit.
    SupervisionSpeed,
    /// Writing it saves the parameters.
    Save,
    /// The analog input.
    AnalogInput,
    /// The power, as a share of nominal.
    PowerPercent,
    /// The number of the last fault.
    LastFault,
    /// The low half of the DCU control word.
    ControlWordLow,
    /// Its high half.
    ControlWordHigh,
    /// The low half of the DCU status word.
    StatusWordLow,
    /// Its high half.
    StatusWordHigh,
}

impl std::str::FromStr for Role {
    /// The names of all roles.
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let text = || IntoDeserializer::<Error>::into_deserializer(name);
        let expected = |error: Error| {
            error.to_string().split_once("one of ").map(|(_, names)| names.replace('`', "")).unwrap_or_default()
        };
        match (Quantity::deserialize(text()), Self::deserialize(text())) {
            (Ok(quantity), _) => Ok(Self::Quantity(quantity)),
            (_, Ok(role)) => Ok(role),
            (Err(quantities), Err(others)) => Err(format!("{}, {}", expected(quantities), expected(others))),
        }
    }
}

/// The event that a drive raises a fault for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FaultRole {
    /// It has lost its master.
    MasterLoss,
    /// The mains are off.
    MainsLoss,
}
