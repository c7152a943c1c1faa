//! Starts a new page: erase, fill, link.

use super::evidence::Failures;
use super::group::{Abort, Change, Group};
use super::recover::LOOKAHEAD;
use super::state::{Access, Ending, NextFrame, OldHead, State};
use super::{Flash, RingLog, flavor};
use crate::error::InnerError;
use crate::layout::{Flag, HeaderCopy, Link, Page, PageNo, Progress};
use crate::{Error, WhenFull, WritePolicy};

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
        self.recover_if_stale().await?;
        let head = self.state.head.number;
        if self.state.next_frame != NextFrame::Unknown {
            return Ok(false);
        }
        let access = self.head_access().await?;
        if self.state.is_unerased
            && access == Access::All
            && self.pages.shape.deferred_sectors(head).is_some()
        {
            let guard = self.freshness.guard();
            if !self.finish_erase().await? {
                self.state.next_frame = NextFrame::Bad;
            }
            self.freshness.finish(guard);
            return Ok(true);
        }
        if self.state.next_distance != 1
            || self.max_distance() == 0
            || access == Access::Nothing && !self.is_vacant(head.plus(1))
            || self.next_is_erased().await?
            || !self.may_drop(head.plus(1), self.state.progress).await?
        {
            return Ok(false);
        }
        let guard = self.freshness.guard();
        self.state.next_frame = NextFrame::Bad;
        match self.claim(&[Flag::Claim, Flag::ClaimAgain], OldHead::Good).await {
            Ok(_) => {
                if self.pages.erase(head.plus(1)).await? {
                    self.state.next_frame = NextFrame::Erased;
                    if access != Access::Nothing {
                        self.pages.set(head, Flag::Erased).await?;
                    }
                }
            }
            // The supply is low. The write that needs the page will try again.
            Err(InnerError::WornOut) => {}
            Err(error) => return Err(error.into()),
        }
        self.find_oldest().await?;
        self.freshness.finish(guard);
        Ok(true)
    }

    /// Drops the old records in the next frame by setting `flags` in the head. Returns whether all
    /// the flags are set.
    pub(super) async fn claim(
        &mut self,
        flags: &[Flag],
        old_head: OldHead,
    ) -> Result<bool, InnerError<F::Error>> {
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
        self.cancel_faint_link().await?;
        Ok(true)
    }

    async fn set_claim_flags(&mut self, flags: &[Flag]) -> Result<bool, InnerError<F::Error>> {
        let head = self.state.head.number;
        // `Erased` can be set without a claim, or too weakly to be trusted. It must not look like
        // proof of the erase that is about to begin, so set `Taken` first.
        if self.pages.is_set(head, Flag::Erased).await?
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

    /// Whether the head's trailer says that the next frame is erased and untouched.
    async fn has_proof_of_erase(&mut self) -> Result<bool, InnerError<F::Error>> {
        let head = self.state.head.number;
        Ok(self.pages.is_set(head, Flag::Erased).await?
            && self.pages.is_claimed(head).await?
            && !self.pages.is_set(head, Flag::Taken).await?)
    }

    /// Whether the next frame was fully erased, and has not been touched since. One flipped bit
    /// would set `Erased`, so here that flag must read exactly as written.
    async fn next_is_erased(&mut self) -> Result<bool, InnerError<F::Error>> {
        let erased = self.pages.shape.flag(self.state.head.number, Flag::Erased);
        Ok(self.state.next_frame == NextFrame::Erased
            || self.policy == WritePolicy::TrustBlank
                && self.head_access().await? == Access::All
                && self.has_proof_of_erase().await?
                && self.pages.region.holds(erased, &[0]).await?)
    }

    /// How far the upload mark must move before the frames up to that of `page` may be erased.
    pub(super) async fn backlog(
        &mut self,
        page: PageNo,
        progress: Progress,
    ) -> Result<u64, InnerError<F::Error>> {
        if self.config().when_full == WhenFull::Overwrite || self.is_vacant(page) {
            return Ok(0);
        }
        let state = &self.state;
        let survivor = page.plus(1).minus(self.pages.shape.pages);
        let first_kept = self.pages.first_live(survivor, &state.head).await?.first_seq;
        let first_needed = state
            .later(state.later(progress.upload, progress.first_uncleared), state.oldest.first_seq);
        let is_free = state.age(first_kept) >= state.age(first_needed);
        Ok(if is_free { 0 } else { first_kept.since(progress.upload) })
    }

    /// Whether the policy lets the frames up to that of `page` be erased.
    pub(super) async fn may_drop(
        &mut self,
        page: PageNo,
        progress: Progress,
    ) -> Result<bool, InnerError<F::Error>> {
        Ok(self.backlog(page, progress).await? == 0)
    }

    /// Whether `change` may go into `page`.
    pub(super) async fn admits(
        &mut self,
        page: PageNo,
        change: Change<'_>,
    ) -> Result<bool, InnerError<F::Error>> {
        self.may_drop(page.plus(change.grows().into()), change.progress(&self.state)).await
    }

    /// Commits `change` as the start of a new page, skipping bad ones.
    pub(super) async fn open_page(
        &mut self,
        change: Change<'_>,
        old_head: OldHead,
    ) -> Result<(), InnerError<F::Error>> {
        let head = self.state.head.number;
        let mut erased = self.next_is_erased().await?;
        let mut reach = self.max_distance();
        let mut distance = self.state.next_distance;
        if matches!(change, Change::Retire) {
            self.retire_before_erasing(head.plus(distance)).await?;
        }
        // An earlier boot that set out to open a page may have left a faint seal in the link. A link
        // that is programmed over it could read as sealed later, so the new page commits itself.
        let doubts_link =
            self.may_hide_faint_tear() && self.pages.is_set(head, Flag::Taken).await?;
        if self.may_hide_faint_tear() && !matches!(change, Change::Retire) {
            self.erase_stray_anchors().await?;
        }
        self.claim(&[Flag::Claim, Flag::ClaimAgain, Flag::Taken], old_head).await?;
        let access = self.head_access().await?;
        if access == Access::Nothing || !self.pages.is_set(head, Flag::Taken).await? {
            reach = reach.min(LOOKAHEAD);
            // The trailer says that the next frame is erased, and `Taken` cannot be set to withdraw
            // that. So skip that frame, to keep the statement true.
            if access != Access::Nothing && self.has_proof_of_erase().await? {
                distance = distance.max(2);
            }
        }
        for distance in distance..reach + 1 {
            let number = head.plus(distance);
            if number.is_exhausted() {
                return Err(InnerError::Corrupt);
            }
            if matches!(change, Change::Retire) {
                self.retire_before_erasing(number).await?;
            } else if !self.admits(number, change).await? {
                return Err(InnerError::Full);
            }
            let mut failures = Failures::default();
            loop {
                let page = Page {
                    number,
                    back: distance as u16,
                    first_seq: self.state.next_seq,
                    progress: self.state.progress,
                    commits_itself: access == Access::Nothing
                        || doubts_link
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
        Err(InnerError::WornOut)
    }

    /// Writes and commits an erased page, and tells whether all of that stuck.
    pub(super) async fn fill_page(
        &mut self,
        page: &Page,
        change: Change<'_>,
    ) -> Result<bool, InnerError<F::Error>> {
        if matches!(change, Change::Retire) {
            return self.write_retiring_anchor(page).await;
        }
        self.encoder.forget();
        let mut group =
            Group::new(&self.pages, page.number, self.pages.first_entry(page), Ending::Blank);
        match self.write_group(&mut group, change).await {
            Ok(()) if !group.has_torn_tag => {}
            Ok(()) | Err(Abort::NotStuck) => return Ok(false),
            Err(Abort::NoRoom) => return Err(InnerError::Corrupt),
            Err(Abort::Failed(error) | Abort::Undecided(error)) => return Err(error),
        }
        if !self.pages.write_header(page, HeaderCopy::First).await? {
            return Ok(false);
        }
        let head = self.state.head.number;
        if !page.commits_itself {
            self.cancelled_link = None;
        }
        // Where the link may be torn faintly, the copy comes before it. A later boot then knows that
        // a page without a copy has no link to cancel, and that a page with one is firm.
        let copies_first = self.policy != WritePolicy::TrustBlank;
        if copies_first && !self.pages.write_header(page, HeaderCopy::Second).await? {
            return Ok(false);
        }
        // COMMIT POINT. Before it the page is ignored, and erased again by the next
        // attempt. Once one bit of the link is cleared, the page is the head.
        let linked = !page.commits_itself
            && self.pages.write_link(head, Link::encode(page.back)).await? != Link::Blank;
        let copied = copies_first || self.pages.write_header(page, HeaderCopy::Second).await?;
        // COMMIT POINT, if the old head cannot take the link. The new page's own flag then decides.
        if !(linked || copied && self.commit_by_own_flag(page.number).await?) {
            return Ok(false);
        }
        self.own_page = Some(page.number);
        self.state = State {
            context_len: self.state.context_len,
            checked_end: u32::MAX,
            is_complete: true,
            is_unerased: matches!(change, Change::Create),
            ending: match change {
                Change::StartTally(base) => Ending::Tally { base },
                _ => Ending::Blank,
            },
            ..State::at(*page, group.position)
        };
        Ok(true)
    }
}
