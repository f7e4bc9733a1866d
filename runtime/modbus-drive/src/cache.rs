//! The registers that are polled, in as few requests as they fit.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rustc_hash::FxHashMap;

/// How often a register is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pace {
    /// In every cycle.
    Cycle,
    /// In turn with the other measured or mapped values.
    Signal,
    /// In turn with the other settings. These are shown only once a whole round has found them unchanged, since one
    /// can decide the unit of another.
    Setting,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub registers: Range<u16>,
    pub pace: Pace,
}

/// How a round of the settings was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Round {
    /// A block in each turn, so a second round must confirm any change.
    InTurns,
    /// All together, so they need no second round.
    InOneGo,
}

#[derive(Debug, Default)]
pub struct Cache {
    /// Each value, by its first register.
    wanted: BTreeMap<u16, Block>,
    /// Values that the drive refused to give together with their neighbours.
    alone: BTreeSet<u16>,
    /// Values that it refused to give at all.
    absent: BTreeSet<u16>,
    shown: FxHashMap<u16, u16>,
    /// The settings as they were last read.
    settings: FxHashMap<u16, u16>,
    /// Whether a setting has changed in the present round.
    unsteady: bool,
    /// Set by whatever may change a shown value.
    pub touched: bool,
}

impl Cache {
    pub fn want(&mut self, registers: Range<u16>, pace: Pace) {
        let block = self.wanted.entry(registers.start).or_insert(Block { registers: registers.clone(), pace });
        block.pace = block.pace.min(pace);
        block.registers.end = block.registers.end.max(registers.end);
    }

    pub fn want_no_signals(&mut self) {
        self.wanted.retain(|_, block| block.pace != Pace::Signal);
    }

    /// Asks again for what the drive has refused.
    pub fn retry_absent(&mut self) {
        self.absent.clear();
    }

    pub fn forget_measurements(&mut self) {
        self.touched = true;
        self.shown.clone_from(&self.settings);
    }

    /// The requests that read everything of one pace. A signal next to a value of the cycle is read with that.
    pub fn blocks(&self, pace: Pace, most: u16) -> Vec<Block> {
        let mut blocks: Vec<Block> = Vec::new();
        for next in self.wanted.values().filter(|block| !self.absent.contains(&block.registers.start)) {
            let joins = |last: &&mut Block| {
                last.registers.end == next.registers.start
                    && next.registers.end - last.registers.start <= most
                    && (last.pace == Pace::Setting) == (next.pace == Pace::Setting)
                    && !self.alone.contains(&last.registers.start)
                    && !self.alone.contains(&next.registers.start)
            };
            match blocks.last_mut().filter(joins) {
                Some(last) => {
                    last.registers.end = next.registers.end;
                    last.pace = last.pace.min(next.pace);
                }
                None => blocks.push(next.clone()),
            }
        }
        blocks.retain(|block| block.pace == pace);
        blocks
    }

    /// Takes the drive's refusal of a block, and gives the smaller ones to try in its place.
    pub fn refused(&mut self, block: &Block) -> Vec<Block> {
        let parts: Vec<Block> = self.wanted.range(block.registers.clone()).map(|(_, part)| part.clone()).collect();
        if parts.len() <= 1 {
            self.touched = true;
            self.absent.insert(block.registers.start);
            self.shown.retain(|register, _| !block.registers.contains(register));
            self.settings.retain(|register, _| !block.registers.contains(register));
            return Vec::new();
        }
        self.alone.extend(parts.iter().map(|part| part.registers.start));
        parts
    }

    pub fn read(&mut self, block: &Block, values: &[u16]) {
        for (register, &value) in block.registers.clone().zip(values) {
            match block.pace {
                Pace::Setting => self.unsteady |= self.settings.insert(register, value) != Some(value),
                _ => self.touched |= self.shown.insert(register, value) != Some(value),
            }
        }
    }

    /// Takes values that the drive has accepted.
    pub fn written(&mut self, first: u16, values: &[u16]) {
        for (register, &value) in (first..=u16::MAX).zip(values) {
            self.touched |= self.shown.get(&register).is_some_and(|&known| known != value);
            for map in [&mut self.shown, &mut self.settings] {
                map.entry(register).and_modify(|known| *known = value);
            }
        }
    }

    /// Ends a round of the settings. Returns whether they were steady, and so are now shown.
    pub fn end_round(&mut self, round: Round) -> bool {
        let steady = !self.unsteady || round == Round::InOneGo;
        self.unsteady = false;
        if steady {
            self.touched = true;
            self.shown.extend(&self.settings);
        }
        steady
    }

    pub fn get(&self, registers: Range<u16>) -> Option<impl DoubleEndedIterator<Item = u16>> {
        let values = registers.clone().filter_map(|register| self.shown.get(&register).copied());
        (values.clone().count() == registers.len()).then_some(values)
    }
}
