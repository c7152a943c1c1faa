//! Finds stores in an image by their headers, which record where each store starts and ends.

use std::ops::Range;

use nor_hal::Geometry;

use crate::image::{ADDRESS_SPACE, Image};
use crate::output;

/// Stores start on multiples of this, or of their erase size if that is larger.
const STEP: usize = 32;

/// What one header says of its store.
#[derive(Clone, Copy)]
pub struct Header {
    /// The device that the store was formatted for, with the store's size as its capacity.
    pub geometry: Geometry,
    /// Where the header lies in the store.
    pub offset: u32,
    pub version: u8,
    /// How many bytes in the middle of the range do not belong to the store. shadow can keep
    /// its two blocks apart, with other data between them.
    pub gap: u32,
}

/// Recognises one kind of store's header at the start of some bytes. The error
/// is a format version that this release does not know.
pub type Prober = fn(&[u8]) -> Option<Result<Header, u8>>;

/// A store's place in an image.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Found {
    pub base: u32,
    pub geometry: Geometry,
    /// `None` if the format has no versions.
    pub version: Option<u8>,
    /// See [`Header::gap`].
    pub gap: u32,
}

impl Found {
    /// The addresses from the store's first byte to its last, with any gap.
    pub fn range(&self) -> Range<u64> {
        self.base.into()..u64::from(self.base) + u64::from(self.geometry.capacity)
    }

    /// The store's own bytes: those before its gap, and those after.
    pub fn parts(&self) -> [Range<u64>; 2] {
        let (Range { start, end }, gap) = (self.range(), u64::from(self.gap));
        let middle = start + (end - start - gap) / 2;
        [start..middle, middle + gap..end]
    }

    /// Whether any of the store's own bytes lie in `range`.
    pub fn overlaps(&self, range: &Range<u64>) -> bool {
        self.parts().iter().any(|part| part.start < range.end && range.start < part.end)
    }

    /// Whether `address` is one of the store's own bytes.
    pub fn owns(&self, address: u64) -> bool {
        self.parts().iter().any(|part| part.contains(&address))
    }
}

/// What a search for one kind of store found.
#[derive(Default)]
pub struct Scan {
    /// In order of address.
    pub stores: Vec<Found>,
    /// The address and version of the first header in a version that we cannot read.
    pub unsupported: Option<(u64, u8)>,
}

/// Every store that `probe` finds in `window`. Sector boundaries are counted from the start
/// of the window.
pub fn scan(image: &Image, window: Range<u64>, probe: Prober) -> Scan {
    let (mut scan, mut enclosing) = (Scan::default(), Vec::<Found>::new());
    let bar = output::progress(image.runs(window.clone()).iter().map(|it| it.end - it.start).sum());
    let mut visit = |at: u64, bytes: &[u8]| {
        let Some(header) = probe(bytes) else { return };
        // A header inside a store that was already found is another of its headers, or its data.
        enclosing.retain(|store| at < store.range().end);
        if enclosing.iter().any(|store| store.owns(at)) {
            return;
        }
        let Header { geometry, offset, version, gap } = match header {
            Ok(header) => header,
            Err(version) => return scan.unsupported = scan.unsupported.or(Some((at, version))),
        };
        let base = at.checked_sub(offset.into()).filter(|&base| {
            base >= window.start
                && base + u64::from(geometry.capacity) <= ADDRESS_SPACE
                && (at - window.start).is_multiple_of(geometry.erase_size.into())
        });
        if let Some(base) = base {
            let store = Found { base: base as u32, geometry, version: Some(version), gap };
            enclosing.push(store);
            scan.stores.push(store);
        }
    };
    image.for_each_run(window.clone(), |start, run| {
        let first = (window.start.wrapping_sub(start) % STEP as u64) as usize;
        for (step, at) in (first..run.len()).step_by(STEP).enumerate() {
            visit(start + at as u64, &run[at..]);
            if step % 4096 == 4095 {
                bar.inc(4096 * STEP as u64);
            }
        }
    });
    bar.finish_and_clear();
    scan.stores.sort_by_key(|store| store.base);
    scan.stores.dedup();
    scan
}
