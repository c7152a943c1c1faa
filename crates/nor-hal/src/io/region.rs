//! A store's view of its range: reads of any alignment, verified writes and erases.

use core::ops::{Range, RangeBounds};

use super::{Flash, Programmer, ReadAt, confirm, flavor};
use crate::aligned::BUFFER_ALIGN;
use crate::sector_errors::FailingSectors;
use crate::{Aligned, ERASED, Geometry, GeometryError, IoError, MAX_WORD};

/// The stack buffer for short reads and for comparing.
const BOUNCE: usize = 2 * MAX_WORD;

/// Whole sectors of a flash, addressed from 0.
///
/// Nothing outside them is ever touched. Callers' buffers need no alignment.
///
/// Only [`read`](Self::read) trusts a single read. One bad read changes the result of no other
/// method.
pub struct Region<F> {
    flash: F,
    start: u32,
    size: u32,
    /// `None` if every error of the driver is reported as it is.
    failing: Option<FailingSectors>,
}

/// What a search for programmed bytes does with a piece that reads blank.
#[derive(Clone, Copy, PartialEq, Eq)]
enum BlankPiece {
    Confirm,
    /// After an erase blank is what we expect, so a second read would only guard against a
    /// failed erase and a bad read that hides it.
    Accept,
}

/// A call that changes the flash, with the device's addresses.
#[derive(Clone, Copy)]
enum Change<'a> {
    Program(u32, &'a [u8]),
    Erase(u32, u32),
}

#[flavor(AFIT)]
impl<F: Flash> ReadAt for Region<F> {
    type Error = IoError<F::Error>;

    async fn read_at(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.read(offset, bytes).await
    }
}

#[flavor]
impl<F: Flash> Region<F> {
    /// The sectors of `flash` in `range`; `..` is all of them.
    ///
    /// # Errors
    /// If the geometry is unsupported, or `range` is not whole sectors.
    pub fn new(flash: F, range: impl RangeBounds<u32>) -> Result<Self, GeometryError> {
        let Range { start, end } = flash.geometry().sectors(range)?;
        Ok(Self { flash, start, size: end - start, failing: None })
    }

    /// Reports a dead sector as [`IoError::Verify`], like one that is silently worn. This is for
    /// stores that can write somewhere else.
    ///
    /// A sector is dead if the driver fails the same program or erase twice running, while
    /// reads work. Every other error is still [`IoError::Device`]: one that a second attempt
    /// cures, a bus that is down, a program that failed halfway and so cannot be repeated, and
    /// the errors of every third sector in a row, which suggest that the whole chip refuses.
    #[must_use]
    pub fn with_dead_sectors_as_worn(mut self) -> Self {
        self.failing = Some(FailingSectors::default());
        self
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
    ) -> Result<&'b mut [u8], IoError<F::Error>> {
        let address = self.locate(offset, len, 1)?;
        let unit = self.flash.geometry().read_size as usize;
        let lead = address as usize % unit;
        let end = BOUNCE.min(lead + len);
        let units = &mut bounce[..end.next_multiple_of(unit)];
        self.flash.read_aligned(address - lead as u32, units).await.map_err(IoError::Device)?;
        Ok(&mut bounce[lead..end])
    }

    /// Fills `bytes` from `offset`, in at most three calls to the driver.
    ///
    /// Each byte is read once, so the result may be a bad read. Before acting on it, check it
    /// against a checksum or [`confirm`](Self::confirm) it.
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

    /// Reads again the `bytes` that [`read`](Self::read) gave from `offset`, corrects them if
    /// that was a bad read, and returns whether they changed. See [`confirm`].
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub async fn confirm(
        &mut self,
        offset: u32,
        bytes: &mut [u8],
    ) -> Result<bool, IoError<F::Error>> {
        confirm(self, offset, bytes).await
    }

    /// [`read`](Self::read) and then [`confirm`](Self::confirm).
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub async fn read_confirmed(
        &mut self,
        offset: u32,
        bytes: &mut [u8],
    ) -> Result<(), IoError<F::Error>> {
        self.read(offset, bytes).await?;
        self.confirm(offset, bytes).await.map(drop)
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
            // A bad read can match by chance only where it gives all ones or all zeros.
            let is_uniform = crate::is_erased(piece) || piece.iter().all(|&byte| byte == 0);
            if is_uniform || !rest.starts_with(piece) {
                self.confirm(offset, piece).await?;
            }
            let Some(tail) = rest.strip_prefix(&*piece) else { return Ok(false) };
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
        self.find_programmed_end(range, BlankPiece::Confirm).await
    }

    async fn find_programmed_end(
        &mut self,
        range: Range<u32>,
        blank: BlankPiece,
    ) -> Result<Option<u32>, IoError<F::Error>> {
        let mut bounce = Aligned::erased();
        let mut end = range.end;
        while end > range.start {
            let start = range.start.max((end - 1) / BOUNCE as u32 * BOUNCE as u32);
            let piece = self.peek(start, (end - start) as usize, &mut bounce).await?;
            if blank == BlankPiece::Confirm || !crate::is_erased(piece) {
                self.confirm(start, piece).await?;
            }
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
            self.change(Change::Program(address, words)).await?;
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
        self.change(Change::Erase(address, address + len)).await?;
        match self.find_programmed_end(range, BlankPiece::Accept).await? {
            None => Ok(()),
            Some(_) => Err(IoError::Verify),
        }
    }

    async fn call_driver(&mut self, change: Change<'_>) -> Result<(), F::Error> {
        match change {
            Change::Program(address, words) => self.flash.program(address, words).await,
            Change::Erase(from, to) => self.flash.erase_sectors(from, to).await,
        }
    }

    /// Makes the call, and finds out whether an error means that the sector is dead.
    async fn change(&mut self, change: Change<'_>) -> Result<(), IoError<F::Error>> {
        let Err(error) = self.call_driver(change).await else {
            self.failing = self.failing.map(|_| FailingSectors::default());
            return Ok(());
        };
        let Some(mut failing) = self.failing else { return Err(IoError::Device(error)) };
        let (address, len) = match change {
            Change::Program(address, words) => (address, words.len() as u32),
            Change::Erase(from, _) => (from, 1),
        };
        // This read shows that the bus works. Words may be programmed again only if they are
        // still blank, since some flash allows one write to a word.
        let offset = address - self.start;
        let may_repeat = match self.is_blank(offset..offset.saturating_add(len)).await {
            Ok(is_blank) => is_blank || matches!(change, Change::Erase(..)),
            Err(_) => false,
        };
        if !may_repeat || self.call_driver(change).await.is_ok() {
            return Err(IoError::Device(error));
        }
        let is_dead = failing.blame(address / self.flash.geometry().erase_size);
        self.failing = Some(failing);
        Err(if is_dead { IoError::Verify } else { IoError::Device(error) })
    }
}
