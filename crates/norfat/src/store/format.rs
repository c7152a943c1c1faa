//! Creates a volume, and does away with an older one in a single step.

use super::locate::{discover, read_header};
use super::swap::{ATTEMPTS_PER_SLOT, Sealing};
use super::volume::Trust;
use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::layout::{Block, Copy, RECORDS_START, Spot, Table, Unreadable};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Erases the heads, and writes the first table.
    pub async fn create(&mut self) -> Outcome<(), F> {
        let shape = self.shape;
        let has_tombstone = match self.bury_old_volume().await {
            Err(error @ (Error::Device(_) | Error::WornOut)) => return Err(error),
            // Any other error says that no mount of this range would find a volume.
            other => other.is_ok(),
        };
        let continues = has_tombstone && self.shape == shape;
        if has_tombstone && !continues {
            self.erase_heads(Some(self.table.slot), Survivors::Refused).await?;
            self.erase_heads(None, Survivors::Refused).await?;
        }
        self.shape = shape;
        let good = if continues {
            2 + self.erase_heads(Some(self.table.slot), Survivors::Outranked).await?
        } else {
            // A table of no blocks, which the first one follows.
            self.table = Table { slot: shape.slots() - 1, ..Table::default() };
            self.newest_generation = u32::MAX;
            self.erase_heads(None, Survivors::Refused).await?
        };
        if good < 4 {
            return Err(Error::EraseFailed);
        }
        self.trust = Trust::Own;
        self.swap(0, Sealing::Open).await
    }

    /// Replaces the volume that the range holds by a tombstone: an empty table that is only its
    /// two headers. It needs no pool block, and a torn erase finds nothing in it to ruin.
    /// `shape` and `table` are then the old volume's and the tombstone's.
    async fn bury_old_volume(&mut self) -> Outcome<(), F> {
        self.shape = discover(&mut self.region).await?;
        let choice = self.choose_table().await?;
        (self.table, self.rival) = (choice.table, choice.rival);
        for attempt in 0..ATTEMPTS_PER_SLOT * (self.shape.slots() - 1) {
            let table = Table {
                snapshot_end: RECORDS_START,
                blocks: 1,
                sealed: true,
                ..self.next_table(attempt)
            };
            // COMMIT POINT of `format`, as in a swap. Before it the old volume is whole.
            if self.erase(table.head(Copy::A)).await?
                && self.erase(table.head(Copy::B)).await?
                && self.write_headers(&table).await?
            {
                (self.table, self.rival) = (table, None);
                return Ok(());
            }
        }
        Err(Error::WornOut)
    }

    /// Erases the heads of every slot but `keep`, and returns how many of them erased.
    async fn erase_heads(&mut self, keep: Option<u16>, survivors: Survivors) -> Outcome<u32, F> {
        let mut good = 0;
        for head in (0..self.shape.heads).filter(|head| Some(head / 2) != keep).map(Block) {
            if self.erase_with_retry(head).await? {
                good += 1;
            } else if survivors == Survivors::Refused {
                for offset in (0..self.shape.block_size).step_by(self.shape.erase_size as usize) {
                    let address = self.shape.address(Spot { block: head, offset });
                    let header = read_header(&mut self.region, address).await?;
                    if header.err() != Some(Unreadable::Absent) {
                        return Err(Error::WornOut);
                    }
                }
            }
        }
        Ok(good)
    }
}

/// What becomes of an old header that cannot be erased.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Survivors {
    /// The new volume goes on counting generations from the old one, so the header is harmless.
    Outranked,
    /// It might outrank the new volume's tables, so `format` fails.
    Refused,
}
