//! Buffers that every driver accepts.

use core::ops::{Deref, DerefMut};

/// What an erased byte reads as.
pub const ERASED: u8 = 0xFF;

/// The largest read size and word size that the stores support, in bytes.
pub const MAX_WORD: usize = 32;

/// The buffer alignment that DMA drivers may insist on.
pub(crate) const BUFFER_ALIGN: usize = 4;

/// Whether every byte reads as erased. That is no proof of a finished erase.
pub fn is_erased(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == ERASED)
}

/// `N` bytes at a 4-byte-aligned address.
#[derive(Clone, Debug)]
#[repr(C, align(4))]
pub struct Aligned<const N: usize>(pub [u8; N]);

impl<const N: usize> Aligned<N> {
    /// A buffer of erased bytes.
    pub const fn erased() -> Self {
        Self([ERASED; N])
    }
}

impl<const N: usize> Deref for Aligned<N> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl<const N: usize> DerefMut for Aligned<N> {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}
