//! Stands in for `ioctl` on other systems, where no path is an MTD device.

use std::fs::{File, Metadata};
use std::io;

pub fn is_mtd(_: &Metadata) -> bool {
    false
}

pub(super) fn info(_: &File) -> io::Result<super::Info> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn erase(_: &File, _start: u32, _length: u32) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
