//! norfat: the volume, and the calls that take whole files.

pub mod file;
pub mod list;

use core::cell::Cell;
use core::ffi::{c_char, c_int, c_void};
use core::ops::Range;

use norfat::blocking::NorFat;
use norfat::{Config, Error, MAX_NAME, Metadata, Timestamp};

use crate::choices::{norkit_change_kind::*, write_policy};
use crate::device::{self, CFlash, norkit_flash_t};
use crate::error::*;
use crate::handle::{self, StoreHandle, store};
use crate::pointer::{array, array_mut, input, output, report_size, text, working_memory};

/// The most bytes in a file's name, without its NUL.
pub const NORFAT_NAME_MAX: usize = 128;
/// The most changes in one `norfat_commit`.
pub const NORFAT_CHANGES_MAX: usize = 8;
/// The most files and listings that can be open on one volume.
pub const NORFAT_OPEN_MAX: usize = 32;

const _: () = assert!(NORFAT_NAME_MAX == MAX_NAME);

type Memory = &'static mut [u8];
type Volume = NorFat<CFlash, Memory>;

/// A norfat volume: a flat file system with wear levelling. Its fields are private.
#[repr(C)]
pub struct norfat_t {
    private_alignment: u64,
    private_words: [usize; 254],
}

impl StoreHandle for norfat_t {
    type Value = Volume;
    type Children = [Cell<usize>; NORFAT_OPEN_MAX];
    const KIND: u32 = 0x9A3C_51E7;
}

/// Where a volume is, and how it is mounted. This struct and `*flash` are copied at the mount.
#[repr(C)]
pub struct norfat_config_t {
    /// The device.
    pub flash: *const norkit_flash_t,
    /// Where the volume starts: a multiple of the sector size.
    pub offset: u32,
    /// Its size in bytes: from 8 to 16,384 blocks.
    pub size: u32,
    /// Working memory, with any alignment. It belongs to the volume until that is unmounted.
    pub memory: *mut c_void,
    /// Its size. See NORFAT_MEMORY_SIZE.
    pub memory_size: usize,
    /// A `norkit_write_policy`.
    pub write_policy: u32,
    /// For a new volume, the unit of allocation: a power of two from 512 to 262,144. The default,
    /// 0, is one sector, or several if the sectors are small for the volume.
    pub block_size: u32,
}

/// What the volume knows of a file.
#[repr(C)]
pub struct norfat_info_t {
    /// The length in bytes.
    pub size: u32,
    /// The CRC-32C of the content.
    pub crc32c: u32,
    /// What `norfat_set_time` had last been given when the content was written.
    pub time: u64,
}

impl From<Metadata> for norfat_info_t {
    fn from(metadata: Metadata) -> Self {
        Self { size: metadata.len, crc32c: metadata.crc, time: metadata.timestamp.0 }
    }
}

/// One change in `norfat_commit`.
#[repr(C)]
pub struct norfat_change_t {
    /// A `norkit_change_kind`.
    pub kind: u32,
    /// The file that is written, removed or renamed.
    pub name: *const c_char,
    /// For NORKIT_WRITE, the content.
    pub data: *const c_void,
    /// Its size.
    pub size: usize,
    /// For NORKIT_RENAME, the new name.
    pub new_name: *const c_char,
}

/// How full and how worn a volume is.
#[repr(C)]
pub struct norfat_stats_t {
    /// The number of files.
    pub files: u32,
    /// Their total size.
    pub file_bytes: u32,
    /// A size that `norfat_write` is sure to accept. 0 may mean that not even an empty file fits.
    pub free_bytes: u32,
    /// The unit of allocation, in bytes.
    pub block_size: u32,
    /// The blocks in the volume.
    pub blocks: u32,
    /// The blocks that hold nothing.
    pub blocks_free: u32,
    /// The blocks that are worn out.
    pub blocks_retired: u32,
    /// An upper estimate of the erases of the most worn data block.
    pub data_wear: u32,
    /// The mean erases of the blocks in which the table of files starts.
    pub table_wear: u32,
}

/// What `norfat_check` found.
#[repr(C)]
pub struct norfat_health_t {
    /// Whether nothing is damaged.
    pub healthy: bool,
    /// Whether one of the table's two copies is damaged. The next write repairs that.
    pub table_degraded: bool,
    /// The files that read back.
    pub files: u32,
    /// The files that do not.
    pub damaged_files: u32,
}

impl From<Error<DriverError>> for norkit_error_t {
    #[inline(never)]
    fn from(error: Error<DriverError>) -> Self {
        let code = match error {
            Error::Device(error) => return error.into(),
            Error::Geometry(error) => return error.into(),
            Error::Damaged { offset } => return NORKIT_ERR_DAMAGED.with(offset as usize),
            Error::MemoryTooSmall { needed } => return NORKIT_ERR_MEMORY_TOO_SMALL.with(needed),
            Error::BufferTooSmall { needed } => return NORKIT_ERR_BUFFER_TOO_SMALL.with(needed),
            Error::Config(_) => NORKIT_ERR_CONFIG,
            Error::NotFormatted => NORKIT_ERR_NOT_FORMATTED,
            Error::ForeignData => NORKIT_ERR_FOREIGN_DATA,
            Error::UnsupportedVersion(_) => NORKIT_ERR_UNSUPPORTED_VERSION,
            Error::WrongGeometry => NORKIT_ERR_WRONG_GEOMETRY,
            Error::Corrupt => NORKIT_ERR_CORRUPT,
            Error::NotFound => NORKIT_ERR_NOT_FOUND,
            Error::EmptyName | Error::NameTooLong => NORKIT_ERR_NAME,
            Error::Full => NORKIT_ERR_FULL,
            Error::TooManyFiles => NORKIT_ERR_TOO_MANY_FILES,
            Error::TooManyOpen => NORKIT_ERR_TOO_MANY_OPEN,
            Error::TransactionFull => NORKIT_ERR_TOO_MANY_CHANGES,
            Error::Busy => NORKIT_ERR_BUSY,
            Error::InvalidSeek => NORKIT_ERR_OUT_OF_BOUNDS,
            Error::EraseFailed => NORKIT_ERR_ERASE_FAILED,
            Error::WornOut => NORKIT_ERR_WORN_OUT,
            _ => NORKIT_ERR_OTHER,
        };
        code.into()
    }
}

/// Mounts with `open`, which is one of the three ways to get a volume.
unsafe fn start(
    fs: *mut norfat_t,
    config: *const norfat_config_t,
    open: impl FnOnce(CFlash, Range<u32>, Config, Memory) -> StoreResult<Volume>,
) -> c_int {
    let open = || {
        // SAFETY: the caller vouches for the configuration, and lends the memory until the unmount.
        let (config, flash, memory) = unsafe {
            let config = input(config)?;
            let flash = device::flash(config.flash)?;
            (config, flash, working_memory(config.memory.cast(), config.memory_size, 0)?)
        };
        let policy = write_policy(config.write_policy)?;
        let shape = match config.block_size {
            0 => Config::new(),
            size => Config::new().with_block_size(size),
        };
        let volume = open(flash, device::range(config.offset, config.size)?, shape, memory)?;
        volume.set_write_policy(policy);
        Ok(volume)
    };
    // SAFETY: the caller vouches for the handle.
    unsafe { handle::mount(fs, open) }
}

type StoreResult<T> = core::result::Result<T, Error<DriverError>>;

/// Mounts the volume, or formats the range if nobody has used it. Call this at start-up.
///
/// It formats only a range that is blank, or whose first format was cut. Anything else gives
/// NORKIT_ERR_FOREIGN_DATA. Like the other ways to mount, it forgets what `*fs` held before, and
/// whatever was open on that then counts as closed. After an error the volume is not mounted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_mount_or_format(
    fs: *mut norfat_t,
    config: *const norfat_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(fs, config, Volume::mount_or_format) }
}

/// Mounts the volume, or gives NORKIT_ERR_NOT_FORMATTED. It never writes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_mount(fs: *mut norfat_t, config: *const norfat_config_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(fs, config, |flash, range, _, memory| Volume::mount(flash, range, memory)) }
}

/// Creates an empty volume, whatever the range holds, and leaves it mounted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_format(fs: *mut norfat_t, config: *const norfat_config_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(fs, config, Volume::format) }
}

/// Gives the handle and the working memory back to you. It writes nothing, so you need not call it
/// before the power goes. It gives NORKIT_ERR_BUSY while a file or a listing is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_unmount(fs: *mut norfat_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(fs) }.unmount(|_| false)
}

/// Why the latest call that failed on this volume, or on one of its files or listings, did so. It
/// works after a failed mount too. A call that could not use its handle is not recorded.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_last_error(fs: *const norfat_t) -> norkit_error_t {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(fs) }.last_error()
}

/// Creates or replaces a file. After a power cut it has its old content or the new one.
///
/// A name has 1 to NORFAT_NAME_MAX bytes of UTF-8. There are no directories, but it may hold '/'.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_write(
    fs: *mut norfat_t,
    name: *const c_char,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, name, data) = unsafe { (store(fs), text(name, MAX_NAME), array(data.cast(), size)) };
    fs.call(|fs| Ok(fs.write(name?, data?)?))
}

/// Reads a whole file, and sets `*size` to its size. That is also set if the file is longer than
/// `capacity`, which gives NORKIT_ERR_BUFFER_TOO_SMALL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_read(
    fs: *mut norfat_t,
    name: *const c_char,
    buffer: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, name, buffer, size) = unsafe {
        (store(fs), text(name, MAX_NAME), array_mut(buffer.cast(), capacity), output(size))
    };
    fs.call(|fs| report_size(size?, fs.read(name?, buffer?).map(<[u8]>::len).map_err(Into::into)))
}

/// Describes a file, or gives NORKIT_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_stat(
    fs: *mut norfat_t,
    name: *const c_char,
    info: *mut norfat_info_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, name, info) = unsafe { (store(fs), text(name, MAX_NAME), output(info)) };
    fs.call(|fs| {
        info?.write(fs.metadata(name?)?.into());
        Ok(())
    })
}

/// Removes a file, or gives NORKIT_ERR_NOT_FOUND. It works on a full volume too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_remove(fs: *mut norfat_t, name: *const c_char) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, name) = unsafe { (store(fs), text(name, MAX_NAME)) };
    fs.call(|fs| Ok(fs.remove(name?)?))
}

/// Renames a file, and replaces any that is called `new_name`, in one step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_rename(
    fs: *mut norfat_t,
    name: *const c_char,
    new_name: *const c_char,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, from, to) = unsafe { (store(fs), text(name, MAX_NAME), text(new_name, MAX_NAME)) };
    fs.call(|fs| Ok(fs.rename(from?, to?)?))
}

/// Makes up to NORFAT_CHANGES_MAX changes, in order. After a power cut or an error, all of them are
/// there or none is. Each write counts as an open file during the call.
///
/// To include a file that is too large for RAM, write it under another name and rename it here.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_commit(
    fs: *mut norfat_t,
    changes: *const norfat_change_t,
    count: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, changes) = unsafe { (store(fs), array(changes, count)) };
    fs.call(|fs| {
        if count > NORFAT_CHANGES_MAX {
            return Err(NORKIT_ERR_TOO_MANY_CHANGES.into());
        }
        let mut transaction = fs.transaction::<NORFAT_CHANGES_MAX>();
        for change in changes? {
            // SAFETY: those rules also cover the pointers that a change of this kind uses.
            let name = unsafe { text(change.name, MAX_NAME) }?;
            if change.kind == NORKIT_WRITE as u32 {
                // SAFETY: as for the name.
                transaction.write(name, unsafe { array(change.data.cast(), change.size) }?)?;
            } else if change.kind == NORKIT_RENAME as u32 {
                // SAFETY: as for the name.
                transaction.rename(name, unsafe { text(change.new_name, MAX_NAME) }?)?;
            } else if change.kind == NORKIT_REMOVE as u32 {
                transaction.remove(name)?;
            } else {
                return Err(NORKIT_ERR_INVALID.into());
            }
        }
        Ok(transaction.commit()?)
    })
}

/// Sets the time that files get from now on, in any unit that you like. It is 0 after a mount.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_set_time(fs: *mut norfat_t, time: u64) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(fs) }.call(|fs| {
        fs.set_time(Timestamp(time));
        Ok(())
    })
}

/// Does one short step of optional work, so that later writes need not erase. It returns 1 if there
/// was any, and 0 if there is nothing more to do.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_maintain(fs: *mut norfat_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(fs) }.call(|fs| Ok(fs.maintain()?))
}

/// Destroys what is left of removed and replaced files. It changes no file, and gives
/// NORKIT_ERR_BUSY while one is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_wipe(fs: *mut norfat_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(fs) }.call(|fs| Ok(fs.wipe()?))
}

/// Reports the free space and the wear.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_stats(fs: *mut norfat_t, stats: *mut norfat_stats_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, stats) = unsafe { (store(fs), output(stats)) };
    fs.call(|fs| {
        let (stats, found) = (stats?, fs.stats()?);
        stats.write(norfat_stats_t {
            files: found.files,
            file_bytes: found.file_bytes,
            free_bytes: found.free,
            block_size: found.block_size,
            blocks: found.blocks,
            blocks_free: found.blocks_free,
            blocks_retired: found.blocks_retired,
            data_wear: found.data_wear,
            table_wear: found.table_wear,
        });
        Ok(())
    })
}

/// Verifies the table and every file. Damage is a part of the result, and not an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norfat_check(fs: *mut norfat_t, health: *mut norfat_health_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (fs, health) = unsafe { (store(fs), output(health)) };
    fs.call(|fs| {
        let (health, found) = (health?, fs.check()?);
        health.write(norfat_health_t {
            healthy: found.is_healthy(),
            table_degraded: found.table_degraded,
            files: found.files,
            damaged_files: found.damaged_files,
        });
        Ok(())
    })
}
