//! Reads the headers, and decides which table is the current one. Nothing here writes.

use nor_hal::Geometry;
use nor_hal::for_stores::{IoError, Unreadable};

use super::volume::{Outcome, Volume};
use super::{Flash, Region, flavor};
use crate::Error;
use crate::error::Failure;
use crate::layout::{
    CONFIRM, HEADER_LEN, Header, RECORDS_START, SUPERSEDED, Shape, Table, TableCopy,
};
use crate::state::{Rival, RivalKind};

/// The anchors of any volume end within this.
const ANCHOR_AREA: u32 = 32 * 256 * 1024;

/// The header at `address`, with one flipped bit corrected.
#[flavor]
pub(super) async fn read_header<F: Flash>(
    region: &mut Region<F>,
    address: u32,
) -> Result<Result<Header, Unreadable>, IoError<F::Error>> {
    let mut bytes = [0; HEADER_LEN];
    region.read(address, &mut bytes).await?;
    if !Header::is_intact(&bytes) {
        region.confirm(address, &mut bytes).await?;
        Header::repair(&mut bytes);
    }
    Ok(Header::decode(&bytes))
}

/// Learns the block size from the first sector that starts a table of this range. The size is that
/// table's, or the range's if that is less, and the current table may have another.
#[flavor]
pub(super) async fn discover<F: Flash>(region: &mut Region<F>) -> Result<Shape, Error<F::Error>> {
    let geometry = region.geometry();
    let mut error = Error::NotFormatted;
    let last = geometry.capacity.saturating_sub(HEADER_LEN as u32).min(ANCHOR_AREA);
    let mut address = 0;
    while address < last {
        match read_header(region, address).await? {
            Ok(header) => {
                let capacity = geometry.capacity.min(header.shape.size);
                if let Ok(shape) =
                    Shape::new(header.shape.block_size, Geometry { capacity, ..geometry })
                    && header.belongs_at(address, &shape)
                {
                    return Ok(shape);
                }
                error = Error::WrongGeometry;
            }
            Err(Unreadable::Version(version)) => return Err(Error::UnsupportedVersion(version)),
            Err(Unreadable::Corrupt) => error = Error::Corrupt,
            Err(Unreadable::Absent) => {}
        }
        address = address.saturating_add(geometry.erase_size);
    }
    Err(error)
}

/// A table that has a header.
#[derive(Clone, Copy)]
struct Candidate {
    table: Table,
    /// Whether copy A has its header. A pair that is being erased loses that first.
    has_a: bool,
}

impl Candidate {
    fn outranks(self, other: Option<Self>) -> bool {
        other.is_none_or(|other| self.table.is_newer_than(other.table.generation))
    }
}

/// What the headers say.
pub(super) struct Choice {
    pub table: Table,
    /// Whether a newer table has existed and is lost.
    pub is_superseded: bool,
    /// Whether both headers and `confirm` are in order, and no swap has been left unfinished.
    pub is_settled: bool,
    /// Whether copy A has its header.
    pub has_a: bool,
    pub rival: Option<Rival>,
    /// The table to use if `table` turns out to be what is left of an unfinished swap.
    pub fallback: Option<Table>,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    pub async fn header(&mut self, pair: u16, copy: TableCopy) -> Outcome<Option<Table>, F> {
        let address = copy.anchor_address(pair, &self.shape);
        match read_header(&mut self.region, address).await? {
            Ok(header) if header.belongs_at(address, &self.shape) => Ok(Some(header.table)),
            Err(Unreadable::Version(version)) => {
                Err(self.fail_with(Failure::UnsupportedVersion, version.into()))
            }
            _ => Ok(None),
        }
    }

    /// Whether `copy` has its header with no bit wrong.
    pub async fn has_exact_header(&mut self, table: &Table, copy: TableCopy) -> Outcome<bool, F> {
        let address = copy.anchor_address(table.pair, &self.shape);
        Ok(self.region.holds(address, &Header::encode(&self.shape, table, copy)).await?)
    }

    async fn has_stamp(&mut self, table: &Table, offset: u32) -> Outcome<bool, F> {
        let address = TableCopy::A.anchor_address(table.pair, &self.shape) + offset;
        Ok(self.region.holds(address, &Header::stamp(&self.shape, table)).await?)
    }

    /// Whether the 32 bytes at `offset` in an anchor are blank.
    pub async fn anchor_is_blank(
        &mut self,
        pair: u16,
        copy: TableCopy,
        offset: u32,
    ) -> Outcome<bool, F> {
        let address = copy.anchor_address(pair, &self.shape) + offset;
        Ok(self.region.is_blank(address..address + CONFIRM).await?)
    }

    /// Whether both headers and `confirm` are exactly as a finished swap leaves them.
    pub async fn is_confirmed(&mut self, table: &Table) -> Outcome<bool, F> {
        Ok(self.has_exact_header(table, TableCopy::A).await?
            && self.has_exact_header(table, TableCopy::B).await?
            && self.has_stamp(table, CONFIRM).await?)
    }

    /// Whether a pair with no valid header was cut while its first header was written. Weak
    /// bits may make that header valid at another boot.
    async fn has_torn_header(&mut self, pair: u16) -> Outcome<bool, F> {
        Ok(!self.anchor_is_blank(pair, TableCopy::A, 0).await?
            && self.anchor_is_blank(pair, TableCopy::B, 0).await?
            && !self.anchor_is_blank(pair, TableCopy::B, RECORDS_START).await?)
    }

    /// Chooses the current table, and makes `shape` that of its volume if the range can hold that.
    ///
    /// The number of anchors depends on the volume's size, so a table of another size means looking
    /// again. So does a sealed one that is smaller than the range, because `grow` leaves such a
    /// table behind if its anchors wear out. Otherwise the further anchors of a larger volume are
    /// not searched, since they may hold headers from before the last format.
    pub async fn locate(&mut self) -> Outcome<Choice, F> {
        let (range, mut round) = (self.region.geometry().capacity, 0);
        loop {
            let choice = self.choose_table().await?;
            let Table { sealed, size, .. } = choice.table;
            let size = if round == 0 && sealed && self.shape.size < range { range } else { size };
            match self.shape.resized(size.min(range)) {
                Some(shape) if shape != self.shape && round < 2 => self.shape = shape,
                _ => return Ok(choice),
            }
            round += 1;
        }
    }

    /// Applies the rules in `docs/norfat-format.md`, "Which table counts", and sets
    /// `newest_generation`.
    async fn choose_table(&mut self) -> Outcome<Choice, F> {
        // The two newest committed tables, and the newest that is not committed.
        let (mut best, mut second, mut unfinished, mut torn) = (None, None, None, None);
        for pair in 0..self.shape.pairs() {
            let (a, b) =
                (self.header(pair, TableCopy::A).await?, self.header(pair, TableCopy::B).await?);
            let Some(table) = a.or(b) else {
                torn = if self.has_torn_header(pair).await? { Some(pair) } else { torn };
                continue;
            };
            let found = Candidate { table, has_a: a.is_some() };
            let is_committed = b.is_some()
                || !self.anchor_is_blank(pair, TableCopy::B, 0).await?
                || self.has_stamp(&table, CONFIRM).await?;
            if !is_committed {
                unfinished = if found.outranks(unfinished) { Some(found) } else { unfinished };
            } else if found.outranks(best) {
                second = best.replace(found);
            } else if found.outranks(second) {
                second = Some(found);
            }
        }
        // Junk in B is not enough to change the volume's size.
        if let (Some(grown), Some(older)) = (best, second)
            && grown.table.size != older.table.size
            && older.has_a
            && grown.outranks(unfinished)
            && self.is_committed_only_by_junk(&grown.table).await?
        {
            (unfinished, best) = (best, second);
        }
        let unfinished = unfinished.filter(|found| found.outranks(best));
        let newest = unfinished.or(best).ok_or(Failure::NotFormatted)?;
        self.newest_generation = newest.table.generation;
        let older = if unfinished.is_some() { best } else { second };
        let predecessor = match older {
            Some(older) if self.may_precede(&older.table, &newest.table).await? => Some(older),
            _ => None,
        };
        let intact = predecessor.filter(|older| older.has_a);
        // Without an intact predecessor, an unfinished table is one that an earlier boot took for
        // committed. That boot has begun to erase the table before it.
        let (chosen, rival, fallback) = match (unfinished, intact) {
            (Some(_), Some(older)) => (older, unfinished, None),
            (Some(_), None) => (newest, older, predecessor),
            (None, _) => (newest, older, intact),
        };
        let table = chosen.table;
        let is_confirmed = unfinished.is_none() && self.is_confirmed(&table).await?;
        let kind = match (unfinished, intact) {
            (Some(_), Some(_)) => RivalKind::Unfinished,
            (None, Some(_)) if !is_confirmed && self.is_committed_only_by_junk(&table).await? => {
                RivalKind::Predecessor
            }
            _ => RivalKind::Other,
        };
        let is_in_doubt = unfinished.is_some() || !chosen.has_a || kind == RivalKind::Predecessor;
        // A table of the old size must go, because a release without `grow` would mount it.
        let pair = rival
            .filter(|rival| !is_confirmed || rival.table.size != table.size)
            .map(|rival| rival.table.pair)
            .or(torn);
        Ok(Choice {
            table,
            is_superseded: self.has_stamp(&table, SUPERSEDED).await?,
            is_settled: is_confirmed && torn.is_none(),
            has_a: chosen.has_a,
            rival: pair.map(|pair| Rival { pair, kind }),
            fallback: fallback.filter(|_| is_in_doubt).map(|older| older.table),
        })
    }

    /// Whether `newer` can have been made from `older`, and nothing says that it has replaced it.
    /// A table between the two would have left a gap in both the pairs and the generations.
    async fn may_precede(&mut self, older: &Table, newer: &Table) -> Outcome<bool, F> {
        let is_next = newer.pair == self.shape.pair_after(older.pair, 1)
            || newer.generation == older.generation.wrapping_add(1);
        Ok(is_next && !self.has_stamp(older, SUPERSEDED).await?)
    }

    /// Whether all that commits `table` is bits in B that are not its header.
    pub async fn is_committed_only_by_junk(&mut self, table: &Table) -> Outcome<bool, F> {
        Ok(!self.has_exact_header(table, TableCopy::B).await?
            && !self.has_stamp(table, CONFIRM).await?)
    }
}
