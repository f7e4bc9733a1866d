//! Visits every state that the authority can reach, and checks each transition against the rules.
//!
//! Two hosts have two connections each, any of which may carry cyclic data or requests, and each also sends
//! unconnected requests. Any event may follow any other, whether or not a bus, a profile or a drive would produce it.
//! The rules are written against a history of the events, and the authority's public answers.

#![allow(clippy::panic)]

use driveport_authority::{
    Authority, Change, Channel, Condition, Event, Gate, Meddling, Path, Scope, Sender, Standing, StartKind, Step, Wish,
};
use driveport_sdk::{Loss, Master};
use rustc_hash::FxHashSet;

const HOSTS: [u32; 2] = [1, 2];
/// The authority only passes the kind of a loss on, so one stands for all. Each way of reporting one is tried.
const LOSS: Loss = Loss::IoTimeout;

fn channels(host: u32) -> [Channel; 2] {
    [1, 2].map(|number| Channel(u64::from(host) * 10 + number))
}

fn bus_events() -> Vec<Event> {
    let mut events = vec![
        Event::Lost(LOSS),
        Event::Abandoned(LOSS),
        Event::Hold(Some(LOSS)),
        Event::Hold(None),
        Event::DelayOver,
        Event::DriveSettled,
        Event::Suspend,
        Event::Resume,
    ];
    for host in HOSTS {
        let mut paths = vec![Path::Timed, Path::Unwatched, Path::Unsupervisable];
        for channel in channels(host) {
            paths.push(Path::Connection(channel));
            events.extend([
                Event::Claim { host, channel },
                Event::Command { sender: Sender { host, path: Path::Cyclic(channel) }, scope: Scope::Output },
                Event::Idle { channel, keeps_control: false },
                Event::Idle { channel, keeps_control: true },
                Event::Interrupted(channel, LOSS),
                Event::Closed(channel, LOSS),
            ]);
        }
        for path in paths {
            let scopes = [Scope::Reference, Scope::Word, Scope::Output];
            events.extend(scopes.map(|scope| Event::Command { sender: Sender { host, path }, scope }));
        }
    }
    events
}

fn steps(start: StartKind) -> Vec<Event> {
    use Condition::*;
    let mut steps = Vec::new();
    for drive in [Absent, Faulted, Elsewhere, NotReady, Obeying] {
        for wish in [Wish::Stop, Wish::Halt, Wish::Run] {
            for meddling in [Meddling::None, Meddling::Restored, Meddling::Altered] {
                for bits in 0..16 {
                    let change = Change { raised: bits & 1, lowered: bits >> 1 & 1 };
                    let (is_running, has_say) = (bits & 4 != 0, bits & 8 != 0);
                    steps.push(Event::Step(Step { start, wish, change, meddling, drive, is_running, has_say }));
                }
            }
        }
    }
    steps
}

/// How far a loss has come, by the events alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Progress {
    Delayed,
    Due,
    Told,
}

/// What the rules need to remember.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct History {
    /// The host whose command the next step follows.
    speaker: Option<u32>,
    /// The host that has changed its command since the last fault, loss, idle, local control, lost drive or restart.
    fresh: Option<u32>,
    /// The host whose start is in force.
    starter: Option<u32>,
    /// A loss that has yet to take effect, with the host that can still ride through it.
    owed: Option<(Progress, Option<u32>)>,
    is_held: bool,
    is_suspended: bool,
}

struct Transition {
    before: Authority,
    event: Event,
    after: Authority,
}

impl Transition {
    fn is_refused(&self) -> bool {
        match self.event {
            Event::Claim { host, channel } => self.before.may_claim(host, channel).is_err(),
            Event::Command { sender, scope } => self.before.standing(sender, scope).is_err(),
            _ => false,
        }
    }

    /// Whether the event is the loss of the master that had the drive.
    fn loses_the_master(&self) -> bool {
        let Some(master) = self.before.sender() else { return false };
        match self.event {
            Event::Lost(_) | Event::Abandoned(_) | Event::Hold(Some(_)) => true,
            Event::Interrupted(channel, _) | Event::Closed(channel, _) => master.channel() == Some(channel),
            Event::Idle { channel, keeps_control } => {
                self.before.owner() == Some(channel) && !(keeps_control && master.path == Path::Cyclic(channel))
            }
            _ => false,
        }
    }

    fn starts(&self) -> bool {
        self.after.gate().passes_start() && !self.before.gate().passes_start()
    }

    fn host(&self) -> Option<u32> {
        self.after.sender().map(|sender| sender.host)
    }
}

impl History {
    fn follow(&mut self, t: &Transition) {
        let goes_idle = t.after.is_idle();
        if t.loses_the_master() || goes_idle {
            self.fresh = None;
        }
        if t.loses_the_master() && t.before.has_controller() && self.owed.is_none() && !t.before.loss_is_due() {
            self.owed = Some((Progress::Delayed, t.before.sender().map(|sender| sender.host)));
        }
        match (t.event, &mut self.owed) {
            (Event::Abandoned(_), Some((_, host))) => *host = None,
            (Event::DelayOver, Some((progress @ Progress::Delayed, _))) => *progress = Progress::Due,
            (Event::Step(_), Some((progress @ Progress::Due, _))) => *progress = Progress::Told,
            (Event::DriveSettled, Some((Progress::Told, _))) => self.owed = None,
            _ => {}
        }
        match t.event {
            Event::Command { sender, .. } => self.follow_command(t, sender),
            Event::Step(step) => self.follow_step(t, step),
            Event::Hold(loss) => self.is_held = loss.is_some(),
            Event::Suspend | Event::Resume => {
                self.is_suspended = matches!(t.event, Event::Suspend);
                self.fresh = None;
            }
            _ => {}
        }
    }

    fn follow_command(&mut self, t: &Transition, sender: Sender) {
        self.speaker = Some(sender.host);
        match self.owed {
            Some((_, Some(host))) if t.host() == Some(host) && !t.after.loss_is_due() => self.owed = None,
            // Another has come, so the delay serves nobody.
            Some((Progress::Delayed, _)) if t.host().is_some() => self.owed = Some((Progress::Due, None)),
            Some((progress, _)) if t.host().is_some() => self.owed = Some((progress, None)),
            _ => {}
        }
        // A start that has come through a loss is as good as a fresh one.
        if t.before.is_running_on() && !t.after.is_running_on() {
            self.fresh = self.starter;
        }
    }

    fn follow_step(&mut self, t: &Transition, step: Step) {
        let speaker = self.speaker.take().filter(|_| step.change != Change::default());
        if step.drive != Condition::Obeying {
            self.fresh = None;
        } else if speaker.is_some() && speaker == t.host() && !self.is_suspended && !t.after.is_idle() {
            self.fresh = speaker;
        }
    }
}

fn rule(holds: bool, words: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(words) }
}

/// Rule 2, and "a start needs a permit".
fn check_start(t: &Transition, history: &History) -> Result<(), &'static str> {
    let passes = t.after.gate().passes_start();
    rule(!(passes && history.is_suspended), "a start passes while the adapter is suspended")?;
    if let Event::Step(step) = t.event {
        rule(!passes || step.wish != Wish::Stop, "a start stays in force although the profile stops")?;
        rule(!passes || step.drive != Condition::Absent, "a start stays in force without the drive")?;
        let is_obeyed = step.drive == Condition::Obeying;
        rule(!passes || is_obeyed || step.start == StartKind::Level, "a start outlasts a fault or local control")?;
        rule(!t.after.is_running_on() || (is_obeyed && step.is_running), "a dead master's start waits in the drive")?;
    }
    if !t.starts() {
        return Ok(());
    }
    let Event::Step(step) = t.event else { return Err("a start that the profile has not asked for") };
    let sender = t.after.sender().ok_or("a start without a master")?;
    rule(sender.path != Path::Unsupervisable, "a start from a master that cannot be supervised")?;
    rule(!history.is_held && !t.after.is_idle(), "a start while the master is held lost or idle")?;
    rule(history.owed.is_none() && !t.after.loss_is_due(), "a start before the last loss has taken effect")?;
    rule(step.start == StartKind::Level || history.fresh == Some(sender.host), "a start that is not fresh")
}

/// Rule 1, and "looking is not controlling".
fn check_loss(t: &Transition, history: &History) -> Result<(), &'static str> {
    match history.owed {
        Some((Progress::Delayed, _)) => rule(t.after.loss_is_delayed(), "a loss is forgotten during its delay")?,
        Some(_) => rule(t.after.loss_is_due(), "a loss does not reach the drive")?,
        None => rule(!t.after.loss_is_delayed(), "a delay with no loss")?,
    }
    let was_lost = t.before.loss_is_due() || t.before.loss_is_delayed();
    let is_lost = t.after.loss_is_due() || t.after.loss_is_delayed();
    rule(was_lost || !is_lost || (t.loses_the_master() && t.before.has_controller()), "a loss with no cause")?;
    rule(!t.loses_the_master() || t.after.sender().is_none(), "a lost master still has the drive")?;
    rule(!t.after.is_running_on() || is_lost || t.after.is_idle(), "the motor runs on, and no loss says so")?;
    let is_supervised = t.after.has_controller() || t.after.is_running_on();
    rule(!t.after.gate().passes_start() || is_supervised, "the motor runs for a master that would not be missed")?;
    if let Event::Step(Step { has_say, .. }) = t.event {
        let is_concerned = has_say || t.after.has_permit() || t.after.gate().passes_start() || is_lost;
        rule(is_concerned || !t.after.has_controller(), "a master with no say is the controller")?;
        rule(!has_say || t.after.sender().is_none() || t.after.has_controller(), "a master with a say is not")?;
    }
    Ok(())
}

/// Rule 6, and "commands die with their controller".
fn check_control(t: &Transition, history: &History) -> Result<(), &'static str> {
    if t.after.gate().passes_start() && !t.after.is_running_on() {
        rule(history.starter == t.host(), "another host has taken over a running motor")?;
    }
    let Event::Command { sender, scope } = t.event else { return Ok(()) };
    let is_first_host = t.before.sender().is_some_and(|first| first.host == sender.host);
    let is_watched = t.before.sender().is_some_and(|first| first.path != Path::Unwatched);
    rule(is_first_host || !(t.before.has_controller() && is_watched), "two hosts command the drive")?;
    rule(!t.after.is_running_on() || t.after.gate() == Gate::Frozen, "a newcomer can steer a motor that runs on")?;
    let has_taken_over = t.after.sender() == Some(sender) && t.before.sender() != Some(sender);
    let had_a_master = t.before.has_controller() && !is_first_host;
    rule(!(has_taken_over && scope == Scope::Reference && had_a_master), "a reference takes the drive over")
}

/// Once a motor runs on and its connections have gone, any host that can be supervised may stop it.
fn check_stop(authority: Authority) -> Result<(), &'static str> {
    let is_deserted = authority.sender().is_none() && authority.owner().is_none();
    let may_stop = |host| authority.standing(Sender { host, path: Path::Timed }, Scope::Word).is_ok();
    rule(!is_deserted || HOSTS.into_iter().all(may_stop), "a successor is refused")
}

/// From any state, a PLC that connects afresh can start the motor.
fn check_recovery(mut authority: Authority, start: StartKind) -> Result<(), &'static str> {
    let step = |wish, raised| {
        let change = Change { raised, lowered: 0 };
        let (drive, meddling) = (Condition::Obeying, Meddling::None);
        Event::Step(Step { start, wish, change, meddling, drive, is_running: false, has_say: true })
    };
    let channel = channels(1)[0];
    let data = Event::Command { sender: Sender { host: 1, path: Path::Cyclic(channel) }, scope: Scope::Output };
    let closing = HOSTS.into_iter().flat_map(channels).map(|channel| Event::Closed(channel, LOSS));
    let settling = [Event::Lost(LOSS), Event::Hold(None), Event::Resume, Event::DelayOver, step(Wish::Stop, 0)];
    let starting = [Event::Claim { host: 1, channel }, data, step(Wish::Stop, 0), data, step(Wish::Run, 1)];
    for event in closing.chain(settling).chain([Event::DriveSettled]).chain(starting) {
        authority.handle(event);
    }
    rule(authority.gate() == Gate::Open && authority.master() == Master::Online, "the drive is stuck")
}

/// Prints the number of the authority's states, and of the transitions that were checked.
fn explore(start: StartKind) {
    let events = [bus_events(), steps(start)].concat();
    let first = (Authority::default(), History::default());
    let mut seen = FxHashSet::from_iter([first]);
    let mut unvisited = vec![first];
    while let Some((before, past)) = unvisited.pop() {
        let fail = |words, event: Option<&Event>| -> ! { panic!("{words}\n{before:#?}\n{past:?}\n{event:?}") };
        check_stop(before).and(check_recovery(before, start)).unwrap_or_else(|words| fail(words, None));
        let mut last = (before, past);
        for event in &events {
            let mut t = Transition { before, event: *event, after: before };
            t.after.handle(*event);
            if t.is_refused() {
                rule(t.after == before, "a refusal changes the state").unwrap_or_else(|words| fail(words, Some(event)));
                continue;
            }
            let mut history = past;
            history.follow(&t);
            if t.starts() {
                history.starter = t.host();
            }
            history.starter = history.starter.filter(|_| t.after.gate().passes_start());
            let checks = check_start(&t, &history).and(check_loss(&t, &history)).and(check_control(&t, &history));
            checks.unwrap_or_else(|words| fail(words, Some(event)));
            let next = (t.after, history);
            if next != last && seen.insert(next) {
                unvisited.push(next);
            }
            last = next;
        }
    }
    let states: FxHashSet<Authority> = seen.iter().map(|state| state.0).collect();
    let standings = |standing| {
        let has = |event: &Event| match *event {
            Event::Command { sender, scope } => {
                states.iter().any(|state| state.standing(sender, scope) == Ok(standing))
            }
            _ => false,
        };
        events.iter().any(has)
    };
    use Standing::*;
    assert!([Controller, Heir, Newcomer, Assistant, Bystander].into_iter().all(standings), "the search is not vacuous");
    println!("{start:?}: {} states, {} transitions", states.len(), seen.len() * events.len());
}

#[test]
fn every_state_of_a_profile_with_an_edge_start_keeps_the_rules() {
    explore(StartKind::Edge);
}

#[test]
fn every_state_of_a_profile_with_a_level_start_keeps_the_rules() {
    explore(StartKind::Level);
}
