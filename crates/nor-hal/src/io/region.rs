//! A store's view of its range: reads of any alignment, verified writes and erases.

use core::ops::{Range, RangeBounds};

use super::compare::{compare, contents};
use super::confirm::{ReadAt, confirm};
use super::{Flash, flavor};
use crate::for_stores::{
    Aligned, BUFFER_ALIGN, Contents, ERASED, Expected, FailingSectors, FormatNotice, IoError,
    MAX_WORD, Recheck, bytes, is_erased, stuck,
};
use crate::geometry::before_edge;
use crate::{Geometry, GeometryError};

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

/// A call that changes the flash, with the device's addresses.
#[derive(Clone, Copy)]
enum Change<'a> {
    Program(u32, &'a [u8]),
    Erase(u32, u32),
}

#[flavor(AFIT)]
impl<F: Flash> ReadAt for Region<F> {
    type Error = IoError<F::Error>;

    fn read_at(
        &mut self,
        offset: u32,
        bytes: &mut [u8],
    ) -> impl Future<Output = Result<(), Self::Error>> {
        self.read(offset, bytes)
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

    /// Fills `bytes` from `offset`, in at most three calls to the driver.
    ///
    /// Each byte is read once, so the result may be a bad read. Before acting on it, check it
    /// against a checksum or [`confirm`](Self::confirm) it.
    ///
    /// # Errors
    /// [`IoError::Device`] or [`IoError::OutOfRange`].
    pub async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), IoError<F::Error>> {
        let mut address = self.locate(offset, bytes.len(), 1)?;
        let unit = self.flash.geometry().read_size;
        let mut bounce = Aligned::<BOUNCE>::erased();
        let mut rest = bytes;
        while !rest.is_empty() {
            let lead = bytes::remainder(address, unit);
            let len = if lead == 0 && rest.len() > BOUNCE {
                // A long read goes straight to the aligned part of the caller's buffer.
                let skew = rest.as_ptr().addr().wrapping_neg() % BUFFER_ALIGN;
                let len = (rest.len() - skew) & (unit as usize).wrapping_neg();
                let target = bytes::front_mut(rest, skew + len);
                let units = bytes::after_mut(target, skew);
                self.flash.read_aligned(address, units).await.map_err(IoError::Device)?;
                if skew != 0 {
                    bytes::shift_left(target, skew);
                }
                len
            } else {
                let end = bytes::round_up(lead + rest.len().min(BOUNCE) as u32, unit);
                let units = bytes::front_mut(&mut bounce.0, end as usize);
                self.flash.read_aligned(address - lead, units).await.map_err(IoError::Device)?;
                bytes::copy(rest, bytes::after(units, lead as usize))
            };
            (address, rest) = (address + len as u32, bytes::after_mut(rest, len));
        }
        Ok(())
    }

    /// Reads again the `bytes` that [`read`](Self::read) gave from `offset`, corrects them if
    /// that was a bad read, and returns whether they changed. See [`confirm`].
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn confirm(
        &mut self,
        offset: u32,
        bytes: &mut [u8],
    ) -> impl Future<Output = Result<bool, IoError<F::Error>>> {
        confirm(self, offset, bytes)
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
    pub fn holds(
        &mut self,
        offset: u32,
        expected: &[u8],
    ) -> impl Future<Output = Result<bool, IoError<F::Error>>> {
        let range = offset..offset.saturating_add(expected.len() as u32);
        compare::<BOUNCE, _>(self, range, Expected::Bytes(expected), Recheck::Everything)
    }

    /// Whether the flash at `offset` has a zero bit wherever `bytes` has one.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn has_zeros_of(
        &mut self,
        offset: u32,
        bytes: &[u8],
    ) -> impl Future<Output = Result<bool, IoError<F::Error>>> {
        let range = offset..offset.saturating_add(bytes.len() as u32);
        compare::<BOUNCE, _>(self, range, Expected::ZerosOf(bytes), Recheck::Everything)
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
        let mut buffer = Aligned::<BOUNCE>::erased();
        let mut end = range.end;
        while end > range.start {
            let start = range.start.max((end - 1) / BOUNCE as u32 * BOUNCE as u32);
            let piece = bytes::front_mut(&mut buffer.0, (end - start) as usize);
            self.read_confirmed(start, piece).await?;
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
    pub fn is_blank(
        &mut self,
        range: Range<u32>,
    ) -> impl Future<Output = Result<bool, IoError<F::Error>>> {
        compare::<BOUNCE, _>(self, range, Expected::BLANK, Recheck::Uniform)
    }

    /// Where the notice of a first format goes in this region.
    pub fn format_notice(&self) -> FormatNotice {
        FormatNotice::before(self.size, self.flash.geometry().erase_size)
    }

    /// What the region holds, for `mount_or_format` to decide whether it may format.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn contents(&mut self) -> impl Future<Output = Result<Contents, IoError<F::Error>>> {
        contents::<BOUNCE, _>(self, 0, self.format_notice(), Recheck::Uniform)
    }

    /// The first step of a format. If the region is blank, it programs the [`FormatNotice`].
    ///
    /// Returns what the region held. Unless that is [`Contents::Foreign`], the caller must leave
    /// the last sector alone until its store can be mounted, and then erase that sector.
    ///
    /// # Errors
    /// [`IoError::Device`]. A notice that does not stick is no error.
    pub async fn begin_format(&mut self) -> Result<Contents, IoError<F::Error>> {
        let notice = self.format_notice();
        let found = contents::<BOUNCE, _>(self, 0, notice, Recheck::Nothing).await?;
        if found == Contents::Blank {
            // A bad read must not get the notice programmed over data.
            if !self.is_blank(notice.sector..notice.end).await? {
                return Ok(Contents::Foreign);
            }
            stuck(self.program(notice.address, &FormatNotice::BYTES).await)?;
        }
        Ok(found)
    }

    /// Programs `bytes` at the word-aligned `offset`, padded to a whole word
    /// with erased bytes, and reads them back. Long writes are cheaper through
    /// a larger [`Programmer`](super::programmer::Programmer).
    ///
    /// # Errors
    /// Any [`IoError`]. The words are then undefined, as after a power cut.
    pub async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), IoError<F::Error>> {
        let word_size = self.flash.geometry().word_size;
        let (mut offset, mut rest) = (offset, bytes);
        loop {
            let mut buffer = Aligned::<BOUNCE>::erased();
            let piece;
            (piece, rest) = bytes::split(rest, before_edge(offset, rest.len(), BOUNCE as u32));
            let len = bytes::round_up(bytes::copy(&mut buffer.0, piece) as u32, word_size);
            self.program(offset, bytes::front(&buffer.0, len as usize)).await?;
            if rest.is_empty() {
                return Ok(());
            }
            offset += len;
        }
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
        if !is_erased(words) {
            self.change(Change::Program(address, words)).await?;
        }
        let (range, words) = (offset..offset + words.len() as u32, Expected::Bytes(words));
        if compare::<BOUNCE, _>(self, range, words, Recheck::Uniform).await? {
            Ok(())
        } else {
            Err(IoError::Verify)
        }
    }

    /// Erases the whole sectors in `range`, and checks that they read as erased.
    ///
    /// # Errors
    /// Any [`IoError`]. The sectors are then undefined, as after a power cut.
    pub async fn erase(&mut self, range: Range<u32>) -> Result<(), IoError<F::Error>> {
        let (address, len) = self.locate_sectors(&range)?;
        self.change(Change::Erase(address, address + len)).await?;
        let is_blank = compare::<BOUNCE, _>(self, range, Expected::BLANK, Recheck::Nothing).await?;
        if is_blank { Ok(()) } else { Err(IoError::Verify) }
    }

    /// As [`erase`](Self::erase), for a store that has a faster way to check the result.
    ///
    /// # Errors
    /// Any [`IoError`]. The sectors are then undefined, as after a power cut.
    pub async fn erase_unchecked(&mut self, range: Range<u32>) -> Result<(), IoError<F::Error>> {
        let (address, len) = self.locate_sectors(&range)?;
        self.change(Change::Erase(address, address + len)).await
    }

    /// The device address and the length of the whole sectors in `range`.
    #[inline(always)]
    fn locate_sectors(&self, range: &Range<u32>) -> Result<(u32, u32), IoError<F::Error>> {
        let len = range.end.checked_sub(range.start).ok_or(IoError::OutOfRange)?;
        Ok((self.locate(range.start, len as usize, self.flash.geometry().erase_size)?, len))
    }

    async fn call_driver(&mut self, change: Change<'_>) -> Result<(), F::Error> {
        match change {
            Change::Program(address, words) => self.flash.program(address, words).await,
            Change::Erase(from, to) => self.flash.erase_sectors(from, to).await,
        }
    }

    /// Makes the call, and finds out whether an error means that the sector is dead.
    async fn change(&mut self, change: Change<'_>) -> Result<(), IoError<F::Error>> {
        // The result stays whole until the last await. Moving the error out before that would
        // give this future a drop flag, and every future above it a destructor.
        let result = self.call_driver(change).await;
        if result.is_ok() {
            self.failing = self.failing.map(|_| FailingSectors::default());
        } else if self.is_dead(change).await {
            return Err(IoError::Verify);
        }
        result.map_err(IoError::Device)
    }

    /// Whether the sector is to blame for the error that `change` has just given.
    async fn is_dead(&mut self, change: Change<'_>) -> bool {
        if self.failing.is_none() {
            return false;
        }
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
            return false;
        }
        let sector = bytes::quotient(address, self.flash.geometry().erase_size);
        self.failing.as_mut().is_some_and(|failing| failing.blame(sector))
    }
}
