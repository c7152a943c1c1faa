//! Works out, by reading alone, which records count and what a cut left undone.

use super::pages::{Io, Pages, RecordState};
use super::spare::{OtherSwap, Renewal};
use super::{Fds, MultiwriteFlash, flavor};
use crate::error::Failure;
use crate::layout::{HEADER_LEN, Note, StoredHeader, Tag, ones};
use crate::record::Walk;
use crate::{CrcMode, Filter, Health, IndexEntry};

/// One step of the work that a cut has left to do before the next write.
#[derive(Clone, Copy)]
pub enum Repair {
    /// Erase the spare page and make it the swap page.
    Renew(Renewal),
    /// Collect this page, to drop what is torn in it.
    Collect(u32),
    /// Disarm this note, whose work is done.
    Disarm(u32),
}

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// Hides the record that an armed note deletes, and returns the repair that the note needs.
    async fn apply_note(&mut self) -> Io<Option<Repair>, F> {
        for page in self.all() {
            if !self.holds_data(page).await? {
                continue;
            }
            let mut walk = self.walk(page);
            while let Some(note) = self.next_header(&mut walk).await? {
                let (kind, flips) = (note.header.note(), note.header.flips_from_replace_note());
                // A replace note still acts with one flipped bit outside its record id, or else
                // an interrupted update would leave both records. A tear cannot pass for such a
                // flip: it comes before the new record is written, or after the old is deleted.
                let flips_left = if kind == Some(Note::Delete) {
                    Some(0)
                } else if flips <= 1 && self.classify(&note).await? != RecordState::Live {
                    let mut ahead = walk;
                    let is_committed = match self.next_header(&mut ahead).await? {
                        Some(new) => self.classify(&new).await? == RecordState::Live,
                        None => false,
                    };
                    is_committed.then_some(1 - flips)
                } else {
                    continue;
                };
                let (mut search, filter) = (Walk::over(0, 0), Filter::ALL.with_id(note.header.id));
                while let Some(flips_left) = flips_left
                    && let Some(old) = self.search(&mut search, &filter).await?
                {
                    if ones((self.word_in_page(old.at) ^ note.header.file.0).into()) <= flips_left {
                        // Its first word may have had both writes, so only a collection drops it.
                        self.hidden = Some(old.at);
                        return Ok(Some(Repair::Collect(self.page_of(old.at))));
                    }
                }
                // Any other note counts as torn or damaged, and goes when its page is collected.
                if kind.is_some() {
                    return Ok(Some(Repair::Disarm(note.at)));
                }
            }
        }
        Ok(None)
    }
}

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[IndexEntry]>> Fds<F, I> {
    /// If the handle is stale, rebuilds everything that it knows. It only reads.
    pub(super) async fn recover(&mut self) -> Io<(), F> {
        if !self.freshness.is_stale() {
            return Ok(());
        }
        self.epoch = self.epoch.wrapping_add(1);
        self.pages.hidden = None;
        let mut renewal = self.pages.find_spare().await?;
        self.space.set_spare(self.pages.spare);
        self.space.forget();
        let for_note = self.pages.apply_note().await?;
        let (_, to_collect) = self.scan().await?;
        // The record that a note deletes must go before any collection can drop the note.
        if let Some(Repair::Collect(page)) = for_note
            && let Some(Renewal { then: OtherSwap::Collect(first), .. }) = &mut renewal
        {
            *first = page;
        }
        self.repair = renewal.map(Repair::Renew).or(for_note).or(to_collect.map(Repair::Collect));
        self.freshness.recovered();
        Ok(())
    }

    /// Classifies and indexes every record, and finds a page that stock firmware would misread.
    pub(super) async fn scan(&mut self) -> Io<(Health, Option<u32>), F> {
        let (mut health, mut to_collect, mut may_mismatch) = (Health::default(), None, false);
        self.index.clear();
        let is_spare_swap = self.pages.tag(self.pages.spare).await?.is_swap();
        for page in self.pages.all() {
            if !self.pages.holds_data(page).await? {
                continue;
            }
            let torn_before = health.torn;
            match self.pages.tag(page).await? {
                Tag::DATA => {}
                // A second swap page is what a flipped bit leaves, but also a cut in recovery.
                Tag::SWAP if is_spare_swap => health.add_torn(page),
                Tag::SWAP => {}
                _ => {
                    health.add_damage(page);
                    to_collect = Some(page);
                }
            }
            may_mismatch |= self.scan_page(page, &mut health).await?;
            if health.torn > torn_before {
                to_collect = Some(page);
            }
        }
        if may_mismatch && health.records == 0 {
            return Err(Failure::CrcMismatch);
        }
        Ok((health, to_collect))
    }

    /// Classifies and indexes the records of one page. It fails if one was certainly written with
    /// the other CRC setting, and returns whether some probably were.
    async fn scan_page(&mut self, page: u32, health: &mut Health) -> Io<bool, F> {
        let (mut walk, damaged_before) = (self.pages.walk(page), health.damaged);
        // After a length that no CRC covers, the walk may be out of step with the real headers,
        // and data can then pass for records without CRCs. An unfinished record has such a length
        // too, but it is tracked apart, because volumes of either CRC setting have those.
        let (mut is_in_step, mut is_past_unfinished, mut suspects) = (true, false, 0);
        while let Some(stored) = self.pages.next_header(&mut walk).await? {
            let (state, header) = (self.pages.classify(&stored).await?, &stored.header);
            if self.pages.config.crc == CrcMode::On && state != RecordState::Live {
                is_past_unfinished |= header.crc == u16::MAX;
                is_in_step &= matches!(header.crc, 0 | u16::MAX) || header.is_any_note();
            }
            match state {
                RecordState::Live => {
                    health.records += 1;
                    self.add_to_index(stored).await?;
                }
                RecordState::Dirty => {}
                RecordState::Torn => health.add_torn(stored.at),
                RecordState::OtherMode if is_in_step && !is_past_unfinished => {
                    return Err(Failure::CrcMismatch);
                }
                RecordState::OtherMode => {
                    suspects += u32::from(is_in_step && header.id.0 != 0);
                    health.add_damage(stored.at);
                }
                RecordState::Damaged => health.add_damage(stored.at),
            }
        }
        if let Some(at) = walk.torn {
            health.add_torn(at);
        }
        if let Some(at) = walk.broken {
            health.add_damage(at);
        }
        if walk.end - walk.at >= HEADER_LEN
            && !self.pages.region.is_blank(walk.at..walk.end).await?
        {
            health.add_damage(walk.at);
        }
        Ok(suspects > 0 && suspects == health.damaged - damaged_before)
    }

    async fn add_to_index(&mut self, stored: StoredHeader) -> Io<(), F> {
        self.last_id = self.last_id.max(Some(stored.header.id));
        let indexed = self.index.get(stored.header.file, stored.header.key);
        let mut newest = stored;
        if let Some(indexed) = indexed {
            let other = self.pages.header_at(indexed.at()).await?;
            if other.header.id > stored.header.id {
                newest = other;
            }
        }
        self.index.put(&newest, indexed.is_some());
        Ok(())
    }
}
