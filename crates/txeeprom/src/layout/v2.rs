//! The bytes of version 2: its addresses, check entries and records.
//!
//! ```text
//! | header | main array | check array | record | ... | data, check | ... | header |
//!
//! record: | sequence, doubt:4 | entry:3 | ... | FF ... | CRC-32C:4 |
//! entry:  | page, has check page:2 | buffer |
//! ```

use nor_hal::for_stores::{Crc32c, ERASED, bytes};

use super::Shape;
use super::correction::{Verdict, correct_crc32, correctable};
use crate::{ConfigError, Correction};

pub(crate) const MAX_RECORD_LEN: usize = 64;
const MAX_ENTRIES: usize = (MAX_RECORD_LEN - 8) / 3;

/// How many worn pages a store can replace, at least, and still take its largest transaction.
pub(crate) const SPARES: u8 = 2;
/// The largest transaction that leaves the spares their entries in a record of 32 bytes.
pub(crate) const SHORT_RECORD_PAGES: u8 = 8 - SPARES;
/// Settling a store keeps up to five recent records, and needs a place beyond the spares.
const MIN_RECORDS: u8 = 6 + SPARES;

impl Shape {
    /// Divides what the records and buffers leave between the main array and the check array.
    pub(super) fn with_v2_arrays(self) -> Result<Self, ConfigError> {
        let limit = self.transaction_pages;
        if limit == 0 || limit > MAX_ENTRIES as u8 - SPARES || self.buffers < 2 * limit + SPARES {
            return Err(ConfigError::TransactionPages);
        }
        let taken = 2 * self.header_size()
            + 2 * u32::from(self.buffers) * self.page_size
            + u32::from(self.records()) * self.record_size();
        let (left, entries) = (self.pages_in(self.size.saturating_sub(taken)), self.page_size / 4);
        match left - bytes::quotient(left + entries, entries + 1) {
            0 => Err(ConfigError::PageCount),
            pages => Ok(Self { pages, ..self }),
        }
    }

    /// The places in the ring of records.
    pub fn records(&self) -> u8 {
        self.buffers.max(MIN_RECORDS)
    }

    pub fn record_len(&self) -> usize {
        let is_short = self.page_size <= 32 && self.transaction_pages <= SHORT_RECORD_PAGES;
        if is_short { 32 } else { MAX_RECORD_LEN }
    }

    fn record_size(&self) -> u32 {
        self.page_size.max(self.record_len() as u32)
    }

    /// The address of a place in the ring of records.
    pub fn record_at(&self, place: u8) -> u32 {
        self.buffer_at(0) - u32::from(self.records() - place) * self.record_size()
    }

    /// The address of a buffer's data page. Its check page follows.
    pub fn buffer_at(&self, buffer: u8) -> u32 {
        self.last_header() - 2 * u32::from(self.buffers - buffer) * self.page_size
    }

    /// How many entries fit a record.
    pub fn max_entries(&self) -> usize {
        (self.record_len() - 8) / 3
    }

    /// How many entries a commit leaves, unless pages fail to go home. The next transaction needs
    /// free buffers, and room for its own entries in RAM.
    pub fn usual_entries(&self) -> usize {
        let room = (self.buffers - SPARES).min(MAX_ENTRIES as u8);
        self.max_entries().min((room - self.transaction_pages).into())
    }

    fn share_check_page(&self, page: u32, other: u32) -> bool {
        self.pages_in(4 * page) == self.pages_in(4 * other)
    }
}

/// The index after `index`, in a ring of `len`.
pub(crate) fn following(index: u8, len: u8) -> u8 {
    if index + 1 < len { index + 1 } else { 0 }
}

fn u32_at(bytes: &[u8], at: usize) -> u32 {
    bytes::after(bytes, at).first_chunk().map_or(0, |word| u32::from_le_bytes(*word))
}

/// The CRC of `bytes` and of their `place`: a page's number or a record's address. Bytes that
/// are found in another place fail it.
pub(crate) fn crc(place: u32, bytes: &[u8]) -> u32 {
    Crc32c::of(&place.to_le_bytes()).update(bytes).value()
}

/// Sets the entry at offset `at` of a check page to match `data`.
pub(crate) fn set_entry(check: &mut [u8], at: usize, page: u32, data: &[u8]) {
    bytes::copy(bytes::after_mut(check, at), &crc(page, data).to_le_bytes());
}

/// The entry at offset `at` of a check page, XOR the CRC of `data`.
pub(crate) fn syndrome(check: &[u8], at: usize, page: u32, data: &[u8]) -> u32 {
    u32_at(check, at) ^ crc(page, data)
}

/// Judges `data` by its `syndrome`, and corrects one flipped bit if `correction` allows that.
pub(crate) fn verify(data: &mut [u8], syndrome: u32, correction: Correction) -> Verdict {
    correct_crc32(correctable(data, correction), syndrome)
}

/// A data page that lies in a buffer.
#[derive(Clone, Copy, Default)]
pub(crate) struct Entry([u8; 3]);

impl Entry {
    const HAS_CHECK_PAGE: u8 = 0x80;

    /// The entry of a page that has just been staged, with its check page.
    pub fn new(page: u32, buffer: u8) -> Self {
        Self([page as u8, (page >> 8) as u8 | Self::HAS_CHECK_PAGE, buffer])
    }

    pub fn page(self) -> u32 {
        u16::from_le_bytes([self.0[0], self.0[1] & !Self::HAS_CHECK_PAGE]).into()
    }

    /// Whether the buffer's copy of the check page is the current one.
    pub fn has_check_page(self) -> bool {
        self.0[1] & Self::HAS_CHECK_PAGE != 0
    }

    pub fn buffer(self) -> u8 {
        self.0[2]
    }
}

/// Whether the writes of the open transaction count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum View {
    Committed,
    Staged,
}

/// The pages that lie in buffers, the oldest first. The open transaction's entries follow the
/// committed ones in the same array, which saves RAM.
#[derive(Clone, Copy, Default)]
pub(crate) struct Directory {
    entries: [Entry; MAX_ENTRIES],
    len: u8,
    first_staged: u8,
    staged_len: u8,
}

impl Directory {
    pub fn entries(&self) -> &[Entry] {
        bytes::front(&self.entries, self.len.into())
    }

    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn staged(&self) -> &[Entry] {
        bytes::front(bytes::after(&self.entries, self.first_staged.into()), self.staged_len.into())
    }

    pub fn uses(&self, buffer: u8) -> bool {
        self.entries().iter().chain(self.staged()).any(|entry| entry.buffer() == buffer)
    }

    pub fn clear(&mut self) {
        (self.len, self.staged_len) = (0, 0);
    }

    /// Starts a transaction, and forgets the entries of any earlier one.
    pub fn begin(&mut self) {
        (self.first_staged, self.staged_len) = (self.len, 0);
    }

    /// Adds `entry` to the transaction, if there is room.
    pub fn stage(&mut self, entry: Entry) -> Option<()> {
        *self.entries.get_mut(usize::from(self.first_staged + self.staged_len))? = entry;
        self.staged_len += 1;
        Some(())
    }

    /// Forgets the committed copies that the transaction replaces.
    pub fn supersede_by_staged(&mut self, shape: &Shape) {
        for index in 0..self.staged().len() {
            if let Some(entry) = self.staged().get(index) {
                self.supersede(entry.page(), shape);
            }
        }
    }

    /// Makes the transaction's entries committed ones, if a record can hold them all.
    pub fn commit(&mut self, shape: &Shape) -> Option<()> {
        // Each entry moves down or stays, so none overwrites one that is still to move.
        for index in 0..self.staged().len() {
            let entry = *self.staged().get(index)?;
            self.supersede(entry.page(), shape);
            self.push(entry);
        }
        (self.len() <= shape.max_entries()).then_some(())
    }

    /// Adds `entry` at the end. The caller has checked that there is room.
    pub fn push(&mut self, entry: Entry) {
        if let Some(free) = self.entries.get_mut(usize::from(self.len)) {
            (*free, self.len) = (entry, self.len + 1);
        }
    }

    pub fn remove(&mut self, buffer: u8) {
        self.filter_map(&|entry| (entry.buffer() != buffer).then_some(entry));
    }

    /// Forgets the copies that a newer buffer for `page` replaces: its data and its check page.
    fn supersede(&mut self, page: u32, shape: &Shape) {
        self.filter_map(&|mut entry| {
            if shape.share_check_page(entry.page(), page) {
                entry.0[1] &= !Entry::HAS_CHECK_PAGE;
            }
            (entry.page() != page).then_some(entry)
        });
    }

    fn filter_map(&mut self, change: &dyn Fn(Entry) -> Option<Entry>) {
        for index in 0..core::mem::take(&mut self.len) {
            if let Some(entry) = self.entries.get(usize::from(index)).copied().and_then(change) {
                self.push(entry);
            }
        }
    }

    /// Redirects the addresses of `page` and of its check page to their newest copies, if any.
    pub fn redirect(&self, page: u32, view: View, shape: &Shape, [data, check]: &mut [u32; 2]) {
        let staged = if view == View::Staged { self.staged() } else { &[] };
        for entry in self.entries().iter().chain(staged) {
            let address = shape.buffer_at(entry.buffer());
            if entry.page() == page {
                *data = address;
            }
            if entry.has_check_page() && shape.share_check_page(entry.page(), page) {
                *check = address + shape.page_size;
            }
        }
    }
}

/// A record's sequence number. It has 31 bits, and wraps.
///
/// The steps are chosen so that a settled record outranks every torn one that may be hidden.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Sequence(u32);

impl Sequence {
    const MASK: u32 = u32::MAX >> 1;

    fn step(self, step: u32) -> Self {
        Self((self.0 & !1).wrapping_add(step) & Self::MASK)
    }

    pub fn first_copy(self) -> Self {
        self.step(1)
    }

    pub fn commit(self) -> Self {
        self.step(2)
    }

    pub fn second_copy(self) -> Self {
        self.step(4)
    }

    pub fn scrambled(self) -> u32 {
        crc(self.0, &[])
    }

    fn since(self, other: Self) -> u32 {
        self.0.wrapping_sub(other.0) & Self::MASK
    }

    pub fn is_after(self, other: Self) -> bool {
        other.since(self) > Self::MASK / 2
    }

    pub fn is_first_copy(self) -> bool {
        self == self.first_copy()
    }

    /// Whether `other` may be the highest firm record, if this one is the newest.
    pub fn may_rest_on(self, other: Self) -> bool {
        self.first_copy().since(other) <= 4
    }
}

/// The whole state of a store.
#[derive(Clone, Copy, Default)]
pub(crate) struct Record {
    pub sequence: Sequence,
    /// Whether a header may be weak, because a `format` or an `upgrade` has not finished.
    pub doubts_headers: bool,
    pub directory: Directory,
}

/// The entries in the `bytes` of a record.
fn entries_in(bytes: &[u8]) -> impl Iterator<Item = Entry> {
    let body = bytes::after(bytes::front(bytes, bytes.len().wrapping_sub(4)), 4);
    body.as_chunks().0.iter().map(|entry| Entry(*entry)).take_while(|it| it.buffer() != ERASED)
}

impl Record {
    /// Fills `bytes`, which have the length of a record.
    pub fn encode(&self, address: u32, bytes: &mut [u8]) {
        let (body, stored) = bytes::split_mut(bytes, bytes.len().wrapping_sub(4));
        body.fill(ERASED);
        bytes::copy(body, &(self.sequence.0 | u32::from(self.doubts_headers) << 31).to_le_bytes());
        let places = bytes::after_mut(body, 4).as_chunks_mut().0.iter_mut();
        places.zip(self.directory.entries()).for_each(|(place, entry)| *place = entry.0);
        bytes::copy(stored, &crc(address, body).to_le_bytes());
    }

    /// Corrects one flipped bit in the `bytes` of a record. If they are readable, it returns their
    /// sequence number and whether they were exact.
    pub fn verify(bytes: &mut [u8], address: u32, shape: &Shape) -> Option<(Sequence, Verdict)> {
        let (body, stored) = bytes::split_mut(bytes, bytes.len().wrapping_sub(4));
        let verdict = correct_crc32(body, crc(address, body) ^ u32_at(stored, 0));
        let exists = |entry: Entry| entry.page() < shape.pages && entry.buffer() < shape.buffers;
        (verdict != Verdict::Uncorrectable && entries_in(bytes).all(exists))
            .then_some((Sequence(u32_at(bytes, 0) & Sequence::MASK), verdict))
    }

    /// Takes the content of `bytes`, which have been [verified](Self::verify).
    pub fn decode(&mut self, bytes: &[u8]) {
        let word = u32_at(bytes, 0);
        self.sequence = Sequence(word & Sequence::MASK);
        self.doubts_headers = word > Sequence::MASK;
        self.directory.clear();
        entries_in(bytes).for_each(|entry| self.directory.push(entry));
    }
}

#[cfg(test)]
mod tests {
    extern crate std;

    use std::collections::BTreeSet;

    use super::*;
    use crate::layout::correction::single_flips;

    /// Noise gives each of the 2³² syndromes equally often. `verify` passes zero and those that
    /// `single_flips` lists, so the size of that list decides for every syndrome at once.
    #[test]
    fn noise_in_a_32_byte_page_passes_less_than_once_in_ten_million() {
        let listed: BTreeSet<u32> = single_flips(32).chain([0]).collect();
        assert_eq!(listed.len(), 289);
        assert!(listed.len() as u64 * 10_000_000 < 1 << 32);

        // Each is the syndrome of a real flip, and is corrected to the right page.
        let page: [u8; 32] = core::array::from_fn(|index| (index * 37) as u8);
        let mut real = BTreeSet::from([0]);
        for bit in 0..288 {
            let (mut found, mut check) = (page, [0; 4]);
            set_entry(&mut check, 0, 7, &page);
            *found.iter_mut().chain(&mut check).nth(bit / 8).unwrap() ^= 1 << (bit % 8);
            let syndrome = syndrome(&check, 0, 7, &found);
            assert!(verify(&mut found, syndrome, Correction::OneBit) == Verdict::Corrected);
            assert_eq!(found, page);
            real.insert(syndrome);
        }
        assert_eq!(real, listed);

        // `verify` agrees with the list on every pair of flips, and on a stride through the rest.
        let pairs = listed.iter().flat_map(|first| listed.iter().map(move |second| first ^ second));
        for syndrome in pairs.chain((0..=u32::MAX).step_by(65_521)) {
            let verdict = verify(&mut [0; 32], syndrome, Correction::OneBit);
            assert_eq!(verdict != Verdict::Uncorrectable, listed.contains(&syndrome));
        }
    }
}
