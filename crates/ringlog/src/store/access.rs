//! Decides what may be written to a head that an earlier boot has left.

use super::evidence::Failures;
use super::group::Change;
use super::open::OldHead;
use super::{Flash, RingLog, flavor};
use crate::layout::{Copy, Flag, Link, Page, PageNo};
use crate::{Error, WritePolicy};

/// How many pages `seal` tries, if their links do not stick.
const SEAL_PAGES: u32 = 3;

/// What may be written to the head.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    All,
    /// Only the trailer. Each of its words has one value, so a faint tear there does no harm to
    /// the write that repeats it.
    Trailer,
    /// Nothing: its blank words may be programmed, or half erased.
    Nothing,
}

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

    /// Makes the log trust no blank word, so that an image of it can go through a programmer
    /// that writes blank words too. The next write opens a new page, which undoes that.
    ///
    /// A power cut loses nothing; call it again to finish.
    ///
    /// # Errors
    /// [`Error::WornOut`] or [`Error::Device`]. [`Error::Full`] if an earlier fault makes a new
    /// page necessary, and there is no room for one.
    pub async fn seal(&mut self) -> Result<(), Error<F::Error>> {
        self.ready().await?;
        let head = self.state.head.number;
        let link = self.pages.link(head).await?;
        if link == Link::Sealed {
            return Ok(());
        }
        self.stale = true;
        // A torn seal reads as a link, so no page that was begun may be waiting for one.
        let next = self.pages.get(head.plus(self.state.next_distance)).await?;
        let mut is_usable =
            link == Link::Blank && next.is_none() && self.head_access().await? == Access::All;
        for _ in 0..SEAL_PAGES {
            if !is_usable {
                self.open_page(Change::Context { grows: false }, OldHead::Good).await?;
            }
            self.finish_commit().await?;
            let (head, mut failures) = (self.state.head.number, Failures::default());
            loop {
                match self.pages.write_link(head, Link::SEALED).await? {
                    Link::Sealed => return Ok(()),
                    Link::Blank if !self.is_proven_bad(head, &mut failures).await? => {}
                    _ => break,
                }
            }
            is_usable = false;
        }
        Err(Error::WornOut)
    }

    /// Lets this handle go on writing in a sealed page. This is for a program that edits an
    /// image file, where blank bytes are surely unwritten, and would otherwise spend a page on
    /// each edit. Call [`seal`](Self::seal) afterwards, in case a new page was opened.
    pub fn ignore_seal(&mut self) {
        (self.ignores_seal, self.state.access) = (true, None);
    }

    pub(super) async fn head_access(&mut self) -> Result<Access, Error<F::Error>> {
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
    async fn is_nearly_retired(&mut self) -> Result<bool, Error<F::Error>> {
        let head = self.state.head.number;
        Ok(self.pages.link(head).await? == Link::Garbled
            || self.pages.is_set(head, Flag::Taken).await?
                && self
                    .pages
                    .header(head.plus(1), Copy::First)
                    .await?
                    .is_some_and(|page| page.is_anchor() && page.number > head))
    }

    fn may_hide_faint_tear(&self) -> bool {
        self.policy != WritePolicy::TrustBlank && self.own_page != Some(self.state.head.number)
    }

    /// Whether the blank words of a committed `page` are known to be erased.
    pub(super) async fn is_writable(&mut self, page: &Page) -> Result<bool, Error<F::Error>> {
        let number = page.number;
        if !self.ignores_seal && self.pages.link(number).await? == Link::Sealed {
            return Ok(false);
        }
        if self.own_page == Some(number) {
            return Ok(true);
        }
        let expects_faint_tears = self.policy != WritePolicy::TrustBlank;
        if page.is_anchor() && number == self.state.head.number
            || expects_faint_tears && self.pages.header(number, Copy::Second).await?.is_none()
        {
            return Ok(false);
        }
        if !self.pages.is_set(number, Flag::Seal).await?
            || !page.needs_seal && self.pages.link(page.predecessor()).await? != Link::Blank
        {
            return Ok(true);
        }
        // Only its own seal commits this page, and a torn erase of an abandoned page can leave
        // noise in that word, or keep a faint seal.
        Ok(self.pages.region.holds(self.pages.shape.flag(number, Flag::Seal), &[0]).await?
            && (!expects_faint_tears || self.pages.is_set(number, Flag::Erased).await?))
    }

    /// Commits a new page by its own seal, and tells whether that stuck.
    pub(super) async fn seal_own_page(&mut self, page: PageNo) -> Result<bool, Error<F::Error>> {
        let is_sealed = self.pages.set(page, Flag::Seal).await?;
        // Without a claim, `Erased` says nothing of the next slot. It proves that the seal is firm.
        if is_sealed && self.policy != WritePolicy::TrustBlank {
            self.pages.set(page, Flag::Erased).await?;
        }
        Ok(is_sealed)
    }

    /// Completes a head whose opening was cut at the link, so that it does not rest on what
    /// may be a single bit.
    pub(super) async fn finish_commit(&mut self) -> Result<(), Error<F::Error>> {
        let head = self.state.head;
        if self.state.is_complete {
            return Ok(());
        }
        if !self.pages.has_begun_copy(head.number).await? {
            self.pages.set(head.number, Flag::Seal).await?;
            self.pages.write_header(&head, Copy::Second).await?;
        }
        self.state.is_complete = true;
        Ok(())
    }

    /// Keeps a faint link from committing an abandoned page after its erase has begun.
    pub(super) async fn void_faint_link(&mut self) -> Result<(), Error<F::Error>> {
        let head = self.state.head.number;
        if self.may_hide_faint_tear()
            && self.pages.get(head.plus(self.state.next_distance)).await?.is_some()
            && self.pages.link(head).await? == Link::Blank
        {
            self.pages.write_link(head, Link::SEALED).await?;
        }
        Ok(())
    }

    /// Ends a write that changes nothing. What it found may rest on a faint tear, which only a
    /// new page makes firm.
    pub(super) async fn settle(&mut self) -> Result<(), Error<F::Error>> {
        if self.may_hide_faint_tear() {
            self.commit(Change::Context { grows: false }).await?;
        }
        Ok(())
    }
}
