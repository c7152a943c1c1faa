//! The volume on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! Bottom up: `pages` reads and programs records, and `erase` erases pages. `copies` compares
//! pages, `spare` picks the page whose records do not count, and `survey` works out what else a
//! cut left. `collect` moves pages and repairs. `format`, `write` and `read` are the operations.
//! A page is named by its address.

mod collect;
mod copies;
mod erase;
mod format;
mod pages;
mod read;
mod spare;
mod survey;
mod write;

use core::ops::RangeBounds;

use super::hal::{self, MultiwriteFlash, Region, flavor};
use crate::index::Index;
use crate::space::Space;
use crate::{Config, Error, RecordId, Slot};
use pages::Pages;
use survey::Repair;

/// A mounted volume.
///
/// `I` is the index: an array, a slice or a `Vec` of [`Slot`]s, one for each (file id,
/// key) in use, or `[]` for none. Keys that do not fit are found by reading headers.
/// Pass `&mut flash` to keep the flash when `mount` fails.
pub struct Fds<F, I = [Slot; 0]> {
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
    /// Set while flash may differ from the fields above. An error or a dropped
    /// future leaves it set, and the next call recovers as a mount would.
    stale: bool,
}

impl<F, I> core::fmt::Debug for Fds<F, I> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Fds").finish_non_exhaustive()
    }
}

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[Slot]>> Fds<F, I> {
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
        fds.ready().await?;
        Ok(fds)
    }

    /// Opens the volume in `range` of `flash`. It reads every header and every live
    /// record, and never writes: the first write or `maintain` clears up after a cut.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no volume; only then is it safe to format.
    /// Otherwise [`Error::CrcMismatch`], [`Error::WrongGeometry`], [`Error::Geometry`],
    /// [`Error::Config`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn mount(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let mut fds = Self::new(Region::new(flash, range)?, config, index)?;
        fds.ready().await?;
        Ok(fds)
    }

    fn new(region: Region<F>, config: Config, slots: I) -> Result<Self, Error<F::Error>> {
        config.fit(region.geometry())?;
        Ok(Self {
            pages: Pages { region, config, spare: 0, hidden: None },
            index: Index { slots, complete: false },
            space: Space::default(),
            last_id: None,
            levelled: None,
            epoch: 0,
            repair: None,
            stale: true,
        })
    }

    /// Recovers from an interrupted call, if there was one. It only reads.
    async fn ready(&mut self) -> Result<(), Error<F::Error>> {
        if self.stale { self.survey().await } else { Ok(()) }
    }

    /// The configuration from `format` or `mount`.
    pub fn config(&self) -> Config {
        self.pages.config
    }

    /// Gives back the flash and the index. Nothing is buffered, so dropping the
    /// store is just as safe.
    pub fn release(self) -> (F, I) {
        (self.pages.region.release(), self.index.slots)
    }
}
