//! Works out, before anything is erased, how a write will get its room.

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv};
use super::program::Live;
use crate::IndexEntry;
use crate::change::Changes;
use crate::layout::MAX_FRAME;
use crate::log::{Head, Leaving, Log};

/// The heads to open for one write, which goes into the last of them.
pub(super) struct Plan {
    /// Whether the head must first be replaced, because it cannot be made firm where it is.
    replaces_head: bool,
    /// How many of the oldest sectors must then be compacted, only to get at a later one.
    rounds: u32,
    pub last: Leaving,
}

/// Whether a plan may use the sectors that stand by for worn ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Spares {
    Take,
    Leave,
}

impl Plan {
    /// The sectors that leave the log next, and whether this is the last step.
    pub fn next_step(&mut self, log: Log) -> (Leaving, bool) {
        if core::mem::take(&mut self.replaces_head) {
            (Leaving::HEAD, false)
        } else if self.rounds > 0 {
            self.rounds -= 1;
            (Leaving::oldest(1, log), false)
        } else {
            (self.last, true)
        }
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Whether the head is firm, or a repeat of its last commit can make it so.
    pub(super) fn can_keep_head(&self) -> bool {
        self.head == Head::Firm || self.has_room(self.shape().frame_size(&self.last_commit))
    }

    /// Whether a write that takes `size` bytes of flash can be appended.
    pub(super) fn can_append(&self, size: u32) -> bool {
        // The first write after a mount follows a repeat. It also leaves room for its own, or a
        // device that writes once in each boot would have to replace every head that it fills.
        let repeats = self.shape().frame_size(&self.last_commit) + size.min(MAX_FRAME);
        self.has_room(if self.head == Head::Firm { size } else { size + repeats })
    }

    /// Whether a new head, with these sectors `leaving`, uses up a spare sector.
    pub(super) fn takes_spare(&self, leaving: Leaving) -> bool {
        leaving.count == 0 && self.log.sectors >= self.shape().usual_log_sectors()
    }

    fn has_room(&self, size: u32) -> bool {
        self.head != Head::Closed && size <= self.shape().room_after(self.log.end)
    }

    /// How to open a head that holds `changes`, which take `size` bytes. `None` if the store is full.
    pub(super) async fn plan(
        &mut self,
        changes: &Changes<'_>,
        size: u32,
        spares: Spares,
    ) -> Io<Option<Plan>, F> {
        let (shape, log) = (self.shape(), self.log);
        let capacity = shape.sector_capacity();
        let mut plan =
            Plan { replaces_head: !self.can_keep_head(), rounds: 0, last: Leaving::NONE };
        let mut live = Live { sectors: Leaving::HEAD, includes_removals: true, except: changes };
        // A head that would start with less than a quarter of its room free is not worth an erase,
        // so long as the log can take another sector.
        let ample = size + capacity / 4;
        if plan.replaces_head
            && (size == 0 || self.copy_live(live, None).await? + ample <= capacity)
        {
            return Ok(Some(Plan { replaces_head: false, rounds: 0, last: Leaving::HEAD }));
        }
        if log.sectors < shape.usual_log_sectors() {
            return Ok(Some(plan));
        }
        let can_grow = log.sectors < shape.max_log_sectors() && spares == Spares::Take;
        // Each sector will be the oldest when its turn comes, so its removals hide nothing.
        live.includes_removals = false;
        for rounds in 0..log.sectors {
            live.sectors.depth = log.sectors - 1 - rounds;
            let taken = self.copy_live(live, None).await?;
            if taken + if can_grow { ample } else { size } > capacity {
                continue;
            }
            let mut count = 1;
            if rounds == 0 && log.sectors > shape.usual_log_sectors() {
                // The shortage may be over, and then a spare sector is given back.
                live.sectors.depth -= 1;
                count +=
                    u32::from(taken + size + self.copy_live(live, None).await? <= capacity / 2);
            }
            let replaces_head = plan.replaces_head && log.sectors > 1;
            plan = Plan { replaces_head, rounds, last: Leaving::oldest(count, log) };
            return Ok(Some(plan));
        }
        Ok(can_grow.then_some(plan))
    }
}
