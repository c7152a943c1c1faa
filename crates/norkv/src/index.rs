//! The optional index, which says where each key's newest entry is.

use core::cell::Cell;
use core::ops::Range;

use crate::key::Tag;

/// Room for one key in the index. Start with `[IndexEntry::EMPTY; N]`.
///
/// The index may be an array, a `&mut` slice or a `Vec` of any length. Pass `[]` for none. Keys
/// that do not fit are found by reading the flash.
#[derive(Clone, Copy, Debug)]
pub struct IndexEntry {
    tag: Tag,
    address: u32,
}

impl IndexEntry {
    /// An unused entry.
    pub const EMPTY: Self = Self { tag: Tag(0), address: 0 };
}

impl Default for IndexEntry {
    fn default() -> Self {
        Self::EMPTY
    }
}

/// For each tag, the address of the newest entry among the keys with that tag.
pub(crate) struct Index<I> {
    entries: I,
    /// How many entries are in use. They come first.
    len: usize,
    /// Whether every key has found room, so that a key that is not here is not on flash either.
    pub is_complete: bool,
}

impl<I: AsMut<[IndexEntry]>> Index<I> {
    pub const fn new(entries: I) -> Self {
        Self { entries, len: 0, is_complete: false }
    }

    pub fn release(self) -> I {
        self.entries
    }

    pub fn clear(&mut self) {
        (self.len, self.is_complete) = (0, true);
    }

    fn entry_of(&mut self, tag: Tag) -> Option<&mut IndexEntry> {
        self.entries.as_mut().iter_mut().take(self.len).find(|entry| entry.tag == tag)
    }

    pub fn find(&mut self, tag: Tag) -> Option<u32> {
        self.entry_of(tag).map(|entry| entry.address)
    }

    pub fn insert(&mut self, tag: Tag, address: u32) {
        if let Some(entry) = self.entry_of(tag) {
            entry.address = address;
        } else if let Some(entry) = self.entries.as_mut().get_mut(self.len) {
            *entry = IndexEntry { tag, address };
            self.len += 1;
        } else {
            self.is_complete = false;
        }
    }

    /// Frees the entries that point into `addresses`. Only removals are left in a sector that is
    /// about to be erased, because compaction has moved the values.
    #[inline(never)]
    pub fn forget(&mut self, addresses: Range<u32>) {
        let entries = Cell::from_mut(self.entries.as_mut()).as_slice_of_cells();
        let in_use = entries.iter().take(self.len).map(Cell::get);
        let kept = in_use.filter(|entry| !addresses.contains(&entry.address));
        self.len = kept.zip(entries).map(|(entry, place)| place.set(entry)).count();
    }
}
