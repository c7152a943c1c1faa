//! Gets a handle from a device.

use core::ops::RangeBounds;

use nor_hal::for_stores::Contents;

use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use crate::{Config, Error, State};

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Erases both blocks in `range` of `device`, and creates a store with no payload.
    ///
    /// A power cut leaves the store that was there with its newest version, an empty store, or
    /// [`Error::NotFormatted`]. That also holds for an old store with another `config`, if both of
    /// its blocks lie within the new ones. Such a store is emptied first, at two more erases.
    ///
    /// # Errors
    /// [`Error::Geometry`] and [`Error::Config`] come before any erase. Then
    /// [`Error::EraseFailed`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn format(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
    ) -> Result<Self, Error<D::Error>> {
        let mut store = Self::resume(device, range, config, State::default())?;
        store.create().await?;
        Ok(store)
    }

    /// Opens the store that was formatted with this `range` and `config`. It never writes.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no store, and [`Error::Corrupt`] if
    /// there is one with no intact version. After any other error, a format may destroy
    /// a readable version: [`Error::WrongMode`], [`Error::WrongGeometry`],
    /// [`Error::UnsupportedVersion`], [`Error::Geometry`], [`Error::Config`] or
    /// [`Error::Device`].
    pub async fn mount(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
    ) -> Result<Self, Error<D::Error>> {
        let mut store = Self::resume(device, range, config, State::default())?;
        match store.find_version().await.map_err(Error::Device)? {
            Some(_) => Ok(store),
            None => Err(store.diagnose().await.unwrap_or_else(Error::Device)),
        }
    }

    /// Mounts the store, or formats the blocks if nobody has used them. This is the call to make
    /// at start-up.
    ///
    /// It formats only if both blocks are blank, or if their first format was interrupted. It
    /// never reads what lies between the blocks.
    ///
    /// On EEPROM, a cut in the very first write can leave any bytes in the EEPROM page that holds
    /// the end of slot 0 in block 0. Data in that EEPROM page alone therefore counts as an
    /// interrupted format.
    ///
    /// # Errors
    /// [`Error::ForeignData`] if the blocks hold anything else; nothing is written then. Otherwise
    /// those of [`mount`](Self::mount), except [`Error::NotFormatted`], and those of
    /// [`format`](Self::format).
    pub async fn mount_or_format(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
    ) -> Result<Self, Error<D::Error>> {
        let mut store = Self::resume(device, range, config, State::default())?;
        if store.find_version().await.map_err(Error::Device)?.is_none() {
            store.create_if_unused().await?;
        }
        Ok(store)
    }

    /// Formats blocks in which no version was found, or gives the reason not to.
    pub(super) async fn create_if_unused(&mut self) -> Result<(), Error<D::Error>> {
        match self.diagnose().await.map_err(Error::Device)? {
            Error::NotFormatted => {}
            error => return Err(error),
        }
        if self.contents().await.map_err(Error::Device)? == Contents::Foreign {
            return Err(Error::ForeignData);
        }
        Ok(self.create().await?)
    }
}
