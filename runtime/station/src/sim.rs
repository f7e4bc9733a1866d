//! What a test may do to a simulated drive.

use clap::{Subcommand, ValueEnum};
use driveport_device::DriveLink;
use driveport_keys::written::number;
use driveport_sdk::Percent;
use driveport_sim::SimulatedDrive;
use serde::{Deserialize, Serialize};

use crate::refused::Refused;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Switch {
    On,
    Off,
}

#[derive(Clone, Debug, Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "action")]
pub enum Action {
    /// Trip the drive
    Fault {
        /// The fault's number, name or code in the drive map, such as 1, overcurrent or 2310h
        fault: String,
    },
    /// Reset a fault at the drive's own panel
    Reset,
    /// Raise an alarm, or clear them all
    Alarm {
        /// As for a fault, or "off"
        alarm: String,
    },
    /// Set the load
    Load {
        /// The load's torque, as a percentage of the motor's nominal torque
        #[arg(value_parser = finite)]
        percent: f64,
    },
    /// Give control to the drive's panel, or take it back
    Local { switch: Switch },
    /// Switch the mains
    Mains { switch: Switch },
    /// Cut or mend the link between adapter and drive
    Link { switch: Switch },
}

impl Action {
    pub fn apply(&self, drive: &mut SimulatedDrive) -> Result<(), Refused> {
        match *self {
            Self::Fault { ref fault } => _ = drive.inject_fault(find_fault(drive, fault)?),
            Self::Reset => drive.reset_fault().then_some(()).ok_or_else(fault_came_back)?,
            Self::Alarm { ref alarm } if alarm.eq_ignore_ascii_case("off") => {
                drive.change_world(|world| world.alarms.clear())
            }
            Self::Alarm { ref alarm } => {
                let number = find_fault(drive, alarm)?;
                drive.change_world(|world| {
                    world.alarms.retain(|&active| active != number);
                    world.alarms.push(number);
                });
            }
            Self::Load { percent: percent @ 0.0..=1000.0 } => drive.change_world(|world| world.load = Percent(percent)),
            Self::Load { percent } => {
                return Err(Refused::Usage(format!("the load cannot be {percent}; allowed: 0 to 1000")));
            }
            Self::Local { switch } => drive.change_world(|world| world.local = switch == Switch::On),
            Self::Mains { switch } => drive.change_world(|world| world.mains = switch == Switch::On),
            Self::Link { switch } => drive.change_world(|world| world.link = switch == Switch::On),
        }
        Ok(())
    }
}

pub(crate) fn fault_came_back() -> Refused {
    Refused::Failed("the fault came back, since its cause remains; `driveport status` names it".into())
}

/// The request travels as JSON, which has no NaN or infinity.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_finite()).ok_or("give a number")
}

fn find_fault(drive: &SimulatedDrive, text: &str) -> Result<u16, Refused> {
    let faults = &drive.table().faults;
    let given = number(text);
    let named =
        faults.iter().find(|fault| given == Some(fault.number.into()) || fault.name.eq_ignore_ascii_case(text.trim()));
    let found = named.or_else(|| faults.iter().find(|fault| given == Some(fault.code.into())));
    found.map(|fault| fault.number).ok_or_else(|| {
        let known: Vec<_> = faults.iter().map(|fault| format!("{} {}", fault.number, fault.name)).collect();
        Refused::Usage(format!("the drive has no fault {text:?}; it has {}", known.join(", ")))
    })
}
