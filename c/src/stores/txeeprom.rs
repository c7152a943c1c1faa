//! txeeprom: transactions on an EEPROM.

use core::cell::{Cell, UnsafeCell};
use core::ffi::{c_int, c_void};
use core::ops::Range;

use txeeprom::blocking::{Transaction, TxEeprom};
use txeeprom::{Condition, Config, Correction, Error, FormatVersion};

use crate::device::{self, CEeprom, norkit_eeprom_t};
use crate::error::*;
use crate::handle::{self, StoreHandle, store};
use crate::pointer::{array, array_mut, input, output, working_memory};

type Memory = &'static mut [u8];
type Pages = TxEeprom<CEeprom, Memory>;
type StoreResult<T> = core::result::Result<T, Error<DriverError>>;

/// A txeeprom store: an array of bytes with transactions and bit correction. Its fields are private.
#[repr(C)]
pub struct txeeprom_t {
    private_alignment: u64,
    private_words: [usize; 94],
}

impl StoreHandle for txeeprom_t {
    type Value = Session;
    type Children = [Cell<usize>; 0];
    const KIND: u32 = 0xA51D_F489;
}

/// What a read does with a page that looks as if one of its bits has flipped. It is not stored.
#[repr(C)]
pub enum txeeprom_correction {
    /// It corrects the bit.
    TXEEPROM_CORRECT_ONE_BIT = 0,
    /// It gives NORKIT_ERR_DAMAGED. This is for format version 1, whose short checksum can take a
    /// page of noise for one flipped bit, and so give wrong bytes.
    TXEEPROM_CORRECT_NOTHING = 1,
}

/// Where a store is, and how it is mounted. This struct and `*eeprom` are copied at the mount. The fields from
/// `format_version` on are for a new store, and an existing one keeps its own.
#[repr(C)]
pub struct txeeprom_config_t {
    /// The device.
    pub eeprom: *const norkit_eeprom_t,
    /// Where the store starts: a multiple of the page size.
    pub offset: u32,
    /// Its size in bytes, from 256 to 262,144. A part of that holds your data: see `txeeprom_stats`.
    pub size: u32,
    /// Working memory, with any alignment. It belongs to the store until that is unmounted.
    pub memory: *mut c_void,
    /// Its size. See TXEEPROM_MEMORY_SIZE.
    pub memory_size: usize,
    /// A `txeeprom_correction`.
    pub correction: u32,
    /// 1 or 2, and 0 stands for 2. Version 2 levels wear, replaces worn pages and has stronger
    /// checksums. Version 1 has more room for data. A mount opens either.
    pub format_version: u32,
    /// The number of write buffers, up to 255, which share the wear. 0 chooses it by the size.
    pub buffers: u32,
    /// The most pages that one transaction writes. Version 1 needs one buffer more than this.
    /// Version 2 allows up to 16, and needs two buffers for each and two more. 0 chooses it by those.
    pub transaction_pages: u32,
}

/// The layout of a store, and how full it is.
#[repr(C)]
pub struct txeeprom_stats_t {
    /// The bytes that are yours, at offsets from 0.
    pub capacity: u32,
    /// The bytes in a page.
    pub page_size: u32,
    /// The pages that hold anything but 0xFF.
    pub pages_used: u32,
    /// The store's format version.
    pub format_version: u32,
    /// The number of write buffers.
    pub buffers: u32,
    /// The most pages that one transaction writes.
    pub transaction_pages: u32,
}

/// The state of a store.
#[repr(C)]
pub enum txeeprom_condition {
    /// Nothing is wrong.
    TXEEPROM_HEALTHY = 0,
    /// A page is damaged, but correction gives its bytes. `txeeprom_scrub` rewrites it.
    TXEEPROM_CORRECTABLE = 1,
    /// A copy of the header, or a commit record, is damaged. `txeeprom_cleanup` rewrites it.
    TXEEPROM_DAMAGED_STRUCTURE = 2,
    /// The open transaction has writes that await a commit or a rollback.
    TXEEPROM_PENDING_WRITE = 3,
    /// A transaction ended before its commit. `txeeprom_cleanup` rolls it back.
    TXEEPROM_INTERRUPTED_WRITE = 4,
    /// A committed transaction has not all reached its pages. `txeeprom_cleanup` finishes it.
    TXEEPROM_INTERRUPTED_COMMIT = 5,
    /// A page cannot be verified, because its checksum is lost. Writing all of it repairs it.
    TXEEPROM_PROTECTION_FAILURE = 6,
    /// A page is damaged beyond correction. Writing all of it repairs it.
    TXEEPROM_INVALID_READ = 7,
    /// Something is wrong that has no name of its own here.
    TXEEPROM_OTHER_CONDITION = 8,
}

/// What `txeeprom_check` found.
#[repr(C)]
pub struct txeeprom_health_t {
    /// Whether there is no damage and no unfinished work.
    pub healthy: bool,
    /// The worst `txeeprom_condition` that was found.
    pub condition: u32,
    /// The pages that need correction.
    pub pages_corrected: u32,
    /// The pages whose read gives NORKIT_ERR_DAMAGED.
    pub pages_lost: u32,
}

impl From<Error<DriverError>> for norkit_error_t {
    #[inline(never)]
    fn from(error: Error<DriverError>) -> Self {
        let code = match error {
            Error::Device(error) => return error.into(),
            Error::Geometry(error) => return error.into(),
            Error::MemoryTooSmall { needed } => return NORKIT_ERR_MEMORY_TOO_SMALL.with(needed),
            Error::TooLarge { max } => return NORKIT_ERR_TOO_LARGE.with(max),
            Error::InvalidRead { page } | Error::ProtectionFailure { page } => {
                return NORKIT_ERR_DAMAGED.with(page as usize);
            }
            Error::Config(_) => NORKIT_ERR_CONFIG,
            Error::NotFormatted => NORKIT_ERR_NOT_FORMATTED,
            Error::ForeignData => NORKIT_ERR_FOREIGN_DATA,
            Error::UnsupportedVersion(_) | Error::UnsupportedFlags(_) => {
                NORKIT_ERR_UNSUPPORTED_VERSION
            }
            Error::WrongGeometry => NORKIT_ERR_WRONG_GEOMETRY,
            Error::Corrupt => NORKIT_ERR_CORRUPT,
            Error::InvalidPage { .. } => NORKIT_ERR_OUT_OF_BOUNDS,
            Error::WriteSequence | Error::DataCorruption => NORKIT_ERR_ABORTED,
            Error::WornOut => NORKIT_ERR_WORN_OUT,
            _ => NORKIT_ERR_OTHER,
        };
        code.into()
    }
}

/// How far an open transaction has got.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Empty,
    Staged,
    /// A write has failed. A caller who missed that must not be able to commit the others.
    Failed,
}

struct Open {
    transaction: Transaction<'static, CEeprom>,
    progress: Progress,
}

/// A store, and the transaction that borrows it from one call to the next.
///
/// Its methods may be called only inside `StoreRef::call`, and only one of them at a time. That
/// call keeps others out, and the handle keeps the session at one address.
pub(crate) struct Session {
    /// While a transaction is open, only that may touch this.
    pages: UnsafeCell<Pages>,
    open: UnsafeCell<Option<Open>>,
}

impl Session {
    /// Gives `call` the open transaction, if there is one.
    fn with_open<T>(&self, call: impl FnOnce(&mut Option<Open>) -> T) -> T {
        // SAFETY: no other method of this session is running.
        call(unsafe { &mut *self.open.get() })
    }

    fn is_open(&self) -> bool {
        self.with_open(|open| open.is_some())
    }

    /// Gives `call` the store, unless a transaction has it.
    fn with_pages<T>(&self, call: impl FnOnce(&mut Pages) -> StoreResult<T>) -> Result<T> {
        if self.is_open() {
            return Err(NORKIT_ERR_BUSY.into());
        }
        // SAFETY: no transaction borrows the store, and no other method of this session is running.
        Ok(call(unsafe { &mut *self.pages.get() })?)
    }

    fn begin(&self) -> Result<()> {
        if self.is_open() {
            return Err(NORKIT_ERR_BUSY.into());
        }
        // SAFETY: as in `with_pages`. The borrow is kept beside the store, which does not move, and
        // `with_pages` is refused until it has ended.
        let transaction = unsafe { &mut *self.pages.get() }.begin()?;
        self.with_open(|open| *open = Some(Open { transaction, progress: Progress::Empty }));
        Ok(())
    }

    fn stage(&self, offset: u32, data: Result<&[u8]>) -> Result<()> {
        self.with_open(|open| {
            let open = open.as_mut().ok_or(NORKIT_ERR_NOT_OPEN)?;
            let before = core::mem::replace(&mut open.progress, Progress::Failed);
            if before == Progress::Failed {
                return Err(NORKIT_ERR_ABORTED.into());
            }
            let data = data?;
            open.transaction.write_at(offset, data)?;
            open.progress = if data.is_empty() { before } else { Progress::Staged };
            Ok(())
        })
    }

    fn end(&self) -> Result<Open> {
        Ok(self.with_open(Option::take).ok_or(NORKIT_ERR_NOT_OPEN)?)
    }

    fn commit(&self) -> Result<()> {
        let open = self.end()?;
        match open.progress {
            Progress::Empty => Ok(()),
            Progress::Staged => Ok(open.transaction.commit()?),
            // The next transaction rolls it back.
            Progress::Failed => Err(NORKIT_ERR_ABORTED.into()),
        }
    }
}

impl txeeprom_config_t {
    fn correction(&self) -> Result<Correction> {
        use txeeprom_correction::*;
        match self.correction {
            choice if choice == TXEEPROM_CORRECT_ONE_BIT as u32 => Ok(Correction::OneBit),
            choice if choice == TXEEPROM_CORRECT_NOTHING as u32 => Ok(Correction::Off),
            _ => Err(NORKIT_ERR_INVALID.into()),
        }
    }

    fn shape(&self) -> Result<Config> {
        let small = |number: u32| u8::try_from(number).map_err(|_| NORKIT_ERR_CONFIG);
        let mut config = match self.format_version {
            1 => Config::new().with_format_version(FormatVersion::V1),
            0 | 2 => Config::new().with_format_version(FormatVersion::V2),
            _ => return Err(NORKIT_ERR_INVALID.into()),
        };
        if self.buffers != 0 {
            config = config.with_buffers(small(self.buffers)?);
        }
        if self.transaction_pages != 0 {
            config = config.with_transaction_pages(small(self.transaction_pages)?);
        }
        Ok(config)
    }
}

fn unchanged(pages: Pages, _: Config) -> StoreResult<Pages> {
    Ok(pages)
}

/// Mounts with `open`, which is one of the three ways to get a store, and passes that to `then`.
unsafe fn start(
    ee: *mut txeeprom_t,
    config: *const txeeprom_config_t,
    open: impl FnOnce(CEeprom, Range<u32>, Config, Memory) -> StoreResult<Pages>,
    then: impl FnOnce(Pages, Config) -> StoreResult<Pages>,
) -> c_int {
    let open = || {
        // SAFETY: the caller vouches for the configuration, and lends the memory until the unmount.
        let (config, eeprom, memory) = unsafe {
            let config = input(config)?;
            let eeprom = device::eeprom(config.eeprom)?;
            (config, eeprom, working_memory(config.memory.cast(), config.memory_size, 0)?)
        };
        let range = device::range(config.offset, config.size)?;
        let (shape, correction) = (config.shape()?, config.correction()?);
        let mut pages = open(eeprom, range, shape, memory)?;
        pages.set_correction(correction);
        let pages = then(pages, shape)?;
        Ok(Session { pages: UnsafeCell::new(pages), open: UnsafeCell::new(None) })
    };
    // SAFETY: the caller vouches for the handle.
    unsafe { handle::mount(ee, open) }
}

/// Mounts the store, or formats the range if nobody has used it, as `norfat_mount_or_format` does.
///
/// Data that lies only in the first page of the range, or the first two of 8 bytes, looks like a
/// format that was cut, and is overwritten. Keep a serial number or the like outside the range.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_mount_or_format(
    ee: *mut txeeprom_t,
    config: *const txeeprom_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(ee, config, Pages::mount_or_format, unchanged) }
}

/// As `txeeprom_mount_or_format`, and then turns a store of version 1 into version 2, which `config`
/// must ask for. Call it at each start-up: after a power cut it starts again.
///
/// Version 2 has less room. The first `bytes_in_use` are kept, and what lies past the new end is
/// given up. If they would not fit, it gives NORKIT_ERR_OUT_OF_BOUNDS and changes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_mount_or_upgrade(
    ee: *mut txeeprom_t,
    config: *const txeeprom_config_t,
    bytes_in_use: u32,
) -> c_int {
    let upgrade = |pages: Pages, shape| {
        let pages_in_use = bytes_in_use.div_ceil((pages.page_size() as u32).max(1));
        pages.upgrade(shape, pages_in_use)
    };
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(ee, config, Pages::mount_or_format, upgrade) }
}

/// Mounts the store. It never writes. A blank range gives NORKIT_ERR_NOT_FORMATTED, and other data
/// gives NORKIT_ERR_CORRUPT.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_mount(
    ee: *mut txeeprom_t,
    config: *const txeeprom_config_t,
) -> c_int {
    let mount = |eeprom, range, _, memory| Pages::mount(eeprom, range, memory);
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(ee, config, mount, unchanged) }
}

/// Creates a store whose bytes are all 0xFF, whatever the range holds, and leaves it mounted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_format(
    ee: *mut txeeprom_t,
    config: *const txeeprom_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(ee, config, Pages::format, unchanged) }
}

/// Gives the handle and the working memory back to you. It writes nothing, and gives
/// NORKIT_ERR_BUSY while a transaction is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_unmount(ee: *mut txeeprom_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.unmount(Session::is_open)
}

/// Why the latest call that failed did so, as with `norfat_last_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_last_error(ee: *const txeeprom_t) -> norkit_error_t {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.last_error()
}

/// Reads `size` bytes from `offset`, and verifies each page. In a transaction it gives
/// what is committed, and not what is staged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_read(
    ee: *mut txeeprom_t,
    offset: u32,
    buffer: *mut c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (ee, buffer) = unsafe { (store(ee), array_mut(buffer.cast(), size)) };
    ee.call(|ee| {
        let buffer = buffer?;
        match ee.with_open(|open| open.as_mut().map(|it| it.transaction.read_at(offset, buffer))) {
            Some(result) => result?,
            None => ee.with_pages(|pages| pages.read_at(offset, buffer))?,
        };
        Ok(())
    })
}

/// Writes `size` bytes at `offset`, in a transaction of their own. It gives NORKIT_ERR_BUSY while
/// another is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_write(
    ee: *mut txeeprom_t,
    offset: u32,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (ee, data) = unsafe { (store(ee), array(data.cast(), size)) };
    ee.call(|ee| {
        ee.begin()?;
        // The commit ends the transaction even if the write has failed.
        ee.stage(offset, data).and(ee.commit())
    })
}

/// Opens a transaction. Until its commit or rollback, only `txeeprom_stage`, `txeeprom_read` and
/// `txeeprom_check` are allowed, and other calls give NORKIT_ERR_BUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_begin(ee: *mut txeeprom_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.call(Session::begin)
}

/// Adds a write to the open transaction. Each page that it touches counts towards
/// `transaction_pages`, even one that was staged before.
///
/// If this fails, later writes and the commit give NORKIT_ERR_ABORTED, and no data changes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_stage(
    ee: *mut txeeprom_t,
    offset: u32,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (ee, data) = unsafe { (store(ee), array(data.cast(), size)) };
    ee.call(|ee| ee.stage(offset, data))
}

/// Makes all the staged writes take effect, and ends the transaction even if it fails. After a power
/// cut, NORKIT_ERR_DEVICE or NORKIT_ERR_WORN_OUT, all are there or none is, and a read tells which.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_commit(ee: *mut txeeprom_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.call(Session::commit)
}

/// Discards the staged writes and ends the transaction, even if it fails.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_rollback(ee: *mut txeeprom_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.call(|ee| Ok(ee.end()?.transaction.rollback()?))
}

/// Finishes or rolls back what a power cut interrupted, and repairs the store's own structure. It is
/// optional: reads are right without it, and a transaction first does what it needs of it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_cleanup(ee: *mut txeeprom_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.call(|ee| ee.with_pages(Pages::cleanup))
}

/// Does a cleanup, and then rewrites each page that has a flipped bit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_scrub(ee: *mut txeeprom_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.call(|ee| ee.with_pages(Pages::scrub).map(drop))
}

/// Does one short step of a scrub. It returns 1 until a pass over the store has ended, and then 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_maintain(ee: *mut txeeprom_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(ee) }.call(|ee| ee.with_pages(Pages::maintain))
}

/// Reports the layout, and how much is in use. It reads every page.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_stats(
    ee: *mut txeeprom_t,
    stats: *mut txeeprom_stats_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (ee, stats) = unsafe { (store(ee), output(stats)) };
    ee.call(|ee| {
        let (stats, found) = (stats?, ee.with_pages(Pages::stats)?);
        stats.write(txeeprom_stats_t {
            capacity: found.capacity(),
            page_size: found.geometry.page_size,
            pages_used: found.pages_used,
            format_version: found.format_version.number().into(),
            buffers: found.buffers.into(),
            transaction_pages: found.transaction_pages.into(),
        });
        Ok(())
    })
}

/// Verifies the whole store. Damage is a part of the result, and not an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn txeeprom_check(
    ee: *mut txeeprom_t,
    health: *mut txeeprom_health_t,
) -> c_int {
    use txeeprom_condition::*;
    // SAFETY: the caller keeps the header's rules for pointers.
    let (ee, health) = unsafe { (store(ee), output(health)) };
    ee.call(|ee| {
        let health = health?;
        let found = match ee.with_open(|open| open.as_mut().map(|it| it.transaction.check())) {
            Some(result) => result?,
            None => ee.with_pages(Pages::check)?,
        };
        let condition = match found.condition {
            Condition::Healthy => TXEEPROM_HEALTHY,
            Condition::Correctable => TXEEPROM_CORRECTABLE,
            Condition::DamagedStructure => TXEEPROM_DAMAGED_STRUCTURE,
            Condition::PendingWrite => TXEEPROM_PENDING_WRITE,
            Condition::InterruptedWrite => TXEEPROM_INTERRUPTED_WRITE,
            Condition::InterruptedCommit => TXEEPROM_INTERRUPTED_COMMIT,
            Condition::ProtectionFailure => TXEEPROM_PROTECTION_FAILURE,
            Condition::InvalidRead => TXEEPROM_INVALID_READ,
            _ => TXEEPROM_OTHER_CONDITION,
        };
        health.write(txeeprom_health_t {
            healthy: found.is_healthy(),
            condition: condition as u32,
            pages_corrected: found.pages_corrected,
            pages_lost: found.pages_lost,
        });
        Ok(())
    })
}
