//! Gives a volume more pages.
//!
//! Growth only tags the added pages as data pages. The hard part is to know at a later boot
//! whether that has finished, because no page records the range. An added page without a tag may
//! be one that growth has yet to reach, or one that a collection in the grown volume was erasing.

use core::ops::{Range, RangeBounds};

use nor_hal::GeometryError;

use super::pages::{Io, Pages};
use super::{Fds, MultiwriteFlash, Region, flavor};
use crate::error::Failure;
use crate::layout::{DATA, MAGIC, TAG_LEN, Tag};
use crate::{Config, Error, Filter, IndexEntry};

/// What the added pages show of the growth.
#[derive(Clone, Copy)]
enum Progress {
    /// The volume has the whole range, or a format of the whole range has begun.
    Finished,
    /// None has a record, and several lack a tag.
    Unfinished,
    /// None has a record, and only this one lacks a tag. The old pages must decide.
    Unclear { page: u32, tag: Tag },
}

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[IndexEntry]>> Fds<F, I> {
    /// As [`mount_or_format`](Self::mount_or_format), for firmware that gives the volume more
    /// pages. If it finds a volume in `old_range`, it makes that volume fill `range`, as stock
    /// firmware does when its page count is raised. Pages can be added at either end.
    ///
    /// Call it at every start-up. A power cut at any point loses nothing, and once the volume has
    /// grown the call only mounts. The added pages are erased, whatever they hold, unless they
    /// have FDS tags: those count as pages of this volume.
    ///
    /// The format does not record the range. So `old_range` must be the very range that the
    /// volume had, and no firmware may mount that range once records were written to the new one.
    ///
    /// # Errors
    /// [`Error::Geometry`] if `old_range` does not lie within `range`, and [`Error::Config`] unless
    /// both are whole pages with the same boundaries. Otherwise those of
    /// [`mount_or_format`](Self::mount_or_format). After [`Error::WornOut`] every record is still
    /// in `old_range`, which can be mounted instead.
    pub async fn mount_or_grow(
        flash: F,
        range: impl RangeBounds<u32>,
        old_range: impl RangeBounds<u32>,
        config: Config,
        index: I,
    ) -> Result<Self, Error<F::Error>> {
        let geometry = flash.geometry();
        let (range, old_range) = (geometry.sectors(range)?, geometry.sectors(old_range)?);
        if old_range.start < range.start || old_range.end > range.end {
            return Err(GeometryError::OutOfBounds.into());
        }
        let old = old_range.start - range.start..old_range.end - range.start;
        config.fit_part(geometry, &old)?;
        let mut fds = Self::new(Region::new(flash, range.clone())?, config, index)?;
        let progress = fds.pages.growth_progress(&old).await?;
        if !matches!(progress, Progress::Finished) {
            // An erase note names a page by its offset, which pages in front would change. So what
            // a cut left is repaired in the old range.
            fds = fds.with_range(old_range)?;
            let must_grow = fds.prepare_growth(progress).await?;
            fds = fds.with_range(range)?;
            if must_grow {
                fds.pages.tag_added_pages(&old).await?;
            }
        }
        fds.recover_or_format().await?;
        Ok(fds)
    }

    fn with_range(self, range: Range<u32>) -> Result<Self, Error<F::Error>> {
        let config = self.config();
        let (flash, index) = self.release();
        Self::new(Region::new(flash, range)?, config, index)
    }

    /// Tells whether the handle's range, which is the old one, holds a volume that has yet to
    /// grow. If so, it finishes that volume's repairs.
    async fn prepare_growth(&mut self, progress: Progress) -> Io<bool, F> {
        if let Progress::Unclear { page, tag } = progress
            && self.pages.may_have_lost(page, tag).await?
        {
            return Ok(false);
        }
        match self.finish_repairs().await {
            Err(Failure::NotFormatted) => Ok(false),
            result => result.map(|()| true),
        }
    }
}

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// Looks at the pages outside `old`.
    async fn growth_progress(&mut self, old: &Range<u32>) -> Io<Progress, F> {
        let mut progress = Progress::Finished;
        for page in self.all().filter(|page| !old.contains(page)) {
            let tag = self.tag(page).await?;
            if tag.is_tombstone() || tag.is_valid() && self.has_live_record(page).await? {
                return Ok(Progress::Finished);
            } else if !tag.is_valid() {
                progress = match progress {
                    Progress::Finished => Progress::Unclear { page, tag },
                    _ => Progress::Unfinished,
                };
            }
        }
        Ok(progress)
    }

    /// Whether these pages, the old ones, may belong to a grown volume that was erasing the added
    /// page at offset `lost`, whose first words are `lost_tag`. If they do not after all, it is
    /// still safe to treat them so: recovery then takes the added page into use.
    async fn may_have_lost(&mut self, lost: u32, lost_tag: Tag) -> Io<bool, F> {
        // A cut disturbs one page at most. Any sign that it was another page rules `lost` out.
        let note = self.erase_note().await?;
        if note.is_some_and(|(_, named)| named != lost) {
            return Ok(false);
        }
        let (mut swaps, mut is_swap_used) = (0, false);
        for page in self.all() {
            let tag = self.tag(page).await?;
            if !tag.is_valid() {
                return Ok(false);
            }
            let found = self.compare_as_spare(page).await?;
            let is_first_copy = found.is_unfinished && found.headers == 1;
            if found.source.is_some() || is_first_copy && self.has_first_original(0).await? {
                return Ok(false);
            }
            if tag.is_swap() {
                swaps += 1;
                is_swap_used |= !self.region.is_blank(page + TAG_LEN..self.span(page).end).await?;
            }
        }
        // With one empty swap page nothing is missing, and growth is the shorter way to use `lost`.
        // But only recovery can safely erase a page that had records and has most of its tag.
        Ok(swaps != 1 || is_swap_used || note.is_some() || lost_tag.is_near_valid())
    }

    async fn has_live_record(&mut self, page: u32) -> Io<bool, F> {
        Ok(self.next_live(&mut self.walk(page), &Filter::ALL).await?.is_some())
    }

    /// Makes every page outside `old` an empty data page.
    async fn tag_added_pages(&mut self, old: &Range<u32>) -> Io<(), F> {
        for page in self.all().filter(|page| !old.contains(page)) {
            let tag = self.tag(page).await?;
            if tag == Tag::DATA {
                continue;
            }
            // The noise of a torn erase could complete a tag that an earlier attempt left nearly
            // right. A word that is exact has had only one write, so it can be cleared.
            match tag.words() {
                [MAGIC, _] if tag.is_near_valid() => self.program_word(page, 0).await?,
                [_, DATA] if tag.is_near_valid() => self.program_word(page + 4, 0).await?,
                _ => {}
            }
            // A page that reads blank is erased too, because its last erase may have been cut.
            self.region.erase(self.span(page)).await?;
            // Word 1 goes first. Torn after word 0, it could make a second swap page.
            self.program_word(page + 4, DATA).await?;
            // COMMIT POINT, in the last page. Before it the old range holds the whole volume, and
            // after it the added pages can take records.
            self.program_word(page, MAGIC).await?;
        }
        Ok(())
    }
}
