//! ringlog: the log, and the calls that write to it.

pub mod cursor;

use core::cell::Cell;
use core::ffi::{c_char, c_int, c_void};
use core::ops::Range;

use nor_hal::for_stores::bytes;
use ringlog::blocking::RingLog;
use ringlog::{Config, Error, Seq, WhenFull};

use crate::choices::write_policy;
use crate::device::{self, CFlash, norkit_flash_t};
use crate::error::*;
use crate::handle::{self, StoreHandle, Unborrowed, store};
use crate::pointer::{
    array, array_mut, input, optional_output, output, report_size, string, working_memory,
};

/// The `page_size` that 0 stands for.
pub const RINGLOG_DEFAULT_PAGE_SIZE: u32 = 32768;
/// The `window_size` that 0 stands for.
pub const RINGLOG_DEFAULT_WINDOW_SIZE: u32 = 4096;
/// The `context_size` that 0 stands for.
pub const RINGLOG_DEFAULT_CONTEXT_SIZE: u32 = 256;
/// The most records in one `ringlog_append_batch`.
pub const RINGLOG_BATCH_MAX: usize = 32;
/// The most cursors that can be open on one log.
pub const RINGLOG_OPEN_MAX: usize = 8;
/// The most bytes in a key of the context, without its NUL.
pub const RINGLOG_KEY_MAX: usize = 255;

type Memory = &'static mut [u8];
type Log = RingLog<CFlash, Memory>;
type StoreResult<T> = core::result::Result<T, Error<DriverError>>;

/// A ring log: a compressed journal of numbered records. Its fields are private.
#[repr(C)]
pub struct ringlog_t {
    private_alignment: u64,
    private_words: [usize; 254],
}

impl StoreHandle for ringlog_t {
    type Value = Log;
    type Children = [Cell<usize>; RINGLOG_OPEN_MAX];
    const KIND: u32 = 0xE90B_6C15;
}

// SAFETY: a cursor does not borrow its log, and no function here keeps a reference to it.
unsafe impl Unborrowed for ringlog_t {}

/// What an append does when the ring is full.
#[repr(C)]
pub enum ringlog_when_full {
    /// It drops the oldest page of records.
    RINGLOG_OVERWRITE = 0,
    /// It drops that page only if it is uploaded or cleared, and otherwise gives NORKIT_ERR_FULL.
    RINGLOG_REFUSE = 1,
}

/// Where a log is, and how it is mounted. This struct and `*flash` are copied at the mount. The
/// fields from `page_size` on are for a new log, and an existing one keeps its own.
#[repr(C)]
pub struct ringlog_config_t {
    /// The device.
    pub flash: *const norkit_flash_t,
    /// Where the log starts: a multiple of the sector size.
    pub offset: u32,
    /// Its size in bytes: three or more pages.
    pub size: u32,
    /// Working memory, with any alignment. It belongs to the log until that is unmounted.
    pub memory: *mut c_void,
    /// Its size. See RINGLOG_MEMORY_SIZE. More lets longer records be compressed.
    pub memory_size: usize,
    /// A `norkit_write_policy`.
    pub write_policy: u32,
    /// How much is dropped at a time: a multiple of the sector size, up to 1 MiB, or 0.
    pub page_size: u32,
    /// How far back compression looks: a power of two from 512 to 32,768, or 0.
    pub window_size: u32,
    /// The room for the context, up to 65,535, or 0. A key takes 3 bytes beside itself and its value.
    pub context_size: u32,
    /// A `ringlog_when_full`.
    pub when_full: u32,
    /// The first record's number.
    pub first_seq: u64,
}

/// One record in `ringlog_append_batch`.
#[repr(C)]
pub struct ringlog_record_t {
    /// Its bytes.
    pub data: *const c_void,
    /// How many there are.
    pub size: usize,
}

/// The state of a log.
#[repr(C)]
pub struct ringlog_stats_t {
    /// The oldest record's number. It equals `next_seq` if the log is empty.
    pub first_seq: u64,
    /// The number that the next record gets.
    pub next_seq: u64,
    /// The first record that is not marked as uploaded.
    pub next_upload: u64,
    /// The pages opened since the format. Divided by `pages`, it is about each sector's erases.
    pub pages_opened: u64,
    /// The pages in the ring.
    pub pages: u32,
    /// The pages from the oldest record to the newest.
    pub pages_used: u32,
    /// The bytes of flash that those take.
    pub used_bytes: u32,
    /// A size of record that an append is sure to accept. 0 may mean that none fits.
    pub free_bytes: u32,
    /// The longest record.
    pub max_record_size: u32,
    /// The size of window that a cursor needs.
    pub window_size: u32,
    /// Whether the newest page is damaged. The context and the upload mark may then be out of date.
    pub head_damaged: bool,
}

/// What `ringlog_check` found.
#[repr(C)]
pub struct ringlog_health_t {
    /// Whether no record is lost to damage.
    pub healthy: bool,
    /// The runs of records that are.
    pub gaps: u32,
    /// The records that read back.
    pub records: u64,
    /// Their total size.
    pub record_bytes: u64,
}

impl From<Error<DriverError>> for norkit_error_t {
    #[inline(never)]
    fn from(error: Error<DriverError>) -> Self {
        let code = match error {
            Error::Device(error) => return error.into(),
            Error::Geometry(error) => return error.into(),
            Error::MemoryTooSmall { needed } => return NORKIT_ERR_MEMORY_TOO_SMALL.with(needed),
            Error::BufferTooSmall { needed } => return NORKIT_ERR_BUFFER_TOO_SMALL.with(needed),
            Error::TooLarge { max } => return NORKIT_ERR_TOO_LARGE.with(max),
            Error::Config(_) => NORKIT_ERR_CONFIG,
            Error::NotFormatted => NORKIT_ERR_NOT_FORMATTED,
            Error::ForeignData => NORKIT_ERR_FOREIGN_DATA,
            Error::UnsupportedVersion(_) => NORKIT_ERR_UNSUPPORTED_VERSION,
            Error::WrongGeometry => NORKIT_ERR_WRONG_GEOMETRY,
            Error::Corrupt => NORKIT_ERR_CORRUPT,
            Error::Full | Error::ContextFull => NORKIT_ERR_FULL,
            Error::InvalidKey => NORKIT_ERR_NAME,
            Error::NotYetAppended => NORKIT_ERR_OUT_OF_BOUNDS,
            Error::EraseFailed => NORKIT_ERR_ERASE_FAILED,
            Error::WornOut => NORKIT_ERR_WORN_OUT,
            _ => NORKIT_ERR_OTHER,
        };
        code.into()
    }
}

impl ringlog_config_t {
    fn shape(&self) -> Result<Config> {
        use ringlog_when_full::*;
        let or = |value, default| if value == 0 { default } else { value };
        let context = or(self.context_size, RINGLOG_DEFAULT_CONTEXT_SIZE);
        let when_full = match self.when_full {
            choice if choice == RINGLOG_OVERWRITE as u32 => WhenFull::Overwrite,
            choice if choice == RINGLOG_REFUSE as u32 => WhenFull::Refuse,
            _ => return Err(NORKIT_ERR_INVALID.into()),
        };
        Ok(Config::new()
            .with_page_size(or(self.page_size, RINGLOG_DEFAULT_PAGE_SIZE))
            .with_window_size(or(self.window_size, RINGLOG_DEFAULT_WINDOW_SIZE))
            .with_context_capacity(context.try_into().map_err(|_| NORKIT_ERR_CONFIG)?)
            .with_when_full(when_full)
            .with_first_seq(Seq(self.first_seq)))
    }
}

/// Mounts with `open`, which is one of the ways to get a log.
unsafe fn start(
    log: *mut ringlog_t,
    config: *const ringlog_config_t,
    open: impl FnOnce(CFlash, Range<u32>, Config, Memory) -> StoreResult<Log>,
) -> c_int {
    let open = || {
        // SAFETY: the caller vouches for the configuration, and lends the memory until the unmount.
        let (config, flash, memory) = unsafe {
            let config = input(config)?;
            let flash = device::flash(config.flash)?;
            (config, flash, working_memory(config.memory.cast(), config.memory_size, 0)?)
        };
        let policy = write_policy(config.write_policy)?;
        let range = device::range(config.offset, config.size)?;
        let mut log = open(flash, range, config.shape()?, memory)?;
        log.set_write_policy(policy);
        Ok(log)
    };
    // SAFETY: the caller vouches for the handle.
    unsafe { handle::mount(log, open) }
}

/// Mounts the log, or formats the range if nobody has used it, as `norfat_mount_or_format` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_mount_or_format(
    log: *mut ringlog_t,
    config: *const ringlog_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(log, config, Log::mount_or_format) }
}

/// As `ringlog_mount_or_format`, for firmware that gives the log two or more pages at its end. A log
/// that it finds in the first `old_size` bytes grows to fill the range. Call it at each start-up. It
/// can take minutes, and after a power cut it goes on where it stopped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_mount_or_grow(
    log: *mut ringlog_t,
    config: *const ringlog_config_t,
    old_size: u32,
) -> c_int {
    let open = |flash, range: Range<u32>, shape, memory| {
        // A range that overflows becomes an empty one, which the log refuses.
        let old = device::range(range.start, old_size).unwrap_or_default();
        Log::mount_or_grow(flash, range, old, shape, memory)
    };
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(log, config, open) }
}

/// Mounts the log, or gives NORKIT_ERR_NOT_FORMATTED. It never writes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_mount(
    log: *mut ringlog_t,
    config: *const ringlog_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(log, config, |flash, range, _, memory| Log::mount(flash, range, memory)) }
}

/// Creates an empty log, whatever the range holds, and leaves it mounted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_format(
    log: *mut ringlog_t,
    config: *const ringlog_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(log, config, Log::format) }
}

/// Gives the handle and the working memory back to you. It writes nothing, and gives
/// NORKIT_ERR_BUSY while a cursor is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_unmount(log: *mut ringlog_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(log) }.unmount(|_| false)
}

/// Why the latest call that failed on this log or its cursors did so, as with `norfat_last_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_last_error(log: *const ringlog_t) -> norkit_error_t {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(log) }.last_error()
}

/// Adds a record, which is on the flash when this returns. After a power cut it is wholly there or
/// wholly absent. `*seq` is set to its number, unless `seq` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_append(
    log: *mut ringlog_t,
    data: *const c_void,
    size: usize,
    seq: *mut u64,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (log, data, seq) = unsafe { (store(log), array(data.cast(), size), optional_output(seq)) };
    log.call_mut(|log| {
        let (seq, number) = (seq?, log.append(data?)?);
        seq.map(|seq| seq.write(number.0));
        Ok(())
    })
}

/// Adds up to RINGLOG_BATCH_MAX records, which together must fit one page. After a power cut all are
/// there or none is. `*seq` is set to the first one's number, unless `seq` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_append_batch(
    log: *mut ringlog_t,
    records: *const ringlog_record_t,
    count: usize,
    seq: *mut u64,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (log, records, seq) = unsafe { (store(log), array(records, count), optional_output(seq)) };
    log.call_mut(|log| {
        let mut slices: [&[u8]; RINGLOG_BATCH_MAX] = [&[]; RINGLOG_BATCH_MAX];
        let slices = slices.get_mut(..count).ok_or(NORKIT_ERR_TOO_MANY_CHANGES)?;
        for (slice, record) in slices.iter_mut().zip(records?) {
            // SAFETY: those rules also cover the pointer in each record.
            *slice = unsafe { array(record.data.cast(), record.size) }?;
        }
        let (seq, number) = (seq?, log.append_batch(slices)?);
        seq.map(|seq| seq.write(number.0));
        Ok(())
    })
}

/// Notes that every record up to and including `seq` is uploaded. The mark never moves back. A
/// number that no record has had yet gives NORKIT_ERR_OUT_OF_BOUNDS.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_mark_uploaded(log: *mut ringlog_t, seq: u64) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(log) }.call_mut(|log| Ok(log.mark_uploaded(Seq(seq))?))
}

/// Drops every record. The context, the upload mark and the numbering stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_clear(log: *mut ringlog_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(log) }.call_mut(|log| Ok(log.clear()?))
}

/// Sets a key in the context, which holds a few values that the ring never overwrites, such as a
/// serial number. It gives NORKIT_ERR_FULL if they would outgrow `context_size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_context_set(
    log: *mut ringlog_t,
    key: *const c_char,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (log, key, data) =
        unsafe { (store(log), string(key, RINGLOG_KEY_MAX), array(data.cast(), size)) };
    log.call_mut(|log| Ok(log.set_context(key?, data?)?))
}

/// Reads a value from the context, with the results of `norkv_get`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_context_get(
    log: *mut ringlog_t,
    key: *const c_char,
    buffer: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (log, key, buffer, size) = unsafe {
        (store(log), string(key, RINGLOG_KEY_MAX), array_mut(buffer.cast(), capacity), output(size))
    };
    log.call_mut(|log| {
        let (size, key, buffer) = (size?, key?, buffer?);
        let found = match log.context()?.get(key) {
            None => Err(NORKIT_ERR_NOT_FOUND.into()),
            Some(value) if value.len() > capacity => {
                Err(NORKIT_ERR_BUFFER_TOO_SMALL.with(value.len()))
            }
            Some(value) => Ok(bytes::copy(buffer, value)),
        };
        report_size(size, found)
    })
}

/// Removes a key from the context, or gives NORKIT_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_context_remove(log: *mut ringlog_t, key: *const c_char) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (log, key) = unsafe { (store(log), string(key, RINGLOG_KEY_MAX)) };
    log.call_mut(|log| Ok(log.remove_context(key?)?.then_some(()).ok_or(NORKIT_ERR_NOT_FOUND)?))
}

/// Erases the oldest page early, so that no append has to wait for that. Its records are dropped.
/// It returns 1 if it did any work, and otherwise 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_maintain(log: *mut ringlog_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(log) }.call_mut(|log| Ok(log.maintain()?))
}

/// Reports the records' numbers, and how full the log is. It reads very little.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_stats(log: *mut ringlog_t, stats: *mut ringlog_stats_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (log, stats) = unsafe { (store(log), output(stats)) };
    log.call_mut(|log| {
        let (stats, found) = (stats?, log.stats()?);
        stats.write(ringlog_stats_t {
            first_seq: found.first_seq.0,
            next_seq: found.next_seq.0,
            next_upload: found.next_upload.0,
            pages_opened: found.pages_opened,
            pages: found.pages,
            pages_used: found.pages_used,
            used_bytes: found.bytes_used,
            free_bytes: found.free.unwrap_or(0) as u32,
            max_record_size: found.max_record as u32,
            window_size: found.config.window_size() as u32,
            head_damaged: found.head_damaged,
        });
        Ok(())
    })
}

/// Verifies every record. Damage is a part of the result, and not an error. `window` is scratch
/// memory of at least the log's window size.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_check(
    log: *mut ringlog_t,
    window: *mut c_void,
    window_size: usize,
    health: *mut ringlog_health_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (log, health) = unsafe { (store(log), output(health)) };
    log.call_mut(|log| {
        // SAFETY: those rules also cover the window, which is not kept.
        let window = unsafe { working_memory(window.cast(), window_size, 0) }?;
        let (health, found) = (health?, log.check(window)?);
        health.write(ringlog_health_t {
            healthy: found.is_healthy(),
            gaps: found.gaps,
            records: found.records,
            record_bytes: found.record_bytes,
        });
        Ok(())
    })
}
