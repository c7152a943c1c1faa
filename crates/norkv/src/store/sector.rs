//! Opens a new head. Compaction, `clear`, `format`, `import` and growth all come down to this.

use nor_hal::for_stores::{IoError, bytes, stuck};

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv};
use super::program::Live;
use crate::IndexEntry;
use crate::change::Changes;
use crate::layout::{Basis, Frame, HEADER_LEN, HEADERS_LEN, Header, Role};
use crate::log::{Head, Leaving, Log};

/// What a new head is opened for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// To hold the live entries of the sectors that leave the log.
    Compact,
    /// The same, and to take no appends.
    Seal,
    /// The same as `Compact`, and to forget that there was damage.
    ForgetDamage,
    /// To hold none of those entries.
    Clear,
}

/// A sector that is being filled, and is not yet part of the log.
pub(super) struct Draft {
    pub header: Header,
    /// Where its frames end.
    pub end: u32,
    /// Where the search for a free sector goes on, and how many more it may look at.
    next: u32,
    untried: u32,
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Opens a head in place of the sectors that are `leaving`, and writes `changes` with it.
    ///
    /// Unless the old head is firm, it must be among those sectors.
    pub(super) async fn open_head(
        &mut self,
        leaving: Leaving,
        changes: &Changes<'_>,
        purpose: Purpose,
    ) -> Io<(), F> {
        let mut draft = self.new_draft(leaving, purpose).await?;
        // The log takes a spare sector only if another one works, or it could never compact again.
        let mut must_try_one = self.takes_spare(leaving);
        loop {
            if !self.begin_sector(&mut draft).await? {
                return Err(IoError::Verify);
            }
            if core::mem::take(&mut must_try_one) {
                continue;
            }
            let guard = self.freshness.guard();
            let copied = if purpose == Purpose::Clear { Leaving::NONE } else { leaving };
            if stuck(self.fill_sector(&mut draft, copied, changes).await)? {
                self.freshness.finish(guard);
                return Ok(());
            }
            if self.refresh().await? {
                return Ok(());
            }
        }
    }

    /// Opens a head that is a copy of the present one, which settles whatever was in doubt there.
    pub(super) async fn replace_head(&mut self, purpose: Purpose) -> Io<(), F> {
        self.open_head(Leaving::HEAD, &Changes::NONE, purpose).await
    }

    pub(super) async fn new_draft(&mut self, leaving: Leaving, purpose: Purpose) -> Io<Draft, F> {
        // From here on a newer header may be on flash, which only another new sector can outrank.
        self.head = Head::Closed;
        let (shape, log) = (self.shape(), self.log);
        let staying = log.sectors - leaving.count;
        let previous = match (staying, leaving.depth) {
            (0, _) => 0,
            (_, 0) => self.end_of_sector(leaving.count).await?,
            _ => log.end,
        };
        let header = Header {
            sector: 0,
            origin: 0,
            shape,
            sequence: 0,
            log_sectors: staying + 1,
            previous,
            basis: Basis {
                len: if log.sectors == 0 { 0 } else { log.end - shape.sector_before(log.end) },
                sequence: log.sequence,
            },
            fell_back: self.fell_back && matches!(purpose, Purpose::Compact | Purpose::Seal),
            is_sealed: purpose == Purpose::Seal,
        };
        let sectors = bytes::quotient(self.span.len() as u32, shape.sector_size);
        // An unfinished sector goes first. It could still come to count, so it must be gone before
        // any sector that it leads to. A first format leaves the last sector to its notice.
        let (next, untried) = if log.sectors == 0 {
            (0, sectors.saturating_sub(1))
        } else {
            (self.newest_sector, sectors)
        };
        Ok(Draft { header, end: 0, next, untried })
    }

    /// Moves `draft` to the next free sector that takes an erase and header A. Returns `false` if
    /// it has tried them all.
    pub(super) async fn begin_sector(&mut self, draft: &mut Draft) -> Io<bool, F> {
        while draft.untried > 0 {
            draft.untried -= 1;
            let sector = if draft.next < self.span.end { draft.next } else { self.span.start };
            draft.next = sector + self.shape().sector_size;
            (draft.header.sector, draft.end) = (sector, sector + HEADERS_LEN);
            if !self.is_in_log(sector).await? && self.erase_sector(sector).await? {
                draft.header.sequence = self.next_sequence;
                self.next_sequence = self.next_sequence.wrapping_add(1);
                self.newest_sector = sector;
                if stuck(self.put_header(&draft.header, 0).await)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Erases a free sector, and returns whether that stuck.
    pub(super) async fn erase_sector(&mut self, sector: u32) -> Io<bool, F> {
        let addresses = sector..sector + self.shape().sector_size;
        self.index.forget(addresses.clone());
        stuck(self.region.erase(addresses).await)
    }

    pub(super) async fn put_header(&mut self, header: &Header, offset: u32) -> Io<(), F> {
        let mut frame = Frame::blank();
        header.encode(&mut frame);
        self.region.write_words(header.sector + offset, &frame.0, HEADER_LEN as usize).await
    }

    async fn fill_sector(
        &mut self,
        draft: &mut Draft,
        copied: Leaving,
        changes: &Changes<'_>,
    ) -> Io<(), F> {
        let includes_removals = copied.needs_removals(self.log);
        let live = Live { sectors: copied, includes_removals, except: changes };
        self.copy_live(live, Some(&mut draft.end)).await?;
        self.put_changes(changes, Role::Pending, &mut draft.end).await?;
        self.commit_sector(draft).await
    }

    /// Makes `draft` the head. Each step proves the one before it firm.
    pub(super) async fn commit_sector(&mut self, draft: &mut Draft) -> Io<(), F> {
        let Header { log_sectors: sectors, sequence, .. } = draft.header;
        for checkpoint in 1..=3 {
            if checkpoint == 3 {
                self.pending = Some(Log { end: draft.end, sectors, sequence });
                // COMMIT POINT. A cut before it leaves the old log, of which nothing is erased
                // yet. Any trace of it makes the new sector the head.
                self.put_header(&draft.header, HEADER_LEN).await?;
            }
            self.put_checkpoint(&mut draft.end).await?;
        }
        self.adopt(Log { end: draft.end, sectors, sequence });
        if !draft.header.is_sealed {
            self.head = Head::Firm;
        }
        Ok(())
    }
}
