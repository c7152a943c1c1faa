//! Turns the caller's pointers into references, and refuses those that are null or misaligned.
//!
//! # Safety
//! For each function here, a pointer that passes those checks must be valid for its whole size
//! while the result lives. Nothing else may write that memory, or read it if the result is mutable.

use core::ffi::c_char;
use core::mem::MaybeUninit;
use core::slice;

use crate::error::*;

pub fn check<T>(pointer: *const T) -> Result<()> {
    if pointer.is_null() {
        Err(NORKIT_ERR_NULL.into())
    } else if !pointer.is_aligned() {
        Err(NORKIT_ERR_MISALIGNED.into())
    } else {
        Ok(())
    }
}

/// Also refuses a length that no array can have, such as a negative number cast to `size_t`.
fn check_array<T>(pointer: *const T, len: usize) -> Result<()> {
    check(pointer)?;
    let fits = len.checked_mul(size_of::<T>()).is_some_and(|size| isize::try_from(size).is_ok());
    if fits { Ok(()) } else { Err(NORKIT_ERR_INVALID.into()) }
}

pub unsafe fn input<'a, T>(pointer: *const T) -> Result<&'a T> {
    check(pointer)?;
    // SAFETY: the pointer is checked, and the caller vouches for the memory.
    Ok(unsafe { &*pointer })
}

pub unsafe fn output<'a, T>(pointer: *mut T) -> Result<&'a mut MaybeUninit<T>> {
    check(pointer)?;
    // SAFETY: the pointer is checked, and the caller vouches for the memory, which may hold anything.
    Ok(unsafe { &mut *pointer.cast() })
}

/// An output that the caller need not ask for.
pub unsafe fn optional_output<'a, T>(pointer: *mut T) -> Result<Option<&'a mut MaybeUninit<T>>> {
    // SAFETY: the caller's promise is the one that `output` needs.
    (!pointer.is_null()).then(|| unsafe { output(pointer) }).transpose()
}

pub unsafe fn array<'a, T>(pointer: *const T, len: usize) -> Result<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    check_array(pointer, len)?;
    // SAFETY: the pointer and the length are checked, and the caller vouches for the memory.
    Ok(unsafe { slice::from_raw_parts(pointer, len) })
}

/// Every pattern of bits must be a valid `T`.
pub unsafe fn array_mut<'a, T>(pointer: *mut T, len: usize) -> Result<&'a mut [T]> {
    if len == 0 {
        return Ok(&mut []);
    }
    check_array(pointer, len)?;
    // SAFETY: the pointer and the length are checked, and the caller vouches for the memory.
    Ok(unsafe { slice::from_raw_parts_mut(pointer, len) })
}

/// An array that a store keeps. It is filled with `value`, since it may be uninitialized.
pub unsafe fn working_memory<T: Copy>(
    pointer: *mut T,
    len: usize,
    value: T,
) -> Result<&'static mut [T]> {
    // SAFETY: the caller vouches for the memory, and any bits are a valid `MaybeUninit`.
    unsafe { array_mut(pointer.cast::<MaybeUninit<T>>(), len) }?.fill(MaybeUninit::new(value));
    // SAFETY: as above, and each item is now a valid `T`.
    unsafe { array_mut(pointer, len) }
}

/// The bytes of a string before its NUL, if there are at most `max`. It reads no further.
pub unsafe fn string<'a>(pointer: *const c_char, max: usize) -> Result<&'a [u8]> {
    check(pointer)?;
    // SAFETY: no byte before this one was the NUL, so it is a part of the string.
    let len = (0..=max).find(|&at| unsafe { *pointer.add(at) } == 0).ok_or(NORKIT_ERR_NAME)?;
    // SAFETY: those bytes have just been read.
    unsafe { array(pointer.cast(), len) }
}

/// As [`string`], for a name that must be UTF-8.
pub unsafe fn text<'a>(pointer: *const c_char, max: usize) -> Result<&'a str> {
    // SAFETY: the caller's promise is the one that `string` needs.
    str::from_utf8(unsafe { string(pointer, max) }?).map_err(|_| NORKIT_ERR_NAME.into())
}

/// Sets `*size` to the length that a read has found, even if that was too long for its buffer.
pub fn report_size(size: &mut MaybeUninit<usize>, found: Result<usize>) -> Result<()> {
    size.write(match found {
        Ok(len) => len,
        Err(error) if error.code == NORKIT_ERR_BUFFER_TOO_SMALL as _ => error.detail,
        Err(_) => 0,
    });
    found.map(drop)
}

/// `text` and then NULs. It must be shorter than `N`.
pub fn c_array<const N: usize>(text: &str) -> [c_char; N] {
    let mut array = [0; N];
    array.iter_mut().zip(text.bytes()).for_each(|(to, from)| *to = from as c_char);
    array
}
