//! The error codes, and their strings.

use core::ffi::{CStr, c_char, c_int};

use nor_hal::GeometryError;

pub(crate) use norkit_error_code::*;

/// What a function returns. A later release may add codes, and never changes these.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum norkit_error_code {
    /// Success.
    NORKIT_OK = 0,
    /// A callback failed, and `driver_code` has what it returned. A change that was under way is
    /// wholly there or wholly absent.
    NORKIT_ERR_DEVICE = -1,
    /// A pointer or a callback is null.
    NORKIT_ERR_NULL = -2,
    /// A handle, a struct or an array is not aligned for its type.
    NORKIT_ERR_MISALIGNED = -3,
    /// An argument or a field has a value that it may not have.
    NORKIT_ERR_INVALID = -4,
    /// The store is not mounted.
    NORKIT_ERR_NOT_MOUNTED = -5,
    /// The file, listing, cursor or transaction is not open.
    NORKIT_ERR_NOT_OPEN = -6,
    /// Something that is open, or a call that has not returned yet, is in the way.
    NORKIT_ERR_BUSY = -7,
    /// The working memory or a window is too small. `detail` is the least size that may serve.
    NORKIT_ERR_MEMORY_TOO_SMALL = -8,
    /// The buffer is too small. `detail` is the size that is needed.
    NORKIT_ERR_BUFFER_TOO_SMALL = -9,
    /// The store cannot use a device with these word, sector or page sizes.
    NORKIT_ERR_GEOMETRY = -10,
    /// `offset` and `size` are not whole sectors or EEPROM pages within the device.
    NORKIT_ERR_RANGE = -11,
    /// The range is too small or too large for the store, or the configuration does not fit it.
    NORKIT_ERR_CONFIG = -12,
    /// The range holds no store of this kind. It may hold other data.
    NORKIT_ERR_NOT_FORMATTED = -13,
    /// The range holds no store of this kind, and is not blank. Nothing was written.
    NORKIT_ERR_FOREIGN_DATA = -14,
    /// The store was formatted for another range, device or slot size.
    NORKIT_ERR_WRONG_GEOMETRY = -15,
    /// A later release made the store.
    NORKIT_ERR_UNSUPPORTED_VERSION = -16,
    /// The store's own structure, or a value of norkv or shadow, is damaged beyond repair.
    NORKIT_ERR_CORRUPT = -17,
    /// A piece of a file, or an EEPROM page, fails its checksum. `detail` is the piece's offset in
    /// the volume, or the page's number.
    NORKIT_ERR_DAMAGED = -18,
    /// There is no such file, key or payload.
    NORKIT_ERR_NOT_FOUND = -19,
    /// A name or a key is empty, too long, or not UTF-8.
    NORKIT_ERR_NAME = -20,
    /// There is no room.
    NORKIT_ERR_FULL = -21,
    /// The data is more than the store takes at once. `detail` is the limit in bytes.
    NORKIT_ERR_TOO_LARGE = -22,
    /// The working memory has no room for another file.
    NORKIT_ERR_TOO_MANY_FILES = -23,
    /// Too many files, listings or cursors are open.
    NORKIT_ERR_TOO_MANY_OPEN = -24,
    /// There are more changes or records than one call takes.
    NORKIT_ERR_TOO_MANY_CHANGES = -25,
    /// An offset or a record's number lies outside what is there.
    NORKIT_ERR_OUT_OF_BOUNDS = -26,
    /// The file is not open in a mode that allows this call.
    NORKIT_ERR_MODE = -27,
    /// A part of what was written to this file or transaction is lost, so the rest is refused.
    NORKIT_ERR_ABORTED = -28,
    /// The flash does not read as 0xFF after an erase.
    NORKIT_ERR_ERASE_FAILED = -29,
    /// The device does not keep what is written to it. A low supply gives this too.
    NORKIT_ERR_WORN_OUT = -30,
    /// The store has failed for a reason that has no code of its own.
    NORKIT_ERR_OTHER = -31,
}

/// Why a call failed. Each store's `last_error` function gives one.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct norkit_error_t {
    /// What the call returned: a `norkit_error_code`.
    pub code: c_int,
    /// For NORKIT_ERR_DEVICE, what your callback returned. Otherwise 0.
    pub driver_code: c_int,
    /// The number that goes with some of the codes. Otherwise 0.
    pub detail: usize,
}

pub(crate) type Result<T> = core::result::Result<T, norkit_error_t>;

impl norkit_error_code {
    pub(crate) const fn with(self, detail: usize) -> norkit_error_t {
        norkit_error_t { code: self as c_int, driver_code: 0, detail }
    }
}

impl From<norkit_error_code> for norkit_error_t {
    fn from(code: norkit_error_code) -> Self {
        code.with(0)
    }
}

/// What a callback returned when it failed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DriverError(pub core::num::NonZero<c_int>);

impl From<DriverError> for norkit_error_t {
    fn from(error: DriverError) -> Self {
        Self { driver_code: error.0.get(), ..NORKIT_ERR_DEVICE.into() }
    }
}

impl From<GeometryError> for norkit_error_t {
    fn from(error: GeometryError) -> Self {
        match error {
            GeometryError::OutOfBounds | GeometryError::Unaligned => NORKIT_ERR_RANGE.into(),
            _ => NORKIT_ERR_GEOMETRY.into(),
        }
    }
}

/// Describes a `norkit_error_code` in English. The string is constant, and never null.
#[unsafe(no_mangle)]
pub extern "C" fn norkit_strerror(code: c_int) -> *const c_char {
    // Each message ends in a NUL, so the one for the code -n starts after n of them.
    let (mut to_skip, mut rest) = (code.wrapping_neg(), &PACKED[..]);
    while let [byte, later @ ..] = rest {
        if to_skip == 0 {
            return rest.as_ptr().cast();
        }
        (to_skip, rest) = (to_skip.wrapping_sub((*byte == 0).into()), later);
    }
    c"unknown error code".as_ptr()
}

/// The messages, end to end. As separate strings they would share a section with the stores'
/// constants, and be linked into programs that never ask for one.
///
/// cbindgen:ignore
static PACKED: [u8; pack(&mut [])] = {
    let mut packed = [0; pack(&mut [])];
    pack(&mut packed);
    packed
};

/// Copies as much of the messages as fits into `packed`, and returns their whole length.
const fn pack(packed: &mut [u8]) -> usize {
    let (mut index, mut len) = (0, 0);
    while index < MESSAGES.len() {
        let (code, message) = (MESSAGES[index].0, MESSAGES[index].1.to_bytes_with_nul());
        assert!(code as isize == -(index as isize), "the messages must be in the codes' order");
        if len < packed.len() {
            packed.split_at_mut(len).1.split_at_mut(message.len()).0.copy_from_slice(message);
        }
        (index, len) = (index + 1, len + message.len());
    }
    len
}

/// cbindgen:ignore
const MESSAGES: &[(norkit_error_code, &CStr)] = &[
    (NORKIT_OK, c"success"),
    (NORKIT_ERR_DEVICE, c"the driver failed"),
    (NORKIT_ERR_NULL, c"a pointer or callback is null"),
    (NORKIT_ERR_MISALIGNED, c"a pointer is not aligned for its type"),
    (NORKIT_ERR_INVALID, c"an argument or field has an invalid value"),
    (NORKIT_ERR_NOT_MOUNTED, c"the store is not mounted"),
    (NORKIT_ERR_NOT_OPEN, c"the file, listing, cursor or transaction is not open"),
    (NORKIT_ERR_BUSY, c"the store or file is in use"),
    (NORKIT_ERR_MEMORY_TOO_SMALL, c"the working memory is too small"),
    (NORKIT_ERR_BUFFER_TOO_SMALL, c"the buffer is too small"),
    (NORKIT_ERR_GEOMETRY, c"the device's word, sector or page size cannot be used"),
    (NORKIT_ERR_RANGE, c"the range is not whole sectors or pages within the device"),
    (NORKIT_ERR_CONFIG, c"the store or its configuration does not fit the range"),
    (NORKIT_ERR_NOT_FORMATTED, c"no store was found"),
    (NORKIT_ERR_FOREIGN_DATA, c"the range holds other data"),
    (NORKIT_ERR_WRONG_GEOMETRY, c"the store was formatted for another range, device or slot size"),
    (NORKIT_ERR_UNSUPPORTED_VERSION, c"the store's format version is not supported"),
    (NORKIT_ERR_CORRUPT, c"the store is corrupt"),
    (NORKIT_ERR_DAMAGED, c"the data is damaged"),
    (NORKIT_ERR_NOT_FOUND, c"no such file, key or payload"),
    (NORKIT_ERR_NAME, c"the name is empty, too long or not UTF-8"),
    (NORKIT_ERR_FULL, c"the store is full"),
    (NORKIT_ERR_TOO_LARGE, c"the data is too large"),
    (NORKIT_ERR_TOO_MANY_FILES, c"the working memory has no room for another file"),
    (NORKIT_ERR_TOO_MANY_OPEN, c"too many files, listings or cursors are open"),
    (NORKIT_ERR_TOO_MANY_CHANGES, c"too many changes or records for one call"),
    (NORKIT_ERR_OUT_OF_BOUNDS, c"the offset or record number is out of bounds"),
    (NORKIT_ERR_MODE, c"the file is not open in a mode that allows this"),
    (NORKIT_ERR_ABORTED, c"an earlier write to this file or transaction failed"),
    (NORKIT_ERR_ERASE_FAILED, c"the flash does not erase to 0xFF"),
    (NORKIT_ERR_WORN_OUT, c"the device does not keep what is written to it"),
    (NORKIT_ERR_OTHER, c"the store failed"),
];
