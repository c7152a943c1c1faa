//! Moves a store to another mode or slot size, in the same blocks.
//!
//! Each step is an ordinary swap that copies the current version. The steps keep one invariant:
//! while the two blocks are in different modes, each holds the same single version and takes no
//! appends. So firmware for either mode reads the right payload, and must erase the block of the
//! other mode before it can save.

use core::ops::RangeBounds;

use nor_hal::for_stores::ERASED;

use super::block::{Commit, Repair, Version};
use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use super::write::Appends;
use crate::error::Failure;
use crate::layout::{Header, Shape};
use crate::state::{Generation, StateBit};
use crate::{Config, Error, State};

/// How far a version can be relied on, from the least to the most. A mount prefers the versions of
/// a single mode in the same order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trust {
    Doubtful,
    Corrected,
    Intact,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// As [`mount_or_format`](Self::mount_or_format), for firmware that changes the mode or the
    /// slot size. If the blocks hold a store with any other mode or slot size, it converts that
    /// store to `config` and keeps the payload. The range and the block size must stay the same.
    ///
    /// Call it at every start-up. A conversion takes up to three erases, and a power cut at any
    /// point loses nothing. Once the store is converted, the call only mounts. If the newest version
    /// was damaged, the one before it is converted, and [`fell_back`](Self::fell_back) says so.
    ///
    /// ```
    /// use shadow::{Config, blocking::Shadow};
    /// # let mut flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(8192)?;
    /// Shadow::format(&mut flash, .., Config::new().with_slots(100))?.store(b"volume=7")?;
    ///
    /// let mut settings = Shadow::mount_or_migrate(&mut flash, .., Config::new().with_slots(200))?;
    /// assert_eq!(settings.load(&mut [0; 200])?, Some(&b"volume=7"[..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::TooLarge`] if the payload does not fit `config`; nothing is written then. Otherwise
    /// those of [`mount_or_format`](Self::mount_or_format), where [`Error::WrongMode`] and
    /// [`Error::WrongGeometry`] both mean that the store was made for other blocks. After an error
    /// in a conversion, [`mount`](Self::mount) finds the payload with the old or the new `config`.
    pub async fn mount_or_migrate(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
    ) -> Result<Self, Error<D::Error>> {
        let mut store = Self::resume(device, range, config, State::default())?;
        let target = store.shape;
        store.adopt_stored_mode().await?;
        if store.find_version().await.map_err(Error::Device)?.is_none() {
            // A first format that was cut is finished in the mode in which it began.
            store.create_if_unused().await?;
        }
        if store.shape.mode() != target.mode() {
            store.migrate(target).await?;
        }
        Ok(store)
    }

    async fn migrate(&mut self, target: Shape) -> Result<(), Error<D::Error>> {
        let mut version = self.current_version().await?;
        if version.length.saturating_sub(1) > target.max_payload() {
            return Err(Error::TooLarge { max: target.max_payload() as usize });
        }
        let fell_back = self.fell_back();
        let flag = self.commit_flag(version.generation, 0).await.map_err(Error::Device)?;
        let steps = [
            // Close the old store. Otherwise older firmware could append behind the next copy.
            (self.shape, Appends::Refused),
            // COMMIT POINT, at this copy's commit word. Before it the store has the old mode, and
            // after it the new one. The payload is the same.
            (target, Appends::Refused),
            // Replace the last block of the old mode, so that the store has a version to fall
            // back to.
            (target, Appends::Allowed),
        ];
        let is_closed = version.index == 0 && flag == ERASED;
        for &(shape, appends) in steps.iter().skip(usize::from(is_closed)) {
            self.copy(version, shape, appends).await?;
            version = self.current_version().await?;
        }
        if fell_back {
            // The damaged block is gone, so the state must remember the loss. It does that only
            // while the spare counts as discarded, which makes the next save a swap.
            self.state.set(StateBit::FellBack);
            self.state.set(StateBit::SpareDiscarded);
            self.state.clear(StateBit::Open);
        }
        Ok(())
    }

    /// Gives the handle the mode of the block that holds the current version.
    async fn adopt_stored_mode(&mut self) -> Result<(), Failure<D::Error>> {
        let ours = self.shape;
        let first = self.stored_shape(Generation::FIRST).await?;
        let second = self.stored_shape(Generation::SECOND).await?;
        self.shape = first.or(second).unwrap_or(ours);
        // A version can outlive its header. Such a block is tried in the mode that was asked for.
        let shapes = [first.unwrap_or(ours), second.unwrap_or(ours)];
        if shapes[0].mode() == shapes[1].mode() {
            return Ok(());
        }
        let mut chosen = self.shape;
        let mut best: Option<(Trust, Generation)> = None;
        for &shape in &shapes {
            self.shape = shape;
            let found = self.find_version().await?;
            self.state = State::default();
            let Some(version) = found else { continue };
            let trust = self.trust(version).await?;
            let is_better = best.is_none_or(|(other, generation)| {
                // Of two committed blocks the newer one counts, and of two doubtful ones the older.
                let is_newer = version.generation == generation.next();
                trust > other || trust == other && is_newer == (trust != Trust::Doubtful)
            });
            if is_better {
                (chosen, best) = (shape, Some((trust, version.generation)));
            }
        }
        self.shape = chosen;
        // Only a migration leaves two modes, so there was a version.
        if best.is_none() && first.is_some() && second.is_some() {
            return Err(Failure::Corrupt);
        }
        Ok(())
    }

    /// The shape that a block's header gives, if it differs from ours in no more than the mode.
    async fn stored_shape(&mut self, place: Generation) -> Result<Option<Shape>, D::Error> {
        let mut header = Header::default();
        self.read(self.shape.block(place), header.as_flattened_mut()).await?;
        Ok(self.shape.in_mode_of(self.device.sizes(), &header, place))
    }

    async fn trust(&mut self, version: Version) -> Result<Trust, D::Error> {
        let Version { generation, index, .. } = version;
        if self.read_block(generation).await?.is_none_or(|it| it.commit == Commit::Doubtful) {
            return Ok(Trust::Doubtful);
        }
        let as_stored = self.read_version(generation, index, Repair::Off).await?;
        Ok(if as_stored.is_some() { Trust::Intact } else { Trust::Corrected })
    }
}
