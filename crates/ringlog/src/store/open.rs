//! Starts a new page: erase, fill, link.

use super::access::Access;
use super::evidence::Failures;
use super::group::{Abort, Change, Group};
use super::recover::LOOKAHEAD;
use super::{Flash, NextSlot, RingLog, State, Tail, flavor};
use crate::layout::{Copy, Flag, Link, Marks, Page, PageNo};
use crate::{Error, WhenFull, WritePolicy};

/// What is known of the head when a page is opened after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OldHead {
    Good,
    /// Writes to it fail while writes elsewhere stick.
    Bad,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Erases the oldest page ahead of need, so that the append which fills the
    /// current one waits for no erase. Call it when idle, as often as you like:
    /// it erases once for each page, and remembers that across reboots. Under
    /// [`WritePolicy::EraseFirst`] it erases once in each boot.
    ///
    /// That page's records are dropped early; in refuse mode, only once they are
    /// uploaded. Returns whether it did any work. A power cut loses nothing else.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn maintain(&mut self) -> Result<bool, Error<F::Error>> {
        self.ready().await?;
        let head = self.state.head.number;
        if self.state.next_slot != NextSlot::Unknown {
            return Ok(false);
        }
        let access = self.head_access().await?;
        if self.state.is_unerased
            && access == Access::All
            && self.pages.shape.deferred_sectors(head).is_some()
        {
            if !self.finish_erase().await? {
                self.state.next_slot = NextSlot::Bad;
            }
            return Ok(true);
        }
        if self.state.next_distance != 1
            || self.max_distance() == 0
            || access == Access::Nothing && !self.is_vacant(head.plus(1))
            || self.next_is_erased().await?
            || !self.may_drop(head.plus(1), self.state.marks).await?
        {
            return Ok(false);
        }
        self.stale = true;
        self.state.next_slot = NextSlot::Bad;
        match self.claim(&[Flag::Claim, Flag::ClaimAgain], OldHead::Good).await {
            Ok(_) => {
                if self.pages.erase(head.plus(1)).await? {
                    self.state.next_slot = NextSlot::Erased;
                    if access != Access::Nothing {
                        self.pages.set(head, Flag::Erased).await?;
                    }
                }
            }
            // The supply is low. The write that needs the page will try again.
            Err(Error::WornOut) => {}
            Err(error) => return Err(error),
        }
        self.find_oldest().await?;
        self.stale = false;
        Ok(true)
    }

    /// Gives up the next slot by setting `flags` in the head, and tells whether all are set.
    async fn claim(&mut self, flags: &[Flag], old_head: OldHead) -> Result<bool, Error<F::Error>> {
        let head = self.state.head.number;
        if self.head_access().await? == Access::Nothing {
            return Ok(false);
        }
        self.finish_commit().await?;
        let mut failures = Failures::default();
        while !self.set_claim_flags(flags).await? {
            if old_head == OldHead::Bad || self.is_proven_bad(head, &mut failures).await? {
                return Ok(false);
            }
        }
        self.void_faint_link().await?;
        Ok(true)
    }

    async fn set_claim_flags(&mut self, flags: &[Flag]) -> Result<bool, Error<F::Error>> {
        let head = self.state.head.number;
        // `Erased` can be set without a claim. Claiming must not turn that into proof
        // of the erase that is about to begin.
        if self.pages.is_set(head, Flag::Erased).await?
            && !self.pages.is_claimed(head).await?
            && !self.pages.set(head, Flag::Taken).await?
        {
            return Ok(false);
        }
        let mut all_set = true;
        for &flag in flags {
            all_set &= self.pages.set(head, flag).await?;
        }
        Ok(all_set)
    }

    /// Whether the head's trailer says that the next slot is erased and untouched.
    async fn has_proof_of_erase(&mut self) -> Result<bool, Error<F::Error>> {
        let head = self.state.head.number;
        Ok(self.pages.is_set(head, Flag::Erased).await?
            && self.pages.is_claimed(head).await?
            && !self.pages.is_set(head, Flag::Taken).await?)
    }

    /// Whether the next slot was fully erased, and has not been touched since.
    async fn next_is_erased(&mut self) -> Result<bool, Error<F::Error>> {
        Ok(self.state.next_slot == NextSlot::Erased
            || self.policy == WritePolicy::TrustBlank
                && self.head_access().await? == Access::All
                && self.has_proof_of_erase().await?)
    }

    /// How far past the head a page may be opened, sparing the head's predecessor.
    pub(super) fn max_distance(&self) -> u32 {
        (self.pages.shape.pages - 1 - u32::from(self.state.head.back)).min(u16::MAX.into())
    }

    /// Whether the slots up to that of `page` hold no page of the log.
    pub(super) fn is_vacant(&self, page: PageNo) -> bool {
        page.plus(1).minus(self.pages.shape.pages) <= self.state.oldest.number
    }

    /// How far the upload mark must move before the slots up to that of `page` may be erased.
    pub(super) async fn backlog(
        &mut self,
        page: PageNo,
        marks: Marks,
    ) -> Result<u64, Error<F::Error>> {
        if self.config().when_full == WhenFull::Overwrite || self.is_vacant(page) {
            return Ok(0);
        }
        let state = &self.state;
        let survivor = page.plus(1).minus(self.pages.shape.pages);
        let first_kept = self.pages.first_live(survivor, &state.head).await?.first_seq;
        let first_needed =
            state.later(state.later(marks.upload, marks.floor), state.oldest.first_seq);
        let is_free = state.age(first_kept) >= state.age(first_needed);
        Ok(if is_free { 0 } else { first_kept.since(marks.upload) })
    }

    /// Whether the policy lets the slots up to that of `page` be erased.
    pub(super) async fn may_drop(
        &mut self,
        page: PageNo,
        marks: Marks,
    ) -> Result<bool, Error<F::Error>> {
        Ok(self.backlog(page, marks).await? == 0)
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
    pub(super) async fn open_page(
        &mut self,
        change: Change<'_>,
        old_head: OldHead,
    ) -> Result<(), Error<F::Error>> {
        let head = self.state.head.number;
        let mut erased = self.next_is_erased().await?;
        let mut reach = self.max_distance();
        let mut distance = self.state.next_distance;
        if matches!(change, Change::Retire) {
            self.retire_before_erasing(head.plus(distance)).await?;
        }
        self.claim(&[Flag::Claim, Flag::ClaimAgain, Flag::Taken], old_head).await?;
        let access = self.head_access().await?;
        if access == Access::Nothing || !self.pages.is_set(head, Flag::Taken).await? {
            reach = reach.min(LOOKAHEAD);
            // Proof of the erase that cannot be withdrawn must stay true.
            if access != Access::Nothing && self.has_proof_of_erase().await? {
                distance = distance.max(2);
            }
        }
        for distance in distance..reach + 1 {
            let number = head.plus(distance);
            if number.is_exhausted() {
                return Err(Error::Corrupt);
            }
            if matches!(change, Change::Retire) {
                self.retire_before_erasing(number).await?;
            } else if !self.admits(number, change).await? {
                return Err(Error::Full);
            }
            let mut failures = Failures::default();
            loop {
                let page = Page {
                    number,
                    back: distance as u16,
                    first_seq: self.state.next_seq,
                    marks: self.state.marks,
                    needs_seal: access == Access::Nothing
                        || self.pages.link(head).await? != Link::Blank,
                };
                let is_erased = match change {
                    _ if core::mem::take(&mut erased) && distance == 1 => true,
                    Change::Create => self.pages.erase_ends(number).await?,
                    _ => self.pages.erase(number).await?,
                };
                if is_erased && self.fill_page(&page, change).await? {
                    return self.find_oldest().await;
                }
                if self.is_proven_bad(number, &mut failures).await? {
                    break;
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
        if matches!(change, Change::Retire) {
            return self.write_outranking_anchor(page).await;
        }
        self.encoder.forget();
        let mut group = Group::new(&self.pages, page.number, self.pages.first_entry(page), false);
        match self.write_group(&mut group, change).await {
            Ok(()) if !group.has_torn_mark => {}
            Ok(()) | Err(Abort::NotStuck) => return Ok(false),
            Err(Abort::NoRoom) => return Err(Error::Corrupt),
            Err(Abort::Failed(error) | Abort::Undecided(error)) => return Err(error),
        }
        if !self.pages.write_header(page, Copy::First).await? {
            return Ok(false);
        }
        let head = self.state.head.number;
        // COMMIT POINT. Before it the page is ignored, and erased again by the next
        // attempt. Once one bit of the link is cleared, the page is the head.
        let linked = !page.needs_seal
            && self.pages.write_link(head, Link::encode(page.back)).await? != Link::Blank;
        let copied = self.pages.write_header(page, Copy::Second).await?;
        // COMMIT POINT, if the old head cannot take the link.
        if !(linked || copied && self.seal_own_page(page.number).await?) {
            return Ok(false);
        }
        self.own_page = Some(page.number);
        self.state = State {
            context_len: self.state.context_len,
            checked_end: u32::MAX,
            is_complete: true,
            is_unerased: matches!(change, Change::Create),
            tail: match change {
                Change::StartTally(base) => Tail::Tally { base },
                _ => Tail::Blank,
            },
            ..State::at(*page, group.position)
        };
        Ok(true)
    }
}
