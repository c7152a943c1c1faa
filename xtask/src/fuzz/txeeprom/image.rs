//! Reads the raw bytes of a store as its format page describes them, without the store's own
//! code. That gives the fuzzer an exact answer where the promise alone would allow several.

use nor_hal::{Crc16, Crc32c};
use txeeprom::{Condition, Integrity};

/// Where everything lies. Addresses count from the start of the store.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub page_size: usize,
    pub size: usize,
    /// The pages of the main array.
    pub pages: usize,
    pub buffers: usize,
    /// The most pages in a transaction.
    pub limit: usize,
}

impl Layout {
    pub fn new((page_size, total, buffers, limit): (usize, usize, usize, usize)) -> Self {
        let left = total - 2 * 16_usize.div_ceil(page_size) - 3 * buffers;
        let pages = left - left.div_ceil(page_size / 2);
        Self { page_size, size: total * page_size, pages, buffers, limit }
    }

    pub fn capacity(&self) -> usize {
        self.pages * self.page_size
    }

    pub fn main(&self, page: usize) -> usize {
        self.page_size.max(16) + page * self.page_size
    }

    fn entries(&self) -> usize {
        self.page_size / 2 - 1
    }

    pub fn check(&self, page: usize) -> usize {
        self.main(self.pages + page / self.entries())
    }

    pub fn last_header(&self) -> usize {
        self.size - self.page_size.max(16)
    }

    /// The data page of a buffer. Numbers past the last buffer wrap.
    pub fn data(&self, buffer: usize) -> usize {
        self.last_header() - 3 * (self.buffers - buffer % self.buffers) * self.page_size
    }

    pub fn record(&self, buffer: usize) -> usize {
        self.data(buffer) + 2 * self.page_size
    }
}

/// A record that matches its address CRC, or is one bit from matching.
#[derive(Clone, Copy)]
pub struct Record {
    pub buffer: usize,
    bytes: [u8; 8],
    is_exact: bool,
}

/// What a store with some raw bytes must report.
pub enum Expected {
    Exactly {
        bytes: Vec<u8>,
        integrity: Integrity,
        condition: Condition,
    },
    /// A page fails its CRC, and no whole commit covers it. Only a flipped bit can cause that.
    Rotten {
        conditions: Vec<Condition>,
    },
}

#[derive(Clone)]
pub struct Image {
    pub layout: Layout,
    pub bytes: Vec<u8>,
}

fn address_crc(address: usize, body: &[u8]) -> [u8; 2] {
    Crc16::of(&(address as u32).to_le_bytes()).update(body).value().to_le_bytes()
}

fn has_address_crc(address: usize, bytes: &[u8]) -> bool {
    let (body, found) = bytes.split_at(bytes.len() - 2);
    address_crc(address, body) == found
}

impl Image {
    pub fn page(&self, address: usize) -> &[u8] {
        &self.bytes[address..][..self.layout.page_size]
    }

    pub fn main_array(&self) -> &[u8] {
        &self.bytes[self.layout.main(0)..][..self.layout.capacity()]
    }

    fn check_array(&self) -> &[u8] {
        &self.bytes[self.layout.check(0)..self.layout.data(0)]
    }

    fn record(&self, buffer: usize) -> Option<Record> {
        let address = self.layout.record(buffer);
        let found = u64::from_le_bytes(*self.bytes[address..].first_chunk()?);
        [0].into_iter().chain((0..64).map(|bit| 1 << bit)).find_map(|flip| {
            let bytes = (found ^ flip).to_le_bytes();
            let is_valid = bytes[0] <= 1 && has_address_crc(address, &bytes);
            is_valid.then_some(Record { buffer, bytes, is_exact: flip == 0 })
        })
    }

    fn records(&self) -> impl Iterator<Item = Record> {
        (0..self.layout.buffers).filter_map(|buffer| self.record(buffer))
    }

    /// The last record that has the lap of the first.
    pub fn newest_record(&self) -> Option<Record> {
        let lap = self.records().next()?.bytes[0];
        self.records().filter(|record| record.bytes[0] == lap).last()
    }

    /// The image with the newest record's buffers copied to their pages, if they match its digest.
    fn replayed(&self) -> Option<Self> {
        let (layout, size) = (self.layout, self.layout.page_size);
        let Record { buffer: first, bytes: record, .. } =
            self.newest_record().filter(|it| it.is_exact)?;
        let count = usize::from(record[1]);
        let buffer = |index| &self.bytes[layout.data(first + index)..][..2 * size];
        let seed = Crc32c::of(&[record[0], record[1], first as u8]);
        let digest = (0..count.max(2)).fold(seed, |crc, index| crc.update(buffer(index)));
        if count > layout.limit || digest.to_le_bytes() != record[2..6] {
            return None;
        }
        let mut replayed = self.clone();
        for (data, image) in (0..count).map(|index| buffer(index).split_at(size)) {
            let (entries, label) = image.split_last_chunk()?;
            let page = usize::from(u16::from_le_bytes(*label) & 0x7FFF);
            if page >= layout.pages {
                return None;
            }
            let check = [entries, &address_crc(layout.check(page), entries)].concat();
            replayed.bytes[layout.main(page)..][..size].copy_from_slice(data);
            replayed.bytes[layout.check(page)..][..size].copy_from_slice(&check);
        }
        Some(replayed)
    }

    /// Whether the newest record matches its buffers, and they have all been copied.
    pub fn is_settled(&self) -> bool {
        self.replayed().is_some_and(|replayed| replayed.bytes == self.bytes)
    }

    fn has_sound_arrays(&self) -> bool {
        (0..self.layout.pages).all(|page| {
            let (address, index) = (self.layout.check(page), page % self.layout.entries());
            let entry = Crc16::of(self.page(self.layout.main(page))).value().max(1);
            self.page(address)[2 * index..][..2] == entry.to_le_bytes()
                && (index > 0 || has_address_crc(address, self.page(address)))
        })
    }

    fn has_sound_structure(&self) -> bool {
        let is_header = |address: usize, role| {
            let (body, crc) = self.bytes[address..][..16].split_at(12);
            body[6] == role && Crc32c::of(body).to_le_bytes() == crc
        };
        is_header(0, 0)
            && is_header(self.layout.last_header(), 1)
            && self.records().filter(|record| record.is_exact).count() == self.layout.buffers
    }

    pub fn expected(&self) -> Expected {
        use Condition as C;
        let exactly = |image: &Self, integrity, condition| Expected::Exactly {
            bytes: image.main_array().to_vec(),
            integrity,
            condition,
        };
        let Some(replayed) = self.replayed() else {
            return if self.has_sound_arrays() {
                exactly(self, Integrity::Valid, C::InterruptedWrite)
            } else {
                // The flip may be in the buffers of a commit that had begun to copy them.
                Expected::Rotten { conditions: vec![C::InterruptedWrite, C::InterruptedCommit] }
            };
        };
        let is_rotten = !replayed.has_sound_arrays();
        let (integrity, condition) = if replayed.check_array() != self.check_array() {
            (Integrity::Buffered, C::InterruptedCommit)
        } else if is_rotten || replayed.main_array() != self.main_array() {
            (Integrity::Corrected, C::Correctable)
        } else {
            (Integrity::Valid, C::Healthy)
        };
        let structure = if self.has_sound_structure() { C::Healthy } else { C::DamagedStructure };
        if is_rotten {
            Expected::Rotten { conditions: vec![condition.max(structure)] }
        } else {
            exactly(&replayed, integrity, condition.max(structure))
        }
    }
}
