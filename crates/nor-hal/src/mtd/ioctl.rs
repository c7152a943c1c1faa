//! The two ioctls of the kernel's `mtd-abi.h` that a store needs.
#![allow(unsafe_code, reason = "there is no safe way to make an ioctl")]

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use super::Info;
use crate::Geometry;

const MTD_CHAR_MAJOR: u32 = 90;
const MEMGETINFO: libc::Ioctl = libc::_IOR::<MtdInfoUser>(b'M' as u32, 1);
const MEMERASE: libc::Ioctl = libc::_IOW::<EraseInfoUser>(b'M' as u32, 2);

#[repr(C)]
#[derive(Default)]
struct MtdInfoUser {
    kind: u8,
    flags: u32,
    size: u32,
    erase_size: u32,
    write_size: u32,
    oob_size: u32,
    padding: u64,
}

#[repr(C)]
struct EraseInfoUser {
    start: u32,
    length: u32,
}

pub fn is_mtd(metadata: &Metadata) -> bool {
    metadata.file_type().is_char_device() && libc::major(metadata.rdev()) == MTD_CHAR_MAJOR
}

/// Another driver could take the same request numbers to mean something else.
fn descriptor(file: &File) -> io::Result<libc::c_int> {
    if is_mtd(&file.metadata()?) {
        Ok(file.as_raw_fd())
    } else {
        Err(io::ErrorKind::Unsupported.into())
    }
}

fn checked(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub(super) fn info(file: &File) -> io::Result<Info> {
    let (device, mut info) = (descriptor(file)?, MtdInfoUser::default());
    // SAFETY: `device` is an open MTD device, for which this request writes one
    // `mtd_info_user`. `info` has that layout, and any bits are valid in it.
    checked(unsafe { libc::ioctl(device, MEMGETINFO, &raw mut info) })?;
    let MtdInfoUser { kind, flags, size: capacity, erase_size, write_size: word_size, .. } = info;
    Ok(Info { kind, flags, geometry: Geometry { read_size: 1, word_size, erase_size, capacity } })
}

pub fn erase(file: &File, start: u32, length: u32) -> io::Result<()> {
    let (device, range) = (descriptor(file)?, EraseInfoUser { start, length });
    // SAFETY: `device` is an open MTD device, for which this request reads one
    // `erase_info_user`. `range` has that layout.
    checked(unsafe { libc::ioctl(device, MEMERASE, &raw const range) })
}
