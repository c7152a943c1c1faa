//! Encodes the context, which is the set of keys and values at the start of each page.

use core::ops::Range;

use nor_hal::for_stores::bytes;

/// The bytes before each item: one for the key's length, and two for the value's.
const ITEM_HEADER: usize = 3;

/// A view of the context: the keys and values that survive the ring wrapping.
/// It iterates over `(key, value)`, in the order that they were last set.
#[derive(Clone, Debug)]
pub struct Context<'a>(pub(crate) &'a [u8]);

impl<'a> Context<'a> {
    /// The value of `key`.
    pub fn get(&self, key: &[u8]) -> Option<&'a [u8]> {
        self.clone().find(|(found, _)| *found == key).map(|(_, value)| value)
    }

    /// Where the item for `key` lies; an empty range if there is none.
    fn locate(&self, key: &[u8]) -> Range<usize> {
        let mut start = 0;
        for (found, value) in self.clone() {
            let end = start + ITEM_HEADER + found.len() + value.len();
            if found == key {
                return start..end;
            }
            start = end;
        }
        0..0
    }

    /// Whether the bytes are whole items.
    pub(crate) fn is_well_formed(&self) -> bool {
        let mut rest = self.clone();
        while rest.next().is_some() {}
        rest.0.is_empty()
    }
}

impl<'a> Iterator for Context<'a> {
    type Item = (&'a [u8], &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (&[key_len, low, high], rest) = self.0.split_first_chunk()?;
        let (key, rest) = rest.split_at_checked(key_len.into())?;
        let (value, rest) = rest.split_at_checked(u16::from_le_bytes([low, high]).into())?;
        self.0 = rest;
        Some((key, value))
    }
}

/// Sets or removes `key` (at most 255 bytes) in `buffer[..len]`, and returns the
/// new length. `None` if that would not fit, with `buffer` unchanged.
pub(crate) fn edit(
    buffer: &mut [u8],
    len: usize,
    key: &[u8],
    value: Option<&[u8]>,
) -> Option<usize> {
    let old = Context(buffer.get(..len)?).locate(key);
    let kept = len - old.len();
    let end = value.map_or(kept, |value| kept + ITEM_HEADER + key.len() + value.len());
    if end > buffer.len() {
        return None;
    }
    bytes::shift_left(bytes::after_mut(bytes::front_mut(buffer, len), old.start), old.len());
    if let Some(value) = value {
        let [low, high] = (value.len() as u16).to_le_bytes();
        let mut at = kept;
        for part in [&[key.len() as u8, low, high], key, value] {
            at += bytes::copy(bytes::after_mut(buffer, at), part);
        }
    }
    Some(end)
}
