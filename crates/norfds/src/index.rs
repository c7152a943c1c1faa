//! Where each key's newest record is.

use crate::layout::StoredHeader;
use crate::{FileId, Key};

/// Room in the index for one pair of file id and key. It takes 8 bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct IndexEntry {
    /// The key and the file id, or 0 if the entry is unused.
    name: u32,
    /// The newest record's address, plus 1 if others may share its key.
    place: u32,
}

impl IndexEntry {
    /// An unused entry, to fill an array with.
    pub const EMPTY: Self = Self { name: 0, place: 0 };

    pub(crate) fn at(self) -> u32 {
        self.place & !1
    }

    pub(crate) fn is_shared(self) -> bool {
        self.place & 1 == 1
    }
}

pub struct Index<I> {
    pub entries: I,
    /// Whether a key that is not in the index is known to have no record.
    pub complete: bool,
}

impl<I: AsMut<[IndexEntry]>> Index<I> {
    pub fn clear(&mut self) {
        self.entries.as_mut().fill(IndexEntry::EMPTY);
        self.complete = true;
    }

    fn find(&mut self, name: u32) -> Option<&mut IndexEntry> {
        self.entries.as_mut().iter_mut().find(|entry| entry.name == name)
    }

    pub fn get(&mut self, file: FileId, key: Key) -> Option<IndexEntry> {
        self.find(name(file, key)).copied()
    }

    /// Records the newest record of a key, and whether older ones may be `shared` with that key.
    pub fn put(&mut self, newest: &StoredHeader, shared: bool) {
        let name = name(newest.header.file, newest.header.key);
        // Once a key has been left out, any key that is not in the index may have older records.
        let shared = shared || (!self.complete && self.find(name).is_none());
        let wanted = if self.find(name).is_some() { name } else { 0 };
        match self.find(wanted) {
            Some(entry) => *entry = IndexEntry { name, place: newest.at | u32::from(shared) },
            None => self.complete = false,
        }
    }

    pub fn remove(&mut self, file: FileId, key: Key) {
        if let Some(entry) = self.find(name(file, key)) {
            *entry = IndexEntry::EMPTY;
        }
    }

    /// Follows a record that a collection has copied to the address `to`.
    pub fn moved(&mut self, stored: &StoredHeader, to: u32) {
        let entry = self.find(name(stored.header.file, stored.header.key));
        if let Some(entry) = entry.filter(|entry| entry.at() == stored.at) {
            entry.place = to | entry.place & 1;
        }
    }

    /// Drops the entries that still point into a collected `page`, whose records were damaged.
    pub fn forget(&mut self, page: core::ops::Range<u32>) {
        for entry in self.entries.as_mut() {
            if entry.name != 0 && page.contains(&entry.at()) {
                *entry = IndexEntry::EMPTY;
                self.complete = false;
            }
        }
    }
}

/// Packs a file id and a key into one word, which is never 0 for a valid key.
fn name(file: FileId, key: Key) -> u32 {
    crate::layout::word(key.0, file.0)
}
