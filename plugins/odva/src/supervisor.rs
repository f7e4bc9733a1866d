//! The Control Supervisor's state machine and its run/stop event matrix.

use driveport_sdk::Status;

/// The State attribute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Startup = 1,
    NotReady = 2,
    Ready = 3,
    Enabled = 4,
    Stopping = 5,
    FaultStop = 6,
    Faulted = 7,
}

pub const TRANSITIONS: [(u8, u8, &str); 11] = [
    (State::Startup as u8, State::NotReady as u8, "initialised"),
    (State::NotReady as u8, State::Ready as u8, "mains on"),
    (State::Ready as u8, State::NotReady as u8, "mains off"),
    (State::Ready as u8, State::Enabled as u8, "a run bit rises"),
    (State::Ready as u8, State::Faulted as u8, "fault"),
    (State::Enabled as u8, State::Stopping as u8, "run bits 0"),
    (State::Enabled as u8, State::FaultStop as u8, "fault"),
    (State::Stopping as u8, State::Enabled as u8, "a run bit rises"),
    (State::Stopping as u8, State::Ready as u8, "stopped"),
    (State::FaultStop as u8, State::Faulted as u8, "stopped"),
    (State::Faulted as u8, State::Ready as u8, "FaultRst rises"),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    #[default]
    Forward,
    Reverse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trigger {
    Stop,
    Run(Direction),
    NoAction,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RunBits {
    pub run1: bool,
    pub run2: bool,
}

/// The run/stop event matrix, for Run1 and Run2 before and after a write.
fn trigger(before: RunBits, after: RunBits) -> Trigger {
    match (after.run1, after.run2) {
        (false, false) => Trigger::Stop,
        (true, false) if before != after => Trigger::Run(Direction::Forward),
        (false, true) if before != after => Trigger::Run(Direction::Reverse),
        _ => Trigger::NoAction,
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Inputs {
    pub run: RunBits,
    pub net_ctrl: bool,
    /// Whether the host permits a start.
    pub may_start: bool,
    pub status: Status,
}

/// How the network's run command stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum RunCommand {
    #[default]
    Absent,
    /// Only a run event leads here.
    InForce,
    /// It has ended, and the drive is still slowing down from it.
    WindingDown,
}

#[derive(Debug, Default)]
pub struct Supervisor {
    state: State,
    last_run: RunBits,
    command: RunCommand,
    direction: Direction,
}

impl Supervisor {
    pub fn state(&self) -> State {
        self.state
    }

    /// The direction to run in, while the network commands it.
    pub fn run(&self) -> Option<Direction> {
        (self.command == RunCommand::InForce).then_some(self.direction)
    }

    /// The direction last commanded.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    pub fn step(&mut self, Inputs { run, net_ctrl, may_start, status }: Inputs) {
        let running = status.contains(Status::RUNNING);
        let ready = status.contains(Status::READY | Status::ENABLED);
        let faulted = status.contains(Status::FAULT);
        let can_run = net_ctrl && may_start && ready && !faulted;
        let event = if can_run { trigger(self.last_run, run) } else { Trigger::Stop };
        self.last_run = run;
        if let Trigger::Run(direction) = event {
            self.direction = direction;
        }
        self.command = match (self.command, event) {
            (_, Trigger::Run(_)) | (RunCommand::InForce, Trigger::NoAction) => RunCommand::InForce,
            (RunCommand::InForce | RunCommand::WindingDown, _) if running => RunCommand::WindingDown,
            _ => RunCommand::Absent,
        };

        self.state = if faulted {
            if running { State::FaultStop } else { State::Faulted }
        } else {
            match self.command {
                RunCommand::InForce => State::Enabled,
                RunCommand::WindingDown => State::Stopping,
                // Another control location is running it.
                RunCommand::Absent if running => State::Enabled,
                RunCommand::Absent if ready => State::Ready,
                RunCommand::Absent => State::NotReady,
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const READY: Status = Status::READY.union(Status::ENABLED).union(Status::REQ_CTL);
    const RUNNING: Status = READY.union(Status::RUNNING);

    fn step(supervisor: &mut Supervisor, run1: u8, run2: u8, status: Status) -> State {
        let run = RunBits { run1: run1 == 1, run2: run2 == 1 };
        supervisor.step(Inputs { run, net_ctrl: true, may_start: true, status });
        supervisor.state()
    }

    #[test]
    fn the_run_stop_matrix() {
        use {Direction::*, Trigger::*};
        // OPTE7 manual, Table 29.
        let rows = [
            ((0, 0), (0, 0), Stop),
            ((0, 0), (1, 0), Run(Forward)),
            ((0, 0), (0, 1), Run(Reverse)),
            ((0, 0), (1, 1), NoAction),
            ((1, 1), (1, 1), NoAction),
            ((1, 1), (0, 1), Run(Reverse)),
            ((1, 1), (1, 0), Run(Forward)),
        ];
        let bits = |(run1, run2)| RunBits { run1: run1 == 1, run2: run2 == 1 };
        for (before, after, event) in rows {
            assert_eq!(trigger(bits(before), bits(after)), event, "{before:?} to {after:?}");
        }
    }

    #[test]
    fn a_run_passes_through_enabled_and_stopping() {
        let s = &mut Supervisor::default();
        assert_eq!(step(s, 0, 0, Status::empty()), State::NotReady);
        assert_eq!(step(s, 0, 0, READY), State::Ready);
        assert_eq!(step(s, 1, 0, READY), State::Enabled);
        assert_eq!(step(s, 1, 0, RUNNING), State::Enabled);
        assert_eq!(step(s, 0, 0, RUNNING), State::Stopping);
        assert_eq!(step(s, 0, 1, RUNNING), State::Enabled);
        assert_eq!(step(s, 0, 0, RUNNING), State::Stopping);
        assert_eq!(step(s, 0, 0, READY), State::Ready);
    }

    #[test]
    fn a_fault_stops_and_its_reset_does_not_restart() {
        let s = &mut Supervisor::default();
        step(s, 1, 0, READY);
        assert_eq!(step(s, 1, 0, Status::FAULT | Status::RUNNING), State::FaultStop);
        assert_eq!(step(s, 1, 0, Status::FAULT), State::Faulted);
        assert_eq!(step(s, 1, 0, READY), State::Ready);
        assert_eq!(s.run(), None);
    }

    #[test]
    fn a_withdrawn_permit_ends_the_run_command() {
        let s = &mut Supervisor::default();
        step(s, 1, 0, READY);
        step(s, 1, 0, RUNNING);
        s.step(Inputs { run: RunBits { run1: true, run2: false }, net_ctrl: true, may_start: false, status: READY });
        assert_eq!(s.state(), State::Ready);
        assert_eq!(step(s, 1, 0, READY), State::Ready);
    }
}
