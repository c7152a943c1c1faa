//! The handle, and those of its methods that do not reach the device.

use core::ops::{Range, RangeBounds};

use nor_hal::for_stores::{Freshness, IoError};

use super::hal::{Flash, Region};
use crate::index::Index;
use crate::layout::{FIRST_SEQUENCE, Frame, Shape};
use crate::log::{Head, Log};
use crate::{Error, IndexEntry, WritePolicy};

/// The result of an inner step.
pub(super) type Io<T, F> = Result<T, IoError<<F as Flash>::Error>>;

/// No frame starts here.
pub(super) const NOWHERE: u32 = u32::MAX;

/// A mounted store. Pass `&mut flash` to keep the device when `mount` fails.
pub struct Kv<F, I = [IndexEntry; 0]> {
    pub(super) region: Region<F>,
    pub(super) index: Index<I>,
    /// The part of the range that the store has. It is all of it, except while the store grows.
    pub(super) span: Range<u32>,
    pub(super) log: Log,
    pub(super) head: Head,
    /// The log as it will be if the commit that is being programmed counts.
    pub(super) pending: Option<Log>,
    pub(super) freshness: Freshness,
    /// The last commit as the mount read it. It may be weak, so it is never read again.
    pub(super) last_commit: Frame,
    /// Where that frame is, or [`NOWHERE`] once a write has made it firm.
    pub(super) last_commit_at: u32,
    pub(super) next_sequence: u32,
    /// The sector that was opened last. It is the head, unless its opening did not finish.
    pub(super) newest_sector: u32,
    /// The flash that `maintain` keeps free in the head.
    pub(super) reserve: u32,
    pub(super) fell_back: bool,
    pub(super) found_torn_write: bool,
}

impl<F, I> core::fmt::Debug for Kv<F, I> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Kv").finish_non_exhaustive()
    }
}

impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// A handle that has yet to read the device.
    #[inline(always)]
    pub(super) fn new(
        flash: F,
        range: impl RangeBounds<u32>,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let shape = Shape::of(region.geometry());
        shape.check()?;
        Ok(Self {
            region,
            index: Index::new(index),
            span: 0..shape.size,
            log: Log::NONE,
            head: Head::Closed,
            pending: None,
            freshness: Freshness::STALE,
            last_commit: Frame::blank(),
            last_commit_at: NOWHERE,
            next_sequence: FIRST_SEQUENCE,
            newest_sector: 0,
            reserve: 0,
            fell_back: false,
            found_torn_write: false,
        })
    }

    #[inline(always)]
    pub(super) fn shape(&self) -> Shape {
        Shape::of(self.region.geometry())
    }

    /// Chooses whether the store survives faint tears. Call it after every `mount`, before the
    /// first write.
    ///
    /// With [`WritePolicy::EraseFirst`], the first write after a mount goes to a sector that it
    /// has just erased. That holds even for a `set` of the value that is already there, and
    /// `maintain` does it ahead of time. Later writes append as usual.
    pub fn set_write_policy(&mut self, policy: WritePolicy) {
        if policy != WritePolicy::TrustBlank && self.head == Head::Unsettled {
            self.head = Head::Closed;
        }
    }

    /// Whether the store has met damage that it could not correct. Some keys may then show an
    /// older value, be missing, or be back after their removal.
    ///
    /// `mount` reads the whole log, so this is up to date from the start. It stays set, through
    /// compaction and reboots, until [`wipe`](Self::wipe), [`clear`](Self::clear) or a format.
    pub fn fell_back(&self) -> bool {
        self.fell_back
    }

    /// Whether the mount left out a last write that was not whole.
    ///
    /// The cause is nearly always a power cut in that write, which then never returned `Ok`. But
    /// several flipped bits in the very last write look the same, and [`fell_back`](Self::fell_back)
    /// cannot report those.
    pub fn found_torn_write(&self) -> bool {
        self.found_torn_write
    }

    /// The longest value.
    pub fn max_value_len(&self) -> usize {
        self.shape().max_value_len()
    }

    /// Gives back the device and the index. Nothing is buffered, so dropping the store is just
    /// as safe.
    pub fn release(self) -> (F, I) {
        (self.region.release(), self.index.release())
    }
}
