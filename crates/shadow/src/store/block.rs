//! Reads the parts of one block. Nothing here writes.
//!
//! Whether a seal or mark counts depends only on blank or not blank, which no
//! weak bit changes, and each is written only after what it commits was read
//! back. So every boot comes to the same answer, unless a tear was faint.

use nor_hal::ERASED;

use super::io::Sink;
use super::{Medium, Shadow, flavor};
use crate::layout::{self, MARK, READY, extend};
use crate::repair::FlippedBit;
use crate::state::{Flag, Turn};

/// A version whose CRC holds, if need be after the correction of one bit.
#[derive(Clone, Copy)]
pub(super) struct Version {
    pub turn: Turn,
    pub index: u32,
    /// The length field: the payload's length plus 1, or 0 for no payload.
    pub length: u32,
    pub crc: u32,
    pub flipped: FlippedBit,
}

/// How far a block's commit is known to have got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Commit {
    /// The seal is whole. The noise of a torn erase cannot fake that.
    Exact,
    /// The seal is not blank, and the header and ready are exact.
    Begun,
    /// Only two of those three hold, but slot 0 is intact. The block is not committed, though
    /// it may have read as committed on an earlier boot.
    Doubtful,
}

/// A block that a swap has filled.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub turn: Turn,
    pub commit: Commit,
}

/// Whether a version with one flipped bit is accepted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repair {
    None,
    OneBit,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// The magic and the commit of the block at `place`, whose own magic does not matter.
    pub(super) async fn block(&mut self, place: Turn) -> Result<Option<Block>, D::Error> {
        let seal = self.number(self.shape.seal(place), 4).await?;
        for turn in place.with_either_magic() {
            if seal.to_le_bytes() == layout::seal(turn) {
                return Ok(Some(Block { turn, commit: Commit::Exact }));
            }
        }
        // A seal that is not exact was cut, has rotted, or is the noise of a torn erase. Noise
        // must not commit a block with weak bits, for which the firm one would then be erased.
        let is_ready = D::EEPROM || self.number(self.shape.ready(place), 2).await? == READY.into();
        let signs = u8::from(seal != u32::MAX) + u8::from(is_ready);
        for turn in place.with_either_magic() {
            let commit = match signs + u8::from(self.has_header(turn).await?) {
                3 => Commit::Begun,
                2 if self.version(turn, 0, Repair::None).await?.is_some() => Commit::Doubtful,
                _ => continue,
            };
            return Ok(Some(Block { turn, commit }));
        }
        Ok(None)
    }

    pub(super) async fn has_header(&mut self, turn: Turn) -> Result<bool, D::Error> {
        self.holds(self.shape.block(turn), self.shape.header(turn).as_flattened()).await
    }

    /// The first byte of a slot's mark. A classic block has none, so it is blank.
    pub(super) async fn mark(&mut self, turn: Turn, index: u32) -> Result<u8, D::Error> {
        if !self.shape.has_marks() {
            return Ok(ERASED);
        }
        Ok(self.number(self.shape.slot(turn, index) + self.shape.body, 1).await? as u8)
    }

    /// As `mark`, in a committed block. The seal commits slot 0, whose mark only opens the block.
    pub(super) async fn commit_mark(&mut self, turn: Turn, index: u32) -> Result<u8, D::Error> {
        if index == 0 { Ok(MARK) } else { self.mark(turn, index).await }
    }

    /// The slot of the other block that this block replaced, or 0 if its swap left no note.
    pub(super) async fn replaced_slot(&mut self, turn: Turn) -> Result<u32, D::Error> {
        if self.shape.slots == 1 {
            return Ok(0);
        }
        Ok(!self.number(self.shape.note(turn), 4).await?)
    }

    /// The version in a slot, if it is intact or `repair` can make it so.
    pub(super) async fn version(
        &mut self,
        turn: Turn,
        index: u32,
        repair: Repair,
    ) -> Result<Option<Version>, D::Error> {
        let address = self.shape.slot(turn, index);
        let field = self.number(address + self.shape.trailer(), self.shape.length_len()).await?;
        let stored = self.number(address + self.shape.body - 4, 4).await?;
        // A flipped bit in the length changes which bytes the CRC covers, so each one is tried.
        let length_bits = if repair == Repair::OneBit { 8 * self.shape.length_len() } else { 0 };
        for attempt in 0..=length_bits {
            let length = field ^ attempt.checked_sub(1).map_or(0, |bit| 1 << bit);
            let len = length.saturating_sub(1);
            if len > self.shape.max_payload() {
                continue;
            }
            let mut crc = self.shape.seed(turn);
            self.read_into(address, len, &mut Sink::Sum(&mut crc)).await?;
            let crc = extend(crc, &length.to_le_bytes()).value();
            let version = Version { turn, index, length, crc, flipped: FlippedBit::NONE };
            let (syndrome, may_repair) = (stored ^ crc, length_bits != 0 && attempt == 0);
            if syndrome == 0 || may_repair && syndrome.is_power_of_two() {
                return Ok(Some(version));
            }
            if may_repair && let Some(flipped) = FlippedBit::locate(syndrome, len) {
                return Ok(Some(Version { crc: stored, flipped, ..version }));
            }
        }
        Ok(None)
    }

    pub(super) async fn is_unused(&mut self, index: u32) -> Result<bool, D::Error> {
        self.is_blank(self.shape.slot(self.state.turn(), index), self.shape.stride).await
    }

    /// The slot that the next append takes, if the current block is open and has one.
    pub(super) async fn free_slot(&mut self) -> Result<Option<u32>, D::Error> {
        if !self.state.has(Flag::Open) {
            return Ok(None);
        }
        // Torn slots and rot can leave the marks unordered. Marks only ever get
        // set, though, so this search never ends lower than it did before, and
        // the walk after it passes every slot that was used since.
        let turn = self.state.turn();
        let (mut marked, mut end) = (0, self.shape.slots);
        while end - marked > 1 {
            let middle = (marked + end) / 2;
            if self.mark(turn, middle).await? == ERASED { end = middle } else { marked = middle }
        }
        for index in end..self.shape.slots {
            if self.is_unused(index).await? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }
}
