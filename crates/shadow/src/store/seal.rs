//! Copies the current version to the other block. That prepares an image for a programmer that
//! also writes the blank words, and it is each step of a migration.

use nor_hal::for_stores::{ERASED, MAX_WORD, bytes};

use super::block::Version;
use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use super::read::ReadProgress;
use super::write::{Appends, Destination, Writer};
use crate::Error;
use crate::error::Failure;
use crate::layout::Shape;

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Prepares the store for being copied to a device by a programmer that also writes the blank
    /// words. The next save then erases before it writes, and ends the sealed state.
    ///
    /// It saves the current payload again, as atomically as [`store`](Self::store), in a block
    /// that takes no appends. It writes nothing on EEPROM, in the classic mode, or if the store
    /// is sealed already.
    ///
    /// # Errors
    /// As [`store`](Self::store).
    pub async fn seal(&mut self) -> Result<(), Error<D::Error>> {
        let version = self.current_version().await?;
        if D::EEPROM || self.is_sealed().await.map_err(Error::Device)? {
            return Ok(());
        }
        Ok(self.copy(version, self.shape, Appends::Refused).await?)
    }

    /// Swaps in a copy of `version`, which is the current one, and gives the store `shape`.
    ///
    /// If that is another shape, the version must fit it, and must lie in slot 0. Only that slot
    /// starts at the same address in every mode.
    pub(super) async fn copy(
        &mut self,
        version: Version,
        shape: Shape,
        appends: Appends,
    ) -> Result<(), Failure<D::Error>> {
        self.erase_spare().await?;
        let mut progress = ReadProgress::new(&self.shape, version);
        self.shape = shape;
        let mut writer = Writer::new(self, Destination::swap(version.index));
        let mut buffer = [0; MAX_WORD];
        while progress.remaining() > 0 {
            let len = writer.store.read_payload(&mut progress, &mut buffer).await?;
            writer.push(bytes::front(&buffer, len)).await?;
        }
        writer.finish(version.length, appends).await
    }

    /// Whether the current block is on flash and lacks the commit flag of slot 0, without which
    /// it takes no appends.
    pub(super) async fn is_sealed(&mut self) -> Result<bool, D::Error> {
        Ok(!D::EEPROM && self.commit_flag(self.state.generation(), 0).await? == ERASED)
    }
}
