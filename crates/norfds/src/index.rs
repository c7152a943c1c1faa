//! Where each key's newest record is.

use crate::layout::Entry;
use crate::{FileId, Key};

/// Room in the index for one (file id, key): 8 bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    name: u32,
    /// The newest record's address, plus 1 if others may share its key. 0 if unused.
    place: u32,
}

impl Slot {
    /// An unused slot, to fill an array with.
    pub const EMPTY: Self = Self { name: 0, place: 0 };

    pub(crate) fn at(self) -> u32 {
        self.place & !1
    }

    pub(crate) fn is_shared(self) -> bool {
        self.place & 1 == 1
    }
}

pub struct Index<I> {
    pub slots: I,
    /// Whether a key that has no slot has no record.
    pub complete: bool,
}

impl<I: AsMut<[Slot]>> Index<I> {
    pub fn clear(&mut self) {
        self.slots.as_mut().fill(Slot::EMPTY);
        self.complete = true;
    }

    fn slot(&mut self, name: u32) -> Option<&mut Slot> {
        self.slots.as_mut().iter_mut().find(|slot| slot.name == name)
    }

    pub fn get(&mut self, file: FileId, key: Key) -> Option<Slot> {
        self.slot(name(file, key)).copied()
    }

    pub fn put(&mut self, newest: &Entry, shared: bool) {
        let name = name(newest.header.file, newest.header.key);
        // Once a key has been left out, a key with no slot may have records that nobody saw.
        let shared = shared || (!self.complete && self.slot(name).is_none());
        let wanted = if self.slot(name).is_some() { name } else { 0 };
        match self.slot(wanted) {
            Some(slot) => *slot = Slot { name, place: newest.at | u32::from(shared) },
            None => self.complete = false,
        }
    }

    pub fn remove(&mut self, file: FileId, key: Key) {
        if let Some(slot) = self.slot(name(file, key)) {
            *slot = Slot::EMPTY;
        }
    }

    pub fn moved(&mut self, entry: &Entry, to: u32) {
        let slot = self.slot(name(entry.header.file, entry.header.key));
        if let Some(slot) = slot.filter(|slot| slot.at() == entry.at) {
            slot.place = to | slot.place & 1;
        }
    }

    /// Drops the slots that point into `page`: their records were not fit to copy.
    pub fn forget(&mut self, page: core::ops::Range<u32>) {
        for slot in self.slots.as_mut() {
            if slot.name != 0 && page.contains(&slot.at()) {
                *slot = Slot::EMPTY;
                self.complete = false;
            }
        }
    }
}

/// Never 0 for a valid key.
fn name(file: FileId, key: Key) -> u32 {
    crate::layout::word(key.0, file.0)
}
