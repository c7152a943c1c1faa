//! Makes a version 2 store, from nothing or from a version 1 store.

use nor_hal::for_stores::{ERASED, IoError, bytes};

use super::Trust;
use super::hal::{Eeprom, flavor};
use crate::layout::Shape;
use crate::layout::v2::{self, MAX_RECORD_LEN};
use crate::{Config, ConfigError, Error};

use super::super::journal::Journal;
use super::super::pages::{PageState, Scratch};

/// The version 2 shape that `config` gives the range of `old`. Its check array and first record
/// must lie among the old data pages, so the default number of buffers grows until they do.
fn upgraded_shape(old: Shape, mut config: Config) -> Result<Shape, ConfigError> {
    let may_grow = config.buffers.is_none();
    loop {
        let new = old.configured(config)?;
        if new.is_v2() && new.record_at(1) <= old.data_page(old.pages) {
            return Ok(new);
        }
        let more = new.buffers.checked_add(1).filter(|_| may_grow && new.is_v2());
        config = config.with_buffers(more.ok_or(ConfigError::Upgrade)?);
    }
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    /// Warns the store that its headers are about to be written. If a cut leaves one weak and the
    /// store in use, it then rewrites both before its next commit.
    pub(in super::super) async fn doubt_headers(
        &mut self,
        scratch: &mut Scratch<'_>,
    ) -> Result<(), IoError<D::Error>> {
        match self.recover_v2(scratch).await {
            // With no readable record, there is no store that could stay in use.
            Err(IoError::OutOfRange) => return Ok(()),
            outcome => outcome?,
        }
        self.ring.newest.doubts_headers = true;
        self.commit_record().await
    }

    /// Puts in RAM the record of an empty store. It outranks every record on the device, since a
    /// worn page may keep one for good.
    async fn start_records(&mut self) -> Result<(), IoError<D::Error>> {
        self.ring.clear();
        self.find_newest_record().await?;
        let record = &mut self.ring.newest;
        (record.sequence, record.doubts_headers) = (record.sequence.second_copy(), true);
        record.directory.clear();
        Ok(())
    }

    /// Writes all that lies between the headers, which say "formatting". The records doubt the
    /// headers, so the next recovery writes the final ones.
    pub(in super::super) async fn format_v2(
        &mut self,
        scratch: &mut Scratch<'_>,
    ) -> Result<(), IoError<D::Error>> {
        self.start_records().await?;
        scratch.data.fill(ERASED);
        for page in 0..self.pages.shape.pages {
            let shape = &self.pages.shape;
            let (home, (check, at)) = (shape.data_page(page), shape.check_entry(page));
            let mut outcome = self.pages.overwrite(home, scratch.data).await?;
            if at == 0 {
                for index in 0..scratch.check.len() / 4 {
                    v2::set_entry(scratch.check, 4 * index, page + index as u32, scratch.data);
                }
                outcome = outcome.and(self.pages.overwrite(check, scratch.check).await?);
            }
            if outcome.is_err() {
                self.ring.begin();
                self.stage_v2(page, scratch).await?;
                if self.ring.newest.directory.commit(&self.pages.shape).is_none() {
                    return outcome;
                }
            }
        }
        for _ in 0..self.pages.shape.records() {
            self.commit_record().await?;
        }
        Ok(())
    }

    /// Turns a version 1 store into one of version 2 that has at least its first `keep` pages.
    pub(in super::super) async fn upgrade(
        &mut self,
        config: Config,
        keep: u32,
        scratch: &mut Scratch<'_>,
    ) -> Result<(), Error<D::Error>> {
        if self.pages.shape.is_v2() {
            // An earlier upgrade may have been cut in its last header.
            if self.ring.newest.doubts_headers {
                self.repair_records(scratch).await?;
            }
            return Ok(());
        }
        let new = upgraded_shape(self.pages.shape, config)?;
        if keep > new.pages {
            return Err(Error::InvalidPage { pages: new.pages });
        }
        self.recover(scratch).await?;
        // Until the headers change, only data pages that are given up are written. Both scratch
        // pages are needed to verify a page, so the check pages are written in pieces.
        let mut buffer = [ERASED; MAX_RECORD_LEN];
        let piece = bytes::front_mut(&mut buffer, new.page_size as usize);
        for page in 0..new.pages {
            let (found, _) = self.load_committed(page, scratch).await?;
            // A new CRC would make damaged data pass as valid.
            let is_lost = matches!(found, PageState::Invalid | PageState::Unverified);
            let crc = v2::crc(page, scratch.data);
            let (check, at) = new.check_entry(page);
            let within = at % MAX_RECORD_LEN;
            let entry = if is_lost { !crc } else { crc };
            bytes::copy(bytes::after_mut(piece, within), &entry.to_le_bytes());
            if within + 4 == piece.len() || page + 1 == new.pages {
                self.pages.overwrite(check + (at - within) as u32, piece).await??;
            }
        }
        self.pages.shape = new;
        self.start_records().await?;
        let record = bytes::front_mut(&mut buffer, new.record_len());
        self.ring.newest.encode(new.record_at(0), record);
        self.pages.overwrite(new.record_at(0), record).await??;
        (self.ring.place, self.ring.trust) = (0, Trust::Settled);
        // This writes the headers, and only then the other records.
        Ok(self.repair_records(scratch).await?)
    }
}
