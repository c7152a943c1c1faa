//! Replaces whatever a range holds with an empty log.
//!
//! An old log is first *retired*: an anchor with a higher number than any of its pages makes
//! every mount give `NotFormatted`. Only then are its pages erased, and that anchor goes last.

use core::ops::Range;

use super::access::Access;
use super::evidence::Failures;
use super::group::Change;
use super::open::OldHead;
use super::{Flash, RingLog, State, flavor, pages};
use crate::layout::{Copy, Flag, Link, MIN_PAGES, Marks, Page, PageNo, Shape};
use crate::{Error, Seq};

const NOTHING: Range<u32> = 0..0;

/// What `format` found.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Old {
    /// No page header. Flash that reads blank need not be erased yet.
    NoLog,
    /// Headers, but no records that a mount of this range could show.
    Remains,
    /// A log of this shape, which the head, an anchor, now outranks.
    Retired(Shape),
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    #[inline(never)]
    pub(super) async fn create(&mut self, first_seq: Seq) -> Result<(), Error<F::Error>> {
        let shape = self.pages.shape;
        let marks = Marks { upload: first_seq, floor: first_seq };
        let old = self.retire_old_log(marks).await?;
        self.pages.shape = shape;
        let kept = match old {
            Old::Retired(old) => old.start(self.state.head.number)..old.end(self.state.head.number),
            _ => NOTHING,
        };
        let slot_at = |offset: u32| PageNo((offset / shape.config.page_size).into());
        let (mut bad, mut has_old_header) = (0, false);
        for step in 1..=shape.pages {
            // Oldest first, so that a search from any page that is left finds the anchor.
            // Otherwise last to first: a page that an earlier format left unlinked goes before
            // its anchor, or it would count as committed.
            let slot = match old {
                Old::Retired(_) => slot_at(kept.start).plus(step),
                _ => PageNo((shape.pages - step).into()),
            };
            if !self.wipe(slot, old, &kept).await? {
                bad += 1;
                has_old_header |= self.has_old_header(slot, &kept).await?;
            }
            if has_old_header && old != Old::Retired(shape) {
                return Err(Error::WornOut);
            }
        }
        if shape.pages - bad < MIN_PAGES {
            return Err(Error::EraseFailed);
        }
        // A page that did not erase would outrank a log that counts from 0. Then the
        // outranking anchor becomes the new log's own.
        if bad == 0 || old != Old::Retired(shape) {
            let anchor = self.write_first_anchor(marks).await?;
            for slot in kept.step_by(shape.erase_size as usize).map(slot_at) {
                if slot != anchor
                    && !self.wipe(slot, Old::NoLog, &NOTHING).await?
                    && self.has_old_header(slot, &NOTHING).await?
                {
                    return Err(Error::WornOut);
                }
            }
        }
        let anchor = self.state.head.number;
        self.open_page(Change::Create, OldHead::Good).await?;
        // Writes stick now. If a low supply kept old data from being erased, this erases it.
        let head = self.state.head.number;
        for slot in (anchor.0 + 1..anchor.0 + u64::from(shape.pages)).map(PageNo) {
            if bad > 0 && slot != head {
                self.wipe(slot, Old::NoLog, &NOTHING).await?;
            }
        }
        self.stale = false;
        Ok(())
    }

    /// Retires the log in the range, if there is one. It leaves that log's shape in `pages`.
    async fn retire_old_log(&mut self, marks: Marks) -> Result<Old, Error<F::Error>> {
        let found = match pages::discover(&mut self.pages.region).await {
            Ok(header) => {
                self.pages.shape = header.shape;
                self.find_head(None).await
            }
            Err(Error::NotFormatted) => return Ok(Old::NoLog),
            Err(error) => Err(error),
        };
        let (newest, head) = match found {
            Ok(pages) => pages,
            Err(Error::Device(error)) => return Err(Error::Device(error)),
            Err(_) => return Ok(Old::Remains),
        };
        let shape = self.pages.shape;
        let is_first_anchor = head.is_anchor() && !head.retires_a_log(&shape);
        if is_first_anchor || head.number.plus(4 * shape.pages).is_exhausted() {
            return Ok(Old::Remains);
        }
        self.state = State::at(head, self.pages.first_entry(&head));
        self.state.note_abandoned(&newest);
        self.find_oldest().await?;
        (self.state.next_seq, self.state.marks) = (marks.floor, marks);
        self.open_page(Change::Retire, OldHead::Good).await?;
        Ok(Old::Retired(shape))
    }

    /// Retires the old log by its head's link, if the anchor needs a `slot` that holds records.
    pub(super) async fn retire_before_erasing(
        &mut self,
        slot: PageNo,
    ) -> Result<(), Error<F::Error>> {
        let (head, mut failures) = (self.state.head.number, Failures::default());
        if self.is_vacant(slot) || self.head_access().await? == Access::Nothing {
            return Ok(());
        }
        // COMMIT POINT. Once two bits of the link are cleared, there is no log.
        while self.pages.link(head).await? == Link::Blank {
            if self.pages.write_link(head, Link::RETIRED).await? == Link::Blank
                && self.is_proven_bad(head, &mut failures).await?
            {
                break;
            }
        }
        Ok(())
    }

    /// Writes an anchor into the erased slot of `page`, and tells whether it stuck. Its number is
    /// two laps ahead, so that no old page can be part of a log that starts from it.
    pub(super) async fn write_outranking_anchor(
        &mut self,
        page: &Page,
    ) -> Result<bool, Error<F::Error>> {
        let number = page.number.plus(2 * self.pages.shape.pages);
        self.write_anchor(number, page.marks).await
    }

    /// Makes an anchor in an erased slot the head, and tells whether it stuck.
    async fn write_anchor(
        &mut self,
        number: PageNo,
        marks: Marks,
    ) -> Result<bool, Error<F::Error>> {
        let anchor = Page { number, back: 0, first_seq: marks.floor, marks, needs_seal: false };
        if !self.pages.write_header(&anchor, Copy::First).await? {
            return Ok(false);
        }
        let copied = self.pages.write_header(&anchor, Copy::Second).await?;
        // COMMIT POINT, unless the link was. Once this seal is set, the old log is gone.
        if anchor.retires_a_log(&self.pages.shape)
            && !(copied && self.pages.set(number, Flag::Seal).await?)
        {
            return Ok(false);
        }
        self.state = State::at(anchor, self.pages.first_entry(&anchor));
        self.own_page = Some(number);
        Ok(true)
    }

    /// Writes the new log's anchor into the first slot that takes it.
    async fn write_first_anchor(&mut self, marks: Marks) -> Result<PageNo, Error<F::Error>> {
        let shape = self.pages.shape;
        for number in (0..shape.pages).map(|slot| PageNo(slot.into())) {
            for _ in 0..2 {
                if self.wipe(number, Old::NoLog, &NOTHING).await?
                    && self.pages.erase_ends(number).await?
                    && self.write_anchor(number, marks).await?
                {
                    return Ok(number);
                }
            }
            if self.has_old_header(number, &NOTHING).await? {
                break;
            }
        }
        Err(Error::WornOut)
    }

    /// Erases each sector of `slot` outside `kept`, and tells whether all erased.
    ///
    /// Among an old log's pages, one that reads blank may be half erased and show its header
    /// at a later boot. So blank sectors are spared only where there is no log.
    async fn wipe(
        &mut self,
        slot: PageNo,
        old: Old,
        kept: &Range<u32>,
    ) -> Result<bool, Error<F::Error>> {
        let shape = self.pages.shape;
        let mut all_erased = true;
        for start in (shape.start(slot)..shape.end(slot)).step_by(shape.erase_size as usize) {
            let sector = start..start + shape.erase_size;
            let (_, arena) = super::divide(self.memory.as_mut(), &shape.config);
            all_erased &= kept.contains(&start)
                || old == Old::NoLog
                    && self.pages.reads_blank_once(sector.clone(), arena.window).await?
                || self.pages.erase_range(sector.clone()).await?
                || self.pages.erase_range(sector).await?;
        }
        Ok(all_erased)
    }

    /// Whether a sector of `slot` outside `kept` starts with any log's header.
    async fn has_old_header(
        &mut self,
        slot: PageNo,
        kept: &Range<u32>,
    ) -> Result<bool, Error<F::Error>> {
        let shape = self.pages.shape;
        for start in (shape.start(slot)..shape.end(slot)).step_by(shape.erase_size as usize) {
            if !kept.contains(&start) && self.pages.has_any_header(start).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Erases the sectors of an empty head that `format` left for later, and tells whether the
    /// head is now erased.
    pub(super) async fn finish_erase(&mut self) -> Result<bool, Error<F::Error>> {
        if self.state.is_unerased
            && let Some(sectors) = self.pages.shape.deferred_sectors(self.state.head.number)
            && !self.pages.erase_range(sectors).await?
        {
            return Ok(false);
        }
        self.state.is_unerased = false;
        Ok(true)
    }
}
