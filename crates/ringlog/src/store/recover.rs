//! Finds the head and rebuilds the state from it. Nothing here writes.

use super::state::{Ending, NextFrame, State};
use super::walk::{Found, Walk};
use super::{Flash, Inflater, RingLog, divide, flavor, variant};
use crate::codec::{Output, Ring, Table};
use crate::error::InnerError;
use crate::layout::{Flag, Kind, Link, Page, PageNo, TALLY_COUNT_LEN, decode_count};
use crate::{Context, Seq};

/// How many frames past the binary search's result are checked for a newer page.
/// A head that cannot set `Taken` must keep its successor within this reach.
pub(super) const LOOKAHEAD: u32 = 8;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// `first` is the page in the lowest frame, which a mount has just read.
    /// Without an inflater the encoder starts with an empty window.
    pub(super) async fn recover(
        &mut self,
        first: Option<Page>,
        inflater: Option<&mut Inflater>,
    ) -> Result<(), InnerError<F::Error>> {
        let (newest, head) = self.find_head(first).await?;
        let successor = match self.pages.link(head.number).await? {
            // `mount_or_grow` has yet to finish its move.
            link if head.is_from_growth() && link != Link::Retired => {
                return Err(InnerError::WrongGeometry);
            }
            Link::To(distance) => Some(u32::from(distance)),
            // A torn link that the mount did not take for retired must not end the log later.
            link if head.is_anchor() || link == Link::Retired && first.is_some() => {
                return Err(InnerError::NotFormatted);
            }
            _ => None,
        };
        if first.is_some() {
            variant::admit(&mut self.pages.region, &self.pages.shape, &head).await?;
        }
        if !self.scan(head, inflater).await? && !head.is_anchor() {
            // The page's own copy of the context is damaged; its predecessor's is the next best.
            if let Some(previous) = self.pages.get(head.predecessor()).await? {
                self.scan(previous, None).await?;
                let context_len = self.state.context_len;
                self.scan(head, None).await?;
                self.state.context_len = context_len;
            }
        }
        self.state.note_abandoned(&newest);
        if let Some(distance) = successor {
            // The link names a page that has lost both headers, and any number of records.
            let shape = self.pages.shape;
            self.state.ending = Ending::Damaged;
            self.state.next_seq =
                self.state.next_seq.plus(shape.most_records(shape.config.page_size));
            self.state.next_distance =
                (distance + 1).max(self.state.next_distance).min(self.max_distance()).max(1);
        }
        self.find_oldest().await?;
        self.freshness.recovered();
        Ok(())
    }

    /// The page with the highest number, committed or not.
    async fn find_newest(&mut self, first: Option<Page>) -> Result<Page, InnerError<F::Error>> {
        let count = self.pages.shape.pages;
        let mut found = first.filter(|page| !self.pages.shape.retires_a_log(page));
        for frame in 0..count {
            if found.is_some() {
                break;
            }
            found = self.pages.occupant(PageNo(frame.into())).await?;
        }
        let lowest = found.ok_or(InnerError::NotFormatted)?;
        let mut newest = lowest;
        // Numbers rise by one from frame to frame as far as the newest page.
        let mut span = count - self.pages.shape.frame(newest.number);
        while span > 1 {
            let step = span / 2;
            match self.pages.get(newest.number.plus(step)).await? {
                Some(page) => (newest, span) = (page, span - step),
                None => span = step,
            }
        }
        // A bad page misleads the search. Then, or during a page change, read every header.
        let from = newest.number;
        // A page with no neighbour may be what a `format` could not erase.
        let is_alone = newest == lowest
            && (lowest.is_anchor() || self.pages.get(lowest.predecessor()).await?.is_none());
        let reads_all = is_alone || self.pages.is_set(from, Flag::Taken).await?;
        let mut reach = if reads_all { count } else { LOOKAHEAD };
        for distance in 1..count {
            if distance > reach {
                break;
            }
            if let Some(page) = self.pages.occupant(from.plus(distance)).await?
                && page.number > newest.number
            {
                (newest, reach) = (page, count);
            }
        }
        Ok(newest)
    }

    /// The newest page, and the newest one that is committed.
    pub(super) async fn find_head(
        &mut self,
        first: Option<Page>,
    ) -> Result<(Page, Page), InnerError<F::Error>> {
        let newest = self.find_newest(first).await?;
        let mut page = newest;
        for age in 1..self.pages.shape.pages {
            // A page that a later one names as its predecessor has been the head.
            if page.number == newest.predecessor() || self.is_committed(&page).await? {
                return Ok((newest, page));
            }
            page = self.pages.get(newest.number.minus(age)).await?.unwrap_or(page);
        }
        if page == newest { Err(InnerError::NotFormatted) } else { Ok((newest, page)) }
    }

    async fn is_committed(&mut self, page: &Page) -> Result<bool, InnerError<F::Error>> {
        if page.is_anchor() {
            return Ok(true);
        }
        // The log never erases the head's predecessor, so damage or `format` has removed it, along
        // with its link. The header copy is written after the link, and so can stand in for it.
        if self.pages.get(page.predecessor()).await?.is_none() {
            return self.pages.has_begun_copy(page.number).await;
        }
        let link = self.pages.link(page.predecessor()).await?;
        let is_linked = !page.commits_itself
            && self.cancelled_link != Some(page.predecessor())
            && [Link::Garbled, Link::To(page.back)].contains(&link);
        Ok(is_linked || self.pages.is_self_committed(page.number).await?)
    }

    /// Replays `page` into the state, and tells whether its context was readable.
    async fn scan(
        &mut self,
        page: Page,
        mut inflater: Option<&mut Inflater>,
    ) -> Result<bool, InnerError<F::Error>> {
        let shape = self.pages.shape;
        let (context, mut arena) = divide(self.memory.as_mut(), &shape.config);
        let state = &mut self.state;
        *state = State::at(page, self.pages.first_entry(&page));
        let mut walk = Walk::new(&mut self.pages, page.number, state.position, arena.spare);
        let mut output =
            Output { window: Ring { bytes: arena.window, end: 0 }, record: &mut [], len: 0 };
        let (mut table, mut has_context) = (Table::NONE, false);
        let mut starts_tally = false;
        let damage = loop {
            let entry = match walk.next().await? {
                Found::Entry(entry) => entry,
                Found::Damage(offset) => break Some(offset),
                // Every committed page starts with its context.
                Found::End { .. } if !has_context => break Some(state.position.offset),
                Found::End { ending, junk_end } => {
                    state.is_unerased = state.position.offset == shape.empty_end(page.number);
                    state.needs_witness = walk.needs_witness;
                    if starts_tally {
                        state.ending = Ending::Tally { base: state.progress.upload };
                    } else {
                        state.ending = ending;
                        state.position.offset = junk_end.unwrap_or(state.position.offset);
                    }
                    break None;
                }
            };
            starts_tally = entry.kind == Kind::Uploaded && entry.body.len() == TALLY_COUNT_LEN;
            let well_formed = match entry.kind {
                Kind::Table => walk.table(&entry, &mut table).await?,
                Kind::Context => {
                    let body = walk
                        .body(&entry, context)
                        .await?
                        .filter(|body| Context(body).is_well_formed());
                    state.context_len = body.map_or(0, <[u8]>::len);
                    has_context = true;
                    body.is_some()
                }
                Kind::Uploaded => match walk.body(&entry, &mut [0; 8]).await? {
                    Some(body) => {
                        state.progress.upload =
                            Seq(state.next_seq.0.wrapping_sub(decode_count(body)));
                        true
                    }
                    None => false,
                },
                Kind::Cleared => {
                    state.progress.first_uncleared = state.next_seq;
                    true
                }
                _ => match inflater.as_deref_mut() {
                    Some(inflater) => walk.inflate(&entry, inflater, &table, &mut output).await?,
                    None => true,
                },
            };
            if !well_formed {
                break Some(entry.offset);
            }
            state.next_seq = state.next_seq.plus(entry.kind.is_record().into());
            state.position = walk.position;
        };
        if let Some(offset) = damage {
            // Skip every number that the unreadable part could have used.
            let end = self
                .pages
                .region
                .programmed_end(offset..shape.entries_end(page.number))
                .await?
                .unwrap_or(offset);
            // Weak bits may move that end, but not out of its chunk.
            let end = shape.boundary(end).min(shape.entries_end(page.number));
            state.next_seq = state.next_seq.plus(shape.most_records(end - offset));
            state.ending = Ending::Damaged;
        }
        let inflated = output.window.end;
        self.encoder.forget();
        self.encoder.resume(&mut arena, inflated);
        if let Some(lengths) = table.get() {
            self.encoder.adopt(&mut arena, lengths);
        }
        self.read_tally().await?;
        Ok(has_context)
    }

    pub(super) async fn find_oldest(&mut self) -> Result<(), InnerError<F::Error>> {
        let head = self.state.head;
        let claimed = self.state.next_frame == NextFrame::Erased
            || self.pages.is_claimed(head.number).await?;
        let from = head.number.plus(1 + u32::from(claimed)).minus(self.pages.shape.pages);
        let oldest = self.pages.first_live(from, &head).await?;
        self.state.oldest = oldest;
        // While a page is being opened, skipping a bad one can erase further than the claim says.
        // A faint claim can read blank after the erase, and a sealed head takes none at all.
        self.state.lost_oldest = oldest.predecessor() >= from
            && !self.pages.is_set(head.number, Flag::Taken).await?
            && !self.pages.is_set(head.number, Flag::Erased).await?
            && self.pages.link(head.number).await? != Link::Sealed;
        Ok(())
    }
}
