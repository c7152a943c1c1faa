//! norfat's open files.

use core::ffi::{c_char, c_int, c_void};

use nor_hal::for_stores::bytes;
use norfat::blocking::{Reader, Writer};
use norfat::{MAX_NAME, SeekFrom};

use super::{Memory, norfat_t};
use crate::device::CFlash;
use crate::error::*;
use crate::handle::{self, ChildHandle, child};
use crate::pointer::{array, array_mut, output, text};

/// An open file. Its fields are private.
#[repr(C)]
pub struct norfat_file_t {
    private_alignment: u64,
    private_words: [usize; 190],
}

impl ChildHandle for norfat_file_t {
    type Value = File;
    type Parent = norfat_t;
    const KIND: u32 = 0xB6E1_0D93;
}

/// How a file is opened. These are choices, and not flags to combine.
#[repr(C)]
pub enum norfat_open_mode {
    /// To read the file as it is now, even if it is then replaced or removed.
    NORFAT_READ = 1,
    /// To write a new content from the start. An old content stays until the first sync or close.
    NORFAT_REPLACE = 2,
    /// To write at the end of the file. If there is none, the first sync or close creates it.
    NORFAT_APPEND = 3,
}

/// Where the offset of `norfat_file_seek` counts from.
#[repr(C)]
pub enum norfat_whence {
    /// The start of the file.
    NORFAT_SEEK_SET = 0,
    /// The present position.
    NORFAT_SEEK_CUR = 1,
    /// The end of the file.
    NORFAT_SEEK_END = 2,
}

/// A copy of a name, so that the caller need not keep it.
pub(crate) struct Name {
    bytes: [u8; MAX_NAME],
    len: usize,
}

impl Name {
    /// `name` has at most `MAX_NAME` bytes.
    pub(super) fn new(name: &str) -> Self {
        let mut bytes = [0; MAX_NAME];
        let len = bytes::copy(&mut bytes, name.as_bytes());
        Self { bytes, len }
    }
}

impl AsRef<str> for Name {
    fn as_ref(&self) -> &str {
        str::from_utf8(bytes::front(&self.bytes, self.len)).unwrap_or_default()
    }
}

pub(crate) enum File {
    Reading(Reader<'static, CFlash, Memory>),
    Writing {
        writer: Writer<'static, CFlash, Memory, Name>,
        /// C code closes a file on its error path too. That must not commit a part of the content.
        has_failed: bool,
    },
}

impl File {
    fn reader(&mut self) -> Result<&mut Reader<'static, CFlash, Memory>> {
        match self {
            Self::Reading(reader) => Ok(reader),
            Self::Writing { .. } => Err(NORKIT_ERR_MODE.into()),
        }
    }

    fn sync(&mut self) -> Result<()> {
        match self {
            Self::Reading(_) => Ok(()),
            Self::Writing { has_failed: true, .. } => Err(NORKIT_ERR_ABORTED.into()),
            Self::Writing { writer, .. } => Ok(writer.sync()?),
        }
    }
}

/// Opens a file in a `norfat_open_mode`. The name is copied.
///
/// While a file is open to write, any other attempt to change it gives NORKIT_ERR_BUSY. So does
/// opening a handle that is open already. Close or discard a file before its handle goes out of
/// scope, or it counts as open until the next mount.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_open(
    fs: *mut norfat_t,
    file: *mut norfat_file_t,
    name: *const c_char,
    mode: u32,
) -> c_int {
    use norfat_open_mode::*;
    // SAFETY: the caller keeps the header's rules for pointers.
    let name = unsafe { text(name, MAX_NAME) };
    let open = |fs: &'static super::Volume| {
        let name = name?;
        let writer = match mode {
            _ if mode == NORFAT_READ as u32 => return Ok(File::Reading(fs.open(name)?)),
            _ if mode == NORFAT_REPLACE as u32 => fs.create_owned(Name::new(name)),
            _ if mode == NORFAT_APPEND as u32 => fs.append_owned(Name::new(name)),
            _ => return Err(NORKIT_ERR_INVALID.into()),
        };
        Ok(File::Writing { writer: writer?, has_failed: false })
    };
    // SAFETY: the same rules cover the handles, and only the file keeps the volume.
    unsafe { handle::open(fs, file, open) }
}

/// Reads from a file that is open in NORFAT_READ, and sets `*size` to the bytes that were read.
/// That is less than `capacity` only at the end of the file, or after an error.
///
/// Each byte has been verified. After NORKIT_ERR_DAMAGED you can seek past the damage, which lies
/// within the next 508 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_read(
    file: *mut norfat_file_t,
    buffer: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (file, buffer, size) =
        unsafe { (child(file), array_mut(buffer.cast(), capacity), output(size)) };
    let size = size.map(|size| size.write(0));
    file.call(|file| {
        let (size, buffer, reader) = (size?, buffer?, file.reader()?);
        loop {
            match reader.read(bytes::after_mut(buffer, *size))? {
                0 => return Ok(()),
                len => *size += len,
            }
        }
    })
}

/// Adds all of `data` to a file that is open to write. Nobody sees it until a sync or the close.
///
/// If this fails, the file stays as it was at the last sync. Each later write, sync and close of
/// this handle then gives NORKIT_ERR_ABORTED, so that no file is stored with a piece missing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_write(
    file: *mut norfat_file_t,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (file, data) = unsafe { (child(file), array(data.cast(), size)) };
    file.call(|file| {
        let File::Writing { writer, has_failed } = file else { return Err(NORKIT_ERR_MODE.into()) };
        if core::mem::replace(has_failed, true) {
            return Err(NORKIT_ERR_ABORTED.into());
        }
        writer.write_all(data?)?;
        *has_failed = false;
        Ok(())
    })
}

/// Moves in a file that is open in NORFAT_READ. `whence` is a `norfat_whence`. Reads past the end
/// give no bytes, and a position before the start gives NORKIT_ERR_OUT_OF_BOUNDS.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_seek(
    file: *mut norfat_file_t,
    offset: i32,
    whence: u32,
) -> c_int {
    use norfat_whence::*;
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { child(file) }.call(|file| {
        let to = match whence {
            _ if whence == NORFAT_SEEK_SET as u32 => {
                SeekFrom::Start(offset.try_into().map_err(|_| NORKIT_ERR_OUT_OF_BOUNDS)?)
            }
            _ if whence == NORFAT_SEEK_CUR as u32 => SeekFrom::Current(offset.into()),
            _ if whence == NORFAT_SEEK_END as u32 => SeekFrom::End(offset.into()),
            _ => return Err(NORKIT_ERR_INVALID.into()),
        };
        file.reader()?.seek(to)?;
        Ok(())
    })
}

/// Gives the position of the next read or write.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_tell(file: *mut norfat_file_t, position: *mut u32) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (file, position) = unsafe { (child(file), output(position)) };
    file.call(|file| {
        position?.write(match file {
            File::Reading(reader) => reader.seek(SeekFrom::Current(0))? as u32,
            File::Writing { writer, .. } => writer.position(),
        });
        Ok(())
    })
}

/// Gives the size of the file as this handle sees it, with what it has written and not yet synced.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_size(file: *mut norfat_file_t, size: *mut u32) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (file, size) = unsafe { (child(file), output(size)) };
    file.call(|file| {
        size?.write(match file {
            File::Reading(reader) => reader.metadata().len,
            File::Writing { writer, .. } => writer.position(),
        });
        Ok(())
    })
}

/// Commits all that was written. After a power cut the file is as it is now, or as it was at the
/// last sync. A sync that fails may be tried again. In NORFAT_READ it does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_sync(file: *mut norfat_file_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { child(file) }.call(File::sync)
}

/// Syncs the file and closes it. It is closed even if the sync fails.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_close(file: *mut norfat_file_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { child(file) }.close(File::sync)
}

/// Closes the file without a sync. It stays as it was at the last sync, or before it was opened.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_file_discard(file: *mut norfat_file_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { child(file) }.close(|_| Ok(()))
}
