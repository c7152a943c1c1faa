//! Decides what may be written to a head that an earlier boot has left.

use super::state::Access;
use super::{Flash, RingLog, flavor};
use crate::WritePolicy;
use crate::error::InnerError;
use crate::layout::{Flag, HeaderCopy, Link, Page, PageNo};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Sets where this handle may write. Call it after each `mount`, before the first write.
    ///
    /// Under [`WritePolicy::EraseFirst`] the first write after a mount opens a new page, even
    /// if it changes nothing. A log then keeps the records of at most as many boots as it has
    /// pages, so choose small pages.
    pub fn set_write_policy(&mut self, policy: WritePolicy) {
        (self.policy, self.state.access) = (policy, None);
    }

    pub(super) async fn head_access(&mut self) -> Result<Access, InnerError<F::Error>> {
        let head = self.state.head;
        if let Some(access) = self.state.access {
            return Ok(access);
        }
        let access = if !self.is_writable(&head).await? {
            Access::Nothing
        } else if self.may_hide_faint_tear() || self.is_nearly_retired().await? {
            Access::Trailer
        } else {
            Access::All
        };
        self.state.access = Some(access);
        Ok(access)
    }

    /// Whether a `format` may have been cut so late that one weak or flipped bit could still
    /// retire the log. A new page puts an end to that.
    async fn is_nearly_retired(&mut self) -> Result<bool, InnerError<F::Error>> {
        let head = self.state.head.number;
        // A torn link can read differently each time, so only a blank one is safe.
        let link = self.pages.link(head).await?;
        Ok(link != Link::Blank && !(link == Link::Sealed && self.ignores_seal)
            || self.pages.is_set(head, Flag::Taken).await?
                && self
                    .pages
                    .header(head.plus(1), HeaderCopy::First)
                    .await?
                    .is_some_and(|page| page.is_anchor() && page.number > head))
    }

    /// Whether the policy expects faint tears, and an earlier boot may have left one in the head.
    pub(super) fn may_hide_faint_tear(&self) -> bool {
        self.policy != WritePolicy::TrustBlank && self.own_page != Some(self.state.head.number)
    }

    /// Whether the blank words of a committed `page` are known to be erased.
    pub(super) async fn is_writable(&mut self, page: &Page) -> Result<bool, InnerError<F::Error>> {
        let number = page.number;
        if !self.ignores_seal && self.pages.link(number).await? == Link::Sealed {
            return Ok(false);
        }
        if self.own_page == Some(number) {
            return Ok(true);
        }
        let expects_faint_tears = self.policy != WritePolicy::TrustBlank;
        let is_head = number == self.state.head.number;
        if page.is_anchor() && is_head
            || expects_faint_tears && self.pages.header(number, HeaderCopy::Second).await?.is_none()
        {
            return Ok(false);
        }
        // A torn seal commits the page on one boot and not on the next, so its erase may have begun.
        if expects_faint_tears
            && is_head
            && !page.commits_itself
            && self.pages.link(page.predecessor()).await? == Link::Garbled
        {
            return Ok(false);
        }
        if !self.pages.is_set(number, Flag::SelfCommit).await?
            || !page.commits_itself && self.pages.link(page.predecessor()).await? != Link::Blank
        {
            return Ok(true);
        }
        // Only its own `SelfCommit` flag commits this page. A torn erase of an abandoned page can
        // leave noise in that word, or keep a faint tear in it. So the flag must read exactly as
        // written.
        Ok(self.pages.region.holds(self.pages.shape.flag(number, Flag::SelfCommit), &[0]).await?
            && (!expects_faint_tears || self.pages.is_set(number, Flag::Erased).await?))
    }

    /// Commits a new page by its own `SelfCommit` flag, and tells whether that stuck.
    pub(super) async fn commit_by_own_flag(
        &mut self,
        page: PageNo,
    ) -> Result<bool, InnerError<F::Error>> {
        let is_committed = self.pages.set(page, Flag::SelfCommit).await?;
        // Without a claim, `Erased` says nothing about the next frame. Here it proves that the
        // program of `SelfCommit` finished.
        if is_committed && self.policy != WritePolicy::TrustBlank {
            self.pages.set(page, Flag::Erased).await?;
        }
        Ok(is_committed)
    }

    /// Completes a head whose opening was cut at the link. Otherwise its commit could depend on a
    /// single bit.
    pub(super) async fn finish_commit(&mut self) -> Result<(), InnerError<F::Error>> {
        let head = self.state.head;
        if self.state.is_complete {
            return Ok(());
        }
        if !self.pages.has_begun_copy(head.number).await? {
            self.pages.set(head.number, Flag::SelfCommit).await?;
            self.pages.write_header(&head, HeaderCopy::Second).await?;
        }
        self.state.is_complete = true;
        Ok(())
    }

    /// Keeps a faint link from committing an abandoned page after its erase has begun.
    ///
    /// A cut here commits that page, so it is done only for a page whose header copy shows that
    /// all the rest of it is firm.
    pub(super) async fn cancel_faint_link(&mut self) -> Result<(), InnerError<F::Error>> {
        let head = self.state.head.number;
        let next = head.plus(self.state.next_distance);
        if self.may_hide_faint_tear()
            && self.pages.header(next, HeaderCopy::Second).await?.is_some_and(|p| p.number == next)
            && self.pages.link(head).await? == Link::Blank
        {
            self.cancelled_link = Some(head);
            self.pages.write_link(head, Link::SEALED).await?;
        }
        Ok(())
    }

    /// Erases the sectors of an empty head that `format` left for later, and tells whether the
    /// head is now erased.
    pub(super) async fn finish_erase(&mut self) -> Result<bool, InnerError<F::Error>> {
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
