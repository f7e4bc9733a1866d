//! What the controller itself has sent.
//!
//! The host does not know which bit of a profile is its run bit, and any plugin may write any point. So the ledger keeps
//! the controller's own value of each control point. From that it tells a changed command from a repeated one, notices
//! a change that a plugin made, and clears what a departed controller left behind. Nothing here allocates.

use crate::{Change, Meddling};

/// What a control point is to the start of the motor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A single bit that may be a run bit.
    Flag,
    /// A word that may hold a run bit.
    Word,
    /// A speed or the like, which outlives the controller.
    Reference,
}

/// One control point.
#[derive(Clone, Copy, Debug)]
pub struct ControlPoint {
    /// Its place in the table of values.
    pub index: usize,
    /// What it is to the start of the motor.
    pub role: Role,
    /// Its value when nobody has written it.
    pub default: i64,
    /// Its bits that give the drive to the fieldbus. They outlive the controller.
    pub control_place: i64,
}

/// How a value was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    /// By a request for that one point, which is a command even if it is the sender's first.
    Alone,
    /// As part of an output. A sender's first output shows a state, and is no change.
    InOutput,
}

/// What has been seen to start the motor in this profile.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Starter {
    #[default]
    Unknown,
    Word,
    /// It ran with every word at zero, as a fan does that has only a speed.
    Reference,
}

#[derive(Clone, Copy, Debug)]
struct Line {
    point: ControlPoint,
    /// What the controller last sent, and how.
    sent: Option<(i64, Written)>,
    /// What an earlier controller last sent, until the present one sends anything.
    left: Option<i64>,
    /// The value when the profile last had it.
    seen: i64,
    /// The bits that the controller has changed, and the profile has yet to see.
    unseen: i64,
    /// The bits that a plugin has changed from what the controller sent, and that are still so.
    altered: i64,
}

impl Line {
    fn is_word(&self) -> bool {
        self.point.role != Role::Reference
    }

    /// What any controller last sent for a bit or a word.
    fn last_sent(&self) -> Option<i64> {
        self.sent.map(|(sent, _)| sent).or(self.left).filter(|_| self.is_word())
    }
}

/// The controller's own values of one profile's control points.
#[derive(Clone, Debug, Default)]
pub struct Ledger {
    lines: Vec<Line>,
    starter: Starter,
    change: Change,
    has_new_reference: bool,
    meddling: Meddling,
}

impl Ledger {
    /// A ledger for these points.
    pub fn new(points: impl IntoIterator<Item = ControlPoint>) -> Self {
        let line =
            |point: ControlPoint| Line { point, sent: None, left: None, seen: point.default, unseen: 0, altered: 0 };
        Self { lines: points.into_iter().map(line).collect(), ..Self::default() }
    }

    /// Whether a point is only a reference. In a profile that has no words, its references stand for them.
    pub fn is_reference(&self, index: usize) -> bool {
        let is_reference = self.lines.iter().any(|line| line.point.index == index && !line.is_word());
        is_reference && self.lines.iter().any(Line::is_word)
    }

    /// Whether the controller asks for the drive: it has sent more than references, and has set a bit for that if the
    /// profile has one.
    pub fn asks_for_drive(&self, values: &[i64]) -> bool {
        let mut requests = self.lines.iter().map(|line| line.point).filter(|point| point.control_place != 0);
        let is_set =
            |point: ControlPoint| values.get(point.index).is_some_and(|value| value & point.control_place != 0);
        let has_asked = requests.clone().next().is_none() || requests.any(is_set);
        has_asked && self.lines.iter().any(|line| line.sent.is_some() && !self.is_reference(line.point.index))
    }

    /// Records a value that the controller has sent.
    pub fn record(&mut self, index: usize, value: i64, written: Written) {
        let Some(line) = self.lines.iter_mut().find(|line| line.point.index == index) else { return };
        let left = line.left.take();
        let before = match line.sent.replace((value, written)) {
            Some((before, _)) => before,
            // A master that only repeats the bit or word from before the loss has not changed its command.
            None if written == Written::Alone && left != Some(value) => line.seen,
            None => {
                line.unseen = value ^ line.seen;
                return;
            }
        };
        if line.is_word() {
            line.unseen |= value ^ before;
            self.change.raised = self.change.raised.saturating_add((value & !before).count_ones());
            self.change.lowered = self.change.lowered.saturating_add((before & !value).count_ones());
        } else {
            self.has_new_reference |= value != before;
        }
    }

    /// Records a call of a control service, which could be a start or a stop.
    pub fn record_service(&mut self) {
        self.change = Change { raised: 1, lowered: 1 };
    }

    /// Looks for meddling. Call it just before the profile's plugin gets the values.
    pub fn before_profile(&mut self, values: &[i64]) {
        for line in self.lines.iter_mut().filter(|line| line.is_word()) {
            let Some(&value) = values.get(line.point.index) else { continue };
            let changed = value ^ std::mem::replace(&mut line.seen, value);
            let Some((sent, _)) = line.sent else { continue };
            let not_as_sent = value ^ sent;
            line.altered = (line.altered | changed) & not_as_sent;
            if line.altered != 0 {
                self.meddling = Meddling::Altered;
            } else if changed & !line.unseen != 0 {
                self.meddling = self.meddling.max(Meddling::Restored);
            }
            line.unseen &= not_as_sent;
        }
    }

    /// Takes the profile's own changes, which are no meddling. Call it just after its plugin has had the values.
    pub fn after_profile(&mut self, values: &[i64]) {
        for line in &mut self.lines {
            let Some(&value) = values.get(line.point.index) else { continue };
            let is_changed = std::mem::replace(&mut line.seen, value) != value;
            // A profile may clear a bit once it has acted on it. The same request is then a command again.
            if let Some((sent, Written::Alone)) = line.sent.as_mut().filter(|_| is_changed) {
                *sent = value;
            }
        }
    }

    /// What has happened since [`Self::clear_news`].
    pub fn news(&self) -> (Change, Meddling) {
        let mut change = self.change;
        // Beside a bit that is held, a new reference is no new start.
        if self.has_new_reference && self.starter != Starter::Word && !self.holds_a_bit() {
            change.raised = 1;
        }
        (change, self.meddling)
    }

    /// Begins a new step.
    pub fn clear_news(&mut self) {
        self.change = Change::default();
        self.has_new_reference = false;
        self.meddling = Meddling::None;
    }

    /// Learns from a start whether it takes a word in this profile.
    pub fn note_start(&mut self) {
        self.starter = if self.holds_a_bit() { Starter::Word } else { Starter::Reference };
    }

    fn holds_a_bit(&self) -> bool {
        self.lines.iter().any(|line| line.is_word() && line.sent.is_some_and(|(sent, _)| sent != 0))
    }

    /// Forgets what was sent, so that the next output is a first one.
    pub fn forget(&mut self) {
        for line in &mut self.lines {
            line.left = line.last_sent();
            line.sent = None;
            line.altered = 0;
        }
    }

    /// Remembers what was sent before a restart, so that repeating it is no change. `earlier` has the same table of
    /// values.
    pub fn follow(&mut self, earlier: &Self) {
        for line in &mut self.lines {
            line.left = earlier.lines.iter().find(|old| old.point.index == line.point.index).and_then(Line::last_sent);
        }
    }

    /// Clears what could start the motor, of the points that `is_due` picks by role, unless the present controller sent
    /// it. Returns whether a value changed.
    pub fn clear_inherited(&mut self, values: &mut [i64], is_due: impl Fn(Role) -> bool) -> bool {
        let mut is_changed = false;
        for line in self.lines.iter_mut().filter(|line| line.sent.is_none() && is_due(line.point.role)) {
            let ControlPoint { index, role, default, control_place } = line.point;
            let Some(value) = values.get_mut(index) else { continue };
            let cleared = (*value & control_place) | (default & !control_place);
            if *value == cleared || (role == Role::Reference && self.starter != Starter::Reference) {
                continue;
            }
            *value = cleared;
            is_changed = true;
        }
        is_changed
    }
}
