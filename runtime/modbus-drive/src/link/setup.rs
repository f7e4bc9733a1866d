//! Checks the drive's settings against its drive map, and says what is wrong with them.

use driveport_device::{LossReaction, Role};

use super::ModbusDrive;
use crate::Importance;
use crate::scaling::Scaling;

impl ModbusDrive {
    /// Takes the scaling from the drive's settings, and checks them. Returns whether the drive can be used.
    pub(crate) fn review_setup(&mut self) -> bool {
        let mut problems = Vec::new();
        let mut usable = true;
        self.has_watchdog = true;
        self.missing_watchdog = None;
        for check in &self.registers.setup {
            let number = check.number;
            let value = self.value(check.number);
            let is_allowed = value.is_some_and(|value| check.allowed.contains(&value));
            let is_watchdog = check.importance == Importance::Watchdog;
            // A map may allow a reaction that keeps the motor turning, for those who want that. It is still no watchdog.
            let reaction = self.table.with_role(Role::LossAction).filter(|row| row.number == number).zip(value);
            let runs_on = reaction
                .and_then(|(row, value)| row.loss_reaction(value))
                .is_some_and(|reaction| reaction != LossReaction::Trips);
            if is_allowed && !runs_on {
                continue;
            }
            usable &= is_allowed || check.importance != Importance::Required;
            self.has_watchdog &= is_allowed || !is_watchdog;
            let mut found = value.map_or("cannot be read".into(), |value| format!("is {value}"));
            if is_watchdog || runs_on {
                self.missing_watchdog = Some((number, value));
                found += ", so the motor would run on if driveport or the line failed";
            }
            let usual = check.allowed.first().copied().unwrap_or(0);
            problems.push(format!("{number} {found}; set it to {usual}, {}", check.meaning));
        }
        match Scaling::read(&self.table, self.registers.ref1, |number| self.value(number)) {
            Ok(scaling) => {
                // A change of control mode changes the unit of what is waiting to be sent, and of the last report.
                let old = std::mem::replace(&mut self.scaling, scaling);
                self.commands.convert_ref1(|value| scaling.convert(value, &old));
                if let Some(report) = &mut self.report {
                    report.act1 = scaling.convert(report.act1, &old);
                }
            }
            Err(quantity) => {
                let holders = self.table.holders().filter(|&(held, ..)| held == quantity);
                let names: Vec<_> = holders.map(|(.., row)| format!("{} {}", row.number, row.name)).collect();
                problems.push(format!(
                    "speeds cannot be scaled without {quantity:?} ({}); check the motor data and the drive map",
                    names.join(", ")
                ));
                usable = false;
            }
        }
        self.replace_problems(problems);
        usable
    }

    /// Replaces the problems, and logs those that are new.
    pub(crate) fn replace_problems(&mut self, problems: Vec<String>) {
        for problem in problems.iter().filter(|problem| !self.problems.contains(problem)) {
            tracing::warn!("drive: {problem}");
        }
        self.problems = problems;
    }
}
