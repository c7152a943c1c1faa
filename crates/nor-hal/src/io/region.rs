//! A store's view of its range: reads of any alignment, verified writes and erases.

use core::ops::{Range, RangeBounds};

use super::{Flash, Programmer, flavor};
use crate::aligned::BUFFER_ALIGN;
use crate::{Aligned, ERASED, Geometry, GeometryError, IoError, MAX_WORD};

/// The stack buffer for short reads and for comparing.
const BOUNCE: usize = 2 * MAX_WORD;

/// Whole sectors of a flash, addressed from 0.
///
/// Nothing outside them is ever touched. Callers' buffers need no alignment.
pub struct Region<F> {
    flash: F,
    start: u32,
    size: u32,
}

#[flavor]
impl<F: Flash> Region<F> {
    /// The sectors of `flash` in `range`; `..` is all of them.
    ///
    /// # Errors
    /// If the geometry is unsupported, or `range` is not whole sectors.
    pub fn new(flash: F, range: impl RangeBounds<u32>) -> Result<Self, GeometryError> {
        let Range { start, end } = flash.geometry().sectors(range)?;
        Ok(Self { flash, start, size: end - start })
    }

    /// The device's geometry, with the region's size as its capacity.
    #[inline]
    pub fn geometry(&self) -> Geometry {
        Geometry { capacity: self.size, ..self.flash.geometry() }
    }

    /// Gives the flash back.
    pub fn release(self) -> F {
        self.flash
    }

    /// The device address of `len` bytes at `offset`, both multiples of `unit`.
    fn locate(&self, offset: u32, len: usize, unit: u32) -> Result<u32, IoError<F::Error>> {
        let inside = self.size.checked_sub(offset).is_some_and(|room| len <= room as usize);
        if inside && offset.is_multiple_of(unit) && (len as u32).is_multiple_of(unit) {
            Ok(self.start + offset)
        } else {
            Err(IoError::OutOfRange)
        }
    }

    /// As many of the `len` bytes at `offset` as one call to the driver brings into `bounce`.
    async fn peek<'b>(
        &mut self,
        offset: u32,
        len: usize,
        bounce: &'b mut Aligned<BOUNCE>,
    ) -> Result<&'b [u8], IoError<F::Error>> {
        let address = self.locate(offset, len, 1)?;
        let unit = self.flash.geometry().read_size as usize;
        let lead = address as usize % unit;
        let end = BOUNCE.min(lead + len);
        let units = &mut bounce[..end.next_multiple_of(unit)];
        self.flash.read_aligned(address - lead as u32, units).await.map_err(IoError::Device)?;
        Ok(&bounce[lead..end])
    }

    /// Fills `bytes` from `offset`, in at most three calls to the driver.
    ///
    /// # Errors
    /// [`IoError::Device`] or [`IoError::OutOfRange`].
    pub async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), IoError<F::Error>> {
        self.locate(offset, bytes.len(), 1)?;
        let unit = self.flash.geometry().read_size as usize;
        let mut bounce = Aligned::erased();
        let (mut offset, mut rest) = (offset, bytes);
        while !rest.is_empty() {
            let len = if (offset as usize).is_multiple_of(unit) && rest.len() > BOUNCE {
                // Long reads go straight to the aligned part of the caller's buffer.
                let skew = rest.as_ptr().addr().wrapping_neg() % BUFFER_ALIGN;
                let len = (rest.len() - skew) / unit * unit;
                let units = &mut rest[skew..skew + len];
                self.flash
                    .read_aligned(self.start + offset, units)
                    .await
                    .map_err(IoError::Device)?;
                if skew != 0 {
                    rest.copy_within(skew..skew + len, 0);
                }
                len
            } else {
                let piece = self.peek(offset, rest.len(), &mut bounce).await?;
                rest[..piece.len()].copy_from_slice(piece);
                piece.len()
            };
            (offset, rest) = (offset + len as u32, &mut rest[len..]);
        }
        Ok(())
    }

    /// Whether the flash at `offset` holds `expected`.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub async fn holds(&mut self, offset: u32, expected: &[u8]) -> Result<bool, IoError<F::Error>> {
        let mut bounce = Aligned::erased();
        let (mut offset, mut rest) = (offset, expected);
        while !rest.is_empty() {
            let piece = self.peek(offset, rest.len(), &mut bounce).await?;
            let Some(tail) = rest.strip_prefix(piece) else { return Ok(false) };
            (offset, rest) = (offset + piece.len() as u32, tail);
        }
        Ok(true)
    }

    /// The offset just past the last byte in `range` that does not read as
    /// erased, or `None` if they all do.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub async fn programmed_end(
        &mut self,
        range: Range<u32>,
    ) -> Result<Option<u32>, IoError<F::Error>> {
        let mut bounce = Aligned::erased();
        let mut end = range.end;
        while end > range.start {
            let start = range.start.max((end - 1) / BOUNCE as u32 * BOUNCE as u32);
            let piece = self.peek(start, (end - start) as usize, &mut bounce).await?;
            if let Some(last) = piece.iter().rposition(|&byte| byte != ERASED) {
                return Ok(Some(start + last as u32 + 1));
            }
            end = start;
        }
        Ok(None)
    }

    /// Whether all of `range` reads as erased. A torn erase can read so too.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub async fn is_blank(&mut self, range: Range<u32>) -> Result<bool, IoError<F::Error>> {
        Ok(self.programmed_end(range).await?.is_none())
    }

    /// Programs `bytes` at the word-aligned `offset`, padded to a whole word
    /// with erased bytes, and reads them back. Long writes are cheaper through
    /// a larger [`Programmer`].
    ///
    /// # Errors
    /// Any [`IoError`]. The words are then undefined, as after a power cut.
    pub async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), IoError<F::Error>> {
        let mut programmer = Programmer::<BOUNCE>::new(offset);
        programmer.push(self, bytes).await?;
        programmer.flush(self).await
    }

    /// Programs the first `len` bytes of `buffer`, which are whole words, in one
    /// call, and reads them back. Like every write, it leaves out a call of only ones.
    ///
    /// # Errors
    /// As [`write`](Self::write).
    pub async fn write_words<const N: usize>(
        &mut self,
        offset: u32,
        buffer: &Aligned<N>,
        len: usize,
    ) -> Result<(), IoError<F::Error>> {
        self.program(offset, buffer.get(..len).ok_or(IoError::OutOfRange)?).await
    }

    /// One program call and its read-back. `words` is in an aligned buffer.
    pub(super) async fn program(
        &mut self,
        offset: u32,
        words: &[u8],
    ) -> Result<(), IoError<F::Error>> {
        let address = self.locate(offset, words.len(), self.flash.geometry().word_size)?;
        // Programming only ones would use up write-once words and leave no trace of it.
        if !crate::is_erased(words) {
            self.flash.program(address, words).await.map_err(IoError::Device)?;
        }
        if self.holds(offset, words).await? { Ok(()) } else { Err(IoError::Verify) }
    }

    /// Erases the whole sectors in `range`, and checks that they read as erased.
    ///
    /// # Errors
    /// Any [`IoError`]. The sectors are then undefined, as after a power cut.
    pub async fn erase(&mut self, range: Range<u32>) -> Result<(), IoError<F::Error>> {
        let len = range.end.checked_sub(range.start).ok_or(IoError::OutOfRange)?;
        let address = self.locate(range.start, len as usize, self.flash.geometry().erase_size)?;
        self.flash.erase_sectors(address, address + len).await.map_err(IoError::Device)?;
        if self.is_blank(range).await? { Ok(()) } else { Err(IoError::Verify) }
    }
}
