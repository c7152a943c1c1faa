//! The ways to get a handle from a device.

use core::ops::{Range, RangeBounds};

use nor_hal::GeometryError;
use nor_hal::for_stores::{Contents, IoError};

use super::hal::{Flash, flavor};
use super::handle::Kv;
use super::sector::Purpose;
use crate::layout::Shape;
use crate::{Error, IndexEntry};

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Creates an empty store in `range` of `flash`, and erases all of that range. `index` may be
    /// empty; see [`IndexEntry`].
    ///
    /// A power cut leaves the whole store that was there, an empty store, or
    /// [`Error::NotFormatted`]. A worn sector is left as it is. To learn of one, call
    /// [`wipe`](Self::wipe).
    ///
    /// # Errors
    /// [`Error::Geometry`], [`Error::SectorSize`] and [`Error::SectorCount`] come before any
    /// erase. Then [`Error::EraseFailed`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn format(
        flash: F,
        range: impl RangeBounds<u32>,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let mut store = Self::new(flash, range, index)?;
        if let Err(Error::Device(error)) = store.recover().await {
            return Err(Error::Device(error));
        }
        store.create().await?;
        Ok(store)
    }

    /// Opens the store that was formatted in `range`. It reads the whole log, and never writes.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no store. After any other error, a format may destroy
    /// data that can still be saved: [`Error::WrongGeometry`], [`Error::UnsupportedVersion`],
    /// [`Error::Corrupt`], [`Error::Geometry`], [`Error::SectorSize`], [`Error::SectorCount`] or
    /// [`Error::Device`].
    pub async fn mount(
        flash: F,
        range: impl RangeBounds<u32>,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let mut store = Self::new(flash, range, index)?;
        store.recover().await?;
        Ok(store)
    }

    /// Mounts the store, or formats the range if nobody has used it. This is the call to make at
    /// start-up.
    ///
    /// It formats only if the range is blank, or if its first format was interrupted.
    ///
    /// # Errors
    /// [`Error::ForeignData`] if the range holds anything else; nothing is written then. Otherwise
    /// those of [`mount`](Self::mount), except [`Error::NotFormatted`], and those of
    /// [`format`](Self::format).
    pub async fn mount_or_format(
        flash: F,
        range: impl RangeBounds<u32>,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let mut store = Self::new(flash, range, index)?;
        match store.recover().await {
            Err(Error::NotFormatted) => store.create_if_unused().await?,
            other => other?,
        }
        Ok(store)
    }

    /// As [`mount_or_format`](Self::mount_or_format), for firmware that gives the store more
    /// sectors. If it finds a store in `old_range`, it makes that store fill `range`. Sectors can
    /// be added at either end, and whatever they hold is erased.
    ///
    /// Call it at every start-up. After a power cut it simply starts again, and once the store
    /// has grown it only mounts. From then on, `old_range` gives [`Error::WrongGeometry`].
    ///
    /// If `old_range` is formatted again after that, erase the added sectors too. Otherwise this
    /// call can take what they hold for the grown store.
    ///
    /// # Errors
    /// [`Error::Geometry`] if `old_range` does not lie within `range`, and those of
    /// [`mount_or_format`](Self::mount_or_format).
    pub async fn mount_or_grow(
        flash: F,
        range: impl RangeBounds<u32>,
        old_range: impl RangeBounds<u32>,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let geometry = flash.geometry();
        let (new, old) = (geometry.sectors(range)?, geometry.sectors(old_range)?);
        if old.start < new.start || old.end > new.end {
            return Err(GeometryError::OutOfBounds.into());
        }
        Shape { size: old.end - old.start, ..Shape::of(geometry) }.check()?;
        let old_span = old.start - new.start..old.end - new.start;
        let mut store = Self::new(flash, new, index)?;
        match store.recover().await {
            Ok(()) => {}
            Err(Error::NotFormatted) => store.create_if_unused().await?,
            Err(error @ (Error::WrongGeometry | Error::UnsupportedVersion(_))) => {
                store.grow(old_span).await.map_err(|failure| match failure {
                    Error::NotFormatted => error,
                    other => other,
                })?;
            }
            Err(error) => return Err(error),
        }
        Ok(store)
    }

    async fn grow(&mut self, old_span: Range<u32>) -> Result<(), Error<F::Error>> {
        let whole = core::mem::replace(&mut self.span, old_span);
        self.recover().await?;
        // Another store's headers may lie in the added sectors, and must not outrank ours.
        let shape = self.shape();
        for index in 0..shape.sectors() {
            let sector = index * shape.sector_size;
            if !self.span.contains(&sector)
                && !self.erase_sector(sector).await?
                && self.read_header(sector).await?.is_ok()
            {
                return Err(Error::WornOut);
            }
        }
        // The new head lies in the old range, where firmware with that range cannot overlook it.
        self.replace_head(Purpose::Compact).await?;
        self.span = whole;
        Ok(())
    }

    async fn create_if_unused(&mut self) -> Result<(), Error<F::Error>> {
        if self.region.contents().await? == Contents::Foreign {
            // An earlier boot may have seen a faint header B, and begun to erase the notice.
            return match self.recover_first_format().await {
                Err(Error::NotFormatted) => Err(Error::ForeignData),
                other => other,
            };
        }
        self.create().await
    }

    /// Replaces the log that `recover` found, if any, by an empty one.
    async fn create(&mut self) -> Result<(), Error<F::Error>> {
        self.freshness.recovered();
        self.found_torn_write = false;
        if self.log.sectors == 0 {
            self.region.begin_format().await?;
        }
        match self.open_empty_log().await {
            Err(IoError::Verify) if self.log.sectors == 0 && !self.erase_sector(0).await? => {
                return Err(Error::EraseFailed);
            }
            other => other?,
        }
        self.erase_free_sectors().await?;
        Ok(())
    }
}
