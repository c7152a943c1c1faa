//! Finds, mounts and describes a norkv store.

use std::cmp::Reverse;
use std::ops::Range;

use norkv::blocking::Kv;
use norkv::{IndexEntry, PROBE_LEN, Probe};
use serde_json::json;

use crate::image::{ADDRESS_SPACE, Image, ImageFlash, MAX_IMAGE};
use crate::output::count;
use crate::store::{Finding, Found, Header, Labels, Located, Report, Scan, StoreKind, scan};

pub type Store<'m> = Kv<ImageFlash, &'m mut [IndexEntry]>;

pub const FELL_BACK: &str = "a change cannot be read, so a key may show an older value or none";

/// Finds and describes norkv stores.
pub struct KvKind;

impl StoreKind for KvKind {
    fn labels(&self) -> Labels {
        Labels { name: "norkv", noun: "norkv store", letter: 'K', colour: "#d55e00" }
    }

    /// In a store that has grown, some sectors still record its old range. So of the ranges that
    /// overlap, this takes the largest that mounts.
    fn find(&self, image: &Image, window: Range<u64>) -> Scan {
        let mut scan = scan(image, window.clone(), probe);
        let mut ranges = Vec::new();
        for found in scan.stores.drain(..).flat_map(|found| recorded_ranges(image, found)) {
            if u64::from(found.base) >= window.start && !ranges.contains(&found) {
                ranges.push(found);
            }
        }
        if ranges.len() > 1 {
            ranges.sort_by_cached_key(|it| Reverse((mounts(image, it), it.geometry.capacity)));
        }
        for found in ranges {
            if !scan.stores.iter().any(|kept| kept.overlaps(&found.range())) {
                scan.stores.push(found);
            }
        }
        scan.stores.sort_by_key(|found| found.base);
        scan
    }

    fn examine(&self, located: &Located) -> anyhow::Result<Report> {
        with_store(located, |store| examine(store, located))
    }
}

fn probe(bytes: &[u8]) -> Option<Result<Header, u8>> {
    match norkv::probe(bytes)? {
        Probe::Sector { geometry, offset, version, .. } => {
            Some(Ok(Header { geometry, offset, version, gap: 0 }))
        }
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    }
}

/// The range that each sector of `store` records, as far as the image goes.
fn recorded_ranges(image: &Image, store: Found) -> impl Iterator<Item = Found> {
    let sectors = store.range().start..store.range().end.min(image.extent().end);
    sectors.step_by(store.geometry.erase_size as usize).filter_map(|at| {
        let Header { geometry, offset, version, gap } =
            probe(&image.copy(at..at + PROBE_LEN as u64))?.ok()?;
        let base = at.checked_sub(offset.into())?.try_into().ok()?;
        let found = Found { base, geometry, version: Some(version), gap };
        (found.range().end <= ADDRESS_SPACE).then_some(found)
    })
}

fn mounts(image: &Image, found: &Found) -> bool {
    let flash = ImageFlash::new(image.clone(), found.base, found.geometry);
    found.geometry.capacity <= MAX_IMAGE && Kv::mount(flash, .., []).is_ok()
}

/// An index for a store of `size` bytes. It has room for every key of any ordinary store.
pub fn new_index(size: u32) -> Vec<IndexEntry> {
    vec![IndexEntry::EMPTY; (size as usize / 4).min(1 << 16)]
}

/// Mounts the store, and runs `body` on it.
pub fn with_store<T>(
    located: &Located,
    body: impl FnOnce(&mut Store<'_>) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let mut index = new_index(located.found.geometry.capacity);
    let store = Kv::mount(located.flash.clone(), .., &mut index[..]);
    body(&mut store.map_err(|error| located.mount_error(error))?)
}

fn examine(store: &mut Store<'_>, located: &Located) -> anyhow::Result<Report> {
    let health = store.check().map_err(|error| located.mount_error(error))?;
    let stats = store.stats().map_err(|error| located.mount_error(error))?;
    let damage = (!health.is_healthy()).then(|| Finding {
        address: located.address(health.damage.unwrap_or(0)),
        what: FELL_BACK.into(),
    });
    let corrected = (health.corrected > 0)
        .then(|| format!("{} corrected", count(health.corrected, "flipped bit")));
    let torn =
        store.found_torn_write().then(|| "the last write is not whole, and is left out".into());
    Ok(Report {
        used: stats.used.into(),
        capacity: stats.capacity.into(),
        summary: format!("{} verified", count(health.keys, "key")),
        details: json!({
            "erase_size": stats.sector_size,
            "word_size": located.found.geometry.word_size,
            "sectors": stats.sectors,
            "sectors_in_use": stats.sectors_in_use,
            "keys": stats.keys,
            "used": stats.used,
            "capacity": stats.capacity,
            "free": stats.free,
            "max_value_len": stats.max_value_len,
            "sealed": stats.sealed,
            "fell_back": health.fell_back,
        }),
        damage: Vec::from_iter(damage),
        notes: corrected.into_iter().chain(torn).collect(),
        ..Report::default()
    })
}
