//! Recognises, from the bytes on flash, the coincidences that `docs/norfds-format.md` lists as
//! beyond the format. A long run meets each of them.

use std::cell::RefCell;

use nor_hal::for_stores::is_erased;
use nor_sim::{Device, SimFlash, Violation};
use norfds::{CrcMode, RecordId};

use super::Volume;
use super::stock::{SWAP_TAG, half, has_right_crc, is_dirty, record_at, records, word};

const MAGIC: u32 = 0xDEAD_C0DE;
const ERASE_CODE: u16 = 0xC35A;
const REPLACE_CODE: u16 = 0x5AC3;
const NOTE_CODES: [u16; 3] = [0xA5C3, REPLACE_CODE, ERASE_CODE];

/// Where a bit has flipped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flip {
    InTag,
    /// In an armed erase note, or in a length before it, while the page that it names has kept
    /// its tag. Nothing else shows that this page is half erased.
    OverEraseNote,
    /// In the record id of an armed replace note, or in a length before that note. Nothing else
    /// shows that the record with this id has been replaced.
    OverReplaceNote(RecordId),
    Elsewhere,
}

impl Flip {
    /// The kind of a flip at `at` in `image`, which is from before the flip.
    fn at(at: usize, image: &[u8], page_size: usize) -> Self {
        let (page, offset) = (&image[at - at % page_size..][..page_size], at % page_size);
        let (mut start, mut is_in_length) = (8, false);
        for record in records(page) {
            is_in_length |= (start + 2..start + 4).contains(&offset);
            let is_hit = is_in_length || (start..start + 12).contains(&offset);
            let named = (word(record, 8) ^ MAGIC) as usize;
            let has_tag = image.get(named..).and_then(norfds::probe).is_some();
            if is_hit && is_erase_note(record) && has_tag {
                return Self::OverEraseNote;
            }
            let is_lost =
                is_in_length && offset < start || (start + 8..start + 12).contains(&offset);
            if is_lost && word(record, 0) == 0 && half(record, 6) == REPLACE_CODE {
                return Self::OverReplaceNote(RecordId(word(record, 8)));
            }
            start += record.len();
        }
        if offset < 8 && !has_copy_with_torn_id(image, page_size) {
            Self::InTag
        } else {
            Self::Elsewhere
        }
    }
}

/// Finds a flipped bit by comparing the flash at a boot with what the last call left there.
#[derive(Default)]
pub struct Watcher(RefCell<Vec<u8>>);

impl std::fmt::Debug for Watcher {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Watcher")
    }
}

impl Watcher {
    /// What the last call left on flash.
    pub fn image(&self) -> Vec<u8> {
        self.0.borrow().clone()
    }

    pub fn remember(&self, volume: &Volume, flash: &SimFlash) {
        self.0.replace(volume.image(flash));
    }

    /// Where a bit has flipped, if just one has changed.
    ///
    /// A flip can undo a write that cleared only that bit. No store can then know of the write,
    /// so the simulator forgets it too.
    pub fn at_boot(&self, volume: &Volume, flash: &SimFlash) -> Option<Flip> {
        let before = self.0.replace(volume.image(flash));
        let now = self.0.borrow();
        let mut changed = (0..before.len()).filter(|&at| before[at] != now[at]);
        let at = changed.next().filter(|&at| (before[at] ^ now[at]).is_power_of_two())?;
        if changed.next().is_some() {
            return None;
        }
        let (word, page_size) = (at / 4 * 4, volume.config.page_size() as usize);
        let page = &now[at - at % page_size..][..page_size];
        if now[at] > before[at] && has_undone_a_write(page, at % page_size) {
            flash.load(volume.range.start + word as u32, &now[word..word + 4]);
        }
        Some(Flip::at(at, &before, page_size))
    }
}

/// Whether the bit that rose in the byte at `offset` of `page` has given its word the very value
/// that it had before its last write. That write then cleared no other bit.
///
/// The second word of a tag never counts. A promotion always clears one bit there, so the store
/// has to allow for its being undone.
fn has_undone_a_write(page: &[u8], offset: usize) -> bool {
    let at = offset / 4 * 4;
    match at {
        0 => [u32::MAX, MAGIC].contains(&word(page, 0)),
        4 => false,
        _ if word(page, at) == u32::MAX => true,
        // The high byte of a note's code, which disarming clears.
        _ if offset % 4 == 3 => {
            at >= 12 && word(page, at - 4) == 0 && NOTE_CODES.contains(&half(page, at + 2))
        }
        // A key, which a delete clears. Without a CRC nothing shows what the key was, so it is
        // enough that it is one that the scenarios write.
        _ => {
            let mut start = 8;
            records(page).any(|record| {
                let is_in_key = (start..start + 2).contains(&offset);
                start += record.len();
                let is_whole = half(record, 6) == 0 || has_right_crc(record);
                is_in_key && is_whole && super::KEYS.contains(&half(record, 0))
            })
        }
    }
}

/// The reason that [`has_chance_crc`] gives for a failed mount.
pub const CHANCE_CRC: &str = "CrcMismatch, over bytes whose CRC is right by chance";

/// Whether a volume without CRCs holds bytes that pass for a record with one. Data behind a
/// flipped length does so once in 65,536 times.
pub fn has_chance_crc(volume: &Volume, flash: &SimFlash) -> bool {
    let passes = |record: &[u8]| !is_dirty(record) && half(record, 6) != 0 && has_right_crc(record);
    let image = volume.image(flash);
    volume.config.crc() == CrcMode::Off
        && image.chunks(volume.config.page_size() as usize).any(|page| {
            (8..page.len()).step_by(4).filter_map(|at| record_at(&page[at..])).any(passes)
        })
}

/// In a mixed volume, one torn file id in 65,536 makes the still blank CRC field right, and the
/// record then counts under that file id. This turns such a tear into an ordinary one.
pub fn spoil_chance_commit(volume: &Volume, flash: &SimFlash) {
    if volume.config.crc() != CrcMode::Mixed {
        return;
    }
    let (image, page_size) = (volume.image(flash), volume.config.page_size());
    for (page, start) in image.chunks(page_size as usize).zip((0..).step_by(page_size as usize)) {
        let end = records(page).map(<[u8]>::len).sum::<usize>() + 8;
        if let Some(last) = records(page).last()
            && !super::FILES.contains(&half(last, 4))
            && !is_dirty(last)
            && half(last, 6).count_zeros() <= 1
            && has_right_crc(last)
        {
            let file_at = start + (end - last.len() + 4) as u32;
            let zeros = !half(last, 4);
            let [low, high] = (zeros & zeros.wrapping_neg()).to_le_bytes();
            flash.flip(volume.range.start + file_at, low);
            flash.flip(volume.range.start + file_at + 1, high);
        }
    }
}

/// With no room for a note, only a page's spoilt tag shows that its erase has begun. An erase
/// that fails can raise just the bits that spoilt it. This makes such an erase go on to the end
/// of the tag. It is for a call that failed without programming, and `before` is what that found.
pub fn spoil_restored_tag(volume: &Volume, flash: &SimFlash, before: &[u8]) {
    let (image, page_size) = (volume.image(flash), volume.config.page_size() as usize);
    if image.chunks(page_size).flat_map(records).any(is_erase_note) {
        return;
    }
    for at in (0..before.len()).step_by(page_size) {
        let distance = |image: &[u8]| -> u32 {
            image[at..].iter().zip(SWAP_TAG).map(|(a, b)| (a ^ b).count_ones()).sum()
        };
        if distance(&image) <= 2 && distance(&image) < distance(before) {
            flash.load(volume.range.start + at as u32, &[0xFF; 8]);
        }
    }
}

/// Whether `violation` is the clearing of word 1 in a half-erased swap page that has a torn word 0,
/// in a volume with no erase note. `image` is from before the other swap page, `flipped`, lost its
/// swap tag to a flip. With two swap pages that word could not be cleared before the erase.
pub fn is_late_tag_clear(
    volume: &Volume,
    image: &[u8],
    flipped: usize,
    violation: &Violation,
) -> bool {
    let &Violation::NotErased { address } = violation else { return false };
    let (at, page_size) =
        ((address - volume.range.start) as usize, volume.config.page_size() as usize);
    at % page_size == 4
        && image[at..].starts_with(&SWAP_TAG[4..])
        && (1..=2).contains(&(word(image, at - 4) ^ MAGIC).count_ones())
        && image[flipped * page_size..].starts_with(SWAP_TAG)
        && !image.chunks(page_size).flat_map(records).any(is_erase_note)
}

/// Whether `violation` is a third write to the tag of the empty page `flipped`, in a grown volume
/// whose swap page was an added one that has lost its tag. `image` is from before the flip, which
/// has made those bytes the same as a volume's that has yet to grow.
pub fn passes_for_ungrown(
    volume: &Volume,
    image: &[u8],
    flipped: usize,
    violation: &Violation,
) -> bool {
    let &Violation::Rewritten { address } = violation else { return false };
    let page_size = volume.config.page_size() as usize;
    volume.old_range.is_some()
        && (address - volume.range.start) as usize == flipped * page_size + 4
        && is_erased(&image[flipped * page_size..][8..page_size])
        && !image.chunks(page_size).any(|page| page.starts_with(SWAP_TAG))
}

/// An erase note that names the first page of `old` seems to name a single page that is added
/// below it. This makes the erase of that first page reach its tag, which shows what the note means.
pub fn spoil_page_behind_shifted_note(old: &Volume, flash: &SimFlash) {
    let (image, page_size) = (old.image(flash), old.config.page_size() as usize);
    let names_first = |record: &[u8]| is_erase_note(record) && word(record, 8) == MAGIC;
    // A swap tag is cleared before its page is erased, so it is left only if writes have failed.
    let has_failed = flash.trouble().ignored_writes + flash.trouble().rejected_writes > 0;
    if norfds::probe(&image).is_some_and(|tag| tag == norfds::Probe::Data || has_failed)
        && image.chunks(page_size).skip(1).flat_map(records).any(names_first)
    {
        flash.load(old.range.start, &[0xFF; 8]);
    }
}

/// Whether only the swap tag of page `flipped` shows which page a full volume's collection was
/// erasing: there is no erase note, and the clearing of that page's tag took a single bit.
pub fn hangs_on_swap_tag(volume: &Volume, image: &[u8], flipped: usize) -> bool {
    let pages = || image.chunks(volume.config.page_size() as usize);
    volume.config.crc() != CrcMode::On
        && pages().nth(flipped).is_some_and(|page| page.starts_with(SWAP_TAG))
        && pages().any(|page| (MAGIC & !word(page, 0)).is_power_of_two())
        && !pages().flat_map(records).any(is_erase_note)
}

fn is_erase_note(record: &[u8]) -> bool {
    word(record, 0) == 0 && half(record, 6) == ERASE_CODE
}

/// Whether stock firmware was cut in the id of the first record that it copied, with no CRC to
/// show it. Only the swap tag then tells that copy from a record with blank data.
pub fn has_copy_with_torn_id(image: &[u8], page_size: usize) -> bool {
    let pages = || image.chunks(page_size);
    let is_torn_copy = |copy: &[u8]| {
        let is_original = |record: &[u8]| {
            let (ours, theirs) = (word(copy, 8), word(record, 8));
            record[..8] == copy[..8] && ours != theirs && ours & theirs == theirs
        };
        half(copy, 6) == 0 && !is_dirty(copy) && pages().flat_map(records).any(is_original)
    };
    pages()
        .filter(|page| page.starts_with(SWAP_TAG) && is_erased(&page[20..]))
        .filter_map(|page| records(page).next())
        .any(is_torn_copy)
}
