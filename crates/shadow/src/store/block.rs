//! Reads the parts of one block. Nothing here writes.
//!
//! A commit word or commit flag counts as soon as it is not blank. A cut write changes at least
//! one bit firmly, so weak bits do not affect that test, and each commit is written only after its
//! data was read back. Every boot therefore comes to the same answer, unless a tear was faint.

use nor_hal::for_stores::ERASED;

use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use crate::layout::{self, COMMIT_FLAG, HEADER_LEN, READY};
use crate::repair::FlippedBit;
use crate::state::{Generation, StateBit};

/// A version whose CRC holds, if need be after the correction of one bit.
///
/// The one-byte field stays first, where a `Result` keeps its error. Otherwise each `?` would copy
/// a version in odd pieces, which takes more code.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Version {
    pub generation: Generation,
    pub index: u32,
    /// The length field: the payload's length plus 1, or 0 for no payload.
    pub length: u32,
    pub crc: u32,
    pub flipped: FlippedBit,
}

/// How far a block's commit is known to have got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Commit {
    /// The commit word is exact. The noise of a torn erase does not produce that.
    Exact,
    /// The commit word is not blank, and the header and the ready bit are exact.
    Begun,
    /// Only two of those three hold, but slot 0 is intact. The block is not committed, though
    /// it may have read as committed on an earlier boot.
    Doubtful,
}

/// A block that a swap has filled.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub generation: Generation,
    pub commit: Commit,
}

/// Whether a version with one flipped bit is accepted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repair {
    Off,
    OneBit,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Reads the generation and the commit of a block. `place` only selects the block, so either
    /// of its generations will do.
    pub(super) async fn read_block(
        &mut self,
        place: Generation,
    ) -> Result<Option<Block>, D::Error> {
        let word = self.read_number(self.shape.commit_word(place), 4).await?;
        for &generation in &place.with_either_magic() {
            if word.to_le_bytes() == layout::commit_word(generation) {
                return Ok(Some(Block { generation, commit: Commit::Exact }));
            }
        }
        // A commit word that is not exact was cut, has rotted, or is the noise of a torn erase.
        // Noise must not commit a block with weak bits, because the next swap would then erase the
        // only firm copy. So the ready bit and the header must agree.
        let is_ready = self.is_ready(place).await?;
        let signs = u8::from(word != u32::MAX) + u8::from(is_ready);
        for &generation in &place.with_either_magic() {
            let commit = match signs + u8::from(self.has_header(generation).await?) {
                3 => Commit::Begun,
                2 if self.read_version(generation, 0, Repair::Off).await?.is_some() => {
                    Commit::Doubtful
                }
                _ => continue,
            };
            return Ok(Some(Block { generation, commit }));
        }
        Ok(None)
    }

    /// Whether the ready bit is exact. EEPROM has none, which counts as exact.
    pub(super) async fn is_ready(&mut self, place: Generation) -> Result<bool, D::Error> {
        Ok(D::EEPROM || self.read_number(self.shape.ready(place), 2).await? == READY.into())
    }

    pub(super) async fn has_header(&mut self, generation: Generation) -> Result<bool, D::Error> {
        let start = self.shape.block(generation);
        self.holds(start..start + HEADER_LEN, self.shape.header(generation).as_flattened()).await
    }

    /// The first byte of a slot's commit flag. A classic block has none, which counts as blank.
    pub(super) async fn commit_flag(
        &mut self,
        generation: Generation,
        index: u32,
    ) -> Result<u8, D::Error> {
        if !self.shape.has_commit_flags() {
            return Ok(ERASED);
        }
        Ok(self.read_number(self.shape.commit_flag(generation, index), 1).await? as u8)
    }

    /// As `commit_flag`, in a committed block. Slot 0 always counts as flagged there, since the
    /// commit word commits it. Its own flag only opens the block for appends.
    pub(super) async fn effective_flag(
        &mut self,
        generation: Generation,
        index: u32,
    ) -> Result<u8, D::Error> {
        if index == 0 { Ok(COMMIT_FLAG) } else { self.commit_flag(generation, index).await }
    }

    /// The slot of the other block that this block replaced, or 0 if its swap left no note.
    pub(super) async fn replaced_slot(&mut self, generation: Generation) -> Result<u32, D::Error> {
        if self.shape.slots == 1 {
            return Ok(0);
        }
        Ok(!self.read_number(self.shape.note(generation), 4).await?)
    }

    /// The version in a slot, if it is intact or `repair` can make it so.
    pub(super) async fn read_version(
        &mut self,
        generation: Generation,
        index: u32,
        repair: Repair,
    ) -> Result<Option<Version>, D::Error> {
        let address = self.shape.slot(generation, index);
        let field =
            self.read_number(address + self.shape.trailer(), self.shape.length_len()).await?;
        let stored = self.read_number(address + self.shape.body - 4, 4).await?;
        // A flipped bit in the length changes which bytes the CRC covers, so each one is tried.
        let length_bits = if repair == Repair::OneBit { 8 * self.shape.length_len() } else { 0 };
        for attempt in 0..length_bits + 1 {
            let length = field ^ attempt.checked_sub(1).map_or(0, |bit| 1 << bit);
            let len = length.saturating_sub(1);
            if len > self.shape.max_payload() {
                continue;
            }
            let crc =
                self.checksum(self.shape.crc_seed(generation), address..address + len).await?;
            let crc = crc.update(&length.to_le_bytes()).value();
            let version = Version { generation, index, length, crc, flipped: FlippedBit::NONE };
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

    pub(super) fn is_unused(&mut self, index: u32) -> impl Future<Output = Result<bool, D::Error>> {
        let start = self.shape.slot(self.state.generation(), index);
        self.is_blank(start..start + self.shape.slot_size)
    }

    /// The slot that the next append takes, if the current block is open and has one.
    pub(super) async fn free_slot(&mut self) -> Result<Option<u32>, D::Error> {
        if !self.state.has(StateBit::Open) {
            return Ok(None);
        }
        // Bisect for the last commit flag. Torn slots and rot can leave gaps among the flags. But
        // flags are only ever set, so the search never ends lower than it did before, and the walk
        // after it passes every slot that was used since.
        let generation = self.state.generation();
        let (mut flagged, mut end) = (0, self.shape.slots);
        while end - flagged > 1 {
            let middle = (flagged + end) / 2;
            if self.commit_flag(generation, middle).await? == ERASED {
                end = middle
            } else {
                flagged = middle
            }
        }
        for index in end..self.shape.slots {
            if self.is_unused(index).await? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }
}
