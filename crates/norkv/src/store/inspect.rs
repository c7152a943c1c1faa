//! Reports how full the store is, and whether it is damaged.

use nor_hal::for_stores::IoError;

use super::hal::{Flash, flavor};
use super::handle::Kv;
use super::program::Live;
use super::read::Sink;
use crate::change::Changes;
use crate::layout::Frame;
use crate::log::{Cursor, Leaving};
use crate::{Error, Health, IndexEntry, Stats};

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// How full the store is. It reads the whole log.
    ///
    /// # Errors
    /// [`Error::Corrupt`] or [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<F::Error>> {
        let keys = self.check().await?.keys;
        let (shape, log) = (self.shape(), self.log);
        let capacity = shape.sector_capacity();
        let mut room = if log.sectors < shape.max_log_sectors() { capacity } else { 0 };
        let mut used: u32 = 0;
        for depth in 0..log.sectors {
            let sectors = Leaving { depth, count: 1 };
            let live = Live { sectors, includes_removals: false, except: &Changes::NONE };
            let taken = self.copy_live(live, None).await?;
            used = used.saturating_add(taken);
            room = room.max(capacity.saturating_sub(taken));
        }
        Ok(Stats {
            keys,
            used,
            capacity: capacity * shape.max_log_sectors(),
            free: shape.longest_value(room),
            max_value_len: shape.max_value_len(),
            sectors: shape.sectors(),
            sector_size: shape.sector_size,
            sectors_in_use: log.sectors,
            sealed: self.is_sealed().await?,
        })
    }

    /// Reads the whole log and verifies every checksum. It never writes.
    ///
    /// # Errors
    /// [`Error::Corrupt`] if a sector of the log has lost both of its headers, or
    /// [`Error::Device`].
    pub async fn check(&mut self) -> Result<Health, Error<F::Error>> {
        self.refresh().await?;
        let (mut cursor, mut frame) = (Cursor::newest(self.log.sectors), Frame::blank());
        let mut keys = 0;
        while self.next_value(&mut cursor, &mut frame).await?.is_some() {
            match self.read_value(cursor.at, &mut frame, &mut Sink::filling(&mut [])).await {
                Ok(_) => keys += 1,
                Err(IoError::Device(error)) => return Err(Error::Device(error)),
                Err(_) => cursor.note_damage(cursor.at),
            }
        }
        let damage = cursor.met_damage().then_some(cursor.damage);
        Ok(Health { keys, corrected: cursor.corrected, damage, fell_back: self.fell_back })
    }
}
