//! Creates a volume. An older volume in the range disappears in a single step.

use nor_hal::for_stores::{Contents, Unreadable, bytes, stuck};

use super::locate::{discover, read_header};
use super::swap::{ATTEMPTS_PER_PAIR, Sealing};
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::Error;
use crate::error::Failure;
use crate::layout::{Block, CONFIRM, RECORDS_START, Spot, Table, TableCopy};
use crate::map::Usage;
use crate::state::Trust;

/// How often `mount_or_format` looks for its notice, and writes it if it is not there.
const NOTICE_CHECKS: u32 = 3;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Fails unless nobody has used the range, and makes sure that it holds the notice of a first
    /// format. Without the notice, a format in a supply sag could leave junk that every later
    /// boot takes for foreign data.
    pub async fn claim_unused_range(&mut self) -> Outcome<(), F> {
        for _ in 0..NOTICE_CHECKS {
            match self.region.contents().await? {
                Contents::Foreign => return Err(Failure::ForeignData),
                Contents::FormatBegun => return Ok(()),
                Contents::Blank => self.region.begin_format().await?,
            };
        }
        Err(Failure::WornOut)
    }

    /// Formats the range. If that was blank, a notice in its last sector says meanwhile that
    /// whatever a cut leaves is nobody's data.
    pub async fn create(&mut self) -> Outcome<(), F> {
        let contents = self.region.begin_format().await?;
        self.write_first_table().await?;
        let notice = self.region.format_notice();
        // The table reaches the last block only if those before it fail, and has then erased it.
        let block = Block(self.shape.blocks_in(notice.sector) as u16);
        let is_taken = self.shape.in_pool(block) && self.map().usage(block) != Usage::Free;
        if contents != Contents::Foreign && !is_taken {
            stuck(self.region.erase(notice.sector..notice.end).await)?;
        }
        Ok(())
    }

    /// Erases the anchors, and writes an empty table.
    async fn write_first_table(&mut self) -> Outcome<(), F> {
        let shape = self.shape;
        let has_tombstone = match self.write_tombstone().await {
            Err(error @ (Failure::Device(_) | Failure::WornOut)) => return Err(error),
            // Any other error says that no mount of this range would find a volume.
            other => other.is_ok(),
        };
        let continues = has_tombstone && self.shape == shape;
        if has_tombstone && !continues {
            self.erase_anchors(Some(self.table.pair), UnerasedHeaders::Refused).await?;
            self.erase_anchors(None, UnerasedHeaders::Refused).await?;
        }
        self.shape = shape;
        let good = if continues {
            2 + self.erase_anchors(Some(self.table.pair), UnerasedHeaders::Outranked).await?
        } else {
            // Pretend that the last pair holds a table, so that the first swap goes into pair 0.
            self.table = Table { pair: shape.pairs() - 1, ..Table::default() };
            self.newest_generation = u32::MAX;
            self.erase_anchors(None, UnerasedHeaders::Refused).await?
        };
        if good < 4 {
            return Err(Failure::EraseFailed);
        }
        self.trust = Trust::Own;
        self.swap(0, Sealing::Open).await
    }

    /// Replaces the volume that the range holds by a tombstone: an empty table that is only its
    /// two headers. It needs no pool block, so no later erase can damage it.
    /// `shape` and `table` are then the old volume's and the tombstone's.
    async fn write_tombstone(&mut self) -> Outcome<(), F> {
        self.shape = match discover(&mut self.region).await {
            Ok(shape) => shape,
            Err(Error::Device(error)) => return Err(Failure::Device(error)),
            Err(_) => return Err(Failure::NotFormatted),
        };
        let choice = self.locate().await?;
        if choice.table.size != self.region.geometry().capacity {
            return Err(Failure::WrongGeometry);
        }
        (self.table, self.rival) = (choice.table, choice.rival);
        for attempt in 0..ATTEMPTS_PER_PAIR * (self.shape.pairs() - 1) {
            let table = Table {
                snapshot_end: RECORDS_START,
                blocks: 1,
                sealed: true,
                ..self.next_table(attempt)
            };
            // COMMIT POINT of `format`, as in a swap. Before it the old volume is whole.
            if self.erase(table.anchor(TableCopy::A)).await?
                && self.erase(table.anchor(TableCopy::B)).await?
                && self.write_headers(&table).await?
                && self.secure_tombstone(&table).await?
            {
                (self.table, self.rival) = (table, None);
                return Ok(());
            }
        }
        Err(Failure::WornOut)
    }

    /// Writes `confirm` if B's header did not stick, and returns whether the old volume may be
    /// erased. A tombstone that only junk commits can still give way to the table before it.
    async fn secure_tombstone(&mut self, table: &Table) -> Outcome<bool, F> {
        if !self.is_committed_only_by_junk(table).await? {
            return Ok(true);
        }
        self.stamp(table, CONFIRM).await?;
        Ok(!self.is_committed_only_by_junk(table).await?)
    }

    /// Erases the anchors of every pair but `keep`, and returns how many of them erased.
    pub async fn erase_anchors(
        &mut self,
        keep: Option<u16>,
        unerased: UnerasedHeaders,
    ) -> Outcome<u32, F> {
        let mut good = 0;
        for anchor in (0..self.shape.anchors).filter(|anchor| Some(anchor / 2) != keep).map(Block) {
            if self.erase_with_retry(anchor).await? {
                good += 1;
            } else if unerased == UnerasedHeaders::Refused {
                for sector in 0..bytes::quotient(self.shape.block_size, self.shape.erase_size) {
                    let offset = sector * self.shape.erase_size;
                    let address = self.shape.address(Spot { block: anchor, offset });
                    let header = read_header(&mut self.region, address).await?;
                    if header.err() != Some(Unreadable::Absent) {
                        return Err(Failure::WornOut);
                    }
                }
            }
        }
        Ok(good)
    }
}

/// What becomes of an old header that cannot be erased.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum UnerasedHeaders {
    /// The new volume goes on counting generations from the old one, so the header is harmless.
    Outranked,
    /// A mount might prefer it to the new volume's tables, so the call fails.
    Refused,
}
