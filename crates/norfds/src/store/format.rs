//! Replaces whatever the range holds with an empty volume, in one step as `mount` sees it.
//!
//! One page shows that a format is in progress. Over an older volume it has the tombstone, which
//! makes `mount` answer `NotFormatted`. In a blank range it has the notice of a first format,
//! which tells `mount_or_format` that the noise of a torn erase is not somebody's data.

use nor_hal::for_stores::{Contents, IoError, MAX_WORD};

use super::pages::{Io, Pages};
use super::{MultiwriteFlash, flavor};
use crate::error::Failure;
use crate::layout::Tag;

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// Whether a range that has no volume holds anything but what an unfinished format leaves.
    pub async fn has_foreign_data(&mut self) -> Io<bool, F> {
        for page in self.all() {
            if self.tag(page).await?.is_tombstone() {
                return Ok(false);
            }
        }
        Ok(self.region.contents().await? == Contents::Foreign)
    }

    pub async fn format(&mut self) -> Io<(), F> {
        let kept = self.begin_format().await?;
        // The page with the tombstone or the notice goes last. By then the other pages are an
        // empty volume that mounts, so a cut leaves that volume or the tombstone.
        for is_kept_turn in [false, true] {
            let pages = self.all().filter(move |&page| (page == kept) == is_kept_turn);
            for page in pages.clone() {
                self.region.erase(self.span(page)).await.map_err(erase_error)?;
            }
            for page in pages {
                let tag = if page == self.last_page() { Tag::SWAP } else { Tag::DATA };
                self.write_tag(page, tag).await?;
            }
        }
        Ok(())
    }

    fn last_page(&self) -> u32 {
        self.size() - self.config.page_size
    }

    /// Writes the tombstone or the notice, and returns the page that must be erased last.
    /// Foreign data with nothing like a tag in it gets neither.
    async fn begin_format(&mut self) -> Io<u32, F> {
        let (mut has_tags, mut page) = (false, 0);
        for candidate in self.all() {
            let tag = self.tag(candidate).await?;
            if tag.is_tombstone() {
                return Ok(candidate);
            }
            has_tags |= tag.is_near_valid();
            // The last page may have a notice, which must stay until the tombstone is there.
            if !tag.is_valid() && candidate != self.last_page() {
                page = candidate;
            }
        }
        if !has_tags {
            let notice = self.region.format_notice().address;
            // With no trace of the notice, whatever a further fault left would look foreign.
            if self.region.begin_format().await? == Contents::Blank
                && self.region.is_blank(notice..notice + MAX_WORD as u32).await?
            {
                return Err(Failure::WornOut);
            }
            return Ok(self.last_page());
        }
        // The old volume must stay whole until the tombstone is written, so the tombstone goes
        // in its spare page.
        match self.find_spare().await {
            Ok(renewal) => {
                page = self.spare;
                if renewal.is_none_or(|renewal| renewal.note.is_none()) {
                    self.announce_erase(page).await?;
                }
            }
            Err(error @ Failure::Device(_)) => return Err(error),
            // A volume that does not mount has no spare page, and need not stay whole.
            Err(_) => {}
        }
        self.region.erase(self.span(page)).await.map_err(erase_error)?;
        // COMMIT POINT. Before it the old volume is whole, and after it there is none.
        self.write_tag(page, Tag::TOMBSTONE).await?;
        Ok(page)
    }
}

fn erase_error<E>(error: IoError<E>) -> Failure<E> {
    match error {
        IoError::Verify => Failure::EraseFailed,
        other => other.into(),
    }
}
