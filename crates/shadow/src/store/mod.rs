//! The store on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! Bottom up: `medium` and `io` reach the device, `block` reads one block, and `scan` chooses
//! the current version. `format`, `write`, `read`, `typed`, `seal` and `inspect` are the operations.

mod block;
mod format;
mod inspect;
mod io;
mod medium;
mod read;
mod scan;
mod seal;
#[cfg(feature = "postcard")]
mod typed;
mod write;

use core::ops::RangeBounds;

use super::hal::{self, flavor};
use crate::layout::{Shape, resolve};
use crate::state::Flag;
use crate::{Config, Error, State, WritePolicy};

pub use medium::Medium;
pub use read::Reader;
pub use write::Writer;

/// The most that one call programs: a multiple of every flash word.
const CHUNK: usize = 128;

/// A mounted store. Pass `&mut device` to keep the device when `mount` fails.
///
/// Only one byte of it ever changes; see [`suspend`](Self::suspend).
pub struct Shadow<D> {
    device: D,
    shape: Shape,
    state: State,
}

impl<D> core::fmt::Debug for Shadow<D> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Shadow").finish_non_exhaustive()
    }
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Erases both blocks in `range` of `device`, and creates a store with no payload.
    ///
    /// A power cut leaves the store that was there with its newest version, an empty store, or
    /// [`Error::NotFormatted`]. An old store with another `config` is covered if both of its blocks
    /// lie within the new ones. Emptying it first costs two more erases.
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
    /// there is one with no intact version; only then does a format lose nothing.
    /// Otherwise [`Error::WrongMode`], [`Error::WrongGeometry`],
    /// [`Error::UnsupportedVersion`], [`Error::Geometry`], [`Error::Config`] or
    /// [`Error::Device`].
    pub async fn mount(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
    ) -> Result<Self, Error<D::Error>> {
        let mut store = Self::resume(device, range, config, State::default())?;
        match store.find().await.map_err(Error::Device)? {
            Some(_) => Ok(store),
            None => Err(store.diagnose().await.unwrap_or_else(Error::Device)),
        }
    }

    /// Chooses whether the store survives faint tears. Call it after every `mount` or `format`,
    /// before the first save. [`State`] carries it across [`suspend`](Self::suspend).
    ///
    /// With [`WritePolicy::EraseFirst`], the first save after a mount swaps the blocks, which
    /// costs an erase. Later saves append as usual. The classic mode erases for every save anyway,
    /// and EEPROM has no faint tears, so the policy changes nothing there.
    pub fn set_write_policy(&mut self, policy: WritePolicy) {
        self.state.set(Flag::EraseFirst, !D::EEPROM && policy != WritePolicy::TrustBlank);
        if !self.state.trusts_current() {
            self.state.set(Flag::Open, false);
        }
    }

    /// Gives back the device, and the one byte that [`resume`](Self::resume) needs.
    pub fn suspend(self) -> (D, State) {
        (self.device, self.state)
    }

    /// Goes on after [`suspend`](Self::suspend), with no I/O. The other arguments
    /// must be the same as before, and nothing else may have written to the blocks.
    ///
    /// # Errors
    /// [`Error::Geometry`] or [`Error::Config`].
    #[inline(always)]
    pub fn resume(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
        state: State,
    ) -> Result<Self, Error<D::Error>> {
        let shape = resolve(device.sizes(), D::EEPROM, range, config)?;
        Ok(Self { device, shape, state })
    }

    /// Whether the last mount or read found the newest version damaged, and took
    /// an older one. A save that returns `Ok` ends that.
    pub fn fell_back(&self) -> bool {
        self.state.has(Flag::FellBack)
    }

    /// The longest payload.
    pub fn max_payload(&self) -> usize {
        self.shape.max_payload() as usize
    }

    /// Gives the device back. Nothing is buffered, so dropping the store is just as safe.
    pub fn release(self) -> D {
        self.device
    }
}
