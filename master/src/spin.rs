//! Turns a motor for a while, and stops it whatever happens.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

/// How long the drive has for each change of state, and for slowing down.
const STATE_PATIENCE: Duration = Duration::from_secs(5);
const STOP_PATIENCE: Duration = Duration::from_secs(60);

/// The high bytes of the DRIVECOM codes that a lost master leaves behind.
const COMMUNICATION_FAULTS: [u16; 2] = [0x75, 0x81];

/// What to ask of the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Get ready, without starting.
    Prepare,
    /// Reset a fault.
    Reset,
    /// Run at this many rpm.
    Run(i16),
    /// Ramp to a stop.
    Stop,
}

/// What the drive says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Feedback {
    /// Its speed.
    pub rpm: f64,
    /// Whether it is powering the motor.
    pub running: bool,
    /// Whether it has a fault.
    pub faulted: bool,
}

/// A drive under supervised control: if this program dies, the drive notices.
pub trait Motor {
    /// Does one cycle, which takes some 20 ms.
    fn exchange(&mut self, order: Order) -> Result<Feedback>;

    /// The DRIVECOM code of the fault.
    fn fault_code(&mut self) -> Result<u16>;

    /// Gives up control.
    fn release(&mut self) -> Result<()>;
}

/// What to do.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// The speed.
    pub rpm: i16,
    /// How long to command it.
    pub duration: Duration,
    /// Whether to reset any fault, and not only one that a lost master has left behind.
    pub reset: bool,
}

/// Follows the plan. `show` sees each cycle, and returns false to stop early.
pub fn spin(motor: &mut dyn Motor, plan: Plan, mut show: impl FnMut(Order, Feedback) -> bool) -> Result<()> {
    let ran = run(motor, plan, &mut show);
    let stopped = repeat_until(motor, Order::Stop, STOP_PATIENCE, |feedback| {
        show(Order::Stop, feedback);
        !feedback.running
    });
    let released = motor.release();
    match ran.and(stopped)? {
        Some(_) => released,
        None => bail!("the motor is still slowing down"),
    }
}

fn repeat_until(
    motor: &mut dyn Motor,
    order: Order,
    limit: Duration,
    mut done: impl FnMut(Feedback) -> bool,
) -> Result<Option<Feedback>> {
    let start = Instant::now();
    while start.elapsed() < limit {
        let feedback = motor.exchange(order)?;
        if done(feedback) {
            return Ok(Some(feedback));
        }
    }
    Ok(None)
}

fn run(motor: &mut dyn Motor, plan: Plan, show: &mut impl FnMut(Order, Feedback) -> bool) -> Result<()> {
    let prepare = |motor: &mut dyn Motor| (0..5).try_fold(Feedback::default(), |_, _| motor.exchange(Order::Prepare));
    if prepare(motor)?.faulted {
        let code = motor.fault_code()?;
        if !plan.reset && !COMMUNICATION_FAULTS.contains(&(code >> 8)) {
            bail!("the drive has fault {code:04X}h; remove its cause, then add --reset");
        }
        if repeat_until(motor, Order::Reset, STATE_PATIENCE, |feedback| !feedback.faulted)?.is_none() {
            bail!("fault {code:04X}h does not reset");
        }
        prepare(motor)?;
    }
    let order = Order::Run(plan.rpm);
    let mut has_run = false;
    if !show(Order::Prepare, Feedback::default()) {
        return Ok(());
    }
    let ended = repeat_until(motor, order, plan.duration, |feedback| {
        has_run |= feedback.running;
        !show(order, feedback) || feedback.faulted
    })?;
    match ended {
        Some(Feedback { faulted: true, .. }) => bail!("the drive tripped with fault {:04X}h", motor.fault_code()?),
        None if !has_run => bail!("the drive did not start; `driveport status` says why"),
        _ => Ok(()),
    }
}
