//! Collects (compacts) pages, repairs what a cut left, and finds room for new records.

use nor_hal::for_stores::Freshness;

use super::pages::{Io, Source};
use super::recover::Repair;
use super::spare::{OtherSwap, Renewal};
use super::{Fds, MultiwriteFlash, flavor};
use crate::error::Failure;
use crate::layout::{HEADER_LEN, StoredHeader, TAG_LEN};
use crate::{Error, Filter, IndexEntry};

/// The room that `maintain` keeps ready: 1,000 bytes of data, a header and a note.
const HEADROOM: u32 = 1024;

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[IndexEntry]>> Fds<F, I> {
    /// Does one step of the work that a write would otherwise have to do, and tells
    /// whether there was any. A step erases one page, or two after a cut.
    ///
    /// Once it returns `false`, a write of up to 1,000 bytes erases nothing, provided
    /// that some page has that much room to give. A power cut loses nothing.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::WornOut`].
    pub async fn maintain(&mut self) -> Result<bool, Error<F::Error>> {
        if self.repair_step().await? {
            return Ok(true);
        }
        let headroom = HEADROOM.min(self.pages.capacity() / 2);
        self.look_for_room(headroom).await?;
        let room = self.space.most_room();
        if room >= headroom || self.space.nothing_to_collect {
            return Ok(false);
        }
        // Each step at least doubles the room, so that the steps end even in a nearly full volume.
        let page = self.page_to_collect(headroom.min(2 * room + HEADER_LEN)).await?;
        self.space.nothing_to_collect = page.is_none();
        if let Some(page) = page {
            let page = self.page_to_level(page).unwrap_or(page);
            self.collect(page).await?;
        }
        Ok(page.is_some())
    }

    /// Collects every page that has anything to win back. Damaged records are dropped.
    /// A power cut loses nothing.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::WornOut`].
    pub async fn gc(&mut self) -> Result<(), Error<F::Error>> {
        self.finish_repairs().await?;
        for page in self.pages.all() {
            if page != self.pages.spare {
                let fill = self.pages.fill(page).await?;
                if fill.live + fill.free < self.pages.capacity() {
                    self.collect(page).await?;
                }
            }
        }
        Ok(())
    }

    /// Finishes or undoes whatever a cut interrupted. Every write starts here.
    pub(super) async fn finish_repairs(&mut self) -> Io<(), F> {
        // Each step clears a page or a note. More steps than that mean that writes do not last.
        for _ in 0..self.pages.size() / HEADER_LEN {
            if !self.repair_step().await? {
                return Ok(());
            }
        }
        Err(Failure::WornOut)
    }

    async fn repair_step(&mut self) -> Io<bool, F> {
        self.recover().await?;
        let Some(repair) = self.repair else { return Ok(false) };
        let to_collect = match repair {
            Repair::Collect(page) => Some(page),
            Repair::Renew(renewal) => {
                // No repair updates the handle, so the next step reads the volume again.
                self.freshness = Freshness::STALE;
                self.pages.renew(self.pages.spare, renewal).await?;
                match renewal.then {
                    OtherSwap::Collect(page) => Some(page),
                    _ => None,
                }
            }
            Repair::Disarm(note) => {
                self.freshness = Freshness::STALE;
                self.pages.disarm(note).await?;
                None
            }
        };
        if let Some(page) = to_collect {
            let destination = self.pages.spare;
            self.collect(page).await?;
            // Level wear here too: a device that loses power often never reaches `allocate`.
            if !self.freshness.is_stale()
                && let Some(skipped) = self.page_to_level(destination)
            {
                self.collect(skipped).await?;
            }
        }
        self.freshness = Freshness::STALE;
        Ok(true)
    }

    /// Moves the live records of `page` to the swap page, and swaps the two.
    pub(super) async fn collect(&mut self, page: u32) -> Io<(), F> {
        let guard = self.freshness.guard();
        self.epoch = self.epoch.wrapping_add(1);
        let destination = self.pages.spare;
        let (mut walk, mut at) = (self.pages.walk(page), destination + TAG_LEN);
        while let Some(stored) = self.pages.next_live(&mut walk, &Filter::ALL).await? {
            self.pages.append(&StoredHeader { at, ..stored }, Source::Record(&stored), 0).await?;
            self.index.moved(&stored, at);
            at += stored.header.size();
        }
        let had_magic = self.pages.tag(page).await?.has_magic();
        if had_magic {
            // COMMIT POINT. Before it the page is whole, and the copy can be dropped.
            // After it the page has no tag for a torn erase to keep, and the copy counts.
            self.pages.program_word(page, 0).await?;
        }
        self.pages
            .renew(page, Renewal { then: OtherSwap::Promote(destination), note: None })
            .await?;
        self.pages.spare = page;
        self.index.forget(self.pages.span(page));
        self.space.set_spare(page);
        self.space.offer(destination, self.pages.span(destination).end - at);
        // The handle stays stale if `renew` may have put a note in some page's free space, which
        // it does for a damaged tag, or if a record that a note deleted has just been dropped.
        if had_magic && self.pages.hidden.is_none() {
            self.freshness.finish(guard);
        }
        Ok(())
    }

    /// What `page` would have free after a collection, reservations aside.
    pub(super) fn room_after_collection(&self, page: u32, live: u32) -> u32 {
        (self.pages.capacity() - live).saturating_sub(self.space.reserved_in(page))
    }

    fn after(&self, page: u32) -> u32 {
        let next = page + self.pages.config.page_size;
        if next < self.pages.size() { next } else { 0 }
    }

    /// The page to collect for `size` bytes: going round from the swap page, the
    /// first that is half free, or else the freest.
    async fn page_to_collect(&mut self, size: u32) -> Io<Option<u32>, F> {
        let (mut best, mut most) = (None, size - 1);
        let mut page = self.after(self.pages.spare);
        while page != self.pages.spare && (best.is_none() || most < self.pages.capacity() / 2) {
            let live = self.pages.fill(page).await?.live;
            let room = self.room_after_collection(page, live);
            if room > most {
                (best, most) = (Some(page), room);
            }
            page = self.after(page);
        }
        Ok(best)
    }

    /// The page after the spare one, if that is not `chosen` and should be collected as well to
    /// spread wear. This happens about one time in eight. The format has no erase counts, so a
    /// hash of the newest record id decides.
    fn page_to_level(&mut self, chosen: u32) -> Option<u32> {
        let skipped = self.after(self.pages.spare);
        let newest = self.last_id.filter(|&id| Some(id) != self.levelled)?;
        let is_due = skipped != chosen && newest.0.wrapping_mul(0x9E37_79B9).swap_bytes() % 8 == 0;
        is_due.then(|| {
            self.levelled = Some(newest);
            skipped
        })
    }

    /// Reads how much free space each page has, unless that cannot turn up `size` bytes.
    async fn look_for_room(&mut self, size: u32) -> Io<(), F> {
        if self.space.should_look(size) {
            let guard = self.freshness.guard();
            self.space.begin_scan();
            for page in self.pages.all() {
                if page != self.pages.spare {
                    let free = self.pages.fill(page).await?.free;
                    self.space.offer(page, free);
                }
            }
            self.freshness.finish(guard);
        }
        Ok(())
    }

    /// The address of `size` blank bytes, after a collection if need be. `None` if the
    /// volume is full, and then nothing has been erased.
    pub(super) async fn allocate(&mut self, size: u32) -> Io<Option<u32>, F> {
        self.look_for_room(size).await?;
        if self.space.most_room() < size {
            let Some(page) = self.page_to_collect(size).await? else { return Ok(None) };
            if let Some(skipped) = self.page_to_level(page) {
                self.collect(skipped).await?;
            }
            if self.space.most_room() < size && !self.freshness.is_stale() {
                self.collect(page).await?;
            }
            if self.freshness.is_stale() {
                // A tag has changed since the volume was last read.
                return Err(Failure::WornOut);
            }
        }
        Ok(self.space.take(size, self.pages.config.page_size))
    }
}
