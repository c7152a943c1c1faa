//! Protection against one read that returns `Ok` with the wrong bytes.

use super::flavor;
use crate::for_stores::{Aligned, bytes};

/// How many bytes are compared at a time.
const PIECE: usize = 32;

/// Something that can be read at any address, into a buffer of any alignment.
#[flavor(AFIT)]
#[allow(async_fn_in_trait, reason = "as in embedded-storage-async")]
pub trait ReadAt {
    /// Why a read failed.
    type Error;

    /// Fills `bytes` from `address`, reading each byte once.
    ///
    /// # Errors
    /// The device's. `bytes` is then undefined.
    async fn read_at(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Self::Error>;
}

/// Checks `bytes`, which were read from `address` once, against a second read. Where the two
/// differ, a third read decides each bit by majority. Returns whether `bytes` changed.
///
/// A disturbed bus can return ones, zeros or noise and report success. If at most one of the
/// reads is disturbed, every bit that the device holds firmly comes out right. A bit that a
/// power cut left weak comes out either way, as it would from a single read.
///
/// A store must confirm any bytes that it acts on, unless a checksum has vouched for them.
///
/// # Errors
/// Those of `source`. Each bit of `bytes` then has a value that some read gave it.
#[flavor]
pub async fn confirm<S: ReadAt>(
    source: &mut S,
    mut address: u32,
    bytes: &mut [u8],
) -> Result<bool, S::Error> {
    let (mut second, mut third) = (Aligned([0; PIECE]), Aligned([0; PIECE]));
    let mut changed = false;
    let mut rest = bytes;
    while !rest.is_empty() {
        let first;
        (first, rest) = bytes::split_mut(rest, PIECE);
        source.read_at(address, bytes::front_mut(&mut second.0, first.len())).await?;
        if !second.0.starts_with(first) {
            source.read_at(address, bytes::front_mut(&mut third.0, first.len())).await?;
            for ((first, second), third) in first.iter_mut().zip(&second.0).zip(&third.0) {
                let outvoted = (*first ^ second) & (*first ^ third);
                *first ^= outvoted;
                changed |= outvoted != 0;
            }
        }
        address = address.wrapping_add(PIECE as u32);
    }
    Ok(changed)
}
