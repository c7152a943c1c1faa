//! Tells a bad page from a sagging supply, in which no write sticks anywhere.
//!
//! Leaving a page costs its room, and the records in the next one. So the log leaves a page only
//! if it fails twice, a test write elsewhere then sticks exactly, and the page fails again.

use nor_hal::for_stores::stuck;

use super::state::NextFrame;
use super::{COMPRESSES, Flash, RingLog, flavor};
use crate::error::InnerError;
use crate::layout::{Flag, Link, PageNo};

/// How many pages get a test write before the supply is blamed. Some may be bad themselves.
const TEST_PAGES: u32 = 3;

/// How often one step has failed in a row.
#[derive(Default)]
pub(super) struct Failures(u8);

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Counts a failure in `page`, and returns whether the page is now proven bad. If it is not,
    /// the caller tries again.
    ///
    /// # Errors
    /// [`InnerError::WornOut`] if writes stick nowhere.
    pub(super) async fn is_proven_bad(
        &mut self,
        page: PageNo,
        failures: &mut Failures,
    ) -> Result<bool, InnerError<F::Error>> {
        failures.0 += 1;
        if failures.0 == 2 {
            // If there is no place left for a test write, a bad page must still not stop the log
            // for good. So one page is given up untested, but no second one until a write succeeds.
            let works = self.test_supply(page).await?;
            let may_go_on = works.unwrap_or(!self.suspects_low_supply);
            self.suspects_low_supply = works != Some(true);
            if !may_go_on {
                return Err(InnerError::WornOut);
            }
        }
        Ok(failures.0 > 2)
    }

    /// Whether a harmless write outside `failing` sticks, or `None` if there is no place for one.
    async fn test_supply(&mut self, failing: PageNo) -> Result<Option<bool>, InnerError<F::Error>> {
        let (shape, head) = (self.pages.shape, self.state.head);
        let mut tested = 0;
        // A vacant frame can be erased for any number of tests, unless `maintain` has recorded that
        // it is erased.
        let is_recorded = self.state.next_frame == NextFrame::Erased
            || self.pages.is_set(head.number, Flag::Erased).await?;
        let scratch = failing.plus(1).max(head.number.plus(1 + u32::from(is_recorded)));
        if scratch <= head.number.plus(self.max_distance())
            && self.is_vacant(scratch)
            && self.pages.get(scratch).await?.is_none()
        {
            if self.pages.erase(scratch).await?
                && stuck(self.pages.region.write(shape.entries_start(scratch), &[0]).await)?
            {
                return Ok(Some(true));
            }
            tested += 1;
        }
        // An earlier boot may have begun to erase the frames just ahead.
        let untouched = scratch.max(head.number.plus(2)).plus(1).minus(shape.pages);
        let mut next = Some(head);
        while let Some(page) = next.filter(|_| tested < TEST_PAGES) {
            if self.pages.link(page.number).await? == Link::Sealed {
                break;
            }
            if page.number != failing
                && self.is_writable(&page).await?
                && let Some(word) = self.blank_spare_word(page.number).await?
            {
                if stuck(self.pages.region.write(word, &[0]).await)? {
                    return Ok(Some(true));
                }
                tested += 1;
            }
            if page.is_anchor() || page.predecessor() < untouched.min(head.predecessor()) {
                break;
            }
            next = self.pages.get(page.predecessor()).await?;
        }
        Ok((tested > 0).then_some(false))
    }

    async fn blank_spare_word(
        &mut self,
        page: PageNo,
    ) -> Result<Option<u32>, InnerError<F::Error>> {
        let shape = self.pages.shape;
        // Once `Taken` is set, `Erased` no longer matters, so it is a spare word too.
        let is_taken = self.pages.is_set(page, Flag::Taken).await?;
        let erased = is_taken.then(|| shape.flag(page, Flag::Erased));
        for word in erased.into_iter().chain(shape.spare_words(page)) {
            // The padding after a header may read blank although a stamp was programmed there.
            let may_be_stamped = !COMPRESSES && word < shape.entries_start(page);
            if !may_be_stamped && !self.pages.is_word_set(word).await? {
                return Ok(Some(word));
            }
        }
        Ok(None)
    }
}
