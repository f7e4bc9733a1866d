//! Drive parameters that cyclic data or a plugin reads and writes without waiting.

use super::{DriveLink, WatchSlot};

/// One of the [`Mirrors`], until they are cleared.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MirrorId(usize);

struct Mirror {
    number: u16,
    slot: WatchSlot,
    /// What was last sent as process data, so that only changes are.
    sent: Option<i64>,
}

#[derive(Default)]
pub(super) struct Mirrors(Vec<Mirror>);

impl Mirrors {
    /// The mirror of a parameter, made on first use.
    pub fn of(&mut self, number: u16, link: &mut dyn DriveLink) -> MirrorId {
        if let Some(index) = self.0.iter().position(|mirror| mirror.number == number) {
            return MirrorId(index);
        }
        self.0.push(Mirror { number, slot: link.watch(number), sent: None });
        MirrorId(self.0.len() - 1)
    }

    pub fn latest(&self, id: MirrorId, link: &dyn DriveLink) -> Option<i64> {
        link.latest(self.0.get(id.0)?.slot)
    }

    /// The parameter's number, if `value` differs from the last one sent to it.
    pub fn needs(&self, id: MirrorId, value: i64) -> Option<u16> {
        self.0.get(id.0).filter(|mirror| mirror.sent != Some(value)).map(|mirror| mirror.number)
    }

    pub fn send(&mut self, id: MirrorId, value: i64, link: &mut dyn DriveLink) {
        if let Some(mirror) = self.0.get_mut(id.0) {
            mirror.sent = Some(value);
            link.send(mirror.slot, value);
        }
    }

    /// Makes the next write of a parameter go out, changed or not.
    pub fn forget_sent(&mut self, id: MirrorId) {
        if let Some(mirror) = self.0.get_mut(id.0) {
            mirror.sent = None;
        }
    }

    pub fn forget_all_sent(&mut self) {
        for mirror in &mut self.0 {
            mirror.sent = None;
        }
    }
}
