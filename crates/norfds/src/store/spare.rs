//! Picks the spare page: the one page whose records do not count.
//!
//! A swap tag and a data tag differ in one bit, so a flipped bit can leave two swap pages or
//! none. The tags therefore only name the candidates, and their records decide between them.

use super::copies::{Comparison, Likeness};
use super::pages::{Io, Pages};
use super::{MultiwriteFlash, flavor};
use crate::Probe;
use crate::error::Failure;
use crate::layout::{TAG_LEN, Tag};
use crate::record::Walk;

/// How to make the spare page a clean swap page.
#[derive(Clone, Copy)]
pub struct Renewal {
    pub then: OtherSwap,
    /// The note that names the spare page, if there is one.
    pub note: Option<u32>,
}

/// What becomes of another page that has a swap tag, once the spare page is erased.
#[derive(Clone, Copy)]
pub enum OtherSwap {
    /// There is no such page.
    None,
    /// It is tagged as data.
    Promote(u32),
    /// It is collected, because its tag may have had both of its writes.
    Collect(u32),
}

/// What the tags say.
#[derive(Default)]
struct TagCounts {
    valid: u32,
    swaps: u32,
    first_swap: Option<u32>,
    last_swap: Option<u32>,
    /// The pages with nothing like a tag, and the last of them.
    untagged: u32,
    last_untagged: Option<u32>,
    half_tagged: Option<u32>,
}

/// Why a page may be the one that a collection was copying to, with the best reason first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    /// It has live records, and they are all in another page too.
    Duplicates,
    /// The same, except for a last record that may be an unfinished copy. That record may also be
    /// a whole one with blank data, which a collection had yet to copy from this page.
    DuplicatesAndUnfinished,
    /// It has no live record, and at most one other.
    Empty,
    /// It has only deleted or damaged records.
    NothingLive,
    /// Its only live record may be an unfinished copy.
    Unfinished,
    /// It has records that are whole nowhere else, or a note that deletes a record.
    None,
}

impl Evidence {
    fn of(page: &Comparison) -> Self {
        match page {
            Comparison { unique: 1.., .. } | Comparison { has_delete_note: true, .. } => Self::None,
            Comparison { source: Some(_), is_unfinished: true, .. } => {
                Self::DuplicatesAndUnfinished
            }
            Comparison { source: Some(_), .. } => Self::Duplicates,
            Comparison { is_unfinished: true, .. } => Self::Unfinished,
            Comparison { headers: ..=1, .. } => Self::Empty,
            _ => Self::NothingLive,
        }
    }
}

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// Sets `spare`, and tells whether it has to be renewed.
    pub async fn find_spare(&mut self) -> Io<Option<Renewal>, F> {
        let (note, named) = self.erase_note().await?.unzip();
        let tags = self.count_tags(named).await?;
        // A cut ruins one page at most. If more lack a tag, the range or the page size is
        // wrong, and nothing may be erased.
        if tags.valid == 0 || tags.untagged > 1 {
            self.spare = self.size();
            let any = self.has_records(&tags).await?;
            return Err(if any { Failure::WrongGeometry } else { Failure::NotFormatted });
        }
        if self.has_smaller_pages(named).await? {
            return Err(Failure::WrongGeometry);
        }
        // This is the page, if any, whose erase or tagging was interrupted.
        let lost = named.or(tags.last_untagged).or(tags.half_tagged);
        let Some(mut swap) = tags.first_swap else {
            self.spare = match lost {
                Some(page) => page,
                None => self.swap_tagged_as_data().await?,
            };
            return Ok(Some(Renewal { then: OtherSwap::None, note }));
        };
        if tags.swaps > 1 && note.is_none() {
            (_, swap) = self.likeliest_copy(Tag::is_swap).await?;
        }
        let is_blank = self.region.is_blank(swap + TAG_LEN..self.span(swap).end).await?;
        let replaced =
            if is_blank || note.is_some() { lost } else { self.replaced_by(swap, lost).await? };
        let spare = replaced.unwrap_or(swap);
        self.spare = spare;
        let is_exact = self.tag(swap).await? == Tag::SWAP;
        let is_other = |page: &u32| *page != spare;
        let then = match tags.first_swap.filter(is_other).or(tags.last_swap.filter(is_other)) {
            None if is_blank && is_exact => return Ok(None),
            None => OtherSwap::None,
            // Promotion follows the erase of the replaced page. Once that page has lost any of its
            // tag, the swap page may be one that was promoted and whose bit has flipped back.
            Some(_) if tags.swaps == 1 && is_exact && self.tag(spare).await? == Tag::DATA => {
                OtherSwap::Promote(swap)
            }
            Some(page) => OtherSwap::Collect(page),
        };
        Ok(Some(Renewal { then, note }))
    }

    /// Sorts the pages by their tags, leaving out the one that an erase note has `named`.
    async fn count_tags(&mut self, named: Option<u32>) -> Io<TagCounts, F> {
        let mut tags = TagCounts::default();
        for page in self.all() {
            let tag = self.tag(page).await?;
            if tag.is_tombstone() {
                return Err(Failure::NotFormatted);
            } else if Some(page) == named {
                continue;
            }
            if tag.is_swap() {
                tags.swaps += 1;
                tags.first_swap.get_or_insert(page);
                tags.last_swap = Some(page);
            }
            if tag.is_valid() {
                tags.valid += 1;
            } else if tag.kind() == Some(Probe::HalfTagged) {
                tags.half_tagged = Some(page);
            } else {
                tags.untagged += 1;
                tags.last_untagged = Some(page);
            }
        }
        Ok(tags)
    }

    /// Whether another page starts inside a page, as it does if the page size is too large. The
    /// page that an erase note has `named` may hold anything.
    async fn has_smaller_pages(&mut self, named: Option<u32>) -> Io<bool, F> {
        let sector = self.region.geometry().erase_size;
        for page in self.all().filter(|&page| Some(page) != named) {
            let mut inner = page + sector;
            while self.span(page).end - inner >= TAG_LEN {
                if inner - page >= TAG_LEN
                    && self.tag(inner).await?.is_valid()
                    && self.tag(page).await?.is_valid()
                {
                    // The bytes of a tag are just data if a record reaches over them.
                    let mut walk = Walk::over(page + TAG_LEN, inner);
                    while self.next_header(&mut walk).await?.is_some() {}
                    if walk.broken.is_none() && self.region.is_blank(walk.at..inner).await? {
                        return Ok(true);
                    }
                }
                inner += sector;
            }
        }
        Ok(false)
    }

    /// Of the pages whose tag is a `candidate`, the one most like a collection's copy, and why.
    /// Among equals it takes the emptiest, since a whole copy is no longer than its source.
    async fn likeliest_copy(&mut self, candidate: fn(Tag) -> bool) -> Io<(Evidence, u32), F> {
        let mut best = (Evidence::None, u32::MAX, 0);
        for page in self.all() {
            if candidate(self.tag(page).await?) {
                let found = self.compare_as_spare(page).await?;
                best = best.min((Evidence::of(&found), found.used, page));
            }
        }
        Ok((best.0, best.2))
    }

    /// The swap page of a volume that has only data tags. If no page is like one, the range
    /// must have left it out.
    async fn swap_tagged_as_data(&mut self) -> Io<u32, F> {
        let (evidence, page) = self.likeliest_copy(Tag::is_valid).await?;
        self.spare = page;
        let is_swap = match evidence {
            // A collection always leaves something behind, so its copy differs from the source.
            Evidence::Duplicates if self.count() == 2 => {
                self.likeness(self.span(0), self.config.page_size).await? != Likeness::Equal
            }
            Evidence::Duplicates | Evidence::DuplicatesAndUnfinished | Evidence::Empty => true,
            Evidence::Unfinished => self.has_first_original(0).await?,
            Evidence::NothingLive | Evidence::None => false,
        };
        if is_swap { Ok(page) } else { Err(Failure::WrongGeometry) }
    }

    /// Whether a range that does not mount holds records. A `format` by the first release that
    /// was cut has no swap page, and its torn erase can leave one page of noise under a tag.
    async fn has_records(&mut self, tags: &TagCounts) -> Io<bool, F> {
        let mut is_beyond_doubt = tags.swaps > 0;
        for page in self.all() {
            if self.holds_data(page).await? {
                let fill = self.fill(page).await?;
                if fill.records > 0 && (is_beyond_doubt || fill.free > 0) {
                    return Ok(true);
                }
                is_beyond_doubt |= fill.records > 0;
            }
        }
        Ok(false)
    }
}
