//! Prepares an image for a programmer that also writes the blank words.

use super::evidence::Failures;
use super::group::Change;
use super::state::{Access, OldHead};
use super::{Flash, RingLog, flavor};
use crate::Error;
use crate::layout::{Flag, Link};

/// How many pages `seal` tries, if their links do not stick.
const SEAL_PAGES: u32 = 3;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Makes the log trust no blank word, so that an image of it can go through a programmer
    /// that writes blank words too. The next write opens a new page, which undoes that.
    ///
    /// A power cut loses nothing; call it again to finish.
    ///
    /// # Errors
    /// [`Error::WornOut`] or [`Error::Device`]. [`Error::Full`] if an earlier fault makes a new
    /// page necessary, and there is no room for one.
    pub async fn seal(&mut self) -> Result<(), Error<F::Error>> {
        self.recover_if_stale().await?;
        let head = self.state.head.number;
        let link = self.pages.link(head).await?;
        if link == Link::Sealed {
            return Ok(());
        }
        // This guard is never finished, so that the next call reads the sealed state from flash.
        let _guard = self.freshness.guard();
        // A torn seal reads as a link, and would commit a page that was begun and abandoned. So if
        // there may be such a page, open a new one first.
        let mut is_usable = link == Link::Blank
            && !self.pages.is_set(head, Flag::Taken).await?
            && self.pages.get(head.plus(self.state.next_distance)).await?.is_none()
            && self.head_access().await? == Access::All;
        for _ in 0..SEAL_PAGES {
            if !is_usable {
                let change = Change::Context { grows: false };
                let next = self.state.head.number.plus(self.state.next_distance);
                if !self.admits(next, change).await? {
                    return Err(Error::Full);
                }
                self.open_page(change, OldHead::Good).await?;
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
}
