//! norkv: settings by key.

use core::cell::Cell;
use core::ffi::{c_char, c_int, c_void};
use core::mem::MaybeUninit;
use core::ops::Range;
use core::ptr;

use norkv::blocking::Kv;
use norkv::{Error, IndexEntry, MAX_NAME_LEN, RawKey, Transaction};

use crate::choices::{norkit_change_kind::*, write_policy};
use crate::device::{self, CFlash, norkit_flash_t};
use crate::error::*;
use crate::handle::{self, StoreHandle, Unborrowed, fits, store};
use crate::pointer::{array, array_mut, c_array, input, output, report_size, text, working_memory};

/// The most bytes in a key's name, without its NUL.
pub const NORKV_NAME_MAX: usize = 32;

const _: () = assert!(NORKV_NAME_MAX == MAX_NAME_LEN);

type Index = &'static mut [IndexEntry];
type Settings = Kv<CFlash, Index>;
type StoreResult<T> = core::result::Result<T, Error<DriverError>>;

/// A norkv store: small values by key. Its fields are private.
#[repr(C)]
pub struct norkv_t {
    private_alignment: u64,
    private_words: [usize; 78],
}

impl StoreHandle for norkv_t {
    type Value = Settings;
    type Children = [Cell<usize>; 0];
    const KIND: u32 = 0xD278_3B4D;
}

// SAFETY: it has no children, and no function here keeps a reference to it.
unsafe impl Unborrowed for norkv_t {}

/// Room for one key in the index. Its fields are private, and need no initializing.
#[repr(C)]
pub struct norkv_index_entry_t {
    private_words: [u32; 2],
}

const _: () = assert!(fits::<IndexEntry, norkv_index_entry_t>());

/// Where a store is, and how it is mounted. This struct and `*flash` are copied at the mount.
#[repr(C)]
pub struct norkv_config_t {
    /// The device. Its sectors must have from 512 to 262,144 bytes.
    pub flash: *const norkit_flash_t,
    /// Where the store starts: a multiple of the sector size.
    pub offset: u32,
    /// Its size in bytes: two or more sectors.
    pub size: u32,
    /// An optional array that makes reads fast. It belongs to the store until that is unmounted.
    pub index: *mut norkv_index_entry_t,
    /// How many entries it has. A key that does not fit is found by reading the flash.
    pub index_count: usize,
    /// A `norkit_write_policy`.
    pub write_policy: u32,
}

/// One change in `norkv_commit`.
#[repr(C)]
pub struct norkv_change_t {
    /// NORKIT_WRITE or NORKIT_REMOVE.
    pub kind: u32,
    /// The key's name, or null if the key is a number.
    pub name: *const c_char,
    /// The key's number, if `name` is null.
    pub number: u32,
    /// For NORKIT_WRITE, the value.
    pub data: *const c_void,
    /// Its size.
    pub size: usize,
}

/// One key in `norkv_list`. It is valid until the visitor returns.
#[repr(C)]
pub struct norkv_entry_t {
    /// The key's name, or null if the key is a number.
    pub name: *const c_char,
    /// The key's number, if `name` is null.
    pub number: u32,
    /// The value, or null if it is longer than the buffer.
    pub data: *const c_void,
    /// The value's size.
    pub size: usize,
}

/// Called for each key. It returns 0 to go on, and anything else to stop.
pub type norkv_visitor_t =
    Option<unsafe extern "C" fn(context: *mut c_void, entry: *const norkv_entry_t) -> c_int>;

/// How full a store is.
#[repr(C)]
pub struct norkv_stats_t {
    /// The keys that have a value.
    pub keys: u32,
    /// The bytes of flash that they take.
    pub used_bytes: u32,
    /// The most that `used_bytes` can be. Stay below half of it, or most writes will erase.
    pub capacity: u32,
    /// A size of value that `norkv_set` is sure to accept. 0 may mean that none fits.
    pub free_bytes: u32,
    /// The longest value.
    pub max_value_size: u32,
}

/// What `norkv_check` found.
#[repr(C)]
pub struct norkv_health_t {
    /// Whether nothing has been lost.
    pub healthy: bool,
    /// As `norkv_fell_back`.
    pub fell_back: bool,
    /// Whether the flash has damage that cannot be corrected.
    pub damaged: bool,
    /// If so, where that starts, from the start of the store.
    pub damage_offset: u32,
    /// The keys whose value can be read.
    pub keys: u32,
    /// The flipped bits that are being corrected. `norkv_wipe` rewrites them.
    pub corrected: u32,
}

impl From<Error<DriverError>> for norkit_error_t {
    #[inline(never)]
    fn from(error: Error<DriverError>) -> Self {
        let code = match error {
            Error::Device(error) => return error.into(),
            Error::Geometry(error) => return error.into(),
            Error::BufferTooSmall { needed } => return NORKIT_ERR_BUFFER_TOO_SMALL.with(needed),
            Error::TooLarge { max } => return NORKIT_ERR_TOO_LARGE.with(max),
            Error::SectorSize => NORKIT_ERR_GEOMETRY,
            Error::SectorCount => NORKIT_ERR_CONFIG,
            Error::NotFormatted => NORKIT_ERR_NOT_FORMATTED,
            Error::ForeignData => NORKIT_ERR_FOREIGN_DATA,
            Error::UnsupportedVersion(_) => NORKIT_ERR_UNSUPPORTED_VERSION,
            Error::WrongGeometry => NORKIT_ERR_WRONG_GEOMETRY,
            Error::Corrupt => NORKIT_ERR_CORRUPT,
            Error::InvalidKey => NORKIT_ERR_NAME,
            Error::Full => NORKIT_ERR_FULL,
            Error::EraseFailed => NORKIT_ERR_ERASE_FAILED,
            Error::WornOut => NORKIT_ERR_WORN_OUT,
            _ => NORKIT_ERR_OTHER,
        };
        code.into()
    }
}

/// Mounts with `open`, which is one of the ways to get a store.
unsafe fn start(
    kv: *mut norkv_t,
    config: *const norkv_config_t,
    open: impl FnOnce(CFlash, Range<u32>, Index) -> StoreResult<Settings>,
) -> c_int {
    let open = || {
        // SAFETY: the caller vouches for the configuration, and lends the index until the unmount.
        // An `IndexEntry` fits each of its entries.
        let (config, flash, index) = unsafe {
            let config = input(config)?;
            let (flash, index) = (device::flash(config.flash)?, config.index.cast());
            (config, flash, working_memory(index, config.index_count, IndexEntry::EMPTY)?)
        };
        let policy = write_policy(config.write_policy)?;
        let mut settings = open(flash, device::range(config.offset, config.size)?, index)?;
        settings.set_write_policy(policy);
        Ok(settings)
    };
    // SAFETY: the caller vouches for the handle.
    unsafe { handle::mount(kv, open) }
}

/// Mounts the store, or formats the range if nobody has used it, as `norfat_mount_or_format` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_mount_or_format(
    kv: *mut norkv_t,
    config: *const norkv_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(kv, config, Settings::mount_or_format) }
}

/// As `norkv_mount_or_format`, for firmware that gives the store more sectors. A store that it finds
/// in the old range grows to fill the new one, which must include the old. Call it at each start-up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_mount_or_grow(
    kv: *mut norkv_t,
    config: *const norkv_config_t,
    old_offset: u32,
    old_size: u32,
) -> c_int {
    // A range that overflows becomes an empty one, which the store refuses.
    let old = device::range(old_offset, old_size).unwrap_or_default();
    let open = |flash, range, index| Settings::mount_or_grow(flash, range, old, index);
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(kv, config, open) }
}

/// Mounts the store, or gives NORKIT_ERR_NOT_FORMATTED. It never writes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_mount(kv: *mut norkv_t, config: *const norkv_config_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(kv, config, Settings::mount) }
}

/// Creates an empty store, whatever the range holds, and leaves it mounted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_format(kv: *mut norkv_t, config: *const norkv_config_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(kv, config, Settings::format) }
}

/// Gives the handle and the index back to you. It writes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_unmount(kv: *mut norkv_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.unmount(|_| false)
}

/// Why the latest call that failed did so, as with `norfat_last_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_last_error(kv: *const norkv_t) -> norkit_error_t {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.last_error()
}

fn get(
    kv: &mut Settings,
    key: RawKey<'_>,
    buffer: &mut [u8],
    size: &mut MaybeUninit<usize>,
) -> Result<()> {
    let found = kv.get(key, buffer).map_err(Into::into);
    report_size(size, found.and_then(|value| Ok(value.ok_or(NORKIT_ERR_NOT_FOUND)?.len())))
}

fn remove(kv: &mut Settings, key: RawKey<'_>) -> Result<()> {
    if kv.remove(key)? { Ok(()) } else { Err(NORKIT_ERR_NOT_FOUND.into()) }
}

/// Gives a key this value. After a power cut it has its old value or the new one. Setting the value
/// that is there already costs no wear. A name has 1 to NORKV_NAME_MAX bytes of UTF-8.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_set(
    kv: *mut norkv_t,
    name: *const c_char,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, name, data) =
        unsafe { (store(kv), text(name, MAX_NAME_LEN), array(data.cast(), size)) };
    kv.call_mut(|kv| Ok(kv.set(RawKey::Name(name?), data?)?))
}

/// Reads a key's value, or gives NORKIT_ERR_NOT_FOUND. It sets `*size` to the value's size, even if
/// that is more than `capacity`, which gives NORKIT_ERR_BUFFER_TOO_SMALL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_get(
    kv: *mut norkv_t,
    name: *const c_char,
    buffer: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, name, buffer, size) = unsafe {
        (store(kv), text(name, MAX_NAME_LEN), array_mut(buffer.cast(), capacity), output(size))
    };
    kv.call_mut(|kv| get(kv, RawKey::Name(name?), buffer?, size?))
}

/// Removes a key, or gives NORKIT_ERR_NOT_FOUND. It works in a full store too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_remove(kv: *mut norkv_t, name: *const c_char) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, name) = unsafe { (store(kv), text(name, MAX_NAME_LEN)) };
    kv.call_mut(|kv| remove(kv, RawKey::Name(name?)))
}

/// As `norkv_set`, for a key that is a number. The number 1 and the name "1" are different keys.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_set_by_number(
    kv: *mut norkv_t,
    number: u32,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, data) = unsafe { (store(kv), array(data.cast(), size)) };
    kv.call_mut(|kv| Ok(kv.set(RawKey::Number(number), data?)?))
}

/// As `norkv_get`, for a key that is a number.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_get_by_number(
    kv: *mut norkv_t,
    number: u32,
    buffer: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, buffer, size) =
        unsafe { (store(kv), array_mut(buffer.cast(), capacity), output(size)) };
    kv.call_mut(|kv| get(kv, RawKey::Number(number), buffer?, size?))
}

/// As `norkv_remove`, for a key that is a number.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_remove_by_number(kv: *mut norkv_t, number: u32) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.call_mut(|kv| remove(kv, RawKey::Number(number)))
}

/// Makes several changes, which together must fit one sector. After a power cut or an error, all of
/// them are there or none is. Removing a key that is not there is no error.
///
/// They are collected in `buffer`, which needs NORKV_CHANGE_SIZE bytes for each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_commit(
    kv: *mut norkv_t,
    changes: *const norkv_change_t,
    count: usize,
    buffer: *mut c_void,
    capacity: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, changes, buffer) =
        unsafe { (store(kv), array(changes, count), array_mut(buffer.cast(), capacity)) };
    kv.call_mut(|kv| {
        let mut transaction = Transaction::new(buffer?);
        for change in changes? {
            let key = if change.name.is_null() {
                RawKey::Number(change.number)
            } else {
                // SAFETY: those rules also cover the pointers that a change of this kind uses.
                RawKey::Name(unsafe { text(change.name, MAX_NAME_LEN) }?)
            };
            if change.kind == NORKIT_WRITE as u32 {
                // SAFETY: as for the name.
                transaction.set(key, unsafe { array(change.data.cast(), change.size) }?);
            } else if change.kind == NORKIT_REMOVE as u32 {
                transaction.remove(key);
            } else {
                return Err(NORKIT_ERR_INVALID.into());
            }
        }
        Ok(kv.commit(transaction)?)
    })
}

/// Calls `visit` once for each key, in no defined order, with its value read into `buffer`. Pass a
/// `capacity` of 0 for the keys alone. It returns 1 if the visitor stopped it, and otherwise 0.
///
/// It goes on past up to 16 values that are corrupt, and gives NORKIT_ERR_CORRUPT at the end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_list(
    kv: *mut norkv_t,
    visit: norkv_visitor_t,
    context: *mut c_void,
    buffer: *mut c_void,
    capacity: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, buffer) = unsafe { (store(kv), array_mut::<u8>(buffer.cast(), capacity)) };
    kv.call_mut(|kv| {
        let (visit, buffer) = (visit.ok_or(NORKIT_ERR_NULL)?, buffer?);
        let (mut entries, mut corrupt) = (kv.entries(), 0);
        loop {
            let found = match entries.next() {
                Ok(Some(found)) => found,
                Ok(None) if corrupt == 0 => return Ok(false),
                Ok(None) => return Err(NORKIT_ERR_CORRUPT.into()),
                // There is a limit because a store that cannot recover gives this for ever.
                Err(Error::Corrupt) if corrupt < 16 => {
                    corrupt += 1;
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            let size = found.value_len();
            let value =
                if capacity > 0 && size <= capacity { entries.value(buffer)? } else { None };
            let data = value.map_or(ptr::null(), |value| value.as_ptr().cast());
            let name: [c_char; NORKV_NAME_MAX + 1];
            let entry = match found.key() {
                RawKey::Number(number) => norkv_entry_t { name: ptr::null(), number, data, size },
                RawKey::Name(text) => {
                    name = c_array(text);
                    norkv_entry_t { name: name.as_ptr(), number: 0, data, size }
                }
            };
            // SAFETY: the caller vouches for the visitor, and the entry outlives this call.
            if unsafe { visit(context, &entry) } != 0 {
                return Ok(true);
            }
        }
    })
}

/// Removes every key in one step. The old values stay on the flash until `norkv_wipe`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_clear(kv: *mut norkv_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.call_mut(|kv| Ok(kv.clear()?))
}

/// Destroys every value that has been replaced or removed. It changes no key.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_wipe(kv: *mut norkv_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.call_mut(|kv| Ok(kv.wipe()?))
}

/// Compacts one sector if the next write might have to. It returns 1 if it did, and otherwise 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_maintain(kv: *mut norkv_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.call_mut(|kv| Ok(kv.maintain()?))
}

/// Tells `norkv_maintain` to keep room for a value of `size` bytes, until the next mount.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_reserve(kv: *mut norkv_t, size: usize) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.call_mut(|kv| {
        kv.reserve(size);
        Ok(())
    })
}

/// Returns 1 if damage may have brought back an older value or lost a key, and otherwise 0. That
/// lasts until a wipe, a clear or a format.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_fell_back(kv: *mut norkv_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(kv) }.call(|kv| Ok(kv.fell_back()))
}

/// Reports how full the store is. It reads all of it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_stats(kv: *mut norkv_t, stats: *mut norkv_stats_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, stats) = unsafe { (store(kv), output(stats)) };
    kv.call_mut(|kv| {
        let (stats, found) = (stats?, kv.stats()?);
        stats.write(norkv_stats_t {
            keys: found.keys,
            used_bytes: found.used,
            capacity: found.capacity,
            free_bytes: found.free.unwrap_or(0) as u32,
            max_value_size: found.max_value_len as u32,
        });
        Ok(())
    })
}

/// Verifies every checksum. Damage to a value is a part of the result, and not an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn norkv_check(kv: *mut norkv_t, health: *mut norkv_health_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (kv, health) = unsafe { (store(kv), output(health)) };
    kv.call_mut(|kv| {
        let (health, found) = (health?, kv.check()?);
        health.write(norkv_health_t {
            healthy: found.is_healthy(),
            fell_back: found.fell_back,
            damaged: found.damage.is_some(),
            damage_offset: found.damage.unwrap_or(0),
            keys: found.keys,
            corrected: found.corrected,
        });
        Ok(())
    })
}
