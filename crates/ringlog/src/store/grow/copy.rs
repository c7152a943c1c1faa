//! Writes the entries of one page into a free frame, and commits that as the next page.

use nor_hal::for_stores::bytes;

use super::super::group::{Abort, Change};
use super::super::hal::Programmer;
use super::super::recover::LOOKAHEAD;
use super::super::state::{Access, OldHead};
use super::super::walk::{Found, Walk};
use super::order::{Source, Step};
use super::{ATTEMPTS, Flash, Growth, RingLog, flavor};
use crate::error::InnerError;
use crate::layout::{Flag, Link, MAX_CHUNK, Page, PageNo, Position, Prefix, steps};

/// How many bytes are read at a time.
const PIECE: usize = 128;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Carries out `step` in the first free frame that takes it. A frame that is skipped is used
    /// on the next lap.
    pub(super) async fn copy_page(
        &mut self,
        growth: &Growth,
        step: &Step,
    ) -> Result<(), InnerError<F::Error>> {
        let head = self.state.head.number;
        let is_taken = self.claim(&[Flag::Taken], OldHead::Bad).await?;
        let reach = self.max_distance().min(if is_taken { u32::MAX } else { LOOKAHEAD });
        let (mut distance, mut failures) = (self.state.next_distance, 0);
        let mut is_supply_proven = false;
        while distance <= reach && self.is_free(growth, &step.source, head.plus(distance)).await? {
            let page = Page {
                number: head.plus(distance),
                back: distance as u16,
                first_seq: step.first_seq,
                progress: step.progress,
                commits_itself: self.head_access().await? == Access::Nothing
                    || self.pages.link(head).await? != Link::Blank,
            };
            let shape = self.pages.shape;
            if shape.frame(page.number) != shape.frame(growth.plan.number)
                && self.pages.erase(page.number).await?
            {
                match self.rewrite_entries(&step.source, &page).await {
                    // The frames that were skipped may only have met a low supply. Each one that is
                    // given up leaves fewer free ones, so they get another try now that writes stick.
                    Ok(()) if distance > self.state.next_distance && !is_supply_proven => {
                        (distance, failures, is_supply_proven) =
                            (self.state.next_distance, 0, true);
                        continue;
                    }
                    Ok(()) if self.fill_page(&page, Change::Copied).await? => return Ok(()),
                    Ok(()) => self.state.note_abandoned(&page),
                    Err(Abort::Failed(error)) => return Err(error),
                    Err(_) => {}
                }
            }
            failures += 1;
            if failures == ATTEMPTS {
                (distance, failures) = (distance + 1, 0);
            }
        }
        Err(InnerError::WornOut)
    }

    /// Whether the free frames reach as far as that of `number`. The plan's frame does not end them.
    async fn is_free(
        &mut self,
        growth: &Growth,
        source: &Source,
        number: PageNo,
    ) -> Result<bool, InnerError<F::Error>> {
        let (shape, head, source) = (self.pages.shape, self.state.head, source.header);
        let frame = shape.frame(number);
        // Until the first copy is committed, the old log must stay whole.
        let is_old = head.is_anchor() && frame < growth.old.pages;
        let is_in_place =
            |page: Page| page.number <= head.number && !page.is_parked() && !page.is_anchor();
        Ok(frame == shape.frame(growth.plan.number)
            || !is_old
                && frame != source.shape.frame(source.page.number)
                && !self.pages.occupant(number).await?.is_some_and(is_in_place))
    }

    /// Copies the entries up to the end of `source`, or its first damage, with checksums that
    /// continue from the header of `page`. Junk is left out, so they always fit.
    async fn rewrite_entries(
        &mut self,
        source: &Source,
        page: &Page,
    ) -> Result<(), Abort<F::Error>> {
        let (shape, header) = (self.pages.shape, source.header);
        let frame = PageNo(header.shape.frame(header.page.number).into());
        let mut from = Position { offset: shape.entries_start(frame), chain: header.crc() };
        let Position { offset, mut chain } = self.pages.first_entry(page);
        let mut programmer = Programmer::<MAX_CHUNK>::with_chunk(offset, shape.chunk());
        let mut buffer = [0; PIECE];
        loop {
            let mut walk = Walk::new(&mut self.pages, frame, from, &mut buffer);
            walk.expects_record = source.is_followed;
            let Found::Entry(entry) = walk.next().await.map_err(Abort::Failed)? else { break };
            let end = walk.position;
            let (prefix, region) =
                (Prefix::new(entry.kind, entry.body.len()), &mut self.pages.region);
            programmer.push(region, &[prefix.tag]).await?;
            programmer.pad(region).await?;
            programmer.push(region, prefix.length()).await?;
            (chain, from.chain) = (prefix.crc(chain), prefix.crc(from.chain));
            for start in steps(entry.body.clone(), PIECE as u32) {
                let piece = bytes::front_mut(&mut buffer, (entry.body.end - start) as usize);
                region.read(start, piece).await?;
                (chain, from.chain) = (chain.update(piece), from.chain.update(piece));
                programmer.push(region, piece).await?;
            }
            // A bad read must not get a new checksum, so the copied bytes must pass the old one.
            if from.chain.value() != end.chain.value() {
                return Err(Abort::NotStuck);
            }
            programmer.push(region, &chain.to_le_bytes()).await?;
            programmer.pad(region).await?;
            from = end;
        }
        Ok(programmer.flush(&mut self.pages.region).await?)
    }
}
