//! Saves a version.

use nor_hal::{Aligned, Crc32c, ERASED};

use super::io::Sink;
use super::{CHUNK, Medium, Shadow, flavor};
use crate::Error;
use crate::error::Failure;
use crate::layout::{self, MARK, READY, extend};
use crate::state::{Flag, Turn};

/// A save in progress, from [`Shadow::writer`].
///
/// Until [`commit`](Self::commit), the current version stays current, whether
/// the writer is dropped or the power fails.
#[must_use = "nothing is saved before `commit`"]
pub struct Writer<'a, D> {
    pub(super) store: &'a mut Shadow<D>,
    /// The chunk of the slot that `position` is in. Blank where nothing was put.
    chunk: Aligned<CHUNK>,
    crc: Crc32c,
    position: u32,
    place: Place,
    /// Cleared during each call, so that an error or a dropped future leaves it clear.
    sound: bool,
}

/// Where a save goes.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// The slot. Slot 0 is the first of the other block, and makes the save a swap.
    index: u32,
    /// The slot of the version that a swap replaces, or 0 to leave no note of it.
    replaces: u32,
}

impl Place {
    pub const fn swap(replaces: u32) -> Self {
        Self { index: 0, replaces }
    }
}

/// Whether a block may take appends after this save.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Appends {
    Allowed,
    Refused,
}

/// How a program is judged when it is read back.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadBack {
    Exact,
    /// For a seal or a mark, since that is how a mount judges them.
    NotBlank,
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
        let place = self.prepare().await?;
        Ok(Writer::new(self, place))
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
        if self.state.has(Flag::SpareErased) || self.state.has(Flag::Open) {
            return Ok(false);
        }
        // This verifies the current version, so that the erase never takes the only good copy.
        self.current().await?;
        if self.state.has(Flag::Open) {
            return Ok(false);
        }
        let spare = self.shape.block(self.state.turn().next());
        if self.is_blank(spare, self.shape.block_size).await.map_err(Error::Device)? {
            return Ok(false);
        }
        self.erase_spare().await?;
        Ok(true)
    }

    fn admit(&self, position: u32, bytes: &[u8]) -> Result<(), Error<D::Error>> {
        let max = self.max_payload();
        if bytes.len() > max - position as usize { Err(Error::TooLarge { max }) } else { Ok(()) }
    }

    /// Makes room for a version.
    async fn prepare(&mut self) -> Result<Place, Failure<D::Error>> {
        let mut verified = None;
        loop {
            if let Some(index) = self.free_slot().await? {
                return Ok(Place { index, replaces: 0 });
            }
            if let Some(index) = verified {
                self.erase_spare().await?;
                // The note takes a slot, and guards only against a faint seal.
                return Ok(Place::swap(if self.state.has(Flag::EraseFirst) { index } else { 0 }));
            }
            // Verify the current version, so that the erase never takes the only good copy.
            verified = Some(self.current().await?.index);
        }
    }

    async fn prepare_and_save(&mut self, payload: Option<&[u8]>) -> Result<(), Failure<D::Error>> {
        let place = self.prepare().await?;
        self.save(place, payload, Appends::Allowed).await
    }

    pub(super) async fn save(
        &mut self,
        place: Place,
        payload: Option<&[u8]>,
        appends: Appends,
    ) -> Result<(), Failure<D::Error>> {
        let mut writer = Writer::new(self, place);
        writer.push(payload.unwrap_or_default()).await?;
        writer.finish(writer.position + u32::from(payload.is_some()), appends).await
    }
}

#[flavor]
impl<'a, D: Medium> Writer<'a, D> {
    pub(super) fn new(store: &'a mut Shadow<D>, place: Place) -> Self {
        store.state.set(Flag::SpareErased, false);
        if place.index == store.shape.slots - 1 {
            store.state.set(Flag::Open, false);
        }
        let crc = store.shape.seed(Self::turn_of(store, place));
        Self { store, chunk: Aligned::erased(), crc, position: 0, place, sound: true }
    }

    fn turn_of(store: &Shadow<D>, place: Place) -> Turn {
        if place.index == 0 { store.state.turn().next() } else { store.state.turn() }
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
        if !self.sound {
            return Err(Error::Aborted);
        }
        Ok(self.finish(self.position + 1, Appends::Allowed).await?)
    }

    pub(super) async fn push(&mut self, bytes: &[u8]) -> Result<(), Failure<D::Error>> {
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
        let slot = shape.slot(Self::turn_of(self.store, self.place), self.place.index);
        self.program(slot + start, len as usize, ReadBack::Exact).await
    }

    /// Programs the chunk's first `len` bytes, in whole words, reads them back, and blanks it.
    async fn program(
        &mut self,
        address: u32,
        len: usize,
        read_back: ReadBack,
    ) -> Result<(), Failure<D::Error>> {
        let word = if D::EEPROM { 1 } else { self.store.device.sizes().word_size as usize };
        let words = &self.chunk[..len.next_multiple_of(word).min(CHUNK)];
        self.store.device.put(address, words).await?;
        let is_exact = read_back == ReadBack::Exact;
        let mut sink = Sink::Expect(if is_exact { words } else { &[] });
        let same = self.store.read_into(address, len as u32, &mut sink).await?;
        self.chunk.fill(ERASED);
        if same == is_exact { Ok(()) } else { Err(Failure::WornOut) }
    }

    /// Writes the trailer, whose length field is `length`, and commits.
    pub(super) async fn finish(
        &mut self,
        length: u32,
        appends: Appends,
    ) -> Result<(), Failure<D::Error>> {
        let (turn, Place { index, replaces }) = (Self::turn_of(self.store, self.place), self.place);
        let length = length.to_le_bytes();
        let crc = extend(self.crc, &length);
        self.seek(self.store.shape.trailer()).await?;
        self.push(&length[..self.store.shape.length_len() as usize]).await?;
        self.push(&crc.to_le_bytes()).await?;
        if index == 0 {
            if replaces != 0 {
                // Inverted, so that blank means no note, and an erase can only lower it.
                self.chunk[..4].copy_from_slice(&(!replaces).to_le_bytes());
                // One flipped bit must not make the slot look unused.
                self.chunk[4] = 0;
                self.program(self.store.shape.note(turn), 5, ReadBack::Exact).await?;
            }
            let header = self.store.shape.header(turn);
            self.chunk[..size_of_val(&header)].copy_from_slice(header.as_flattened());
            self.program(self.store.shape.block(turn), size_of_val(&header), ReadBack::Exact)
                .await?;
            if !D::EEPROM {
                self.chunk[..2].copy_from_slice(&READY.to_le_bytes());
                self.program(self.store.shape.ready(turn), 2, ReadBack::Exact).await?;
            }
            self.store.state.set(Flag::SpareVoid, false);
            // COMMIT POINT of a swap. Before it the block does not count. From its first
            // bit on, it is the newer one, and all that it holds is firm.
            self.chunk[..4].copy_from_slice(&layout::seal(turn));
            self.program(self.store.shape.seal(turn), 4, ReadBack::NotBlank).await?;
            // Not open as yet: the next call reads how the seal and the mark turned out.
            self.store.state.settle(turn);
            self.store.state.set(Flag::CurrentErased, true);
        }
        if appends == Appends::Allowed && self.store.shape.has_marks() {
            // COMMIT POINT of an append. Before it the slot is skipped. From its first
            // bit on, it is the newest. In slot 0 it shows that the seal was not cut.
            self.chunk[0] = MARK;
            let address = self.store.shape.slot(turn, index) + self.store.shape.body;
            match self.program(address, 1, ReadBack::NotBlank).await {
                Err(Failure::WornOut) if index == 0 => {}
                other => other?,
            }
            self.store.state.set(Flag::FellBack, false);
        }
        Ok(())
    }
}
