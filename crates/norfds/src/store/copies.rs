//! Compares a page with the others, to tell a copy that a collection made from the only one.

use core::ops::Range;

use super::pages::{Io, Pages, Verdict, chunk_buffer, chunks};
use super::{MultiwriteFlash, flavor};
use crate::layout::{HEADER_LEN, TAG_LEN};
use crate::record::Walk;
use crate::{CrcMode, Error, Filter};

/// How the records of the spare page relate to those of the other pages.
#[derive(Clone, Copy, Default)]
pub struct Comparison {
    /// A page that has a live record with the same header as one here.
    pub source: Option<u32>,
    /// The records of any kind.
    pub entries: u32,
    /// The live records that are whole in another page too.
    pub twins: u32,
    /// The live records that are whole only here.
    pub orphans: u32,
    /// Whether the last record is live, but may be a copy that stock firmware did not finish.
    pub is_unfinished: bool,
    /// Whether some record has the other CRC setting. Stock firmware copies whatever a
    /// rotted length makes of the data after it.
    pub has_junk: bool,
    /// The bytes up to the end of the last record.
    pub used: u32,
}

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// Makes `page` the spare page, and looks for each of its records in the others.
    pub async fn compare_as_spare(&mut self, page: u32) -> Io<Comparison, F> {
        self.spare = page;
        let (mut walk, mut found) = (self.walk(page), Comparison::default());
        while let Some(copy) = self.step(&mut walk).await? {
            let verdict = self.judge(&copy).await?;
            found.entries += 1;
            found.has_junk |= verdict == Verdict::OtherMode;
            if verdict != Verdict::Live {
                continue;
            }
            let filter = Filter::exactly(&copy.header);
            let original = self.search(&mut Walk::over(0, 0), &filter).await?;
            // Stock firmware copies a header first, so its last copy may lack data. Without a
            // CRC it may have a torn id too, and then no original.
            let (may_be_unfinished, equal) = match original.filter(|it| it.header == copy.header) {
                Some(original) => {
                    found.source = Some(self.page_of(original.at));
                    self.compare(copy.data(), original.data().start).await?
                }
                None => (copy.header.crc == 0 && self.region.is_blank(copy.data()).await?, false),
            };
            if equal {
                found.twins += 1;
            } else if may_be_unfinished && self.region.is_blank(walk.at..walk.end).await? {
                found.is_unfinished = true;
            } else {
                found.orphans += 1;
            }
        }
        found.used = walk.at - page;
        Ok(found)
    }

    /// Whether `copy` has all the ones of the bytes at `original`, and whether it has no others.
    pub async fn compare(&mut self, copy: Range<u32>, original: u32) -> Io<(bool, bool), F> {
        let (mut ours, mut theirs) = (chunk_buffer(), chunk_buffer());
        let (mut covers, mut equal) = (true, true);
        for (at, len) in chunks(copy.clone()) {
            self.region.read_confirmed(at, &mut ours[..len]).await?;
            self.region.read_confirmed(original + (at - copy.start), &mut theirs[..len]).await?;
            for (a, b) in ours[..len].iter().zip(&theirs[..len]) {
                covers &= a & b == *b;
                equal &= a == b;
            }
        }
        Ok((covers, equal))
    }

    /// Whether another page still has the header that the spare page's first record was copied
    /// from, allowing for `flips` flipped bits. It tries every word, because a flipped length
    /// can hide that header from a walk.
    pub async fn has_first_original(&mut self, flips: u32) -> Io<bool, F> {
        let copy = self.entry(self.spare + TAG_LEN).await?.header;
        for at in (0..=self.size() - HEADER_LEN).step_by(4) {
            if self.page_of(at) != self.spare
                && copy.flips_from(&self.entry(at).await?.header) <= flips
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The page that the records in `swap` replace, or `None` if they are an
    /// unfinished copy. `lost` is a page without a tag.
    pub async fn replaced_by(
        &mut self,
        swap: u32,
        lost: Option<u32>,
    ) -> Result<Option<u32>, Error<F::Error>> {
        let Comparison { source, twins, orphans, has_junk, is_unfinished, .. } =
            self.compare_as_spare(swap).await?;
        let has_crcs = self.config.crc == CrcMode::On;
        if let Some(source) = source {
            // Without CRCs, a torn erase can make deleted records look live. One orphan may be
            // the work of a flipped bit, but more than one shows such an erase.
            let records = self.fill(source).await?.records;
            let is_partial =
                if has_crcs { records > twins } else { orphans <= 1 && records > twins + orphans };
            return Ok((!(is_partial || has_junk && orphans == 0)).then_some(source));
        }
        // A record with blank data is an unfinished copy only if it has an original.
        if lost.is_some() || orphans == 0 && (!is_unfinished || self.has_first_original(0).await?) {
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
        // If every page has live records, CRCs prove that swap replaces none of them. So does an
        // original that only a flipped bit keeps from matching. Otherwise either choice could
        // erase the only copy of something.
        if best.is_none() && !has_crcs && !self.has_first_original(1).await? {
            return Err(Error::Corrupt);
        }
        Ok(best.map(|(_, page)| page))
    }
}
