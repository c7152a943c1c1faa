//! Works out, by reading alone, which records count and what a cut left undone.

use super::pages::{Io, Pages, Verdict};
use super::spare::{Renewal, Successor};
use super::{Fds, MultiwriteFlash, flavor};
use crate::layout::{Entry, HEADER_LEN, Note, Tag};
use crate::record::Walk;
use crate::{CrcMode, Error, Filter, Health, Slot};

/// One step towards a tidy volume.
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
        let mut renewal = self.pages.find_spare().await?;
        self.space.follow(self.pages.spare);
        self.space.reset(true);
        let settlement = self.pages.apply_note().await?;
        let (_, untidy) = self.audit().await?;
        // The record that a note deletes must go before any collection can drop the note.
        if let Some(Repair::Collect(page)) = settlement
            && let Some(Renewal { then: Successor::Collect(first), .. }) = &mut renewal
        {
            *first = page;
        }
        self.repair = renewal.map(Repair::Renew).or(settlement).or(untidy.map(Repair::Collect));
        self.stale = false;
        Ok(())
    }

    /// Judges and indexes every record, and finds a page that stock firmware would misread.
    pub(super) async fn audit(&mut self) -> Result<(Health, Option<u32>), Error<F::Error>> {
        let (mut health, mut untidy, mut may_mismatch) = (Health::default(), None, false);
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
                    untidy = Some(page);
                }
            }
            may_mismatch |= self.audit_page(page, &mut health).await?;
            if health.torn > torn_before {
                untidy = Some(page);
            }
        }
        if may_mismatch && health.records == 0 {
            return Err(Error::CrcMismatch);
        }
        Ok((health, untidy))
    }

    /// Judges and indexes the records of one page. It fails if one was certainly written with the
    /// other CRC setting, and returns whether some probably were.
    async fn audit_page(
        &mut self,
        page: u32,
        health: &mut Health,
    ) -> Result<bool, Error<F::Error>> {
        let (mut walk, damaged_before) = (self.pages.walk(page), health.damaged);
        // Past a length that no CRC vouches for, data can pass for records without CRCs. An
        // unfinished record has such a length, but volumes of either setting have those.
        let (mut is_in_step, mut is_past_unfinished, mut suspects) = (true, false, 0);
        while let Some(entry) = self.pages.step(&mut walk).await? {
            let (verdict, header) = (self.pages.judge(&entry).await?, &entry.header);
            if self.pages.config.crc == CrcMode::On && verdict != Verdict::Live {
                is_past_unfinished |= header.crc == u16::MAX;
                is_in_step &= matches!(header.crc, 0 | u16::MAX) || header.is_any_note();
            }
            match verdict {
                Verdict::Live => {
                    health.records += 1;
                    self.enrol(entry).await?;
                }
                Verdict::Dirty => {}
                Verdict::Torn => health.add_torn(entry.at),
                Verdict::OtherMode if is_in_step && !is_past_unfinished => {
                    return Err(Error::CrcMismatch);
                }
                Verdict::OtherMode => {
                    suspects += u32::from(is_in_step && header.id.0 != 0);
                    health.add_damage(entry.at);
                }
                Verdict::Damaged => health.add_damage(entry.at),
            }
        }
        walk.torn.into_iter().for_each(|at| health.add_torn(at));
        walk.broken.into_iter().for_each(|at| health.add_damage(at));
        let tail = walk.at..walk.end;
        if tail.len() >= HEADER_LEN as usize && !self.pages.region.is_blank(tail).await? {
            health.add_damage(walk.at);
        }
        Ok(suspects > 0 && suspects == health.damaged - damaged_before)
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
