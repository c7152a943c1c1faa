//! Reads pages through the directory, stages and commits them, and sends them home.

use nor_hal::for_stores::{Crc32c, IoError};

use super::hal::{Eeprom, flavor};
use super::{Attempt, Trust};
use crate::Error;
use crate::layout::correction::Verdict;
use crate::layout::v2::{self, Entry, View, following};

use super::super::journal::Journal;
use super::super::pages::{PageState, Pages, Scratch};

#[flavor]
impl<D: Eeprom> Pages<D> {
    /// Copies the pages of `entry` from their buffer to their homes, through `bytes`. They are
    /// copied as they are, so damage stays visible.
    async fn copy_home(&mut self, entry: Entry, bytes: &mut [u8]) -> Attempt<D::Error> {
        let buffer = self.shape.buffer_at(entry.buffer());
        self.read(buffer, bytes).await?;
        let outcome = self.overwrite(self.shape.data_page(entry.page()), bytes).await?;
        if outcome.is_err() || !entry.has_check_page() {
            return Ok(outcome);
        }
        self.read(buffer + self.shape.page_size, bytes).await?;
        self.overwrite(self.shape.check_entry(entry.page()).0, bytes).await
    }
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    /// Where `page` and its check page are read from.
    pub(in super::super) fn addresses(&self, page: u32, view: View) -> [u32; 2] {
        let shape = &self.pages.shape;
        let mut addresses = [shape.data_page(page), shape.check_entry(page).0];
        self.ring.newest.directory.redirect(page, view, shape, &mut addresses);
        addresses
    }

    /// Reads `page` and its check page, and verifies the one by the other.
    pub(in super::super) async fn load_v2(
        &mut self,
        page: u32,
        view: View,
        scratch: &mut Scratch<'_>,
    ) -> Result<PageState, IoError<D::Error>> {
        let [data, check] = self.addresses(page, view);
        self.pages.read(data, scratch.data).await?;
        self.pages.read(check, scratch.check).await?;
        let at = self.pages.shape.check_entry(page).1;
        let syndrome = v2::syndrome(scratch.check, at, page, scratch.data);
        Ok(match v2::verify(scratch.data, syndrome, self.pages.correction) {
            Verdict::Exact => PageState::Valid,
            Verdict::Corrected if syndrome.is_power_of_two() => PageState::CheckCorrected,
            Verdict::Corrected => PageState::Corrected,
            Verdict::Uncorrectable => PageState::Invalid,
        })
    }

    /// Fills the next free buffer that works from the scratch pages, which hold the new `page` and
    /// its old check page, and adds it to the transaction.
    pub(in super::super) async fn stage_v2(
        &mut self,
        page: u32,
        Scratch { data, check }: &mut Scratch<'_>,
    ) -> Result<(), IoError<D::Error>> {
        let (pages, ring) = (&mut self.pages, &mut self.ring);
        v2::set_entry(check, pages.shape.check_entry(page).1, page, data);
        let mut outcome = Err(IoError::Verify);
        for _ in 0..pages.shape.buffers {
            let buffer = ring.next_buffer;
            ring.next_buffer = following(buffer, pages.shape.buffers);
            if ring.newest.directory.uses(buffer) {
                continue;
            }
            let address = pages.shape.buffer_at(buffer);
            outcome = pages.overwrite(address, data).await?;
            if outcome.is_ok() {
                outcome = pages.overwrite(address + pages.shape.page_size, check).await?;
            }
            if outcome.is_ok() {
                // There is room, unless worn pages have taken it.
                return ring
                    .newest
                    .directory
                    .stage(Entry::new(page, buffer))
                    .ok_or(IoError::Verify);
            }
        }
        outcome
    }

    /// Takes out of the directory in RAM the pages that must make way for `incoming` new ones, and
    /// those that the ring is about to overtake. The inner error is that of the last page that failed.
    ///
    /// The newest record on the device still lists them, so a cut here tears a page that nobody reads.
    pub(super) async fn send_pages_home(
        &mut self,
        incoming: usize,
        bytes: &mut [u8],
    ) -> Attempt<D::Error> {
        let (pages, ring) = (&mut self.pages, &mut self.ring);
        ring.trust = Trust::Stale;
        let (directory, mut index, mut outcome) = (&mut ring.newest.directory, 0, Ok(()));
        for _ in 0..directory.len() {
            let Some(&entry) = directory.entries().get(index) else { break };
            let (ahead, wraps) = entry.buffer().overflowing_sub(ring.next_buffer);
            let ahead = if wraps { ahead.wrapping_add(pages.shape.buffers) } else { ahead };
            let is_crowded = directory.len() + incoming > pages.shape.usual_entries();
            if !is_crowded && usize::from(ahead) >= incoming {
                index += 1;
                continue;
            }
            directory.remove(entry.buffer());
            if let Err(failure) = pages.copy_home(entry, bytes).await? {
                // The buffer stands in for the home. The others get their turn before it is tried again.
                directory.push(entry);
                outcome = Err(failure);
            }
        }
        Ok(outcome)
    }

    /// Commits the staged buffers, whose bytes had the CRC `written`.
    pub(in super::super) async fn commit_v2(
        &mut self,
        written: Crc32c,
        bytes: &mut [u8],
    ) -> Result<(), Error<D::Error>> {
        let mut found = Crc32c::default();
        for entry in self.ring.newest.directory.staged() {
            for offset in [0, self.pages.shape.page_size] {
                self.pages.read(self.pages.shape.buffer_at(entry.buffer()) + offset, bytes).await?;
                found = found.update(bytes);
            }
        }
        if found != written {
            return Err(Error::DataCorruption);
        }
        self.ring.newest.directory.supersede_by_staged(&self.pages.shape);
        let incoming = self.ring.newest.directory.staged().len();
        let sent_home = self.send_pages_home(incoming, bytes).await?;
        if self.ring.newest.directory.commit(&self.pages.shape).is_none() {
            // Worn pages take every entry that is left.
            return Err(sent_home.err().unwrap_or(IoError::Verify).into());
        }
        // COMMIT POINT. A cut before it leaves all that the previous record refers to untouched.
        Ok(self.commit_record().await?)
    }
}
