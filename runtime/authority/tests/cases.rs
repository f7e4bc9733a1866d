//! What the authority allows. explore.rs proves what it never allows, which one that refused everything would pass.

use driveport_authority::{
    Authority, Cause, Change, Channel, Condition, Event, Gate, Meddling, Path, Scope, Sender, Standing, StartKind,
    Step, Wish,
};
use driveport_sdk::{Loss, Master, Refusal};

const IO: Channel = Channel(1);
const PLC: Sender = Sender { host: 1, path: Path::Cyclic(IO) };
const PLC_CLASS_3: Sender = Sender { host: 1, path: Path::Connection(Channel(2)) };
const PLC_TIMED: Sender = Sender { host: 1, path: Path::Timed };
const PLC_UNWATCHED: Sender = Sender { host: 1, path: Path::Unwatched };
const PLC_UNSUPERVISABLE: Sender = Sender { host: 1, path: Path::Unsupervisable };
const OTHER: Sender = Sender { host: 2, path: Path::Timed };

const SAME: Change = Change { raised: 0, lowered: 0 };
const RAISE: Change = Change { raised: 1, lowered: 0 };
const LOWER: Change = Change { raised: 0, lowered: 1 };
const SWAP: Change = Change { raised: 1, lowered: 1 };

/// A step in which a healthy drive stands, and the profile wants it so.
const STANDING: Step = Step {
    start: StartKind::Edge,
    wish: Wish::Stop,
    change: SAME,
    meddling: Meddling::None,
    drive: Condition::Obeying,
    is_running: false,
    has_say: true,
};
const STARTING: Step = Step { wish: Wish::Run, ..STANDING };
const RUNNING: Step = Step { is_running: true, ..STARTING };

#[derive(Clone, Copy, Default)]
struct Case(Authority);

impl Case {
    fn on(mut self, event: Event) -> Self {
        self.0.handle(event);
        self
    }

    fn step(self, step: Step) -> Self {
        self.on(Event::Step(step))
    }

    fn command(self, sender: Sender, change: Change, step: Step) -> Self {
        self.on(Event::Command { sender, scope: Scope::Output }).step(Step { change, ..step })
    }

    fn ready(sender: Sender) -> Self {
        let claimed =
            if sender == PLC { Self::default().on(Event::Claim { host: 1, channel: IO }) } else { Self::default() };
        claimed.command(sender, SAME, STANDING)
    }

    fn running(sender: Sender) -> Self {
        Self::ready(sender).command(sender, RAISE, STARTING).step(RUNNING)
    }

    /// The loss has taken effect, and the motor runs on.
    fn running_on(sender: Sender) -> Self {
        let lost = Self::running(sender).on(Event::Lost(Loss::IoTimeout)).on(Event::Closed(IO, Loss::IoTimeout));
        lost.on(Event::DelayOver).step(RUNNING).on(Event::DriveSettled)
    }

    fn starts(self) -> bool {
        self.0.gate() == Gate::Open
    }

    fn standing(self, sender: Sender, scope: Scope) -> Result<Standing, Refusal> {
        self.0.standing(sender, scope)
    }
}

#[test]
fn a_changed_command_starts_the_motor_at_once_or_later() {
    let ready = Case::ready(PLC);
    assert!(!ready.command(PLC, SAME, STARTING).starts());
    assert!(ready.command(PLC, RAISE, STARTING).starts());
    assert!(ready.command(PLC, LOWER, STARTING).starts(), "as when Run2 falls while Run1 is set");

    let offered = ready.command(PLC, RAISE, STANDING);
    assert!(offered.0.has_permit() && !ready.0.has_permit());
    assert!(offered.command(PLC, LOWER, STANDING).step(STARTING).starts(), "as after a push button and a horn");
    assert!(!ready.command(PLC, LOWER, STANDING).step(STARTING).starts());
}

#[test]
fn no_command_is_fresh_while_the_profile_keeps_asking() {
    let withheld = Case::ready(PLC).step(STARTING);
    assert_eq!((withheld.0.withheld_start(), Case::ready(PLC).0.withheld_start()), (Some(Cause::NoController), None));
    assert!(!withheld.command(PLC, RAISE, STARTING).starts());
    assert!(withheld.command(PLC, LOWER, STANDING).command(PLC, RAISE, STARTING).starts());
}

#[test]
fn each_cause_withdraws_the_permit_and_is_named() {
    let causes = [
        (Step { drive: Condition::Absent, ..RUNNING }, Cause::DriveLost),
        (Step { drive: Condition::Faulted, ..RUNNING }, Cause::Fault),
        (Step { drive: Condition::Elsewhere, ..RUNNING }, Cause::OtherPlace),
        (Step { drive: Condition::NotReady, ..RUNNING }, Cause::NotReady),
        (STARTING, Cause::DriveStopped),
        (Step { change: LOWER, ..STANDING }, Cause::Stopped),
    ];
    for (step, cause) in causes {
        let after = Case::running(PLC).command(PLC, step.change, step).step(STARTING);
        assert_eq!(after.0.withheld_start(), Some(cause));
    }
}

#[test]
fn a_drive_may_be_slow_to_start_and_may_stand_while_halted() {
    assert!(Case::ready(PLC).command(PLC, RAISE, STARTING).step(STARTING).step(STARTING).starts());
    assert!(Case::running(PLC).step(Step { wish: Wish::Halt, ..STANDING }).step(STARTING).starts());
}

#[test]
fn a_stop_that_the_profile_chooses_keeps_the_permit() {
    let meddled = Step { meddling: Meddling::Restored, ..STARTING };
    let resting = Case::running(PLC).step(STANDING).step(STANDING);
    assert!(!resting.starts() && resting.step(STARTING).starts() && resting.step(meddled).starts());
    assert!(Case::running(PLC).command(PLC, RAISE, STANDING).step(meddled).starts());

    // After the master has lowered a bit, only a profile that nobody has meddled with may go on.
    for doubtful in [resting.command(PLC, LOWER, STANDING), Case::running(PLC).command(PLC, SWAP, STANDING)] {
        assert!(doubtful.step(STARTING).starts());
        assert_eq!(doubtful.step(meddled).0.withheld_start(), Some(Cause::Meddled));
    }
}

#[test]
fn a_level_start_waits_only_for_a_lost_drive_or_a_meddler() {
    let level = |step: Step| Step { start: StartKind::Level, ..step };
    let ready = Case::ready(PLC);
    assert!(ready.step(level(Step { drive: Condition::Faulted, ..STARTING })).starts());
    assert!(ready.step(level(Step { meddling: Meddling::Restored, ..STARTING })).starts());
    assert!(ready.step(level(STARTING)).step(level(Step { meddling: Meddling::Altered, ..RUNNING })).starts());
    for bad in [Step { drive: Condition::Absent, ..STARTING }, Step { meddling: Meddling::Altered, ..STARTING }] {
        let locked = ready.step(level(bad)).step(level(STARTING));
        assert!(!locked.starts() && locked.step(level(STANDING)).step(level(STARTING)).starts());
    }
    assert!(Case::default().step(level(STARTING)).command(PLC_TIMED, SAME, level(STARTING)).starts());
}

#[test]
fn the_controllers_own_host_rides_through_a_loss_by_saying_enough() {
    let cases = [
        (PLC, PLC_TIMED, Scope::Output, Standing::Heir),
        (PLC, PLC_TIMED, Scope::Word, Standing::Newcomer),
        (PLC, PLC_TIMED, Scope::Reference, Standing::Bystander),
        (PLC, PLC_UNSUPERVISABLE, Scope::Output, Standing::Bystander),
        (PLC, OTHER, Scope::Output, Standing::Newcomer),
        (PLC_CLASS_3, PLC_TIMED, Scope::Word, Standing::Heir),
        (PLC_CLASS_3, PLC_TIMED, Scope::Reference, Standing::Bystander),
        (PLC_TIMED, PLC_TIMED, Scope::Reference, Standing::Heir),
    ];
    for (lost, sender, scope, standing) in cases {
        let case = Case::running(lost).on(Event::Lost(Loss::Idle)).on(Event::Closed(IO, Loss::IoClosed));
        assert_eq!((case.0.master(), case.0.awaited_host()), (Master::Lost(Loss::Idle), Some(1)));
        assert_eq!(case.standing(sender, scope), Ok(standing), "{lost:?}, {sender:?}, {scope:?}");
        let after = case.on(Event::Command { sender, scope });
        assert_eq!(after.0.gate(), if standing == Standing::Heir { Gate::Open } else { Gate::Frozen });
    }
}

#[test]
fn once_the_loss_has_taken_effect_even_the_same_host_is_a_successor() {
    let deserted = Case::running_on(PLC_TIMED);
    assert_eq!((deserted.0.gate(), deserted.0.awaited_host()), (Gate::Open, None));
    assert_eq!(deserted.standing(PLC_TIMED, Scope::Reference), Ok(Standing::Newcomer));
    assert_eq!(deserted.standing(OTHER, Scope::Reference), Ok(Standing::Bystander));

    let succeeded = deserted.command(PLC_TIMED, RAISE, RUNNING);
    assert_eq!((succeeded.0.gate(), succeeded.0.master()), (Gate::Frozen, Master::Online));
    assert_eq!(succeeded.standing(OTHER, Scope::Word), Err(Refusal::OtherMaster));
    assert_eq!(succeeded.on(Event::Lost(Loss::Heartbeat)).0.master(), Master::Lost(Loss::Heartbeat));
    assert!(succeeded.command(PLC_TIMED, LOWER, STANDING).command(PLC_TIMED, RAISE, STARTING).starts());
}

#[test]
fn a_master_that_nothing_watches_holds_the_drive_only_while_its_start_stands() {
    assert_eq!(Case::running(PLC_UNWATCHED).standing(OTHER, Scope::Word), Err(Refusal::OtherMaster));
    let succeeding = Case::running_on(PLC).command(PLC_UNWATCHED, SAME, RUNNING);
    for case in [Case::ready(PLC_UNWATCHED), succeeding] {
        assert_eq!(case.standing(OTHER, Scope::Word), Ok(Standing::Newcomer));
        assert_eq!(case.standing(OTHER, Scope::Reference), Ok(Standing::Bystander));
    }
}

#[test]
fn a_master_with_no_say_holds_nobody_off() {
    let watching = Case::default().command(PLC_TIMED, SAME, Step { has_say: false, ..STANDING });
    assert_eq!(watching.standing(OTHER, Scope::Reference), Ok(Standing::Newcomer));
    assert_eq!(watching.on(Event::Lost(Loss::ExplicitTimeout)).0.master(), Master::Absent);
}

#[test]
fn a_second_connection_of_the_same_host_assists_or_carries_on() {
    let cases = [
        (Case::ready(PLC), PLC_CLASS_3, Scope::Word, Standing::Assistant),
        (Case::running(PLC_TIMED), PLC_CLASS_3, Scope::Word, Standing::Assistant),
        (Case::ready(PLC_TIMED), PLC_CLASS_3, Scope::Word, Standing::Heir),
        (Case::ready(PLC_TIMED), PLC_CLASS_3, Scope::Reference, Standing::Assistant),
        (Case::ready(PLC_CLASS_3), PLC_UNSUPERVISABLE, Scope::Word, Standing::Assistant),
        (Case::running(PLC_TIMED).on(Event::Claim { host: 1, channel: IO }), PLC, Scope::Output, Standing::Heir),
    ];
    for (case, sender, scope, standing) in cases {
        assert_eq!(case.standing(sender, scope), Ok(standing), "{sender:?}, {scope:?}");
    }
    assert!(Case::ready(PLC).command(PLC_CLASS_3, RAISE, STARTING).starts(), "cyclic data supervises the host");
    assert!(!Case::ready(PLC_CLASS_3).command(PLC_UNSUPERVISABLE, RAISE, STARTING).starts());
    assert!(!Case::ready(PLC_CLASS_3).command(PLC_UNSUPERVISABLE, LOWER, STARTING).starts());
    assert!(!Case::running(PLC_TIMED).command(PLC_CLASS_3, LOWER, STANDING).step(STARTING).starts());
}

#[test]
fn first_data_does_not_finish_a_start_that_a_request_began() {
    let offered = Case::ready(PLC_TIMED).command(PLC_TIMED, RAISE, STANDING);
    assert!(offered.command(PLC_TIMED, SAME, STARTING).starts());
    assert!(!offered.on(Event::Claim { host: 1, channel: IO }).command(PLC, SAME, STARTING).starts());
    assert!(!offered.command(PLC_CLASS_3, SAME, STARTING).starts());
    assert!(Case::ready(PLC).command(PLC, RAISE, STANDING).command(PLC, SAME, STARTING).starts());
}

#[test]
fn one_connection_has_the_outputs_and_its_data_follows_on_until_a_break() {
    let claimed = Case::default().on(Event::Claim { host: 1, channel: IO });
    assert_eq!((claimed.0.owner(), claimed.0.is_streaming()), (Some(IO), false));
    assert_eq!([claimed.0.may_claim(1, Channel(9)), claimed.0.may_command(2)], [Err(Refusal::OtherMaster); 2]);
    assert_eq!(
        claimed.standing(Sender { host: 1, path: Path::Cyclic(Channel(9)) }, Scope::Output),
        Err(Refusal::OtherMaster)
    );

    let streaming = Case::ready(PLC);
    assert!(streaming.0.is_streaming() && streaming.on(Event::Claim { host: 1, channel: IO }).0.is_streaming());
    assert!(!streaming.on(Event::Lost(Loss::BusOff)).0.is_streaming());
    assert!(!streaming.on(Event::Hold(Some(Loss::BusOff))).command(PLC, SAME, STANDING).0.is_streaming());
    let timed_out = streaming.on(Event::Interrupted(IO, Loss::IoTimeout));
    assert_eq!((timed_out.0.owner(), timed_out.0.may_command(2)), (Some(IO), Ok(())));
    assert_eq!(timed_out.on(Event::Claim { host: 1, channel: IO }).0.may_command(2), Err(Refusal::OtherMaster));
    assert_eq!(streaming.on(Event::Closed(Channel(9), Loss::IoClosed)).0, streaming.0);
}

#[test]
fn an_idle_owner_that_keeps_control_leaves_the_motor_running_and_takes_it_up_again() {
    let idle = Case::running(PLC).on(Event::Idle { channel: IO, keeps_control: true }).step(RUNNING);
    assert!(idle.starts() && idle.0.is_idle() && !idle.0.loss_is_delayed());
    assert_eq!(idle.standing(PLC_CLASS_3, Scope::Word), Ok(Standing::Bystander));
    assert!(idle.command(PLC, SAME, RUNNING).step(STANDING).step(STARTING).starts());
}

#[test]
fn anyone_is_a_newcomer_to_a_vacant_drive() {
    for sender in [PLC_TIMED, PLC_UNSUPERVISABLE] {
        assert_eq!(Authority::default().standing(sender, Scope::Reference), Ok(Standing::Newcomer));
    }
}

#[test]
fn only_a_controller_with_no_timeout_is_unwatched() {
    let is_unwatched = [PLC_UNWATCHED, PLC_TIMED].map(|sender| Case::running(sender).0.has_unwatched_controller());
    assert_eq!(is_unwatched, [true, false]);
}

#[test]
fn another_connection_of_the_host_cannot_finish_a_start() {
    let offered = Case::ready(PLC_CLASS_3).command(PLC_CLASS_3, RAISE, STANDING);
    let after = |scope| offered.on(Event::Command { sender: PLC_UNSUPERVISABLE, scope }).step(STARTING).0.gate();
    assert_eq!([after(Scope::Word), after(Scope::Reference)], [Gate::NoStart, Gate::Open]);
}
