//! Stages writes in the buffers, and commits them.

use nor_hal::for_stores::{Crc32c, IoError};

use super::hal::{Eeprom, flavor};
use super::journal::Journal;
use super::pages::Scratch;
use crate::layout::v2::View;
use crate::layout::{Record, correction};
use crate::{Condition, Damage, Error, Health, Integrity};

/// Writes that take effect together, or not at all.
///
/// Dropping it, like a power cut, changes no data. In version 1, the next `begin` or `cleanup`
/// then rolls it back.
#[must_use = "nothing is stored without `commit`"]
pub struct Transaction<'a, D> {
    journal: &'a mut Journal<D>,
    scratch: Scratch<'a>,
    /// What `commit` will write in version 1. In both versions, it counts the staged pages.
    record: Record,
    /// The CRC of the buffers as they were written.
    staged: Crc32c,
    /// Set during a write, so that one which fails half way cannot be committed.
    failed: bool,
}

#[flavor]
impl<'a, D: Eeprom> Transaction<'a, D> {
    /// `journal` must have just recovered. It then describes the committed data until `commit`.
    pub(super) fn new(journal: &'a mut Journal<D>, scratch: Scratch<'a>) -> Self {
        journal.ring.begin();
        let record = journal.newest.next(journal.pages.shape.buffers);
        Self { journal, scratch, record, staged: Crc32c::default(), failed: false }
    }

    /// Stages `data`, one or more whole pages, for `page` and those after it.
    ///
    /// # Errors
    /// [`Error::InvalidBuffer`], and those of [`write_at`](Self::write_at).
    pub async fn write(&mut self, page: u32, data: &[u8]) -> Result<(), Error<D::Error>> {
        self.write_at(self.journal.offset_of(page, data.len())?, data).await
    }

    /// Stages `data` for the bytes from `offset` in the main array. Each page that
    /// it touches takes a buffer, even one that this transaction has written before.
    ///
    /// # Errors
    /// [`Error::InvalidPage`] and [`Error::TooLarge`] leave the transaction as it was.
    /// After any other error, or a dropped future, writes and `commit` give
    /// [`Error::WriteSequence`]. Those are [`Error::Device`], [`Error::WornOut`], and
    /// [`Error::InvalidRead`] or [`Error::ProtectionFailure`] for part of a lost page.
    pub async fn write_at(&mut self, offset: u32, data: &[u8]) -> Result<(), Error<D::Error>> {
        if self.failed {
            return Err(Error::WriteSequence);
        }
        let touched = self.journal.pages_touched(offset, data.len())?;
        let shape = self.journal.pages.shape;
        let limit = u32::from(shape.transaction_pages);
        if self.record.span.count + touched.end - touched.start > limit {
            return Err(Error::TooLarge { max: (limit * shape.page_size) as usize });
        }
        self.failed = true;
        let (mut within, mut data) = ((offset & (shape.page_size - 1)) as usize, data.iter());
        for page in touched {
            let found = if shape.is_v2() {
                self.journal.load_v2(page, View::Staged, &mut self.scratch).await?
            } else {
                let copies = self.journal.pages.find_copies(self.record.span, page).await?;
                self.journal.pages.load(page, copies, &mut self.scratch).await?
            };
            if within > 0 || data.len() < self.scratch.data.len() {
                found.ensure_readable(page)?;
            }
            for (to, from) in self.scratch.data.iter_mut().skip(within).zip(&mut data) {
                *to = *from;
            }
            self.stage(page).await?;
            within = 0;
        }
        self.failed = false;
        Ok(())
    }

    /// Fills the next buffer from the scratch pages, which hold the new `page` and its old check page.
    pub(super) async fn stage(&mut self, page: u32) -> Result<(), IoError<D::Error>> {
        if self.journal.pages.shape.is_v2() {
            self.journal.stage_v2(page, &mut self.scratch).await?;
        } else {
            self.stage_v1(page).await?;
        }
        self.staged = self.staged.update(self.scratch.data).update(self.scratch.check);
        self.record.span.count += 1;
        Ok(())
    }

    async fn stage_v1(&mut self, page: u32) -> Result<(), IoError<D::Error>> {
        let (pages, Scratch { data, check }) = (&mut self.journal.pages, &mut self.scratch);
        let buffer = self.record.span.first + self.record.span.count;
        let trailer = pages.trailer(buffer).await?.replacement(page);
        correction::set_u16(check, pages.shape.check_entry(page).1, correction::entry(data));
        correction::set_u16(check, pages.shape.page_size as usize - 2, trailer.0);
        let mut outcome = pages.write(pages.shape.staged_data(buffer), data).await;
        if outcome.is_ok() {
            outcome = pages.write(pages.shape.staged_check(buffer), check).await;
        }
        if outcome.is_err() {
            // The next attempt starts one buffer later, and so gets past a worn or dead one.
            // No buffer is retired, so a supply sag or a bus fault has no lasting cost.
            if let Err(later @ IoError::Device(_)) = self.journal.write_empty_record().await {
                return Err(later);
            }
        }
        outcome
    }

    /// As [`TxEeprom::read`](super::TxEeprom::read): it gives the old value, not a staged one.
    ///
    /// # Errors
    /// Those of the call on the store.
    pub async fn read(&mut self, page: u32, data: &mut [u8]) -> Result<Integrity, Error<D::Error>> {
        self.read_at(self.journal.offset_of(page, data.len())?, data).await
    }

    /// As [`TxEeprom::read_at`](super::TxEeprom::read_at): it gives the old value, not a staged one.
    ///
    /// # Errors
    /// Those of the call on the store.
    pub async fn read_at(
        &mut self,
        offset: u32,
        data: &mut [u8],
    ) -> Result<Integrity, Error<D::Error>> {
        self.journal.read(offset, data, &mut self.scratch).await
    }

    /// As [`TxEeprom::check`](super::TxEeprom::check), with [`Condition::PendingWrite`] once anything is staged.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn check(&mut self) -> Result<Health, Error<D::Error>> {
        let mut health = self.journal.check(&mut self.scratch, drop).await?;
        if self.record.span.count > 0 {
            let shape = &self.journal.pages.shape;
            let address = match self.journal.ring.first_staged() {
                Some(buffer) => shape.buffer_at(buffer),
                None => shape.staged_data(self.record.span.first),
            };
            health.note(Damage { condition: Condition::PendingWrite, offset: address, page: None });
        }
        Ok(health)
    }

    /// Makes every staged write durable. A power cut leaves all of them or none.
    ///
    /// # Errors
    /// [`Error::WriteSequence`] and [`Error::DataCorruption`] commit nothing. After
    /// [`Error::Device`] or a dropped future, the transaction is wholly there or wholly absent,
    /// and a read tells which.
    ///
    /// In version 2, [`Error::WornOut`] leaves the old data, unless a record stuck in all but one
    /// bit and no other place took it. A read tells.
    ///
    /// In version 1 it has two causes, and a read tells which it was:
    /// - The commit record did not stick. The old data stays.
    /// - The record stuck, and then a data page or check page did not. **The transaction has
    ///   taken effect**: reads take it from its buffers until `begin` or `cleanup` can copy it.
    ///
    /// A record that stuck in all but one bit counts as written only if one of the
    /// transaction's pages fails its CRC. As after a power cut, a flipped bit can change the
    /// outcome of a failed commit until the next `begin` or `cleanup` succeeds.
    pub async fn commit(mut self) -> Result<(), Error<D::Error>> {
        let (journal, span) = (self.journal, self.record.span);
        if self.failed || span.count == 0 {
            return Err(Error::WriteSequence);
        }
        if journal.pages.shape.is_v2() {
            return journal.commit_v2(self.staged, self.scratch.data).await;
        }
        // One pass checks the buffers and computes the digest, so both see the same bytes.
        let mut crcs = [Crc32c::default(), self.record.digest_of_fields()];
        journal.pages.digest(&mut crcs, span).await?;
        let [found, digest] = crcs;
        if found.value() != self.staged.value() {
            return Err(Error::DataCorruption);
        }
        // COMMIT POINT. A cut before it leaves both arrays untouched. After it, reads
        // take the new pages from the buffers until those have been copied.
        journal.pages.write_record(self.record, digest).await?;
        // Nothing is copied that recovery would not find again after a cut.
        journal.refresh_v1(&mut self.scratch).await?;
        if journal.needs_rollback || journal.newest.span.first != span.first {
            return Err(Error::DataCorruption);
        }
        Ok(journal.replay(&mut self.scratch).await?)
    }

    /// Discards the staged writes, in at most one write cycle. Version 2 needs none.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::WornOut`]. The writes are discarded all the same.
    pub async fn rollback(mut self) -> Result<(), Error<D::Error>> {
        if !self.journal.pages.shape.is_v2() {
            self.journal.recover_v1(&mut self.scratch).await?;
        }
        Ok(())
    }
}
