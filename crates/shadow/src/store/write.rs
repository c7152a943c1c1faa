//! Saves a version.

use nor_hal::{Aligned, Crc32c, ERASED};

use super::io::Sink;
use super::{CHUNK, Medium, Shadow, flavor};
use crate::error::Failure;
use crate::layout::{self, MARK, READY, extend};
use crate::state::{Flag, Turn};
use crate::{Error, State};

/// A save in progress, from [`Shadow::writer`].
///
/// Until [`commit`](Self::commit), the current version stays current, whether
/// the writer is dropped or the power fails.
#[must_use = "nothing is saved before `commit`"]
pub struct Writer<'a, D> {
    store: &'a mut Shadow<D>,
    /// The chunk of the slot that `position` is in. Blank where nothing was put.
    chunk: Aligned<CHUNK>,
    crc: Crc32c,
    position: u32,
    /// The slot. Slot 0 is the first of the other block.
    index: u32,
    /// Cleared during each call, so that an error or a dropped future leaves it clear.
    sound: bool,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Replaces the payload. After a power cut, the old or the new one is there.
    ///
    /// # Errors
    /// [`Error::TooLarge`] before any write; then those of [`writer`](Self::writer)
    /// and [`Writer::commit`].
    pub async fn store(&mut self, payload: &[u8]) -> Result<(), Error<D::Error>> {
        self.admit(0, payload)?;
        Ok(self.prepare_and_save(Some(payload)).await?)
    }

    /// Saves a version with no payload, so that `load` gives `None`. It is as
    /// atomic as [`store`](Self::store), and does not wipe older versions.
    ///
    /// # Errors
    /// As [`store`](Self::store).
    pub async fn clear(&mut self) -> Result<(), Error<D::Error>> {
        Ok(self.prepare_and_save(None).await?)
    }

    /// Starts a save whose payload comes in pieces, and whose length need not be
    /// known. Unless a slot is free, this erases the older block.
    ///
    /// # Errors
    /// [`Error::EraseFailed`], [`Error::Device`], or [`Error::Corrupt`] if no
    /// version is intact any more.
    pub async fn writer(&mut self) -> Result<Writer<'_, D>, Error<D::Error>> {
        let index = self.prepare().await?;
        Ok(Writer::new(self, index))
    }

    /// If the next save would erase, erases now, so that the save need not wait.
    /// Returns whether it did. A power cut leaves the current version as it is.
    ///
    /// That gives up the older block early: in the classic mode, no version is
    /// left to fall back to. It is remembered only in [`State`], so after a reboot
    /// the save erases again. A block that reads blank is left alone.
    ///
    /// # Errors
    /// As [`writer`](Self::writer).
    pub async fn maintain(&mut self) -> Result<bool, Error<D::Error>> {
        if self.state.has(Flag::SpareErased) || self.next_append().await?.is_some() {
            return Ok(false);
        }
        let spare = self.shape.block(self.state.turn().next());
        if self.is_blank(spare, self.shape.block_size).await.map_err(Error::Device)? {
            return Ok(false);
        }
        self.erase_spare().await?;
        Ok(true)
    }

    /// Writes an empty version to each block, so that one damaged block is survived from the start.
    pub(super) async fn create(&mut self) -> Result<(), Failure<D::Error>> {
        self.state = State::at(Turn::new(true, true));
        for _ in 0..2 {
            self.erase_spare().await?;
            // A block that is about to be superseded must never take appends.
            let open = self.state.turn() == Turn::FIRST;
            self.save(0, None, open).await?;
        }
        Ok(())
    }

    fn admit(&self, position: u32, bytes: &[u8]) -> Result<(), Error<D::Error>> {
        let max = self.max_payload();
        if bytes.len() > max - position as usize { Err(Error::TooLarge { max }) } else { Ok(()) }
    }

    /// The free slot in the current block. If there is none, the current version has just
    /// been verified, so that the erase which follows never takes the only good copy.
    async fn next_append(&mut self) -> Result<Option<u32>, Failure<D::Error>> {
        let mut verified = false;
        loop {
            let slot = self.free_slot().await?;
            if slot.is_some() || verified {
                return Ok(slot);
            }
            self.current().await?;
            verified = true;
        }
    }

    /// Makes room for a version, and returns its slot.
    async fn prepare(&mut self) -> Result<u32, Failure<D::Error>> {
        let slot = self.next_append().await?;
        // Blank is no proof of erased, so only this handle's own erase counts.
        if slot.is_none() && !self.state.has(Flag::SpareErased) {
            self.erase_spare().await?;
        }
        Ok(slot.unwrap_or(0))
    }

    async fn prepare_and_save(&mut self, payload: Option<&[u8]>) -> Result<(), Failure<D::Error>> {
        let index = self.prepare().await?;
        self.save(index, payload, true).await
    }

    async fn save(
        &mut self,
        index: u32,
        payload: Option<&[u8]>,
        open: bool,
    ) -> Result<(), Failure<D::Error>> {
        let mut writer = Writer::new(self, index);
        let bytes = payload.unwrap_or_default();
        writer.push(bytes).await?;
        writer.finish(payload.is_some(), open).await
    }
}

#[flavor]
impl<'a, D: Medium> Writer<'a, D> {
    fn new(store: &'a mut Shadow<D>, index: u32) -> Self {
        store.state.set(Flag::SpareErased, false);
        let crc = store.shape.seed(Self::turn_of(store, index));
        Self { store, chunk: Aligned::erased(), crc, position: 0, index, sound: true }
    }

    fn turn_of(store: &Shadow<D>, index: u32) -> Turn {
        if index == 0 { store.state.turn().next() } else { store.state.turn() }
    }

    /// Adds `bytes`, of any length, to the payload.
    ///
    /// # Errors
    /// [`Error::TooLarge`], [`Error::WornOut`] or [`Error::Device`]. After any of
    /// them, or a dropped future, every call gives [`Error::Aborted`].
    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), Error<D::Error>> {
        if !core::mem::take(&mut self.sound) {
            return Err(Error::Aborted);
        }
        self.store.admit(self.position, bytes)?;
        self.push(bytes).await?;
        self.sound = true;
        Ok(())
    }

    /// Makes what was written the current version. After a power cut, the old or
    /// the new one is there.
    ///
    /// # Errors
    /// [`Error::Aborted`] and [`Error::WornOut`] leave the old version. After
    /// [`Error::Device`] it is either.
    pub async fn commit(mut self) -> Result<(), Error<D::Error>> {
        if self.sound { Ok(self.finish(true, true).await?) } else { Err(Error::Aborted) }
    }

    async fn push(&mut self, bytes: &[u8]) -> Result<(), Failure<D::Error>> {
        self.crc = extend(self.crc, bytes);
        for &byte in bytes {
            self.chunk.0[self.position as usize % CHUNK] = byte;
            self.seek(self.position + 1).await?;
        }
        Ok(())
    }

    /// Moves forward in the slot, and programs the chunk if that leaves it.
    async fn seek(&mut self, position: u32) -> Result<(), Failure<D::Error>> {
        let shape = &self.store.shape;
        let start = core::mem::replace(&mut self.position, position) / CHUNK as u32 * CHUNK as u32;
        let len = (shape.body - start).min(CHUNK as u32);
        if position < start + len {
            return Ok(());
        }
        let slot = shape.slot(Self::turn_of(self.store, self.index), self.index);
        self.program(slot + start, len as usize, false).await
    }

    /// Programs the chunk's first `len` bytes, in whole words, reads them back, and blanks it.
    /// A `flag` has stuck if it is not blank, since that is how a mount judges it.
    async fn program(
        &mut self,
        address: u32,
        len: usize,
        flag: bool,
    ) -> Result<(), Failure<D::Error>> {
        let word = if D::EEPROM { 1 } else { self.store.device.sizes().word_size as usize };
        let words = &self.chunk[..len.next_multiple_of(word).min(CHUNK)];
        self.store.device.put(address, words).await?;
        let mut sink = Sink::Expect(if flag { &[] } else { words });
        let same = self.store.pour(address, len as u32, &mut sink).await?;
        self.chunk.fill(ERASED);
        if same == flag { Err(Failure::WornOut) } else { Ok(()) }
    }

    /// Writes the trailer and commits. `open` lets a new block take appends.
    async fn finish(&mut self, has_payload: bool, open: bool) -> Result<(), Failure<D::Error>> {
        let turn = Self::turn_of(self.store, self.index);
        let length = (self.position + u32::from(has_payload)).to_le_bytes();
        let crc = extend(self.crc, &length);
        self.seek(self.store.shape.trailer()).await?;
        self.push(&length[..self.store.shape.length_len() as usize]).await?;
        self.push(&crc.to_le_bytes()).await?;
        if self.index == 0 {
            let header = self.store.shape.header(turn);
            self.chunk[..size_of_val(&header)].copy_from_slice(header.as_flattened());
            self.program(self.store.shape.block(turn), size_of_val(&header), false).await?;
            if !D::EEPROM {
                self.chunk[..2].copy_from_slice(&READY.to_le_bytes());
                self.program(self.store.shape.ready(turn), 2, false).await?;
            }
            self.store.state.set(Flag::SpareVoid, false);
            self.store.state.set(Flag::Open, false);
            // COMMIT POINT of a swap. Before it the block does not count. From its first
            // bit on, it is the newer one, and all that it holds is firm.
            self.chunk[..4].copy_from_slice(&layout::seal(turn));
            self.program(self.store.shape.seal(turn), 4, true).await?;
            // Not open as yet: the next call reads how the seal and the mark turned out.
            self.store.state = State::at(turn);
        }
        if open && self.store.shape.has_marks() {
            // COMMIT POINT of an append. Before it the slot is skipped. From its first
            // bit on, it is the newest. In slot 0 it shows that the seal was not cut.
            self.chunk[0] = MARK;
            let address = self.store.shape.slot(turn, self.index) + self.store.shape.body;
            match self.program(address, 1, true).await {
                Err(Failure::WornOut) if self.index == 0 => {}
                other => other?,
            }
            self.store.state.set(Flag::FellBack, false);
        }
        Ok(())
    }
}
