//! Reads committed data, and checks the whole store.

use core::ops::Range;

use nor_hal::for_stores::{IoError, is_erased};

use super::hal::{Eeprom, flavor};
use super::journal::Journal;
use super::pages::{PageState, Scratch};
use crate::layout::v2::View;
use crate::layout::{Header, Role};
use crate::{Condition, Damage, Error, Health, Integrity};

/// Call `refresh` before any of these that reads the device.
#[flavor]
impl<D: Eeprom> Journal<D> {
    /// The offset of `page` in the main array. `len` must be one or more whole pages.
    pub fn offset_of(&self, page: u32, len: usize) -> Result<u32, Error<D::Error>> {
        let page_size = self.pages.shape.page_size;
        if len == 0 || len & (page_size as usize - 1) != 0 {
            return Err(Error::InvalidBuffer);
        }
        Ok(page.saturating_mul(page_size))
    }

    /// The pages that a range of bytes touches.
    pub fn pages_touched(&self, offset: u32, len: usize) -> Result<Range<u32>, Error<D::Error>> {
        let shape = &self.pages.shape;
        let room = (shape.pages * shape.page_size).checked_sub(offset);
        match (u32::try_from(len), room) {
            (Ok(0), Some(_)) => Ok(0..0),
            (Ok(len), Some(room)) if len <= room => {
                Ok(shape.pages_in(offset)..shape.pages_in(offset + len - 1) + 1)
            }
            _ => Err(Error::InvalidPage { pages: shape.pages }),
        }
    }

    /// Reads the committed content of `page` into `scratch.data`. Also returns whether it or its
    /// CRC came from the buffers of an interrupted commit.
    pub async fn load_committed(
        &mut self,
        page: u32,
        scratch: &mut Scratch<'_>,
    ) -> Result<(PageState, bool), IoError<D::Error>> {
        if self.pages.shape.is_v2() {
            return Ok((self.load_v2(page, View::Committed, scratch).await?, false));
        }
        let copies = self.pages.find_copies(self.unfinished, page).await?;
        let mut found = self.pages.load(page, copies, scratch).await?;
        // If the commit had finished, a page that differs from its buffer was damaged later.
        if copies.data.is_some()
            && !self.is_commit_interrupted
            && found == PageState::Valid
            && !self.pages.holds(self.pages.shape.data_page(page), scratch.data).await?
        {
            found = PageState::Corrected;
        }
        Ok((found, self.is_commit_interrupted && copies.check.is_some()))
    }

    pub async fn read(
        &mut self,
        offset: u32,
        bytes: &mut [u8],
        scratch: &mut Scratch<'_>,
    ) -> Result<Integrity, Error<D::Error>> {
        let touched = self.pages_touched(offset, bytes.len())?;
        let mut within = offset & (self.pages.shape.page_size - 1);
        let (mut bytes, mut integrity) = (bytes.iter_mut(), Integrity::Valid);
        for page in touched {
            let (found, buffered) = self.load_committed(page, scratch).await?;
            for (from, to) in scratch.data.iter().skip(within as usize).zip(&mut bytes) {
                *to = *from;
            }
            found.ensure_readable(page)?;
            if found != PageState::Valid {
                integrity = Integrity::Corrected;
            } else if buffered && integrity == Integrity::Valid {
                integrity = Integrity::Buffered;
            }
            within = 0;
        }
        Ok(integrity)
    }

    pub async fn check(
        &mut self,
        scratch: &mut Scratch<'_>,
        mut each: impl FnMut(Damage),
    ) -> Result<Health, IoError<D::Error>> {
        let (shape, mut health) = (self.pages.shape, Health::default());
        let mut note = |condition, address, page| {
            let damage = Damage { condition, offset: address, page };
            health.note(damage);
            each(damage);
        };
        if shape.is_v2() {
            if let Some(damage) = self.record_damage().await? {
                note(damage.condition, damage.offset, None);
            }
        } else if self.is_commit_interrupted {
            note(Condition::InterruptedCommit, shape.record(self.newest.span.first), None);
        } else if self.needs_rollback {
            note(Condition::InterruptedWrite, shape.staged_data(self.newest.span.first + 1), None);
        }
        for (address, role) in [(0, Role::First), (shape.last_header(), Role::Last)] {
            if !self.pages.holds(address, &Header::encode(&shape, role)).await? {
                note(Condition::DamagedStructure, address, None);
            }
        }
        let v1_records = if shape.is_v2() { 0 } else { shape.buffers.into() };
        for buffer in 0..v1_records {
            if !self.pages.record(buffer).await?.is_some_and(|(_, exact)| exact) {
                note(Condition::DamagedStructure, shape.record(buffer), None);
            }
        }
        let (mut pages_used, mut pages_corrected, mut pages_lost) = (0, 0, 0);
        for page in 0..shape.pages {
            let (found, _) = self.load_committed(page, scratch).await?;
            pages_used += u32::from(!is_erased(scratch.data));
            let [main, check] = self.addresses(page, View::Committed);
            let (condition, address, count) = match found {
                PageState::Valid => continue,
                PageState::Corrected => (Condition::Correctable, main, &mut pages_corrected),
                PageState::CheckCorrected => (Condition::Correctable, check, &mut pages_corrected),
                PageState::Invalid => (Condition::InvalidRead, main, &mut pages_lost),
                PageState::Unverified => (Condition::ProtectionFailure, check, &mut pages_lost),
            };
            *count += 1;
            note(condition, address, Some(page));
        }
        Ok(Health { pages_used, pages_corrected, pages_lost, ..health })
    }
}
