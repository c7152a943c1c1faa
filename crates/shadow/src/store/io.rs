//! Reads of any alignment that one bad read cannot change, and erases that are read back.
//!
//! `nor_hal`'s `Region` does this for flash alone, in more stack than this store may use.

use nor_hal::{Aligned, Crc32c, ERASED, MAX_WORD};

use super::hal::confirm;
use super::medium::WholeUnits;
use super::{Medium, Shadow, flavor};
use crate::error::Failure;
use crate::layout::extend;
use crate::state::Flag;

/// What becomes of the bytes that are read.
pub(super) enum Sink<'a> {
    Copy(&'a mut [u8]),
    /// They must equal these, and be blank past their end.
    Expect(&'a [u8]),
    Sum(&'a mut Crc32c),
}

impl Sink<'_> {
    /// Whether `piece`, which is `done` bytes into the read, needs no second read. A disturbed bus
    /// gives ones, zeros or noise, so it does not give an expected mix of bytes.
    fn vouches_for(&self, piece: &[u8], done: usize) -> bool {
        let Self::Expect(bytes) = self else { return false };
        piece.iter().eq(bytes.iter().skip(done).take(piece.len()))
            && piece.iter().any(|&byte| byte != ERASED && byte != 0)
    }
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Reads `len` bytes into `sink`. Stops with `false` at one that it does not expect.
    ///
    /// Every read of the store goes through here, and is confirmed here.
    pub(super) async fn read_into(
        &mut self,
        address: u32,
        len: u32,
        sink: &mut Sink<'_>,
    ) -> Result<bool, D::Error> {
        let unit = self.device.sizes().read_size as usize;
        let mut window = Aligned([0; MAX_WORD]);
        let (mut done, len) = (0, len as usize);
        while done < len {
            let at = address + done as u32;
            let lead = at as usize % unit;
            let end = MAX_WORD.min(lead + (len - done));
            let units = &mut window[..end.next_multiple_of(unit)];
            self.device.get(at - lead as u32, units).await?;
            if !sink.vouches_for(units.get(lead..end).unwrap_or_default(), done) {
                confirm(&mut WholeUnits(&mut self.device), at - lead as u32, units).await?;
            }
            let piece = window.get(lead..end).unwrap_or_default();
            if let Sink::Sum(crc) = sink {
                **crc = extend(**crc, piece);
            }
            for &byte in piece {
                match sink {
                    Sink::Copy(out) => out.get_mut(done).into_iter().for_each(|out| *out = byte),
                    Sink::Expect(bytes) if byte != *bytes.get(done).unwrap_or(&ERASED) => {
                        return Ok(false);
                    }
                    _ => {}
                }
                done += 1;
            }
        }
        Ok(true)
    }

    pub(super) async fn read(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), D::Error> {
        self.read_into(address, bytes.len() as u32, &mut Sink::Copy(bytes)).await.map(drop)
    }

    /// The little-endian number in `len` bytes, 4 at most.
    pub(super) async fn number(&mut self, address: u32, len: u32) -> Result<u32, D::Error> {
        let mut bytes = [0; 4];
        self.read_into(address, len, &mut Sink::Copy(&mut bytes)).await?;
        Ok(u32::from_le_bytes(bytes))
    }

    pub(super) async fn holds(&mut self, address: u32, bytes: &[u8]) -> Result<bool, D::Error> {
        self.read_into(address, bytes.len() as u32, &mut Sink::Expect(bytes)).await
    }

    pub(super) async fn is_blank(&mut self, address: u32, len: u32) -> Result<bool, D::Error> {
        self.read_into(address, len, &mut Sink::Expect(&[])).await
    }

    /// Erases the other block, and checks that it reads blank. Blank is no proof of erased, so
    /// only this handle's own erase makes that unnecessary.
    pub(super) async fn erase_spare(&mut self) -> Result<(), Failure<D::Error>> {
        if self.state.has(Flag::SpareErased) {
            return Ok(());
        }
        let (start, len) = (self.shape.block(self.state.turn().next()), self.shape.block_size);
        self.state.set(Flag::Open, false);
        self.state.set(Flag::SpareVoid, true);
        self.device.wipe(start, start + len).await?;
        let blank = self.is_blank(start, len).await?;
        self.state.set(Flag::SpareErased, blank);
        if blank { Ok(()) } else { Err(Failure::EraseFailed) }
    }
}
