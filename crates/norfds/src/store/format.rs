//! Replaces whatever the range holds with an empty volume, in one step as `mount` sees it.

use nor_hal::IoError;

use super::pages::Pages;
use super::spare::Renewal;
use super::{MultiwriteFlash, flavor};
use crate::Error;
use crate::layout::Tag;

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    pub async fn format(&mut self) -> Result<(), Error<F::Error>> {
        let marker = self.invalidate().await?;
        let swap = self.size() - self.config.page_size;
        let tag_of = |page| if page == swap { Tag::SWAP } else { Tag::DATA };
        let others = || self.all().filter(move |&page| Some(page) != marker);
        let (to_erase, to_tag) = (others(), others());
        for page in to_erase {
            self.erase_for_format(page).await?;
        }
        for page in to_tag {
            self.write_tag(page, tag_of(page)).await?;
        }
        if let Some(page) = marker {
            // The other pages are empty now, so a cut leaves the marker or an empty volume.
            self.erase_for_format(page).await?;
            self.write_tag(page, tag_of(page)).await?;
        }
        Ok(())
    }

    /// Gives one page the tag that makes `mount` answer `NotFormatted`, and returns that page.
    /// A range with nothing like a tag in it needs none.
    async fn invalidate(&mut self) -> Result<Option<u32>, Error<F::Error>> {
        let (mut has_tags, mut page) = (false, 0);
        for candidate in self.all() {
            let tag = self.tag(candidate).await?;
            if tag.is_formatting() {
                return Ok(Some(candidate));
            }
            has_tags |= tag.is_near_valid();
            if !tag.is_valid() {
                page = candidate;
            }
        }
        if !has_tags {
            return Ok(None);
        }
        // The old volume must stay whole until the marker is there, so that goes in its spare page.
        match self.find_spare().await {
            Ok(Some(Renewal { note: Some(_), .. })) => page = self.spare,
            Ok(_) => {
                page = self.spare;
                self.mark_for_erase(page).await?;
            }
            Err(error @ Error::Device(_)) => return Err(error),
            // What does not mount has nothing to keep whole.
            Err(_) => {}
        }
        self.erase_for_format(page).await?;
        // COMMIT POINT. Before it the old volume is whole, and after it there is none.
        self.write_tag(page, Tag::FORMATTING).await?;
        Ok(Some(page))
    }

    async fn erase_for_format(&mut self, page: u32) -> Result<(), Error<F::Error>> {
        match self.region.erase(self.span(page)).await {
            Err(IoError::Verify) => Err(Error::EraseFailed),
            other => Ok(other?),
        }
    }
}
