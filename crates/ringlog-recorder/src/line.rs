//! A record that is put together from parts.

use core::fmt;

use nor_hal::for_stores::bytes;

use crate::record::MAX_RECORD;

/// Ends text that was cut short.
const ELLIPSIS: &[u8] = b"...";

pub struct Line {
    buffer: [u8; MAX_RECORD],
    /// The length of all the parts, which can be more than the buffer kept.
    len: usize,
}

impl Line {
    pub const fn new() -> Self {
        Self { buffer: [0; MAX_RECORD], len: 0 }
    }

    #[cfg(feature = "defmt-backend")]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub fn extend(&mut self, part: &[u8]) {
        bytes::copy(bytes::after_mut(&mut self.buffer, self.len), part);
        self.len = self.len.saturating_add(part.len());
    }

    /// The record, unless it is too long.
    pub fn whole(&self) -> Option<&[u8]> {
        self.buffer.get(..self.len)
    }

    /// The record as text. If it is too long, it is cut between two characters.
    pub fn text(&mut self) -> &[u8] {
        if self.whole().is_none() {
            let starts_character = |byte: &u8| byte & 0xC0 != 0x80;
            let candidates = bytes::front(&self.buffer, MAX_RECORD - ELLIPSIS.len() + 1);
            self.len = candidates.iter().rposition(starts_character).unwrap_or(0);
            self.extend(ELLIPSIS);
        }
        bytes::front(&self.buffer, self.len)
    }
}

impl fmt::Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.extend(text.as_bytes());
        Ok(())
    }
}
