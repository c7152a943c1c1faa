//! What stock firmware reads from a volume, and the start of a collection in its order.

use nor_hal::for_stores::blocking::Region;
use nor_hal::for_stores::{Crc16, is_erased};
use nor_sim::{SimFlash, Stop};
use norfds::{Health, RecordId};

use super::Volume;
use super::model::Item;

const DATA_TAG: &[u8] = b"\xDE\xC0\xAD\xDE\xFE\x01\x1E\xF1";
pub const SWAP_TAG: &[u8] = b"\xDE\xC0\xAD\xDE\xFF\x01\x1E\xF1";

/// The 16-bit field at `at`.
pub fn half(record: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([record[at], record[at + 1]])
}

/// The 32-bit field at `at`.
pub fn word(record: &[u8], at: usize) -> u32 {
    u32::from(half(record, at + 2)) << 16 | u32::from(half(record, at))
}

/// The record at the start of `bytes`, if its length stays inside them.
pub fn record_at(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(..12 + 4 * usize::from(half(bytes.get(..4)?, 2)))
}

/// Every record of `page`, up to a length that passes its end.
pub fn records(page: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = &page[8..];
    std::iter::from_fn(move || record_at(rest).inspect(|record| rest = &rest[record.len()..]))
}

pub fn is_dirty(record: &[u8]) -> bool {
    half(record, 0) == 0 || half(record, 4) == u16::MAX || word(record, 8) == u32::MAX
}

pub fn has_right_crc(record: &[u8]) -> bool {
    Crc16::of(&record[..6]).update(&record[8..]).value() == half(record, 6)
}

/// The records that are not dirty, oldest first. `None` unless there is one blank swap page and
/// all others are data pages.
///
/// A tear that looks like a flipped bit is reported as damage and stays on flash. So if `health`
/// has damage, this leaves out the records that stock firmware would fail to open.
pub fn read(volume: &Volume, flash: &SimFlash, health: &Health) -> Option<Vec<Item>> {
    let image = volume.image(flash);
    let (data, others): (Vec<_>, Vec<_>) = image
        .chunks(volume.config.page_size() as usize)
        .partition(|page| page.starts_with(DATA_TAG));
    let [swap] = others[..] else { return None };
    let mut live: Vec<_> = data.into_iter().flat_map(records).filter(|it| !is_dirty(it)).collect();
    live.retain(|it| health.is_healthy() || half(it, 6) == 0 || has_right_crc(it));
    live.sort_by_key(|it| RecordId(word(it, 8)));
    let item = |it: &[u8]| Item::new((half(it, 4), half(it, 0)), it[12..].to_vec());
    swap.strip_prefix(SWAP_TAG).is_some_and(is_erased).then(|| live.into_iter().map(item).collect())
}

/// Copies the records of the `nth` data page that are not dirty, word by word from the front.
/// Stock firmware collects only a page that has a dirty record.
pub fn copy(volume: &Volume, flash: &SimFlash, nth: usize) -> Result<(), Stop> {
    let (image, page_size) = (volume.image(flash), volume.config.page_size() as usize);
    let swap = image.chunks(page_size).position(|page| page.starts_with(SWAP_TAG));
    let source = image.chunks(page_size).filter(|page| page.starts_with(DATA_TAG)).nth(nth);
    let (Some(swap), Some(source)) = (swap, source) else {
        return Err(Stop::Broken("a volume that needs no repair lacks a page".into()));
    };
    if !records(source).any(is_dirty) {
        return Ok(());
    }
    let mut region = Region::new(flash.clone(), volume.range.clone()).map_err(Stop::failed)?;
    let words = records(source).filter(|it| !is_dirty(it)).flat_map(|it| it.chunks(4));
    for (to, word) in ((swap * page_size) as u32 + 8..).step_by(4).zip(words) {
        region.write(to, word).map_err(|error| super::stop(error.into()))?;
    }
    Ok(())
}
