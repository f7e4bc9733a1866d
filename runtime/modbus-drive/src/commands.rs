//! The control words that the drive has yet to hear. The line is slower than the master, but a stop or a reset that
//! lasts for one packet must still arrive.

use std::collections::VecDeque;

use driveport_sdk::{Command, Control};

const CAPACITY: usize = 4;

#[derive(Debug)]
pub struct Commands {
    latest: Command,
    /// Each change of the control word, oldest first. The stops come before the starts.
    waiting: VecDeque<Command>,
    /// The last one that the drive has acknowledged.
    heard: Command,
    /// Whether a start has gone out since the drive last acknowledged a stop.
    may_run: bool,
    /// Whether that stop is due even in silence.
    owes_stop: bool,
}

fn word(command: &Command) -> (Control, Option<u32>) {
    (command.control, command.own_words.map(|own| own.word))
}

impl Commands {
    pub fn new() -> Self {
        Self {
            latest: Command::STOP,
            waiting: VecDeque::with_capacity(CAPACITY + 1),
            heard: Command::STOP,
            may_run: false,
            owes_stop: false,
        }
    }

    pub fn push(&mut self, command: Command) {
        let is_same_word = word(&self.latest) == word(&command);
        self.latest = command;
        if is_same_word {
            return;
        }
        if !command.control.starts() {
            self.waiting.retain(|waiting| !waiting.control.starts());
        }
        let is_alike = |last: &mut Command| last.control.starts() == command.control.starts();
        if self.waiting.len() >= CAPACITY {
            self.waiting.pop_back_if(is_alike);
        }
        self.waiting.push_back(command);
    }

    /// Whether a stop, or a new way of stopping, is waiting.
    pub fn is_urgent(&self) -> bool {
        let differs = |stop: &Command| (stop.control ^ self.heard.control).intersects(Control::STOP_MODES);
        self.waiting.iter().any(|waiting| !waiting.control.starts() && (self.may_run || differs(waiting)))
    }

    pub fn convert_ref1(&mut self, convert: impl Fn(i32) -> i32) {
        for command in self.waiting.iter_mut().chain([&mut self.latest]) {
            command.ref1 = convert(command.ref1);
        }
    }

    pub fn may_run(&self) -> bool {
        self.may_run
    }

    pub fn insist_on_stop(&mut self) {
        self.owes_stop = self.may_run;
    }

    pub fn owes_stop(&self) -> bool {
        self.owes_stop
    }

    /// The next control word to send, with the latest references.
    pub fn next(&mut self) -> Command {
        let mut command = self.waiting.front().copied().unwrap_or(self.latest);
        if command.control.starts() {
            command.ref1 = self.latest.ref1;
            command.ref2 = self.latest.ref2;
            self.may_run = true;
            if let Some(own) = &mut command.own_words
                && let Some(latest) = self.latest.own_words
            {
                own.value = latest.value;
            }
        }
        command
    }

    pub fn heard(&mut self, command: Command) {
        self.waiting.pop_front_if(|front| word(front) == word(&command));
        self.heard = command;
        self.may_run = command.control.starts();
        self.owes_stop &= self.may_run;
    }
}
