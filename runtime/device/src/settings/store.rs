//! What is on disk, and the changes on their way there. The device's owner does the writing.
//!
//! A change waits, is written together with whatever else was waiting, and is then settled. Only a settled change is
//! committed. One that is withdrawn after its write has begun is taken off the disk again.

use std::collections::{BTreeMap, VecDeque};

use driveport_sdk::{Refusal, Value};

use crate::Ticket;

/// Stored values by key. Keys that no present plugin knows are kept as they are.
pub type Stored = BTreeMap<String, Value>;

/// How a write of the stored values ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    /// They are on disk.
    Yes,
    /// The disk has what it had before.
    No,
    /// It failed so late that the disk may have either.
    Perhaps,
}

/// One edit of the stored values.
#[derive(Clone, Debug)]
pub(crate) enum Edit {
    Set(String, Value),
    Remove(String),
    /// Removes every key with this prefix.
    RemoveSection(&'static str),
    /// Removes every other key.
    KeepOnlySection(&'static str),
}

fn apply(edits: &[Edit], values: &mut Stored) {
    for edit in edits {
        match edit {
            Edit::Set(key, value) => _ = values.insert(key.clone(), value.clone()),
            Edit::Remove(key) => _ = values.remove(key),
            Edit::RemoveSection(prefix) => values.retain(|key, _| !key.starts_with(prefix)),
            Edit::KeepOnlySection(prefix) => values.retain(|key, _| key.starts_with(prefix)),
        }
    }
}

/// Edits that stand or fall together, with the `effect` that they have once they are on disk.
#[derive(Debug)]
pub(crate) struct Transaction<T> {
    pub ticket: Ticket,
    pub edits: Vec<Edit>,
    pub effect: T,
}

/// How the disk compares with the committed values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Disk {
    Same,
    /// It may differ, so it is written again at once.
    Differs,
    /// Writing it again has failed too. The next change, or [`Store::retry`], makes another try.
    StillDiffers,
}

#[derive(Debug)]
struct Write<T> {
    transactions: Vec<Transaction<T>>,
    disk_before: Disk,
    /// Whether it holds a change that has since been withdrawn.
    is_regretted: bool,
}

#[derive(Debug)]
pub(crate) struct Store<T> {
    committed: Stored,
    disk: Disk,
    waiting: Vec<Transaction<T>>,
    write: Option<Write<T>>,
    settled: VecDeque<(Transaction<T>, Result<(), Refusal>)>,
}

impl<T> Store<T> {
    pub fn new(committed: Stored) -> Self {
        Self { committed, disk: Disk::Same, waiting: Vec::new(), write: None, settled: VecDeque::new() }
    }

    pub fn values(&self) -> &Stored {
        &self.committed
    }

    /// Begins a change. One that the disk already has needs no write: a master that repeats itself must not wear it out.
    pub fn propose(&mut self, transaction: Transaction<T>) {
        let is_quiet = self.disk == Disk::Same && self.write.is_none() && self.open().next().is_none();
        if is_quiet && self.with([&transaction]) == self.committed {
            self.settled.push_back((transaction, Ok(())));
        } else {
            self.waiting.push(transaction);
        }
    }

    /// The changes that have been neither committed nor refused, the oldest first.
    pub fn open(&self) -> impl Iterator<Item = &Transaction<T>> {
        let being_written = self.write.iter().flat_map(|write| &write.transactions);
        self.settled.iter().map(|(transaction, _)| transaction).chain(being_written).chain(&self.waiting)
    }

    /// Makes sure that a change which has not settled never takes effect.
    pub fn withdraw(&mut self, ticket: Ticket) {
        self.waiting.retain(|transaction| transaction.ticket != ticket);
        if let Some(write) = &mut self.write
            && let Some(index) = write.transactions.iter().position(|transaction| transaction.ticket == ticket)
        {
            write.transactions.remove(index);
            write.is_regretted = true;
        }
    }

    /// Records what has already happened elsewhere, and so cannot be refused.
    pub fn record(&mut self, edits: &[Edit]) {
        let before = self.committed.clone();
        apply(edits, &mut self.committed);
        if self.committed != before {
            self.disk = Disk::Differs;
        }
    }

    /// The values to write next, if a write is due and none is under way.
    pub fn begin_write(&mut self) -> Option<Stored> {
        let is_due = !self.waiting.is_empty() || self.disk == Disk::Differs;
        if !is_due || self.write.is_some() || self.has_settled() {
            return None;
        }
        let values = self.with(&self.waiting);
        let transactions = std::mem::take(&mut self.waiting);
        self.write = Some(Write { transactions, disk_before: self.disk, is_regretted: false });
        self.disk = Disk::Same;
        Some(values)
    }

    /// Makes a write due, if the disk may hold what it should not.
    pub fn retry(&mut self) {
        if self.disk == Disk::StillDiffers {
            self.disk = Disk::Differs;
        }
    }

    /// Whether the write under way had better not be finished.
    pub fn is_write_regretted(&self) -> bool {
        self.write.as_ref().is_some_and(|write| write.is_regretted)
    }

    pub fn end_write(&mut self, written: Written) {
        let Some(write) = self.write.take() else { return };
        let had_changes = write.is_regretted || !write.transactions.is_empty();
        let disk = match written {
            Written::Yes if write.is_regretted => Disk::Differs,
            Written::Yes => Disk::Same,
            Written::Perhaps if had_changes => Disk::Differs,
            Written::No if write.disk_before == Disk::Same => Disk::Same,
            Written::Perhaps | Written::No => Disk::StillDiffers,
        };
        // Something may have been recorded meanwhile.
        if self.disk == Disk::Same {
            self.disk = disk;
        }
        let result = if written == Written::Yes { Ok(()) } else { Err(Refusal::StoreFailed) };
        self.settled.extend(write.transactions.into_iter().map(|transaction| (transaction, result)));
    }

    pub fn has_settled(&self) -> bool {
        !self.settled.is_empty()
    }

    /// The next change whose write has ended. One that is on disk must go to [`Self::commit`] or [`Self::take_back`].
    pub fn next_settled(&mut self) -> Option<(Transaction<T>, Result<(), Refusal>)> {
        self.settled.pop_front()
    }

    pub fn commit(&mut self, transaction: Transaction<T>) -> T {
        apply(&transaction.edits, &mut self.committed);
        transaction.effect
    }

    /// Takes a settled change off the disk again.
    pub fn take_back(&mut self) {
        self.disk = Disk::Differs;
    }

    fn with<'a>(&'a self, transactions: impl IntoIterator<Item = &'a Transaction<T>>) -> Stored {
        let mut values = self.committed.clone();
        for transaction in transactions {
            apply(&transaction.edits, &mut values);
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gain(value: i64) -> Stored {
        Stored::from([("gain".into(), value.into())])
    }

    fn set_gain(store: &mut Store<()>, ticket: u64, value: i64) {
        let edits = vec![Edit::Set("gain".into(), value.into())];
        store.propose(Transaction { ticket: Ticket(ticket), edits, effect: () });
    }

    /// Commits what is on disk, and gives each settled change's ticket and whether it was.
    fn settle(store: &mut Store<()>) -> Vec<(u64, bool)> {
        let mut results = Vec::new();
        while let Some((transaction, result)) = store.next_settled() {
            results.push((transaction.ticket.0, result.is_ok()));
            if result.is_ok() {
                store.commit(transaction);
            }
        }
        results
    }

    #[test]
    fn a_repeated_change_waits_for_the_disk_like_the_first() {
        let store = &mut Store::new(gain(1));
        set_gain(store, 1, 2);
        assert_eq!(store.begin_write(), Some(gain(2)));
        set_gain(store, 2, 2);
        assert_eq!((settle(store), store.begin_write(), store.values()), (vec![], None, &gain(1)));
        store.end_write(Written::Yes);
        assert_eq!((settle(store), store.values()), (vec![(1, true)], &gain(2)));
    }

    #[test]
    fn what_the_disk_has_is_not_written_again() {
        let store = &mut Store::new(gain(1));
        set_gain(store, 1, 1);
        assert_eq!((settle(store), store.begin_write()), (vec![(1, true)], None));
    }

    #[test]
    fn a_failed_change_is_in_no_later_write() {
        let store = &mut Store::new(gain(1));
        set_gain(store, 1, 2);
        store.begin_write();
        store.end_write(Written::No);
        assert_eq!((settle(store), store.begin_write(), store.values()), (vec![(1, false)], None, &gain(1)));
    }

    #[test]
    fn a_withdrawn_change_that_reached_the_disk_is_taken_off_it() {
        let store = &mut Store::new(gain(1));
        set_gain(store, 1, 2);
        store.begin_write();
        store.withdraw(Ticket(1));
        assert!(store.is_write_regretted());
        store.end_write(Written::Yes);
        assert_eq!((settle(store), store.begin_write()), (vec![], Some(gain(1))));
    }

    #[test]
    fn a_disk_in_doubt_is_written_once_more_and_then_on_demand() {
        let store = &mut Store::new(gain(1));
        set_gain(store, 1, 2);
        store.begin_write();
        store.end_write(Written::Perhaps);
        assert_eq!((settle(store), store.begin_write()), (vec![(1, false)], Some(gain(1))));
        store.end_write(Written::No);
        assert_eq!(store.begin_write(), None);
        store.retry();
        assert_eq!(store.begin_write(), Some(gain(1)));
        store.end_write(Written::No);
        set_gain(store, 2, 1);
        assert_eq!((settle(store), store.begin_write()), (vec![], Some(gain(1))));
    }
}
