//! Finds the current version. Nothing here writes.
//!
//! Whether a seal or mark counts depends only on blank or not blank, which no
//! weak bit changes, and each is written only after what it commits was read
//! back. So every boot comes to the same answer.

use nor_hal::ERASED;

use super::io::Sink;
use super::{Medium, Shadow, flavor};
use crate::Error;
use crate::error::Failure;
use crate::layout::{self, HEADER_LEN, Header, MARK, READY, extend};
use crate::state::{Flag, Turn};

/// A version whose CRC holds.
#[derive(Clone, Copy)]
pub(super) struct Version {
    pub address: u32,
    /// The length field: the payload's length plus 1, or 0 for no payload.
    pub length: u32,
}

/// A committed block.
#[derive(Clone, Copy)]
pub(super) struct Sealed {
    pub turn: Turn,
    /// Whether the seal is whole. The noise of a torn erase cannot fake that.
    pub exact: bool,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// The magic of a block, if the block is committed.
    pub(super) async fn sealed(&mut self, second: bool) -> Result<Option<Sealed>, D::Error> {
        let seal = self.number(self.shape.seal(Turn::new(second, false)), 4).await?;
        // A seal that is not exact was cut, has rotted, or is the noise of a torn erase. Noise
        // must not commit a block with weak bits, for which the firm one would then be erased.
        let begun = seal != u32::MAX
            && (D::EEPROM
                || self.number(self.shape.ready(Turn::new(second, false)), 2).await?
                    == READY.into());
        for inverted in 0..2 {
            let turn = Turn::new(second, inverted == 1);
            let exact = seal.to_le_bytes() == layout::seal(turn);
            if exact || begun && self.has_header(turn).await? {
                return Ok(Some(Sealed { turn, exact }));
            }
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

    /// The version in a slot, if it is intact.
    pub(super) async fn version(
        &mut self,
        turn: Turn,
        index: u32,
    ) -> Result<Option<Version>, D::Error> {
        let address = self.shape.slot(turn, index);
        let length = self.number(address + self.shape.trailer(), self.shape.length_len()).await?;
        let len = length.saturating_sub(1);
        if len > self.shape.max_payload() {
            return Ok(None);
        }
        let mut crc = self.shape.seed(turn);
        self.pour(address, len, &mut Sink::Sum(&mut crc)).await?;
        let stored = self.number(address + self.shape.body - 4, 4).await?;
        let intact = stored == extend(crc, &length.to_le_bytes()).value();
        Ok(intact.then_some(Version { address, length }))
    }

    /// Brings the state up to date, and returns the newest intact version.
    pub(super) async fn find(&mut self) -> Result<Option<Version>, D::Error> {
        self.state.set(Flag::Open, false);
        let second = self.state.turn().second();
        let mut blocks = [self.sealed(second).await?, None];
        // What a failed erase of ours made of the spare is no version.
        if !self.state.has(Flag::SpareVoid) {
            blocks[1] = self.sealed(!second).await?;
        }
        if let [Some(one), Some(other)] = blocks
            && other.turn == one.turn.next()
        {
            blocks = [Some(other), Some(one)];
        }
        // A lost block that was erased is still lost.
        let mut fell_back = self.state.has(Flag::SpareVoid) && self.state.has(Flag::FellBack);
        let mut newest = true;
        for block in &blocks {
            let &Some(Sealed { turn, exact }) = block else { continue };
            for index in (0..self.shape.slots).rev() {
                // The seal commits slot 0, whose mark only opens the block.
                let mark = if index == 0 { MARK } else { self.mark(turn, index).await? };
                if mark == ERASED {
                    continue;
                }
                if let Some(version) = self.version(turn, index).await? {
                    let open = newest && exact && self.mark(turn, 0).await? != ERASED;
                    self.state.settle(turn);
                    self.state.set(Flag::Open, open);
                    self.state.set(Flag::FellBack, fell_back);
                    return Ok(Some(version));
                }
                fell_back |= mark == MARK && exact;
            }
            newest &= !exact;
        }
        Ok(None)
    }

    /// As `find`, in a store that is known to exist.
    pub(super) async fn current(&mut self) -> Result<Version, Failure<D::Error>> {
        self.find().await?.ok_or(Failure::Corrupt)
    }

    /// Why there is no intact version.
    pub(super) async fn diagnose(&mut self) -> Result<Error<D::Error>, D::Error> {
        let mut verdict = Error::NotFormatted;
        for block in 0..2 {
            let second = block == 1;
            let turn = Turn::new(second, false);
            // If the range has moved, a header can start any sector.
            let mut offset = 0;
            while offset + HEADER_LEN <= self.shape.block_size {
                let mut found = Header::default();
                self.read(self.shape.block(turn) + offset, found.as_flattened_mut()).await?;
                if let Some(error) = self.shape.conflict(&found, turn, offset) {
                    return Ok(error);
                }
                offset += self.shape.erase_size;
            }
            if self.sealed(second).await?.is_some_and(|block| block.exact) {
                verdict = Error::Corrupt;
            }
        }
        Ok(verdict)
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
            if self.is_blank(self.shape.slot(turn, index), self.shape.stride).await? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }
}
