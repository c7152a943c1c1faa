//! Names for records, and ways to look for them.

use crate::layout::{BLANK, Header, StoredHeader};

/// The file that a record belongs to: any number but `0xFFFF`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct FileId(pub u16);

/// A record's key within its file: any number but 0. Records may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Key(pub u16);

/// The number that the store gives a record. An update gives a new one.
///
/// Ids are ordered from older to newer. They wrap from `0xFFFF_FFFE` to 1, so
/// those from `0xFF00_0000` up come before all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct RecordId(pub u32);

impl RecordId {
    /// The id after this one, or `None` if it would rank as older.
    pub(crate) fn next(self) -> Option<Self> {
        let next = Self(if self.0 >= BLANK - 1 { 1 } else { self.0 + 1 });
        (next > self).then_some(next)
    }
}

impl Ord for RecordId {
    fn cmp(&self, other: &Self) -> core::cmp::Ordering {
        self.0.wrapping_add(1 << 24).cmp(&other.0.wrapping_add(1 << 24))
    }
}

impl PartialOrd for RecordId {
    fn partial_cmp(&self, other: &Self) -> Option<core::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// Describes one record. It stays valid across collections, until the record is
/// deleted or updated. To find a record after a new `mount`, keep its [`id`](Self::id).
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Record {
    pub(crate) stored: StoredHeader,
    /// The address is valid while the store's epoch has this value.
    pub(crate) epoch: u32,
}

impl Record {
    /// The record's file.
    pub const fn file(&self) -> FileId {
        self.stored.header.file
    }

    /// The record's key.
    pub const fn key(&self) -> Key {
        self.stored.header.key
    }

    /// The record's id.
    pub const fn id(&self) -> RecordId {
        self.stored.header.id
    }

    /// The length of its data in bytes, a multiple of 4.
    pub fn data_len(&self) -> usize {
        self.stored.header.data_len() as usize
    }
}

/// Which records to find.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Filter {
    file: Option<FileId>,
    key: Option<Key>,
    id: Option<RecordId>,
}

impl Filter {
    /// Every record.
    pub const ALL: Self = Self { file: None, key: None, id: None };

    /// Only those in `file`.
    #[must_use]
    pub const fn with_file(self, file: FileId) -> Self {
        Self { file: Some(file), ..self }
    }

    /// Only those with `key`.
    #[must_use]
    pub const fn with_key(self, key: Key) -> Self {
        Self { key: Some(key), ..self }
    }

    pub(crate) const fn with_id(self, id: RecordId) -> Self {
        Self { id: Some(id), ..self }
    }

    #[inline(never)]
    pub(crate) const fn name(file: FileId, key: Key) -> Self {
        Self::ALL.with_file(file).with_key(key)
    }

    pub(crate) const fn exactly(header: &Header) -> Self {
        Self::name(header.file, header.key).with_id(header.id)
    }

    pub(crate) fn admits(&self, header: &Header) -> bool {
        self.file.is_none_or(|file| file == header.file)
            && self.key.is_none_or(|key| key == header.key)
            && self.id.is_none_or(|id| id == header.id)
    }
}

/// A search in progress. It gives records in their order on flash.
#[derive(Clone, Debug)]
pub struct Cursor {
    pub(crate) filter: Filter,
    pub(crate) walk: Walk,
    pub(crate) epoch: Option<u32>,
}

impl Cursor {
    /// A search for the records that `filter` admits.
    pub const fn new(filter: Filter) -> Self {
        Self { filter, walk: Walk::over(0, 0), epoch: None }
    }
}

/// A position among one page's records.
#[derive(Clone, Copy, Debug)]
pub struct Walk {
    pub at: u32,
    pub end: u32,
    /// The address of a first word that a cut tore, so that its length passes the page's end.
    pub torn: Option<u32>,
    /// The address of a whole header with such a length, which hides the rest of the page.
    pub broken: Option<u32>,
}

impl Walk {
    pub const fn over(at: u32, end: u32) -> Self {
        Self { at, end, torn: None, broken: None }
    }
}
