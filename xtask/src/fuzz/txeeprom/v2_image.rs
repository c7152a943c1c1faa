//! Reads the raw bytes of a version 2 store as its format page describes them, without the
//! store's own code.

use nor_hal::Crc32c;

use super::image::Layout;

/// Where everything lies. Addresses count from the start of the store.
#[derive(Clone, Copy, Debug)]
pub struct Map {
    /// Only its sizes apply to version 2, and the addresses of data pages and headers.
    pub layout: Layout,
    pub records: usize,
    record_len: usize,
}

/// `bytes` with at most one bit inverted so that they have the CRC `stored`, and whether they
/// needed no correction.
fn verified(place: usize, bytes: &[u8], stored: &[u8]) -> Option<(Vec<u8>, bool)> {
    let stored = u32::from_le_bytes(*stored.first_chunk()?);
    let crc = |bytes: &[u8]| Crc32c::of(&(place as u32).to_le_bytes()).update(bytes).value();
    let mut bytes = bytes.to_vec();
    if (crc(&bytes) ^ stored).count_ones() <= 1 {
        let is_exact = crc(&bytes) == stored;
        return Some((bytes, is_exact));
    }
    for bit in 0..8 * bytes.len() {
        bytes[bit / 8] ^= 1 << (bit % 8);
        if crc(&bytes) == stored {
            return Some((bytes, false));
        }
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
    None
}

impl Map {
    pub fn new((page_size, total, buffers, limit): (usize, usize, usize, usize)) -> Self {
        let (records, record_len) =
            (buffers.max(8), if page_size >= 64 || limit > 6 { 64_usize } else { 32 });
        let left = total
            - 2 * 16_usize.div_ceil(page_size)
            - 2 * buffers
            - records * record_len.div_ceil(page_size);
        let pages = left - left.div_ceil(page_size / 4 + 1);
        let layout = Layout { page_size, size: total * page_size, pages, buffers, limit };
        Self { layout, records, record_len }
    }

    pub fn buffer(&self, buffer: usize) -> usize {
        self.layout.last_header() - 2 * (self.layout.buffers - buffer) * self.layout.page_size
    }

    pub fn record(&self, place: usize) -> usize {
        self.buffer(0) - (self.records - place) * self.record_len.max(self.layout.page_size)
    }

    /// The bytes of the newest record, without its CRC. The fuzzer's numbers never wrap.
    fn newest_record(&self, image: &[u8]) -> Option<Vec<u8>> {
        let readable = (0..self.records).filter_map(|place| {
            let address = self.record(place);
            let (body, stored) = image[address..][..self.record_len].split_at(self.record_len - 4);
            Some(verified(address, body, stored)?.0)
        });
        readable.max_by_key(|body| u32::from_le_bytes([body[0], body[1], body[2], body[3] & 0x7F]))
    }

    /// For each data page, the addresses of its bytes and of its check entry.
    pub fn addresses(&self, image: &[u8]) -> Option<Vec<(usize, usize)>> {
        let (layout, record) = (self.layout, self.newest_record(image)?);
        let per_check = layout.page_size / 4;
        let mut data: Vec<usize> = (0..layout.pages).map(|page| layout.main(page)).collect();
        let mut checks: Vec<usize> =
            (0..layout.pages.div_ceil(per_check)).map(|n| layout.main(layout.pages + n)).collect();
        for entry in record[4..].chunks_exact(3).filter(|entry| entry[2] != 0xFF) {
            let page = usize::from(u16::from_le_bytes([entry[0], entry[1] & 0x7F]));
            data[page] = self.buffer(entry[2].into());
            if entry[1] & 0x80 != 0 {
                checks[page / per_check] = data[page] + layout.page_size;
            }
        }
        let entry = |page: usize| checks[page / per_check] + 4 * (page % per_check);
        Some(data.into_iter().enumerate().map(|(page, data)| (data, entry(page))).collect())
    }

    /// The main array, and whether it needed no correction. `None` if any of it is lost.
    pub fn read(&self, image: &[u8]) -> Option<(Vec<u8>, bool)> {
        let (mut bytes, mut all_exact) = (Vec::new(), true);
        for (page, (data, entry)) in self.addresses(image)?.into_iter().enumerate() {
            let (data, is_exact) =
                verified(page, &image[data..][..self.layout.page_size], &image[entry..])?;
            bytes.extend(data);
            all_exact &= is_exact;
        }
        Some((bytes, all_exact))
    }
}
