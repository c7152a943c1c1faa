//! Finds FDS volumes in a dump.
//!
//! The format records neither a volume's size nor its page size, so both are inferred. Each page
//! starts with a *tag*, which says whether it is a data page or the swap page that compaction
//! copies into. A *run* is a series of tags that lie one page apart.

use std::ops::Range;

use nor_hal::Geometry;
use norfds::Probe;

use crate::image::Image;
use crate::store::Found;

/// The default size of a page, which FDS calls a virtual page.
pub const DEFAULT_PAGE: u64 = 4096;

/// The smallest page that the store takes.
pub const MIN_PAGE: usize = 64;

/// The page sizes that are tried: from an nRF51's physical page to 8 of an nRF52's.
const PAGE_SIZES: [u64; 8] = [DEFAULT_PAGE, 8192, 2048, 1024, 12288, 16384, 24576, 32768];

/// Describes a volume at `base`. The page size is kept as the geometry's erase size.
pub fn volume_at(base: u32, size: u32, page: u32) -> Found {
    let geometry = Geometry { read_size: 1, word_size: 4, erase_size: page, capacity: size };
    Found { base, geometry, version: None, gap: 0 }
}

/// What the address of a volume with this page size is a multiple of.
pub fn alignment(page: u32) -> u32 {
    1 << page.trailing_zeros().clamp(2, 10)
}

/// Every FDS volume in a whole-chip dump, in order.
///
/// Tagged pages that follow each other make a volume. A page without a tag belongs to it
/// if it lies between two of them, or if it is the neighbour that a compaction was erasing
/// when the power was cut.
pub fn find_volumes(image: &Image, window: Range<u64>, page_size: Option<u32>) -> Vec<Found> {
    let mut volumes = find_by_tags(image, window.clone(), page_size);
    if page_size.is_none() {
        for found in &mut volumes {
            // If the real pages are smaller than any size tried, the first page holds more tags.
            let Range { start, end } = found.range();
            let page = image.copy(start..start + u64::from(found.geometry.erase_size));
            let is_tag = |&at: &usize| norfds::probe(&page[at..]).is_some();
            let Some(size) = (MIN_PAGE..page.len()).step_by(4).find(is_tag) else { continue };
            let around = start..window.end.min(end + page.len() as u64);
            let finer = find_by_tags(image, around, Some(size as u32));
            let spans_more_than_a_page = |it: &Found| it.geometry.capacity as usize > page.len();
            *found = finer.into_iter().find(spans_more_than_a_page).unwrap_or(*found);
        }
    }
    volumes
}

fn find_by_tags(image: &Image, window: Range<u64>, page_size: Option<u32>) -> Vec<Found> {
    let step = u64::from(alignment(page_size.unwrap_or(DEFAULT_PAGE as u32)));
    let mut tags: Vec<Tag> = Vec::new();
    image.for_each_run(window.clone(), |start, run| {
        let first = window.start.wrapping_sub(start) % step;
        let steps = (first as usize..run.len()).step_by(step as usize);
        tags.extend(steps.filter_map(|at| Some((start + at as u64, norfds::probe(&run[at..])?))));
    });
    let found = |(base, size, page): (u64, u64, u64)| {
        Some(volume_at(base.try_into().ok()?, size.try_into().ok()?, page as u32))
    };
    volume_bounds(&tags, image, window, page_size.map(u64::from))
        .into_iter()
        .filter_map(found)
        .collect()
}

/// How many of a volume's pages are tagged as swap, and how many have no tag.
pub struct TagCounts {
    pub swap: usize,
    pub untagged: usize,
}

impl TagCounts {
    /// Whether the pages are clearly one volume: all are tagged, and exactly one is the swap page.
    pub fn is_complete_volume(&self) -> bool {
        self.swap == 1 && self.untagged == 0
    }
}

pub fn count_tags(image: &Image, found: &Found) -> TagCounts {
    let pages = found.range().step_by(found.geometry.erase_size as usize);
    let tags: Vec<_> =
        pages.map(|at| norfds::probe(&image.copy(at..at + norfds::PROBE_LEN as u64))).collect();
    let count = |wanted| tags.iter().filter(|&&tag| tag == wanted).count();
    TagCounts { swap: count(Some(Probe::Swap)), untagged: count(None) }
}

/// A page tag, and its address.
type Tag = (u64, Probe);

fn swap_addresses(run: &[Tag]) -> impl Iterator<Item = u64> {
    run.iter().filter(|&&(_, kind)| kind == Probe::Swap).map(|&(at, _)| at)
}

/// The leading `tags` that pages of this size account for, with one page missing at most.
fn leading_run(tags: &[Tag], page: u64) -> &[Tag] {
    let run_with_missing = |missing: u64| {
        let fits = |&(n, &(at, _)): &(usize, &Tag)| {
            (0..=missing).any(|gap| at == tags[0].0 + (n as u64 + gap) * page)
        };
        &tags[..tags.iter().enumerate().take_while(fits).count()]
    };
    // A volume has one swap page. If bridging a gap brings in a second, these are two volumes.
    if swap_addresses(run_with_missing(1)).count() > 1 {
        run_with_missing(0)
    } else {
        run_with_missing(1)
    }
}

fn has_gap(run: &[Tag], page: u64) -> bool {
    run.windows(2).any(|pair| pair[1].0 - pair[0].0 != page)
}

/// How well a page size explains the leading `tags`. A greater score is better, and the parts of
/// the score are in order of importance.
fn page_size_score(tags: &[Tag], image: &Image, page: u64) -> impl Ord + use<> {
    let run = leading_run(tags, page);
    let end = run[run.len() - 1].0 + page;
    let covers_no_tag = tags.get(run.len()).is_none_or(|&(at, _)| at >= end);
    // A dump that stops inside a default page is more likely truncated than made of small pages.
    let is_truncated = page == DEFAULT_PAGE
        && (run.len() > 1 || run[0].0.is_multiple_of(DEFAULT_PAGE))
        && !image.end().is_multiple_of(DEFAULT_PAGE);
    let swap_is_whole = swap_addresses(run)
        .all(|at| first_swap_header(run, image).is_some() || image.is_blank(at + 8..at + page));
    let gap_is_explained = !has_gap(run, page)
        || swap_addresses(run).next().is_none()
        || source_page_is_missing(run, image, page);
    (covers_no_tag, run.len(), end <= image.end() || is_truncated, swap_is_whole, gap_is_explained)
}

/// The start, size and page size of the volume that each run of tags belongs to.
fn volume_bounds(
    mut tags: &[Tag],
    image: &Image,
    window: Range<u64>,
    given: Option<u64>,
) -> Vec<(u64, u64, u64)> {
    let mut runs = Vec::new();
    while let Some(&(mut start, _)) = tags.first() {
        let best =
            || PAGE_SIZES.into_iter().rev().max_by_key(|&page| page_size_score(tags, image, page));
        let page = given.or_else(best).unwrap_or(DEFAULT_PAGE).max(4);
        let run = leading_run(tags, page);
        tags = &tags[run.len()..];
        let mut end = run[run.len() - 1].0 + page;
        let is_whole = !has_gap(run, page) && run.iter().all(|tag| tag.1 != Probe::HalfTagged);
        let lacks_a_page = swap_addresses(run).next().is_none()
            || run.len() == 1
            || source_page_is_missing(run, image, page);
        if run.len() == 1 && end > image.end() && start.is_multiple_of(page) {
            // The dump stops in the only page that it shows, and a volume has at least two.
            end += page;
        } else if is_whole && lacks_a_page {
            // The missing page lies just before the run or just after it. Prefer a neighbour whose
            // tag was zeroed ahead of an erase, and otherwise the one that is closer to blank.
            let likelihood = |at: u64| {
                let found = image
                    .get(at..at + page)
                    .filter(|_| window.start <= at && at + page <= window.end)?;
                let tag_is_zeroed = found.starts_with(&[0, 0, 0, 0, 0xFE, 0x01, 0x1E, 0xF1]);
                Some((tag_is_zeroed, found.iter().map(|byte| byte.count_ones()).sum::<u32>()))
            };
            match (start.checked_sub(page).and_then(likelihood), likelihood(end)) {
                (before, after) if before > after => start -= page,
                (_, Some(_)) => end += page,
                _ => {}
            }
        }
        // A lone tag with no room for a second page is no volume.
        if end - start > page {
            runs.push((start, end - start, page));
        }
    }
    runs
}

/// The first record header in the run's swap page, if it has one.
fn first_swap_header(run: &[Tag], image: &Image) -> Option<Vec<u8>> {
    let swap = swap_addresses(run).next()?;
    image.get(swap + 8..swap + 20).filter(|header| !nor_hal::is_erased(header))
}

/// Whether the swap page starts with a finished record that no data page of the run has.
/// If so, a compaction copied it from a page that has since lost its tag.
fn source_page_is_missing(run: &[Tag], image: &Image, page: u64) -> bool {
    let is_finished = |header: &Vec<u8>| header[4..6] != [0xFF; 2] && header[8..] != [0xFF; 4];
    first_swap_header(run, image).filter(is_finished).is_some_and(|header| {
        let holds = |&(at, kind): &Tag| {
            let content = image.copy(at..at + page);
            kind == Probe::Data
                && content
                    .windows(12)
                    .any(|found| found[8..] == header[8..] && found[..4] == header[..4])
        };
        !run.iter().any(holds)
    })
}
