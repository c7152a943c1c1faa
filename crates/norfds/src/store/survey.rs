//! Works out, by reading alone, which records count and what a cut left undone.

use super::pages::{Io, Pages, Verdict, chunk_buffer, chunks};
use super::{Fds, MultiwriteFlash, flavor};
use crate::layout::{Entry, HEADER_LEN, MAGIC, Note, TAG_LEN, Tag};
use crate::record::Walk;
use crate::{CrcMode, Error, Filter, Health, Probe, Slot};

/// One step towards a tidy volume.
#[derive(Clone, Copy)]
pub enum Repair {
    /// Erase the spare page and make it the swap page.
    Renew {
        /// The swap page, if it holds the spare's records and is to be promoted.
        heir: Option<u32>,
        /// The note that names the spare page, if there is one.
        note: Option<u32>,
    },
    /// Collect this page, to drop what is torn in it.
    Collect(u32),
    /// Disarm this note, whose work is done.
    Disarm(u32),
}

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// An armed note that a page is being erased: its address, and that page.
    async fn erase_note(&mut self) -> Io<Option<(u32, u32)>, F> {
        for page in self.all() {
            if !self.tag(page).await?.is_valid() {
                continue;
            }
            let mut walk = self.walk(page);
            while let Some(Entry { at, header }) = self.step(&mut walk).await? {
                let named = header.id.0 ^ MAGIC;
                let is_other_page =
                    named < self.size() && named == self.page_of(named) && named != page;
                if header.note() == Some(Note::Erase) && is_other_page {
                    return Ok(Some((at, named)));
                }
            }
        }
        Ok(None)
    }

    /// Sets `spare`, and tells whether it has to be renewed.
    async fn find_spare(&mut self) -> Result<Option<Repair>, Error<F::Error>> {
        let (note, condemned) = self.erase_note().await?.unzip();
        let (mut swap, mut empty, mut stub, mut unknown) = (None, None, None, None);
        let (mut tagged, mut unknowns) = (0, 0);
        for page in self.all().filter(|&page| Some(page) != condemned) {
            match self.tag(page).await?.kind() {
                Some(Probe::HalfTagged) => stub = Some(page),
                None => (unknown, unknowns) = (Some(page), unknowns + 1),
                Some(kind) => {
                    tagged += 1;
                    let mut walk = self.walk(page);
                    // Of two swap pages the fuller is a data page with a flipped bit.
                    while self.step(&mut walk).await?.is_some() && kind == Probe::Swap {}
                    let used = walk.at - page;
                    if kind == Probe::Swap && swap.is_none_or(|(_, least)| used < least) {
                        swap = Some((page, used));
                    } else if used == TAG_LEN {
                        empty = Some(page);
                    }
                }
            }
        }
        // A cut ruins one page at most. Any more are not this volume's to erase.
        if tagged == 0 || unknowns > 1 {
            self.spare = self.size();
            let any = self.has_records(swap.is_some()).await?;
            return Err(if any { Error::WrongGeometry } else { Error::NotFormatted });
        }
        let lost = condemned.or(unknown).or(stub);
        let Some((swap, _)) = swap else {
            self.spare = lost.or(empty).ok_or(Error::WrongGeometry)?;
            return Ok(Some(Repair::Renew { heir: None, note }));
        };
        self.spare = swap;
        let is_blank = self.region.is_blank(swap + TAG_LEN..self.span(swap).end).await?;
        let replaced =
            if is_blank || note.is_some() { lost } else { self.replaced_by(swap, lost).await? };
        self.spare = replaced.unwrap_or(swap);
        // Of two swap pages, either may be a data page whose tag has no write left. The
        // one that stays is collected, and not promoted.
        let is_twin = self.tag(self.spare).await? == Tag::SWAP && note.is_none();
        let heir = replaced.filter(|_| !is_twin).map(|_| swap);
        Ok((replaced.is_some() || !is_blank).then_some(Repair::Renew { heir, note }))
    }

    /// Whether a range that does not mount holds records. A `format` that was cut has
    /// no swap page, and its torn erase can leave one page of noise under a tag.
    async fn has_records(&mut self, has_swap: bool) -> Io<bool, F> {
        let mut is_beyond_doubt = has_swap;
        for page in self.all() {
            if self.holds_data(page).await? {
                let fill = self.fill(page).await?;
                if fill.records > 0 && (is_beyond_doubt || fill.tail > 0) {
                    return Ok(true);
                }
                is_beyond_doubt |= fill.records > 0;
            }
        }
        Ok(false)
    }

    /// Whether `copy` has all the ones of `original`, and whether it has no others.
    async fn compare(&mut self, copy: &Entry, original: &Entry) -> Io<(bool, bool), F> {
        let (mut ours, mut theirs) = (chunk_buffer(), chunk_buffer());
        let (mut covers, mut equal) = (true, true);
        for (at, len) in chunks(copy.data()) {
            self.region.read(at, &mut ours[..len]).await?;
            self.region.read(original.at + (at - copy.at), &mut theirs[..len]).await?;
            for (a, b) in ours[..len].iter().zip(&theirs[..len]) {
                covers &= a & b == *b;
                equal &= a == b;
            }
        }
        Ok((covers, equal))
    }

    /// The page that the records in `swap` replace, or `None` if they are an
    /// unfinished copy. `lost` is a page without a tag.
    async fn replaced_by(
        &mut self,
        swap: u32,
        lost: Option<u32>,
    ) -> Result<Option<u32>, Error<F::Error>> {
        // A twin is whole in a data page too. An orphan is whole only here.
        let (mut source, mut twins, mut orphans) = (None, 0, 0);
        let (mut walk, mut has_junk) = (self.walk(swap), false);
        while let Some(copy) = self.step(&mut walk).await? {
            let verdict = self.judge(&copy).await?;
            // Stock firmware copies whatever a rotted length makes of the data after it.
            has_junk |= verdict == Verdict::OtherMode;
            if verdict != Verdict::Live {
                continue;
            }
            let filter = Filter::exactly(&copy.header);
            let original = self.search(&mut Walk::over(0, 0), &filter).await?;
            // Stock firmware copies a header first, so its last copy may lack data.
            let (unfinished, equal) = match original.filter(|found| found.header == copy.header) {
                Some(original) => {
                    source = Some(self.page_of(original.at));
                    self.compare(&copy, &original).await?
                }
                None => (self.region.is_blank(copy.data()).await?, false),
            };
            if equal {
                twins += 1;
            } else if !(unfinished && self.region.is_blank(walk.at..walk.end).await?) {
                orphans += 1;
            }
        }
        if let Some(source) = source {
            // Without CRCs, a torn erase can make deleted records look live.
            let trusted = orphans == 0 || self.config.crc == CrcMode::On;
            let is_partial = self.fill(source).await?.records > twins && trusted;
            return Ok((!(is_partial || has_junk && orphans == 0)).then_some(source));
        }
        if lost.is_some() || orphans == 0 {
            return Ok(lost);
        }
        // The source kept its tag and none of its records. Of the pages with no live
        // record, it is the least blank.
        let mut best = None;
        for page in self.all().filter(|&page| page != swap) {
            let fill = self.fill(page).await?;
            let rank = (fill.tail, page);
            if fill.records == 0 && best.is_none_or(|best| rank < best) {
                best = Some(rank);
            }
        }
        // If every page has live records, CRCs prove that swap replaces none of them.
        // Without CRCs, either choice could erase the only copy of something.
        if best.is_none() && self.config.crc != CrcMode::On {
            return Err(Error::Corrupt);
        }
        Ok(best.map(|(_, page)| page))
    }

    /// Hides the record that an armed note deletes, and tells how to settle the note.
    async fn apply_note(&mut self) -> Io<Option<Repair>, F> {
        for page in self.all() {
            if !self.holds_data(page).await? {
                continue;
            }
            let mut walk = self.walk(page);
            while let Some(note) = self.step(&mut walk).await? {
                let in_force = match note.header.note() {
                    Some(Note::Delete) => true,
                    Some(Note::Replace) => match self.step(&mut walk).await? {
                        Some(new) => self.judge(&new).await? == Verdict::Live,
                        None => false,
                    },
                    _ => continue,
                };
                let (mut search, filter) = (Walk::over(0, 0), Filter::ALL.with_id(note.header.id));
                while in_force && let Some(old) = self.search(&mut search, &filter).await? {
                    if self.word_in_page(old.at) == note.header.file.0 {
                        // Its first word may have had both writes, so only a collection drops it.
                        self.hidden = Some(old.at);
                        return Ok(Some(Repair::Collect(self.page_of(old.at))));
                    }
                }
                return Ok(Some(Repair::Disarm(note.at)));
            }
        }
        Ok(None)
    }
}

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[Slot]>> Fds<F, I> {
    /// Rebuilds everything that the handle knows.
    pub(super) async fn survey(&mut self) -> Result<(), Error<F::Error>> {
        self.epoch = self.epoch.wrapping_add(1);
        self.pages.hidden = None;
        let renewal = self.pages.find_spare().await?;
        self.space.follow(self.pages.spare);
        self.space.reset(true);
        let settlement = self.pages.apply_note().await?;
        let (_, untidy) = self.audit().await?;
        self.repair = renewal.or(settlement).or(untidy.map(Repair::Collect));
        self.stale = false;
        Ok(())
    }

    /// Judges and indexes every record, and finds a page that stock firmware would misread.
    pub(super) async fn audit(&mut self) -> Result<(Health, Option<u32>), Error<F::Error>> {
        let (mut health, mut untidy) = (Health::default(), None);
        self.index.clear();
        for page in self.pages.all() {
            if !self.pages.holds_data(page).await? {
                continue;
            }
            let tag = self.pages.tag(page).await?;
            let is_heir = tag == Tag::SWAP && self.pages.tag(self.pages.spare).await? != Tag::SWAP;
            if tag != Tag::DATA && !is_heir {
                health.add_damage(page);
                untidy = Some(page);
            }
            let (mut walk, torn_before) = (self.pages.walk(page), health.torn);
            // Past a length that no CRC vouches for, data can pass for records without CRCs.
            let mut is_in_step = true;
            while let Some(entry) = self.pages.step(&mut walk).await? {
                let verdict = self.pages.judge(&entry).await?;
                is_in_step &= verdict == Verdict::Live
                    || matches!(entry.header.crc, 0 | u16::MAX)
                    || entry.header.is_any_note()
                    || self.pages.config.crc != CrcMode::On;
                match verdict {
                    Verdict::Live => {
                        health.records += 1;
                        self.enrol(entry).await?;
                    }
                    Verdict::Dirty => {}
                    Verdict::Torn => health.add_torn(entry.at),
                    Verdict::OtherMode if is_in_step => return Err(Error::CrcMismatch),
                    Verdict::OtherMode | Verdict::Damaged => health.add_damage(entry.at),
                }
            }
            walk.torn.into_iter().for_each(|at| health.add_torn(at));
            walk.broken.into_iter().for_each(|at| health.add_damage(at));
            let tail = walk.at..walk.end;
            if tail.len() >= HEADER_LEN as usize && !self.pages.region.is_blank(tail).await? {
                health.add_damage(walk.at);
            }
            if health.torn > torn_before {
                untidy = Some(page);
            }
        }
        Ok((health, untidy))
    }

    async fn enrol(&mut self, entry: Entry) -> Io<(), F> {
        self.last_id = self.last_id.max(Some(entry.header.id));
        match self.index.get(entry.header.file, entry.header.key) {
            Some(slot) => {
                let rival = self.pages.entry(slot.at()).await?;
                let newest = if rival.header.id > entry.header.id { &rival } else { &entry };
                self.index.put(newest, true);
            }
            None => self.index.put(&entry, false),
        }
        Ok(())
    }
}
