//! Reads that one bad read cannot change, and erases that are read back.
//!
//! `nor_hal`'s `Region` does the same, but only for flash, and with larger buffers.

use core::ops::Range;

use nor_hal::for_stores::{Crc32c, Expected, MAX_WORD, Recheck, bytes};

use super::hal::{ReadAt, compare, confirm, flavor};
use super::handle::Shadow;
use super::medium::{AnyAlignment, Medium};
use crate::error::Failure;
use crate::state::StateBit;

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Fills `buffer` from `address`, and confirms it with a second read.
    pub(super) async fn read(&mut self, address: u32, buffer: &mut [u8]) -> Result<(), D::Error> {
        let source = &mut AnyAlignment(&mut self.device);
        source.read_at(address, buffer).await?;
        confirm(source, address, buffer).await.map(drop)
    }

    /// The little-endian number in `len` bytes, 4 at most.
    pub(super) async fn read_number(&mut self, address: u32, len: u32) -> Result<u32, D::Error> {
        let mut number = [0; 4];
        self.read(address, bytes::front_mut(&mut number, len as usize)).await?;
        Ok(u32::from_le_bytes(number))
    }

    /// Continues `crc` over the bytes in `range`.
    pub(super) async fn checksum(
        &mut self,
        mut crc: Crc32c,
        mut range: Range<u32>,
    ) -> Result<Crc32c, D::Error> {
        let mut buffer = [0; MAX_WORD];
        while range.start < range.end {
            let piece = bytes::front_mut(&mut buffer, (range.end - range.start) as usize);
            self.read(range.start, piece).await?;
            crc = crc.update(piece);
            range.start += piece.len() as u32;
        }
        Ok(crc)
    }

    /// Whether `range` holds `expected`, and is blank after that.
    pub(super) async fn holds(
        &mut self,
        range: Range<u32>,
        expected: &[u8],
    ) -> Result<bool, D::Error> {
        let source = &mut AnyAlignment(&mut self.device);
        compare::<MAX_WORD, _>(source, range, Expected::Bytes(expected), Recheck::Uniform).await
    }

    pub(super) fn is_blank(
        &mut self,
        range: Range<u32>,
    ) -> impl Future<Output = Result<bool, D::Error>> {
        self.holds(range, &[])
    }

    /// Erases `range`, and checks that it reads blank.
    pub(super) async fn erase(&mut self, range: Range<u32>) -> Result<(), Failure<D::Error>> {
        self.device.wipe(range.start, range.end).await?;
        if self.is_blank(range).await? { Ok(()) } else { Err(Failure::EraseFailed) }
    }

    /// Erases the spare block, unless this handle has done so already. A block that merely reads
    /// blank is erased too, because its last erase may have been cut.
    pub(super) async fn erase_spare(&mut self) -> Result<(), Failure<D::Error>> {
        if !self.state.has(StateBit::SpareErased) {
            self.state.clear(StateBit::Open);
            self.state.set(StateBit::SpareDiscarded);
            self.erase(self.shape.block_range(self.state.generation().next())).await?;
            self.state.set(StateBit::SpareErased);
        }
        Ok(())
    }
}
