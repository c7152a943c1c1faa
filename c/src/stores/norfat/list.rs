//! Lists norfat's files.

use core::ffi::{c_char, c_int};

use norfat::MAX_NAME;
use norfat::blocking::Listing;

use super::file::Name;
use super::{Memory, NORFAT_NAME_MAX, Volume, norfat_info_t, norfat_t};
use crate::device::CFlash;
use crate::handle::{self, ChildHandle, child};
use crate::pointer::{c_array, output, text};

/// A listing of files. Its fields are private.
#[repr(C)]
pub struct norfat_list_t {
    private_alignment: u64,
    private_words: [usize; 46],
}

/// The prefix is applied here, since a `Listing` would have to borrow it from this same struct.
pub(crate) struct List {
    all_files: Listing<'static, CFlash, Memory>,
    prefix: Name,
}

impl ChildHandle for norfat_list_t {
    type Value = List;
    type Parent = norfat_t;
    const KIND: u32 = 0xC45F_A729;
}

/// One file in a listing.
#[repr(C)]
pub struct norfat_entry_t {
    /// Its size, checksum and time.
    pub info: norfat_info_t,
    /// Its whole name, with a NUL.
    pub name: [c_char; 129],
}

// cbindgen cannot write that sum as an array's length.
const _: () = assert!(NORFAT_NAME_MAX + 1 == 129);

/// Starts to list the files whose names begin with `prefix`, which is copied. "" lists them all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_list_open(
    fs: *mut norfat_t,
    list: *mut norfat_list_t,
    prefix: *const c_char,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let prefix = unsafe { text(prefix, MAX_NAME) };
    let open =
        |fs: &'static Volume| Ok(List { all_files: fs.list(""), prefix: Name::new(prefix?) });
    // SAFETY: the same rules cover the handles, and only the listing keeps the volume.
    unsafe { handle::open(fs, list, open) }
}

/// Returns 1 with the next file, or 0 after the last. The order is not defined. You may change the
/// volume between calls, and a file that exists throughout is listed once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_list_next(
    list: *mut norfat_list_t,
    entry: *mut norfat_entry_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (list, entry) = unsafe { (child(list), output(entry)) };
    list.call(|list| {
        let entry = entry?;
        while let Some(found) = list.all_files.next_entry()? {
            if found.name().starts_with(list.prefix.as_ref()) {
                let (info, name) = (found.metadata().into(), c_array(found.name()));
                entry.write(norfat_entry_t { info, name });
                return Ok(true);
            }
        }
        Ok(false)
    })
}

/// Ends a listing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_list_close(list: *mut norfat_list_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { child(list) }.close(|_| Ok(()))
}
