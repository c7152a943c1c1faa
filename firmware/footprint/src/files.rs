//! The files that both file systems are given.

use core::ffi::CStr;
use core::hint::black_box;

use nor_hal::blocking::Flash;
use norfat::Config;
use norfat::blocking::NorFat;

use crate::{Data, fail, ok, same};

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

/// Formats and mounts a `norfat` volume on `flash`, and writes and reads a file.
#[inline(never)]
pub fn use_volume<F: Flash>(flash: F, data: &mut Data) {
    let mut memory = [0; Config::new().memory(crate::Flash::SIZE, 4096, 32)];
    let (flash, memory) = ok(NorFat::format(flash, .., Config::new(), &mut memory)).release();
    let fs = ok(NorFat::mount(flash, .., memory));
    let (name, payload) = (file_name(0).0, file_content(&data.source, 0));
    ok(fs.write(name, payload));
    same(Some(ok(fs.read(name, &mut data.sink))), payload);
}
