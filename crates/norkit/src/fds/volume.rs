//! Finds FDS volumes in a dump. The format records neither its size nor its settings.

use nor_hal::Geometry;
use nor_hal::blocking::MultiwriteFlash;
use norfds::blocking::Fds;
use norfds::{Config, CrcMode, Probe, Slot};

use crate::image::{Image, ImageFlash};

/// The default virtual page.
pub const PAGE: usize = 4096;

/// The page sizes that are tried: from an nRF51's physical page to 8 of an nRF52's.
const PAGE_SIZES: [usize; 8] = [PAGE, 8192, 2048, 1024, 12288, 16384, 24576, 32768];

impl MultiwriteFlash for ImageFlash {}

pub type Store = Fds<ImageFlash, Vec<Slot>>;

/// A volume in an image.
#[derive(Clone, Copy)]
pub struct Volume {
    /// Where it starts.
    pub base: u32,
    /// Its size, which passes the end of a truncated image.
    pub size: u32,
    pub page_size: u32,
    /// `None` if no record tells.
    pub crc: Option<CrcMode>,
}

impl Volume {
    /// Opens it, which changes nothing. Where nothing tells, the CRC is on: firmware
    /// without CRCs ignores the field.
    pub fn mount(&self, image: &Image) -> Result<Store, norfds::Error<std::io::Error>> {
        let geometry = Geometry {
            read_size: 1,
            word_size: 4,
            erase_size: self.page_size,
            capacity: self.size,
        };
        let config =
            Config::new().with_page_size(self.page_size).with_crc(self.crc.unwrap_or(CrcMode::On));
        Fds::mount(ImageFlash::new(image.clone(), self.base, geometry), .., config, Vec::new())
    }

    /// The volume at `base`, with the CRC mode that its records show.
    pub fn at(image: &Image, base: u32, size: u32, page_size: u32) -> Self {
        let with = |crc| Self { base, size, page_size, crc };
        let live = |crc| {
            let stats = with(Some(crc)).mount(image).and_then(|mut fds| fds.stats());
            stats.map(|stats| stats.records).ok()
        };
        let (on, off, either) = (live(CrcMode::On), live(CrcMode::Off), live(CrcMode::Mixed));
        with(match either {
            None | Some(0) => None,
            _ if on == either => Some(CrcMode::On),
            _ if off == either => Some(CrcMode::Off),
            _ => Some(CrcMode::Mixed),
        })
    }
}

/// Every FDS volume in a whole-chip dump, in order.
///
/// Tagged pages that follow each other make a volume. A page without a tag belongs to it
/// if it lies between two of them, or if it is the neighbour that a cut collection was erasing.
pub fn find_volumes(image: &Image, page_size: Option<u32>) -> Vec<Volume> {
    let runs = {
        let bytes = image.bytes();
        let step = page_size.map_or(1024, |size| 1 << size.trailing_zeros().clamp(2, 10));
        let tags: Vec<Tag> = (0..bytes.len())
            .step_by(step)
            .filter_map(|at| Some((at, norfds::probe(&bytes[at..])?)))
            .collect();
        runs(&tags, &bytes, page_size.map(|size| size as usize))
    };
    let volume = |(base, size, page): (usize, usize, usize)| {
        Volume::at(image, base as u32, size as u32, page as u32)
    };
    runs.into_iter().map(volume).collect()
}

/// A page tag, and its address.
type Tag = (usize, Probe);

fn swaps(run: &[Tag]) -> impl Iterator<Item = usize> {
    run.iter().filter(|&&(_, kind)| kind == Probe::Swap).map(|&(at, _)| at)
}

/// The leading `tags` that pages of this size account for, with one page missing at most.
fn run_of(tags: &[Tag], page: usize) -> &[Tag] {
    let reach = |missing: usize| {
        let fits = |&(n, &(at, _)): &(usize, &Tag)| {
            (0..=missing).any(|gap| at == tags[0].0 + (n + gap) * page)
        };
        &tags[..tags.iter().enumerate().take_while(fits).count()]
    };
    // Two swap pages with a gap are two volumes.
    if swaps(reach(1)).count() > 1 { reach(0) } else { reach(1) }
}

fn has_gap(run: &[Tag], page: usize) -> bool {
    run.windows(2).any(|pair| pair[1].0 - pair[0].0 != page)
}

/// How well a page size explains the leading `tags`, most telling first.
fn merit(tags: &[Tag], bytes: &[u8], page: usize) -> impl Ord + use<> {
    let run = run_of(tags, page);
    let end = run[run.len() - 1].0 + page;
    let covers_no_tag = tags.get(run.len()).is_none_or(|&(at, _)| at >= end);
    let swap_is_whole = swaps(run).all(|at| {
        let body = bytes.get(at + 8..at + page);
        body.is_some_and(|body| first_copy(run, bytes).is_some() || nor_hal::is_erased(body))
    });
    let gap_is_explained =
        !has_gap(run, page) || swaps(run).next().is_none() || lacks_source(run, bytes, page);
    (covers_no_tag, run.len(), end <= bytes.len(), swap_is_whole, gap_is_explained)
}

/// The start, size and page size of each run of tags.
fn runs(mut tags: &[Tag], bytes: &[u8], given: Option<usize>) -> Vec<(usize, usize, usize)> {
    let mut runs = Vec::new();
    while let Some(&(mut start, _)) = tags.first() {
        let best = || PAGE_SIZES.into_iter().rev().max_by_key(|&page| merit(tags, bytes, page));
        let page = given.or_else(best).unwrap_or(PAGE).max(4);
        let run = run_of(tags, page);
        tags = &tags[run.len()..];
        let mut end = run[run.len() - 1].0 + page;
        let is_whole = !has_gap(run, page) && run.iter().all(|tag| tag.1 != Probe::HalfTagged);
        let lacks_a_page =
            swaps(run).next().is_none() || run.len() == 1 || lacks_source(run, bytes, page);
        if is_whole && lacks_a_page {
            // The likelier neighbour is a retired page, or else the one that is nearer to blank.
            let likeness = |at: usize| {
                let found = bytes.get(at..at + page)?;
                let is_retired = found.starts_with(&[0, 0, 0, 0, 0xFE, 0x01, 0x1E, 0xF1]);
                Some((is_retired, found.iter().map(|byte| byte.count_ones()).sum::<u32>()))
            };
            match (start.checked_sub(page).and_then(likeness), likeness(end)) {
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

/// The first header of the run's swap page, if it has one.
fn first_copy<'a>(run: &[Tag], bytes: &'a [u8]) -> Option<&'a [u8]> {
    let swap = swaps(run).next()?;
    bytes.get(swap + 8..swap + 20).filter(|header| !nor_hal::is_erased(header))
}

/// Whether the swap page starts with a finished record that no data page of the run has.
fn lacks_source(run: &[Tag], bytes: &[u8], page: usize) -> bool {
    let is_finished = |header: &&[u8]| header[4..6] != [0xFF; 2] && header[8..] != [0xFF; 4];
    first_copy(run, bytes).filter(is_finished).is_some_and(|header| {
        let holds = |&(at, kind): &Tag| {
            let content = &bytes[at..bytes.len().min(at + page)];
            kind == Probe::Data
                && content
                    .windows(12)
                    .any(|found| found[8..] == header[8..] && found[..4] == header[..4])
        };
        !run.iter().any(holds)
    })
}
