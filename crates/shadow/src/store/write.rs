//! Saves a version.

use nor_hal::for_stores::{Aligned, Crc32c, ERASED, bytes};

use super::hal::flavor;
use super::handle::Shadow;
use super::medium::{CHUNK, Medium};
use crate::Error;
use crate::error::Failure;
use crate::layout::{self, COMMIT_FLAG, READY};
use crate::state::{Generation, StateBit};

/// A save in progress, from [`Shadow::writer`].
///
/// Until [`commit`](Self::commit), the current version stays current, whether
/// the writer is dropped or the power fails.
#[must_use = "nothing is saved before `commit`"]
pub struct Writer<'a, D> {
    pub(super) store: &'a mut Shadow<D>,
    /// The chunk of the slot that `position` is in. It is blank where nothing was put.
    chunk: Aligned<CHUNK>,
    crc: Crc32c,
    position: u32,
    destination: Destination,
    /// Cleared during each call, so that an error or a dropped future leaves it clear.
    is_usable: bool,
}

/// Where a save goes.
#[derive(Clone, Copy)]
pub(super) struct Destination {
    /// The slot. Slot 0 is the first of the other block, and makes the save a swap.
    index: u32,
    /// The slot of the version that a swap replaces, or 0 to leave no note of it.
    replaces: u32,
}

impl Destination {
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
    /// For a commit word or commit flag, since that is how a mount judges them.
    NotBlank,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Replaces the payload. After a power cut, the store holds the old or the new one.
    ///
    /// # Errors
    /// [`Error::TooLarge`] before any write; then those of [`writer`](Self::writer)
    /// and [`Writer::commit`].
    pub async fn store(&mut self, payload: &[u8]) -> Result<(), Error<D::Error>> {
        self.check_fits(0, payload)?;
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
        let destination = self.prepare().await?;
        Ok(Writer::new(self, destination))
    }

    /// If the next save would erase, erases now, so that the save need not wait.
    /// Returns whether it did. A power cut leaves the current version as it is.
    ///
    /// That gives up the older block early: in the classic mode, no version is
    /// left to fall back to. The erase is remembered only in `State`, so after a reboot
    /// the save erases again. A block that reads blank is left alone, and so is a damaged one
    /// while [`fell_back`](Self::fell_back) is set.
    ///
    /// Under `WritePolicy::EraseFirst` it does nothing until this boot has saved, because only
    /// then is the current version known to be firm.
    ///
    /// # Errors
    /// As [`writer`](Self::writer).
    pub async fn maintain(&mut self) -> Result<bool, Error<D::Error>> {
        if self.state.has(StateBit::SpareErased)
            || self.state.has(StateBit::Open)
            || self.state.may_hide_faint_tear()
        {
            return Ok(false);
        }
        // This verifies the current version, so that the erase never takes the only good copy.
        self.current_version().await?;
        // The version that was fallen back to may lie in a half-erased block. The damaged one can
        // then still be the only one that a later read finds.
        if self.state.has(StateBit::Open) || self.state.has(StateBit::FellBack) {
            return Ok(false);
        }
        let spare = self.shape.block_range(self.state.generation().next());
        if self.is_blank(spare).await.map_err(Error::Device)? {
            return Ok(false);
        }
        self.erase_spare().await?;
        Ok(true)
    }

    fn check_fits(&self, position: u32, bytes: &[u8]) -> Result<(), Error<D::Error>> {
        let max = self.max_payload();
        if bytes.len() > max - position as usize { Err(Error::TooLarge { max }) } else { Ok(()) }
    }

    /// Chooses where the next version goes, and erases the spare if it goes there.
    async fn prepare(&mut self) -> Result<Destination, Failure<D::Error>> {
        let mut verified = None;
        loop {
            if let Some(index) = self.free_slot().await? {
                return Ok(Destination { index, replaces: 0 });
            }
            if let Some(index) = verified {
                self.erase_spare().await?;
                // The note takes a slot, and is needed only after a faint commit word.
                return Ok(Destination::swap(if self.state.has(StateBit::EraseFirst) {
                    index
                } else {
                    0
                }));
            }
            // Verify the current version, so that the erase never takes the only good copy.
            verified = Some(self.current_version().await?.index);
        }
    }

    async fn prepare_and_save(&mut self, payload: Option<&[u8]>) -> Result<(), Failure<D::Error>> {
        let destination = self.prepare().await?;
        self.save(destination, payload, Appends::Allowed).await
    }

    pub(super) async fn save(
        &mut self,
        destination: Destination,
        payload: Option<&[u8]>,
        appends: Appends,
    ) -> Result<(), Failure<D::Error>> {
        let mut writer = Writer::new(self, destination);
        writer.push(payload.unwrap_or_default()).await?;
        writer.finish(writer.position + u32::from(payload.is_some()), appends).await
    }
}

#[flavor]
impl<'a, D: Medium> Writer<'a, D> {
    pub(super) fn new(store: &'a mut Shadow<D>, destination: Destination) -> Self {
        store.state.clear(StateBit::SpareErased);
        if destination.index == store.shape.slots - 1 {
            store.state.clear(StateBit::Open);
        }
        let crc = store.shape.crc_seed(Self::generation_of(store, destination));
        Self { store, chunk: Aligned::erased(), crc, position: 0, destination, is_usable: true }
    }

    fn generation_of(store: &Shadow<D>, destination: Destination) -> Generation {
        if destination.index == 0 {
            store.state.generation().next()
        } else {
            store.state.generation()
        }
    }

    /// Adds `bytes`, of any length, to the payload.
    ///
    /// # Errors
    /// [`Error::TooLarge`], [`Error::WornOut`] or [`Error::Device`]. After any of
    /// them, or a dropped future, every call gives [`Error::Aborted`].
    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), Error<D::Error>> {
        if !core::mem::take(&mut self.is_usable) {
            return Err(Error::Aborted);
        }
        self.store.check_fits(self.position, bytes)?;
        self.push(bytes).await?;
        self.is_usable = true;
        Ok(())
    }

    /// Makes what was written the current version. After a power cut, the store holds
    /// the old or the new one.
    ///
    /// # Errors
    /// [`Error::Aborted`] and [`Error::WornOut`] leave the old version. After
    /// [`Error::Device`] the store holds either version.
    pub async fn commit(mut self) -> Result<(), Error<D::Error>> {
        if !self.is_usable {
            return Err(Error::Aborted);
        }
        Ok(self.finish(self.position + 1, Appends::Allowed).await?)
    }

    pub(super) async fn push(&mut self, bytes: &[u8]) -> Result<(), Failure<D::Error>> {
        self.crc = self.crc.update(bytes);
        for &byte in bytes {
            self.chunk.0[self.position as usize % CHUNK] = byte;
            self.seek(self.position + 1).await?;
        }
        Ok(())
    }

    /// Moves forward in the slot. If `position` is past the chunk, the chunk is programmed.
    async fn seek(&mut self, position: u32) -> Result<(), Failure<D::Error>> {
        let shape = &self.store.shape;
        let start = core::mem::replace(&mut self.position, position) / CHUNK as u32 * CHUNK as u32;
        let len = (shape.body - start).min(CHUNK as u32);
        if position < start + len {
            return Ok(());
        }
        let slot =
            shape.slot(Self::generation_of(self.store, self.destination), self.destination.index);
        self.program(slot + start, len, ReadBack::Exact).await
    }

    /// Programs the chunk's first `len` bytes, in whole words, reads them back, and blanks it.
    async fn program(
        &mut self,
        address: u32,
        len: u32,
        read_back: ReadBack,
    ) -> Result<(), Failure<D::Error>> {
        let word = if D::EEPROM { 1 } else { self.store.device.sizes().word_size };
        let words = bytes::front(&self.chunk.0, bytes::round_up(len, word) as usize);
        self.store.device.put(address, words).await?;
        let is_exact = read_back == ReadBack::Exact;
        // For `NotBlank`, compare with blank bytes and require a difference.
        let expected = if is_exact { words } else { &[] };
        let same = self.store.holds(address..address + len, expected).await?;
        self.chunk.fill(ERASED);
        if same == is_exact { Ok(()) } else { Err(Failure::WornOut) }
    }

    /// Writes the trailer, whose length field is `length`, and commits.
    pub(super) async fn finish(
        &mut self,
        length: u32,
        appends: Appends,
    ) -> Result<(), Failure<D::Error>> {
        let (generation, Destination { index, replaces }) =
            (Self::generation_of(self.store, self.destination), self.destination);
        let length = length.to_le_bytes();
        let crc = self.crc.update(&length);
        self.seek(self.store.shape.trailer()).await?;
        self.push(bytes::front(&length, self.store.shape.length_len() as usize)).await?;
        self.push(&crc.to_le_bytes()).await?;
        if index == 0 {
            if replaces != 0 {
                // The slot number is inverted, so that blank means no note and an erase can only
                // lower it. The zero byte keeps one flipped bit from making the slot look unused.
                let [a, b, c, d] = (!replaces).to_le_bytes();
                let len = self.stage(&[a, b, c, d, 0]);
                self.program(self.store.shape.note(generation), len, ReadBack::Exact).await?;
            }
            let len = self.stage(self.store.shape.header(generation).as_flattened());
            self.program(self.store.shape.block(generation), len, ReadBack::Exact).await?;
            if !D::EEPROM {
                let len = self.stage(&READY.to_le_bytes());
                self.program(self.store.shape.ready(generation), len, ReadBack::Exact).await?;
            }
            self.store.state.clear(StateBit::SpareDiscarded);
            // COMMIT POINT of a swap. A cut before it leaves the old block current. Once one bit
            // has changed, this block is the newer one, and all that it holds is firm.
            let len = self.stage(&layout::commit_word(generation));
            self.program(self.store.shape.commit_word(generation), len, ReadBack::NotBlank).await?;
            // `Open` is not set here. The next call reads whether both the commit word
            // and the commit flag came out exact.
            self.store.state.switch_to(generation);
            self.store.state.set(StateBit::CurrentErased);
        }
        if appends == Appends::Allowed && self.store.shape.has_commit_flags() {
            // COMMIT POINT of an append. A cut before it leaves a slot that is skipped. Once one
            // bit has changed, the slot is the newest. In slot 0 the flag commits nothing, and
            // only shows that the commit word was not cut.
            let len = self.stage(&[COMMIT_FLAG]);
            let address = self.store.shape.commit_flag(generation, index);
            match self.program(address, len, ReadBack::NotBlank).await {
                Err(Failure::WornOut) if index == 0 => {}
                other => other?,
            }
            self.store.state.clear(StateBit::FellBack);
        }
        Ok(())
    }

    /// Puts `field` at the start of the chunk, ready to be programmed, and returns its length.
    fn stage(&mut self, field: &[u8]) -> u32 {
        bytes::copy(&mut self.chunk.0, field) as u32
    }
}
