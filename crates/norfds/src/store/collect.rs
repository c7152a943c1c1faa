//! Collection, repair, and finding room.

use super::pages::{Io, Source};
use super::spare::{Renewal, Successor};
use super::{Fds, MultiwriteFlash, Repair, flavor};
use crate::layout::{Entry, HEADER_LEN, TAG_LEN};
use crate::{Error, Filter, Slot};

/// The room that `maintain` keeps ready: 1,000 bytes of data, a header and a note.
const HEADROOM: u32 = 1024;

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[Slot]>> Fds<F, I> {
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
        if room >= headroom || self.space.barren {
            return Ok(false);
        }
        // Each step at least doubles the room, so a nearly full volume does not circle.
        let page = self.choose(headroom.min(2 * room + HEADER_LEN)).await?;
        self.space.barren = page.is_none();
        if let Some(page) = page {
            let page = self.level(page).unwrap_or(page);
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
        self.settle().await?;
        for page in self.pages.all() {
            if page != self.pages.spare {
                let fill = self.pages.fill(page).await?;
                if fill.live + fill.tail < self.pages.capacity() {
                    self.collect(page).await?;
                }
            }
        }
        Ok(())
    }

    /// Finishes or undoes whatever a cut interrupted. Every write starts here.
    pub(super) async fn settle(&mut self) -> Result<(), Error<F::Error>> {
        // A step clears a page or a note, so only flash that lies needs more.
        for _ in 0..self.pages.size() / HEADER_LEN {
            if !self.repair_step().await? {
                return Ok(());
            }
        }
        Err(Error::WornOut)
    }

    async fn repair_step(&mut self) -> Result<bool, Error<F::Error>> {
        self.ready().await?;
        let Some(repair) = self.repair else { return Ok(false) };
        self.stale = true;
        match repair {
            Repair::Renew(renewal) => {
                self.pages.renew(self.pages.spare, renewal).await?;
                if let Successor::Collect(page) = renewal.then {
                    self.collect(page).await?;
                }
            }
            Repair::Disarm(note) => self.pages.disarm(note).await?,
            Repair::Collect(page) => {
                let heir = self.pages.spare;
                self.collect(page).await?;
                // Level wear here too: a device that loses power often never reaches `allocate`.
                if !self.stale
                    && let Some(passed) = self.level(heir)
                {
                    self.collect(passed).await?;
                }
            }
        }
        self.stale = true;
        Ok(true)
    }

    /// Moves the live records of `page` to the swap page, and swaps the two.
    pub(super) async fn collect(&mut self, page: u32) -> Io<(), F> {
        self.stale = true;
        self.epoch = self.epoch.wrapping_add(1);
        let heir = self.pages.spare;
        let (mut walk, mut at) = (self.pages.walk(page), heir + TAG_LEN);
        while let Some(entry) = self.pages.next_live(&mut walk, &Filter::ALL).await? {
            self.pages.append(&Entry { at, ..entry }, Source::Record(&entry), 0).await?;
            self.index.moved(&entry, at);
            at += entry.header.size();
        }
        let is_retired = self.pages.tag(page).await?.has_magic();
        if is_retired {
            // COMMIT POINT. Before it the page is whole, and the copy can be dropped.
            // After it the page has no tag for a torn erase to keep, and the copy counts.
            self.pages.put(page, 0).await?;
        }
        self.pages.renew(page, Renewal { then: Successor::Promote(heir), note: None }).await?;
        self.pages.spare = page;
        self.index.forget(self.pages.span(page));
        self.space.follow(page);
        self.space.offer(heir, self.pages.span(heir).end - at);
        // Without a retired tag, `renew` may have put a note in some tail.
        self.stale = !is_retired || self.pages.hidden.is_some();
        Ok(())
    }

    /// What `page` would have free after a collection, reservations aside.
    pub(super) fn spare_room(&self, page: u32, live: u32) -> u32 {
        (self.pages.capacity() - live).saturating_sub(self.space.held(page))
    }

    fn after(&self, page: u32) -> u32 {
        (page + self.pages.config.page_size) % self.pages.size()
    }

    /// The page to collect for `size` bytes: going round from the swap page, the
    /// first that is half free, or else the freest.
    async fn choose(&mut self, size: u32) -> Io<Option<u32>, F> {
        let (mut best, mut most) = (None, size - 1);
        let mut page = self.after(self.pages.spare);
        while page != self.pages.spare && (best.is_none() || most < self.pages.capacity() / 2) {
            let live = self.pages.fill(page).await?.live;
            let room = self.spare_room(page, live);
            if room > most {
                (best, most) = (Some(page), room);
            }
            page = self.after(page);
        }
        Ok(best)
    }

    /// A page of settled records to move as well, about one time in eight that one is
    /// passed over. The format counts no erases, so the record id serves as the die.
    fn level(&mut self, chosen: u32) -> Option<u32> {
        let passed = self.after(self.pages.spare);
        let roll = self.last_id.filter(|&id| Some(id) != self.levelled)?;
        let is_due = passed != chosen && roll.0.wrapping_mul(0x9E37_79B9).swap_bytes() % 8 == 0;
        is_due.then(|| {
            self.levelled = Some(roll);
            passed
        })
    }

    /// Finds the longest blank tails, unless that cannot turn up `size` bytes.
    async fn look_for_room(&mut self, size: u32) -> Io<(), F> {
        if self.space.should_look(size) {
            self.stale = true;
            self.space.reset(false);
            for page in self.pages.all() {
                if page != self.pages.spare {
                    let tail = self.pages.fill(page).await?.tail;
                    self.space.offer(page, tail);
                }
            }
            self.stale = false;
        }
        Ok(())
    }

    /// The address of `size` blank bytes, after a collection if need be. `None` if the
    /// volume is full, and then nothing has been erased.
    pub(super) async fn allocate(&mut self, size: u32) -> Result<Option<u32>, Error<F::Error>> {
        self.look_for_room(size).await?;
        if self.space.most_room() < size {
            let Some(page) = self.choose(size).await? else { return Ok(None) };
            if let Some(passed) = self.level(page) {
                self.collect(passed).await?;
            }
            if self.space.most_room() < size && !self.stale {
                self.collect(page).await?;
            }
            if self.stale {
                // A tag has changed since the survey.
                return Err(Error::WornOut);
            }
        }
        Ok(self.space.take(size, self.pages.config.page_size))
    }
}
