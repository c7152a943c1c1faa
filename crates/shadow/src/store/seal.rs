//! Prepares an image for a programmer. This is unrelated to the field of a block that is called
//! its seal.

use nor_hal::{ERASED, MAX_WORD};

use super::read::Cursor;
use super::write::{Appends, Place};
use super::{Medium, Shadow, Writer, flavor};
use crate::Error;

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Makes the store trust no blank word, so that an image of it can go through a programmer
    /// that writes blank words too. The next save undoes that, at the cost of one erase.
    ///
    /// It saves the current payload again, as atomically as [`store`](Self::store), in a block
    /// that takes no appends. It writes nothing on EEPROM, in the classic mode, or if the store
    /// is sealed already.
    ///
    /// # Errors
    /// As [`store`](Self::store).
    pub async fn seal(&mut self) -> Result<(), Error<D::Error>> {
        let version = self.current().await?;
        if D::EEPROM || self.is_sealed().await.map_err(Error::Device)? {
            return Ok(());
        }
        self.erase_spare().await?;
        let mut cursor = Cursor::new(&self.shape, version);
        let mut writer = Writer::new(self, Place::swap(version.index));
        let mut buffer = [0; MAX_WORD];
        while cursor.remaining() > 0 {
            let len = writer.store.read_payload(&mut cursor, &mut buffer).await?;
            writer.push(&buffer[..len]).await?;
        }
        Ok(writer.finish(version.length, Appends::Refused).await?)
    }

    /// Whether the current block is on flash and lacks the mark that lets it take appends.
    pub(super) async fn is_sealed(&mut self) -> Result<bool, D::Error> {
        Ok(!D::EEPROM && self.mark(self.state.turn(), 0).await? == ERASED)
    }
}
