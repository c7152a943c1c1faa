//! Compares a page with the others, to find out whether its records are a collection's copies.

use core::ops::Range;

use super::pages::{Chunk, Io, Pages, RecordState};
use super::{MultiwriteFlash, flavor};
use crate::error::Failure;
use crate::layout::{HEADER_LEN, MAGIC, Note, TAG_LEN};
use crate::record::Walk;
use crate::{CrcMode, Filter};

/// How the records of the spare page relate to those of the other pages.
#[derive(Clone, Copy, Default)]
pub struct Comparison {
    /// A page that has a live record with the same header as one here.
    pub source: Option<u32>,
    /// The records of any kind.
    pub headers: u32,
    /// The live records that are whole in another page too.
    pub duplicates: u32,
    /// The live records that are whole only here.
    pub unique: u32,
    /// Whether the last record is live, but may be a copy that stock firmware did not finish.
    pub is_unfinished: bool,
    /// Whether some record has the other CRC setting. Stock firmware copies whatever a
    /// rotted length makes of the data after it.
    pub has_junk: bool,
    /// Whether an armed note deletes some record. No collection copies a note.
    pub has_delete_note: bool,
    /// The bytes up to the end of the last record.
    pub used: u32,
}

/// How some bytes relate to those that they may have been copied from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Likeness {
    Equal,
    /// They lack some of the zeros, as a copy that was cut does.
    Unfinished,
    Different,
}

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// Makes `page` the spare page, and looks for each of its records in the others.
    pub async fn compare_as_spare(&mut self, page: u32) -> Io<Comparison, F> {
        self.spare = page;
        let (mut walk, mut found) = (self.walk(page), Comparison::default());
        while let Some(copy) = self.next_header(&mut walk).await? {
            let state = self.classify(&copy).await?;
            found.headers += 1;
            found.has_delete_note |= copy.header.note() == Some(Note::Delete);
            found.has_junk |= state == RecordState::OtherMode;
            if state != RecordState::Live {
                continue;
            }
            let filter = Filter::exactly(&copy.header);
            let original = self.search(&mut Walk::over(0, 0), &filter).await?;
            // Stock firmware copies a header first, so its last copy may lack data. Without a
            // CRC it may have a torn id too, and then no original.
            let likeness = match original.filter(|it| it.header == copy.header) {
                Some(original) => {
                    found.source = Some(self.page_of(original.at));
                    self.likeness(copy.data(), original.data().start).await?
                }
                None if copy.header.crc == 0 && self.region.is_blank(copy.data()).await? => {
                    Likeness::Unfinished
                }
                None => Likeness::Different,
            };
            if likeness == Likeness::Equal {
                found.duplicates += 1;
            } else if likeness == Likeness::Unfinished
                && self.region.is_blank(walk.at..walk.end).await?
            {
                found.is_unfinished = true;
            } else {
                found.unique += 1;
            }
        }
        found.used = walk.at - page;
        Ok(found)
    }

    /// Compares the bytes in `copy` with those at `original`. Both are on flash, and a false match
    /// would get the original erased, so every read of either is confirmed.
    pub async fn likeness(&mut self, copy: Range<u32>, mut original: u32) -> Io<Likeness, F> {
        let (mut chunk, mut at, mut likeness) = (Chunk::new(), copy.start, Likeness::Equal);
        while at < copy.end {
            let ours = chunk.piece(at, copy.end);
            self.region.read_confirmed(at, ours).await?;
            if likeness != Likeness::Equal || !self.region.holds(original, ours).await? {
                if !self.region.has_zeros_of(original, ours).await? {
                    return Ok(Likeness::Different);
                }
                likeness = Likeness::Unfinished;
            }
            at += ours.len() as u32;
            original += ours.len() as u32;
        }
        Ok(likeness)
    }

    /// Whether another page still has the header that the spare page's first record was copied
    /// from, allowing for `flips` flipped bits. It tries every word, because a flipped length
    /// can hide that header from a walk.
    pub async fn has_first_original(&mut self, flips: u32) -> Io<bool, F> {
        let copy = self.header_at(self.spare + TAG_LEN).await?.header;
        for word in 0..(self.size() - HEADER_LEN) / 4 + 1 {
            let at = 4 * word;
            if self.page_of(at) != self.spare
                && copy.flips_from(&self.header_at(at).await?.header) <= flips
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The page that the records in `swap` replace, or `None` if they are an
    /// unfinished copy. `lost` is a page without a tag.
    pub async fn replaced_by(&mut self, swap: u32, lost: Option<u32>) -> Io<Option<u32>, F> {
        let Comparison { source, duplicates, unique, has_junk, is_unfinished, .. } =
            self.compare_as_spare(swap).await?;
        let has_crcs = self.config.crc == CrcMode::On;
        if let Some(source) = source {
            // Without CRCs, a torn erase can make deleted records look live. One record that is
            // only in the swap page may be the work of a flipped bit, but more show such an erase.
            let records = self.fill(source).await?.records;
            let is_partial = if has_crcs {
                records > duplicates
            } else {
                unique <= 1 && records > duplicates + unique
            };
            return Ok((!(is_partial || has_junk && unique == 0)).then_some(source));
        }
        // A record with blank data is an unfinished copy only if it has an original.
        if lost.is_some() || unique == 0 && (!is_unfinished || self.has_first_original(0).await?) {
            return Ok(lost);
        }
        // A torn erase has left the source its tag, but none of its records. Of the pages with no
        // live record, the source is the one with the least free space.
        let (mut best, mut half_cleared) = (None, None);
        for page in self.all().filter(|&page| page != swap) {
            let fill = self.fill(page).await?;
            if MAGIC & !self.tag(page).await?.words()[0] != 0 {
                half_cleared = Some(page);
            }
            let rank = (fill.free, page);
            if fill.records == 0 && best.is_none_or(|best| rank < best) {
                best = Some(rank);
            }
        }
        // If every page has live records, CRCs prove that swap replaces none of them. So does an
        // original that only a flipped bit keeps from matching. Otherwise only a tag that the
        // collection began to clear can show the source. Any guess could erase the only copy.
        if best.is_none() && !has_crcs && !self.has_first_original(1).await? {
            return half_cleared.map(Some).ok_or(Failure::Corrupt);
        }
        Ok(best.map(|(_, page)| page))
    }
}
