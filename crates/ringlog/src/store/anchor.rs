//! Writes anchors, and retires an old log.
//!
//! An *anchor* is a page with headers and no entries. A log's first page needs a predecessor to
//! commit it, and an anchor is that predecessor. An anchor that is the newest page means that there
//! is no log, so `format` also writes one to *retire* an old log before it erases that log's pages.

use super::evidence::Failures;
use super::recover::LOOKAHEAD;
use super::state::{Access, State};
use super::{Flash, RingLog, flavor};
use crate::error::InnerError;
use crate::layout::{Flag, HeaderCopy, Link, Page, PageNo, Progress};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Retires the old log by its head's link, if the anchor needs a `frame` that holds records.
    pub(super) async fn retire_before_erasing(
        &mut self,
        frame: PageNo,
    ) -> Result<(), InnerError<F::Error>> {
        let (head, mut failures) = (self.state.head.number, Failures::default());
        if self.is_vacant(frame) || self.head_access().await? == Access::Nothing {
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

    /// Erases the retiring anchors that interrupted formats have left beyond the next frame. The flag
    /// of one may be a faint tear, which would end the log at a later boot.
    pub(super) async fn erase_stray_anchors(&mut self) -> Result<(), InnerError<F::Error>> {
        let head = self.state.head.number;
        for distance in 2..self.pages.shape.pages.min(LOOKAHEAD + 1) {
            let frame = head.plus(distance);
            let page = self.pages.header(frame, HeaderCopy::Second).await?;
            if page.is_some_and(|page| page.is_anchor() && page.number > head) {
                self.pages.erase(frame).await?;
            }
        }
        Ok(())
    }

    /// Writes an anchor into the erased frame of `page`, and tells whether it stuck. Its number is
    /// two laps ahead, so that no old page can be part of a log that starts from it.
    pub(super) async fn write_retiring_anchor(
        &mut self,
        page: &Page,
    ) -> Result<bool, InnerError<F::Error>> {
        let number = page.number.plus(2 * self.pages.shape.pages);
        self.write_anchor(number, page.progress).await
    }

    /// Makes an anchor in an erased frame the head, and tells whether it stuck.
    pub(super) async fn write_anchor(
        &mut self,
        number: PageNo,
        progress: Progress,
    ) -> Result<bool, InnerError<F::Error>> {
        let anchor = Page {
            number,
            back: 0,
            first_seq: progress.first_uncleared,
            progress,
            commits_itself: false,
        };
        if !self.pages.write_header(&anchor, HeaderCopy::First).await? {
            return Ok(false);
        }
        let copied = self.pages.write_header(&anchor, HeaderCopy::Second).await?;
        // COMMIT POINT, unless the link has retired the old log already. Before it, mounts ignore
        // this anchor. Once this flag is set, the old log is gone.
        if self.pages.shape.retires_a_log(&anchor)
            && !(copied && self.pages.set(number, Flag::SelfCommit).await?)
        {
            return Ok(false);
        }
        self.state = State::at(anchor, self.pages.first_entry(&anchor));
        self.own_page = Some(number);
        Ok(true)
    }
}
