//! The handle, and those of its methods that do not reach the device.

use core::ops::RangeBounds;

use super::medium::Medium;
use crate::layout::{Shape, resolve};
use crate::state::StateBit;
use crate::{Config, Error, State, WritePolicy};

/// A mounted store. Pass `&mut device` to keep the device when `mount` fails.
///
/// Only one byte of it ever changes; see [`suspend`](Self::suspend).
pub struct Shadow<D> {
    pub(super) device: D,
    pub(super) shape: Shape,
    pub(super) state: State,
}

impl<D> core::fmt::Debug for Shadow<D> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Shadow").finish_non_exhaustive()
    }
}

impl<D: Medium> Shadow<D> {
    /// Chooses whether the store survives faint tears. Call it after every `mount` or `format`,
    /// before the first save. [`State`] carries it across [`suspend`](Self::suspend).
    ///
    /// With [`WritePolicy::EraseFirst`], the first save after a mount swaps the blocks, which
    /// costs an erase. Later saves append as usual. The classic mode erases for every save anyway,
    /// and EEPROM has no faint tears, so the policy changes nothing there.
    pub fn set_write_policy(&mut self, policy: WritePolicy) {
        self.state.assign(StateBit::EraseFirst, !D::EEPROM && policy != WritePolicy::TrustBlank);
        if self.state.may_hide_faint_tear() {
            self.state.clear(StateBit::Open);
        }
    }

    /// Gives back the device, and the one byte that [`resume`](Self::resume) needs.
    pub fn suspend(self) -> (D, State) {
        (self.device, self.state)
    }

    /// Continues after [`suspend`](Self::suspend), with no I/O. The other arguments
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
    /// an older one. A save that returns `Ok` clears this.
    pub fn fell_back(&self) -> bool {
        self.state.has(StateBit::FellBack)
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
