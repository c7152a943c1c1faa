//! The volume on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! From the bottom up: `pages` reads and programs records, and `erase` erases pages. `copies`
//! compares pages, and `spare` picks the page whose records do not count. `recover` works out
//! what else a cut left, and `collect` repairs that and compacts pages. `format`, `grow`, `read`
//! and `write` are the operations. A page is always named by its address.

mod collect;
mod copies;
mod erase;
mod format;
mod grow;
mod pages;
mod read;
mod recover;
mod spare;
mod write;

use core::ops::RangeBounds;

use nor_hal::for_stores::Freshness;

use super::hal::{self, MultiwriteFlash, Region, flavor};
use crate::error::Failure;
use crate::index::Index;
use crate::space::Space;
use crate::{Config, Error, IndexEntry, RecordId};
use pages::Pages;
use recover::Repair;

/// A mounted volume.
///
/// `I` is the index: an array, a mutable slice or a `Vec` with one [`IndexEntry`] for each pair
/// of file id and key in use, or `[]` for no index. Keys that do not fit are found by reading
/// headers. Pass `&mut flash` to keep the flash when `mount` fails.
pub struct Fds<F, I = [IndexEntry; 0]> {
    pages: Pages<F>,
    index: Index<I>,
    space: Space,
    /// The newest id that this handle has seen or given.
    last_id: Option<RecordId>,
    /// The newest id when a page was last moved to spread wear.
    levelled: Option<RecordId>,
    /// Changes whenever records may have moved.
    epoch: u32,
    /// What must be done before the next write.
    repair: Option<Repair>,
    /// Whether the fields above agree with the flash. After an error or a dropped future they
    /// may not, and the next call recovers as a mount would.
    freshness: Freshness,
}

impl<F, I> core::fmt::Debug for Fds<F, I> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Fds").finish_non_exhaustive()
    }
}

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[IndexEntry]>> Fds<F, I> {
    /// Erases `range` of `flash` and creates an empty volume there.
    ///
    /// A power cut or an error leaves an empty volume, [`Error::NotFormatted`], or the
    /// whole of the older volume, if that had the same range and page size.
    ///
    /// # Errors
    /// [`Error::Geometry`] and [`Error::Config`] come before any erase. Then
    /// [`Error::EraseFailed`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn format(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let mut fds = Self::new(Region::new(flash, range)?, config, index)?;
        fds.pages.format().await?;
        fds.recover().await?;
        Ok(fds)
    }

    /// Opens the volume in `range` of `flash`. It reads every header and every live
    /// record, and never writes: the first write or `maintain` clears up after a cut.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no volume, although there may be other data.
    /// Otherwise [`Error::CrcMismatch`], [`Error::WrongGeometry`], [`Error::Geometry`],
    /// [`Error::Config`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn mount(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let mut fds = Self::new(Region::new(flash, range)?, config, index)?;
        fds.recover().await?;
        Ok(fds)
    }

    /// Opens the volume in `range` of `flash`, or creates one if the range is blank or a format
    /// of it was interrupted. This is the call for a device's start-up code.
    ///
    /// # Errors
    /// [`Error::ForeignData`] if the range holds anything else, and then nothing has been written.
    /// Otherwise those of [`format`](Self::format), and those of [`mount`](Self::mount) except
    /// [`Error::NotFormatted`].
    pub async fn mount_or_format(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let mut fds = Self::new(Region::new(flash, range)?, config, index)?;
        fds.recover_or_format().await?;
        Ok(fds)
    }

    async fn recover_or_format(&mut self) -> Result<(), Error<F::Error>> {
        match self.recover().await {
            Err(Failure::NotFormatted) => {}
            result => return Ok(result?),
        }
        if self.pages.has_foreign_data().await? {
            return Err(Error::ForeignData);
        }
        self.pages.format().await?;
        Ok(self.recover().await?)
    }

    fn new(region: Region<F>, config: Config, entries: I) -> Result<Self, Error<F::Error>> {
        config.fit(region.geometry())?;
        Ok(Self {
            pages: Pages { region, config, spare: 0, hidden: None },
            index: Index { entries, complete: false },
            space: Space::default(),
            last_id: None,
            levelled: None,
            epoch: 0,
            repair: None,
            freshness: Freshness::STALE,
        })
    }

    /// The configuration from `format` or `mount`.
    pub fn config(&self) -> Config {
        self.pages.config
    }

    /// Gives back the flash and the index. Nothing is buffered, so dropping the
    /// store is just as safe.
    pub fn release(self) -> (F, I) {
        (self.pages.region.release(), self.index.entries)
    }
}
