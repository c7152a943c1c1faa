//! Streams bytes into whole, verified words.

use super::region::Region;
use super::{Flash, flavor};
use crate::for_stores::{Aligned, ERASED, IoError, MAX_WORD, bytes};

/// Writes consecutive bytes through a buffer of `N`, a multiple of 32.
///
/// Recovery code may rely on two things:
/// - No program call crosses a multiple of the chunk size (`N` by default), so
///   a torn call damages one chunk at most.
/// - No call programs only ones, so a call that took effect left a zero bit.
///
/// Every call is read back.
pub struct Programmer<const N: usize> {
    buffer: Aligned<N>,
    /// Where `buffer[0]` goes.
    offset: u32,
    len: usize,
    chunk: u32,
}

#[flavor]
impl<const N: usize> Programmer<N> {
    /// Starts at the word-aligned `offset`.
    pub const fn new(offset: u32) -> Self {
        Self::with_chunk(offset, N as u32)
    }

    /// Starts at `offset` with a smaller chunk size, which is rounded down to a
    /// multiple of 32 in `32..=N`.
    pub const fn with_chunk(offset: u32, chunk: u32) -> Self {
        const { assert!(N != 0 && N.is_multiple_of(MAX_WORD)) };
        let chunk = match chunk as usize / MAX_WORD * MAX_WORD {
            0 => MAX_WORD,
            chunk if chunk > N => N,
            chunk => chunk,
        };
        Self { buffer: Aligned::erased(), offset, len: 0, chunk: chunk as u32 }
    }

    /// Where the next byte goes. Nothing at or past it has been programmed.
    pub const fn position(&self) -> u32 {
        self.offset.saturating_add(self.len as u32)
    }

    /// Adds `bytes`, programming each chunk that they complete.
    ///
    /// # Errors
    /// Any [`IoError`]. Everything before [`position`](Self::position) that was
    /// not yet programmed is then undefined.
    pub async fn push<F: Flash>(
        &mut self,
        region: &mut Region<F>,
        bytes: &[u8],
    ) -> Result<(), IoError<F::Error>> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let chunk_len = (self.chunk - bytes::remainder(self.offset, self.chunk)) as usize;
            let room = bytes::after_mut(bytes::front_mut(&mut self.buffer.0, chunk_len), self.len);
            let len = bytes::copy(room, rest);
            (self.len, rest) = (self.len + len, bytes::after(rest, len));
            if self.len >= chunk_len {
                self.flush(region).await?;
            }
        }
        Ok(())
    }

    /// Adds erased bytes up to the next word boundary.
    ///
    /// # Errors
    /// As [`push`](Self::push).
    pub async fn pad<F: Flash>(&mut self, region: &mut Region<F>) -> Result<(), IoError<F::Error>> {
        let missing = bytes::remainder(self.position().wrapping_neg(), region.geometry().word_size);
        self.push(region, bytes::front(&[ERASED; MAX_WORD], missing as usize)).await
    }

    /// Pads to a word boundary and programs what is buffered.
    ///
    /// # Errors
    /// As [`push`](Self::push).
    pub async fn flush<F: Flash>(
        &mut self,
        region: &mut Region<F>,
    ) -> Result<(), IoError<F::Error>> {
        let len = bytes::round_up(self.len as u32, region.geometry().word_size);
        let words = bytes::front_mut(&mut self.buffer.0, len as usize);
        bytes::after_mut(words, self.len).fill(ERASED);
        let offset = self.offset;
        (self.offset, self.len) = (offset.saturating_add(len), 0);
        region.program(offset, words).await
    }
}
