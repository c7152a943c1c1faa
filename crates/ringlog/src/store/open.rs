//! Starts a new page: erase, fill, link.

use nor_hal::stuck;

use super::group::{Abort, Change, Group};

use super::recover::LOOKAHEAD;
use super::{Flash, NextSlot, RingLog, State, flavor};
use crate::layout::{Copy, Flag, Link, MIN_PAGES, Marks, Page, PageNo};
use crate::{Error, Seq, WhenFull};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Erases the oldest page ahead of need, so that the append which fills the
    /// current one waits for no erase. Call it when idle, as often as you like:
    /// it erases once for each page, and remembers that across reboots.
    ///
    /// That page's records are dropped early; in refuse mode, only once they are
    /// uploaded. Returns whether it did any work. A power cut loses nothing else.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn maintain(&mut self) -> Result<bool, Error<F::Error>> {
        self.ready().await?;
        let head = self.state.head.number;
        if self.state.next_slot != NextSlot::Unknown
            || self.state.next_distance != 1
            || self.max_distance() == 0
            || self.next_is_erased().await?
            || !self.may_drop(head.plus(1), self.state.marks).await?
        {
            return Ok(false);
        }
        self.stale = true;
        self.claim().await?;
        self.state.next_slot = NextSlot::Bad;
        if self.pages.erase(head.plus(1)).await? {
            self.state.next_slot = NextSlot::Erased;
            self.pages.set(head, Flag::Erased).await?;
        }
        self.find_oldest().await?;
        self.stale = false;
        Ok(true)
    }

    async fn claim(&mut self) -> Result<(), Error<F::Error>> {
        let head = self.state.head.number;
        // Rot or wear can leave `Erased` set without a claim. Claiming must not turn
        // that into proof of the erase that is about to begin.
        if self.pages.is_set(head, Flag::Erased).await?
            && !self.pages.is_claimed(head).await?
            && !self.pages.set(head, Flag::Taken).await?
        {
            return Ok(());
        }
        for flag in [Flag::Claim, Flag::ClaimAgain] {
            self.pages.set(head, flag).await?;
        }
        Ok(())
    }

    /// Whether the next slot was fully erased, and has not been touched since.
    async fn next_is_erased(&mut self) -> Result<bool, Error<F::Error>> {
        let head = self.state.head.number;
        Ok(self.state.next_slot == NextSlot::Erased
            || self.pages.is_set(head, Flag::Erased).await?
                && self.pages.is_claimed(head).await?
                && !self.pages.is_set(head, Flag::Taken).await?)
    }

    /// How far past the head a page may be opened, sparing the head's predecessor.
    pub(super) fn max_distance(&self) -> u32 {
        (self.pages.shape.pages - 1 - u32::from(self.state.head.back)).min(u16::MAX.into())
    }

    /// Whether the policy lets the slots up to that of `page` be erased.
    pub(super) async fn may_drop(
        &mut self,
        page: PageNo,
        marks: Marks,
    ) -> Result<bool, Error<F::Error>> {
        let survivor = page.plus(1).minus(self.pages.shape.pages);
        if self.config().when_full == WhenFull::Overwrite || survivor <= self.state.oldest.number {
            return Ok(true);
        }
        let state = &self.state;
        let first_kept = self.pages.first_live(survivor, &state.head).await?.first_seq;
        let first_needed =
            state.later(state.later(marks.upload, marks.floor), state.oldest.first_seq);
        Ok(state.age(first_kept) >= state.age(first_needed))
    }

    /// Whether `change` may go into `page`.
    pub(super) async fn admits(
        &mut self,
        page: PageNo,
        change: Change<'_>,
    ) -> Result<bool, Error<F::Error>> {
        self.may_drop(page.plus(change.grows().into()), change.marks(&self.state)).await
    }

    /// Commits `change` as the start of a new page, skipping bad ones.
    pub(super) async fn open_page(&mut self, change: Change<'_>) -> Result<(), Error<F::Error>> {
        let head = self.state.head.number;
        let mut erased = self.next_is_erased().await?;
        self.claim().await?;
        let mut reach = self.max_distance();
        let mut distance = self.state.next_distance;
        if !self.pages.set(head, Flag::Taken).await? {
            reach = reach.min(LOOKAHEAD);
            // Proof of the erase that cannot be withdrawn must stay true.
            if self.pages.is_set(head, Flag::Erased).await? {
                distance = distance.max(2);
            }
        }
        for distance in distance..reach + 1 {
            let number = head.plus(distance);
            if number.is_exhausted() {
                return Err(Error::Corrupt);
            }
            if !self.admits(number, change).await? {
                return Err(Error::Full);
            }
            for _ in 0..2 {
                let page = Page {
                    number,
                    back: distance as u16,
                    first_seq: self.state.next_seq,
                    marks: self.state.marks,
                    needs_seal: self.pages.link(head).await? != Link::Blank,
                };
                if !(core::mem::take(&mut erased) && distance == 1
                    || self.pages.erase(number).await?)
                {
                    break;
                }
                if self.fill_page(&page, change).await? {
                    return self.find_oldest().await;
                }
            }
        }
        Err(Error::WornOut)
    }

    /// Writes and commits an erased page, and tells whether all of that stuck.
    #[inline(never)]
    async fn fill_page(
        &mut self,
        page: &Page,
        change: Change<'_>,
    ) -> Result<bool, Error<F::Error>> {
        self.encoder.forget();
        let mut group = Group::new(&self.pages, page.number, self.pages.first_entry(page), false);
        match self.write_group(&mut group, change, true).await {
            Ok(()) => {}
            Err(Abort::NotStuck) => return Ok(false),
            Err(Abort::NoRoom) => return Err(Error::Corrupt),
            Err(Abort::Failed(error)) => return Err(error),
        }
        if !self.pages.write_header(page, Copy::First).await? {
            return Ok(false);
        }
        let head = self.state.head.number;
        // COMMIT POINT. Before it the page is ignored, and erased again by the next
        // attempt. Once one bit of the link is cleared, the page is the head.
        if !page.needs_seal {
            stuck(
                self.pages
                    .region
                    .write(self.pages.shape.link(head), &Link::encode(page.back))
                    .await,
            )?;
        }
        let linked = !page.needs_seal && self.pages.link(head).await? != Link::Blank;
        let copied = self.pages.write_header(page, Copy::Second).await?;
        // COMMIT POINT, if the old head is too worn to take the link.
        if !(linked || copied && self.pages.set(page.number, Flag::Seal).await?) {
            return Ok(false);
        }
        self.state =
            State { context_len: self.state.context_len, ..State::at(*page, group.position) };
        Ok(true)
    }

    /// Erases everything, and opens the first page from an anchor.
    #[inline(never)]
    pub(super) async fn create(&mut self, first_seq: Seq) -> Result<(), Error<F::Error>> {
        let shape = self.pages.shape;
        let mut good = 0;
        // Last to first: a page that an earlier format left unlinked goes before its anchor.
        for number in (0..shape.pages).rev().map(|slot| PageNo(slot.into())) {
            if self.pages.erase(number).await? {
                good += 1;
                continue;
            }
            for offset in
                (shape.start(number)..shape.end(number)).step_by(shape.erase_size as usize)
            {
                // An old header that cannot be erased would outrank the new log's. Its
                // anchor must stay too, or an unlinked page would count as committed.
                if self.pages.has_any_header(offset).await? {
                    return Err(Error::WornOut);
                }
            }
        }
        if good < MIN_PAGES {
            return Err(Error::EraseFailed);
        }
        let marks = Marks { upload: first_seq, floor: first_seq };
        for number in (0..shape.pages).map(|slot| PageNo(slot.into())) {
            let anchor = Page { number, back: 0, first_seq, marks, needs_seal: false };
            if self.pages.region.is_blank(shape.start(number)..shape.end(number)).await?
                && self.pages.write_header(&anchor, Copy::First).await?
            {
                self.pages.write_header(&anchor, Copy::Second).await?;
                self.state = State::at(anchor, self.pages.first_entry(&anchor));
                self.open_page(Change::Context { grows: false }).await?;
                self.stale = false;
                return Ok(());
            }
        }
        Err(Error::WornOut)
    }
}
