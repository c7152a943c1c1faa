//! The files that both file systems are given.

use core::ffi::CStr;
use core::hint::black_box;

use crate::fail;

const NAMES: usize = 31;

/// The name for `round`, for Rust and for C. With the file being written, there are 32.
#[inline(never)]
pub fn file_name(round: usize) -> (&'static str, &'static CStr) {
    static TABLE: [[u8; 4]; NAMES] = {
        let (mut table, mut index) = ([[0; 4]; NAMES], 0);
        while index < NAMES {
            table[index] = [b'f', b'0' + index as u8 / 10, b'0' + index as u8 % 10, 0];
            index += 1;
        }
        table
    };
    let name = black_box(&TABLE[round % NAMES]);
    // SAFETY: each name is three ASCII characters and a NUL. Checking would link code that a
    // store should pay for.
    unsafe { (str::from_utf8_unchecked(&name[..3]), CStr::from_bytes_with_nul_unchecked(name)) }
}

/// The content for `round`: from a few bytes to more than a block.
#[inline(never)]
pub fn file_content(source: &[u8], round: usize) -> &[u8] {
    let len = [64, 1000, 4500, 30, 2500][round % 5];
    source.get(round % 100..round % 100 + len).unwrap_or_else(|| fail())
}
