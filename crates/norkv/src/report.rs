//! What `entries`, `stats` and `check` return.

use nor_hal::for_stores::bytes;

use crate::key::KeyRef;
use crate::{MAX_NAME_LEN, RawKey};

/// One key that has a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    number: u32,
    name: [u8; MAX_NAME_LEN],
    /// 0 if the key is a number.
    name_len: u8,
    pub(crate) value_len: usize,
}

impl Entry {
    /// `None` if no caller can have written this key.
    pub(crate) fn new(key: KeyRef<'_>) -> Option<Self> {
        let mut entry = Self { number: 0, name: [0; MAX_NAME_LEN], name_len: 0, value_len: 0 };
        match key {
            KeyRef::Number(number) => entry.number = number,
            KeyRef::Name(name) => {
                core::str::from_utf8(name).ok()?;
                entry.name_len = bytes::copy(&mut entry.name, name) as u8;
            }
        }
        Some(entry)
    }

    /// The key.
    pub fn key(&self) -> RawKey<'_> {
        match bytes::front(&self.name, self.name_len.into()) {
            [] => RawKey::Number(self.number),
            name => RawKey::Name(core::str::from_utf8(name).unwrap_or_default()),
        }
    }

    /// The length of its value.
    pub const fn value_len(&self) -> usize {
        self.value_len
    }
}

impl core::fmt::Debug for Entry {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        let mut entry = f.debug_struct("Entry");
        entry.field("key", &self.key()).field("value_len", &self.value_len).finish()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Entry {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Entry {{ key: {}, value_len: {} }}", self.key(), self.value_len);
    }
}

/// How full a store is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The keys that have a value.
    pub keys: u32,
    /// The bytes of flash that their entries take.
    pub used: u32,
    /// The most that `used` can be. An entry lies within one sector, so a little is always left.
    pub capacity: u32,
    /// A length of value that `set` is sure to accept with any key. `None` if even an empty
    /// value may be refused.
    pub free: Option<usize>,
    /// The longest value.
    pub max_value_len: usize,
    /// The sectors in the range.
    pub sectors: u32,
    /// The size of each.
    pub sector_size: u32,
    /// The sectors that hold the log. The store can go round a worn sector while at least two
    /// others are left.
    pub sectors_in_use: u32,
    /// Whether an image of the store can go through a programmer that writes blank words too.
    /// That holds from `seal` until the next write.
    pub sealed: bool,
}

/// The result of reading the whole log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Health {
    /// The keys whose value can be read.
    pub keys: u32,
    /// The frames that have one wrong bit, and are read correctly all the same. A power cut can
    /// leave one too. `wipe` rewrites them.
    pub corrected: u32,
    /// The offset in the range of the first damage that cannot be corrected.
    pub damage: Option<u32>,
    /// As `Kv::fell_back`. It stays set after compaction has removed the damage itself.
    pub fell_back: bool,
}

impl Health {
    /// Whether nothing has been lost.
    pub const fn is_healthy(&self) -> bool {
        self.damage.is_none() && !self.fell_back
    }
}
