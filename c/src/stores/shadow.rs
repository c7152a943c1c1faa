//! shadow: one settings block, on flash or on EEPROM.

use core::cell::Cell;
use core::ffi::{c_int, c_void};
use core::ops::Range;

use shadow::blocking::{Medium, Shadow};
use shadow::{Config, Error, Health, OnEeprom, Stats};

use crate::choices::write_policy;
use crate::device::{self, CEeprom, CFlash, norkit_eeprom_t, norkit_flash_t};
use crate::error::*;
use crate::handle::{self, StoreHandle, StoreRef, Success, Unborrowed, store};
use crate::pointer::{array, array_mut, input, output, report_size};

type OnFlashStore = Shadow<CFlash>;
type OnEepromStore = Shadow<OnEeprom<CEeprom>>;
type StoreResult<T> = core::result::Result<T, Error<DriverError>>;

/// A shadow store: one payload that is saved whole, in two blocks. Its fields are private.
#[repr(C)]
pub struct shadow_t {
    private_alignment: u64,
    private_words: [usize; 38],
}

impl StoreHandle for shadow_t {
    type Value = Mounted;
    type Children = [Cell<usize>; 0];
    const KIND: u32 = 0x87D4_29BB;
}

// SAFETY: it has no children, and no function here keeps a reference to it.
unsafe impl Unborrowed for shadow_t {}

/// Where a store on flash is. This struct and `*flash` are copied at the mount. Each mount must be
/// given the range, `slot_size` and `block_size` that the format had.
#[repr(C)]
pub struct shadow_config_t {
    /// The device.
    pub flash: *const norkit_flash_t,
    /// Where the store starts: a multiple of the sector size.
    pub offset: u32,
    /// Its size in bytes: two blocks of one or more sectors.
    pub size: u32,
    /// A `norkit_write_policy`.
    pub write_policy: u32,
    /// The longest payload, up to 65,534. Saves then share a block until it is full. With 0, a
    /// payload may fill nearly a whole block, and each save erases one.
    pub slot_size: u32,
    /// With 0, each block is half of the range. Otherwise the blocks are this many bytes at its two
    /// ends, and what lies between them is never touched.
    pub block_size: u32,
}

/// As `shadow_config_t`, for a store on EEPROM. Read "EEPROM page" for "sector".
#[repr(C)]
pub struct shadow_eeprom_config_t {
    /// The device.
    pub eeprom: *const norkit_eeprom_t,
    /// Where the store starts.
    pub offset: u32,
    /// Its size in bytes.
    pub size: u32,
    /// The longest payload, or 0.
    pub slot_size: u32,
    /// The size of a block, or 0.
    pub block_size: u32,
}

/// The state of a store.
#[repr(C)]
pub struct shadow_stats_t {
    /// Whether there is a payload.
    pub has_payload: bool,
    /// If so, its size.
    pub payload_size: u32,
    /// The longest payload.
    pub max_payload_size: u32,
    /// The saves that a block holds.
    pub slots: u32,
    /// How many more saves there can be before one must erase.
    pub slots_free: u32,
}

/// What `shadow_check` found.
#[repr(C)]
pub struct shadow_health_t {
    /// Whether the current block, and any newer one, is free of damage.
    pub healthy: bool,
    /// As `shadow_fell_back`.
    pub fell_back: bool,
    /// Unless the store is healthy, where the damage starts, from the start of the store.
    pub damage_offset: u32,
    /// The versions of the payload that are intact.
    pub versions: u32,
}

impl From<Error<DriverError>> for norkit_error_t {
    #[inline(never)]
    fn from(error: Error<DriverError>) -> Self {
        let code = match error {
            Error::Device(error) => return error.into(),
            Error::Geometry(error) => return error.into(),
            Error::BufferTooSmall { needed } => return NORKIT_ERR_BUFFER_TOO_SMALL.with(needed),
            Error::TooLarge { max } => return NORKIT_ERR_TOO_LARGE.with(max),
            Error::Config(_) => NORKIT_ERR_CONFIG,
            Error::NotFormatted => NORKIT_ERR_NOT_FORMATTED,
            Error::ForeignData => NORKIT_ERR_FOREIGN_DATA,
            Error::UnsupportedVersion(_) => NORKIT_ERR_UNSUPPORTED_VERSION,
            Error::WrongGeometry | Error::WrongMode => NORKIT_ERR_WRONG_GEOMETRY,
            Error::Corrupt => NORKIT_ERR_CORRUPT,
            Error::EraseFailed => NORKIT_ERR_ERASE_FAILED,
            Error::WornOut => NORKIT_ERR_WORN_OUT,
            _ => NORKIT_ERR_OTHER,
        };
        code.into()
    }
}

/// The calls of a store on either device.
pub(crate) trait AnyShadow {
    fn load(&mut self, buffer: &mut [u8]) -> StoreResult<Option<usize>>;
    fn store(&mut self, payload: &[u8]) -> StoreResult<()>;
    fn clear(&mut self) -> StoreResult<()>;
    fn maintain(&mut self) -> StoreResult<bool>;
    fn fell_back(&self) -> bool;
    fn stats(&mut self) -> StoreResult<Stats>;
    fn check(&mut self) -> StoreResult<Health>;
}

impl<D: Medium<Error = DriverError>> AnyShadow for Shadow<D> {
    fn load(&mut self, buffer: &mut [u8]) -> StoreResult<Option<usize>> {
        Ok(Self::load(self, buffer)?.map(<[u8]>::len))
    }

    fn store(&mut self, payload: &[u8]) -> StoreResult<()> {
        Self::store(self, payload)
    }

    fn clear(&mut self) -> StoreResult<()> {
        Self::clear(self)
    }

    fn maintain(&mut self) -> StoreResult<bool> {
        Self::maintain(self)
    }

    fn fell_back(&self) -> bool {
        Self::fell_back(self)
    }

    fn stats(&mut self) -> StoreResult<Stats> {
        Self::stats(self)
    }

    fn check(&mut self) -> StoreResult<Health> {
        Self::check(self)
    }
}

/// A store on either device. Its code is reached only through the function that the mount has put
/// here, so that a program links the code for just the kind of device that it mounts.
pub(crate) enum Mounted {
    Flash(OnFlashStore, fn(&mut OnFlashStore) -> &mut dyn AnyShadow),
    Eeprom(OnEepromStore, fn(&mut OnEepromStore) -> &mut dyn AnyShadow),
}

impl StoreRef<'_, shadow_t> {
    fn on_either<T: Success>(self, call: impl FnOnce(&mut dyn AnyShadow) -> Result<T>) -> c_int {
        self.call_mut(|mounted| {
            call(match mounted {
                Mounted::Flash(store, as_any) => as_any(store),
                Mounted::Eeprom(store, as_any) => as_any(store),
            })
        })
    }
}

fn shape(slot_size: u32, block_size: u32) -> Result<Config> {
    let config = match slot_size {
        0 => Config::new(),
        size => Config::new().with_slots(size.try_into().map_err(|_| NORKIT_ERR_CONFIG)?),
    };
    Ok(if block_size == 0 { config } else { config.with_block_size(block_size) })
}

/// Mounts on flash with `open`, which is one of the three ways to get a store.
unsafe fn start(
    shadow: *mut shadow_t,
    config: *const shadow_config_t,
    open: impl FnOnce(CFlash, Range<u32>, Config) -> StoreResult<OnFlashStore>,
) -> c_int {
    let open = || {
        // SAFETY: the caller vouches for the configuration.
        let (config, flash) = unsafe { input(config).map(|it| (it, device::flash(it.flash))) }?;
        let policy = write_policy(config.write_policy)?;
        let range = device::range(config.offset, config.size)?;
        let mut store = open(flash?, range, shape(config.slot_size, config.block_size)?)?;
        store.set_write_policy(policy);
        Ok(Mounted::Flash(store, |store| store))
    };
    // SAFETY: the caller vouches for the handle.
    unsafe { handle::mount(shadow, open) }
}

/// As [`start`], on EEPROM.
unsafe fn start_on_eeprom(
    shadow: *mut shadow_t,
    config: *const shadow_eeprom_config_t,
    open: impl FnOnce(OnEeprom<CEeprom>, Range<u32>, Config) -> StoreResult<OnEepromStore>,
) -> c_int {
    let open = || {
        // SAFETY: the caller vouches for the configuration.
        let (config, eeprom) = unsafe { input(config).map(|it| (it, device::eeprom(it.eeprom))) }?;
        let range = device::range(config.offset, config.size)?;
        let store = open(OnEeprom(eeprom?), range, shape(config.slot_size, config.block_size)?)?;
        Ok(Mounted::Eeprom(store, |store| store))
    };
    // SAFETY: the caller vouches for the handle.
    unsafe { handle::mount(shadow, open) }
}

/// Mounts the store, or formats its blocks if nobody has used them, as `norfat_mount_or_format` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_mount_or_format(
    shadow: *mut shadow_t,
    config: *const shadow_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(shadow, config, Shadow::mount_or_format) }
}

/// Mounts the store, or gives NORKIT_ERR_NOT_FORMATTED. It never writes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_mount(
    shadow: *mut shadow_t,
    config: *const shadow_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(shadow, config, Shadow::mount) }
}

/// Creates a store with no payload, whatever its blocks hold, and leaves it mounted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_format(
    shadow: *mut shadow_t,
    config: *const shadow_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start(shadow, config, Shadow::format) }
}

/// As `shadow_mount_or_format`, on EEPROM. The calls after the mount are the same on both devices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_eeprom_mount_or_format(
    shadow: *mut shadow_t,
    config: *const shadow_eeprom_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start_on_eeprom(shadow, config, Shadow::mount_or_format) }
}

/// As `shadow_mount`, on EEPROM.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_eeprom_mount(
    shadow: *mut shadow_t,
    config: *const shadow_eeprom_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start_on_eeprom(shadow, config, Shadow::mount) }
}

/// As `shadow_format`, on EEPROM.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_eeprom_format(
    shadow: *mut shadow_t,
    config: *const shadow_eeprom_config_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { start_on_eeprom(shadow, config, Shadow::format) }
}

/// Gives the handle back to you. It writes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_unmount(shadow: *mut shadow_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(shadow) }.unmount(|_| false)
}

/// Why the latest call that failed did so, as with `norfat_last_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_last_error(shadow: *const shadow_t) -> norkit_error_t {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(shadow) }.last_error()
}

/// Replaces the payload. After a power cut the store holds the old one or the new one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_store(
    shadow: *mut shadow_t,
    data: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (shadow, data) = unsafe { (store(shadow), array(data.cast(), size)) };
    shadow.on_either(|shadow| Ok(shadow.store(data?)?))
}

/// Reads the payload, or gives NORKIT_ERR_NOT_FOUND if there is none. It sets `*size` to the
/// payload's size, even if that is more than `capacity`, which gives NORKIT_ERR_BUFFER_TOO_SMALL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_load(
    shadow: *mut shadow_t,
    buffer: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (shadow, buffer, size) =
        unsafe { (store(shadow), array_mut(buffer.cast(), capacity), output(size)) };
    shadow.on_either(|shadow| {
        let (size, found) = (size?, shadow.load(buffer?).map_err(Into::into));
        report_size(size, found.and_then(|len| Ok(len.ok_or(NORKIT_ERR_NOT_FOUND)?)))
    })
}

/// Removes the payload in one step. Older versions stay on the device until a format.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_clear(shadow: *mut shadow_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(shadow) }.on_either(|shadow| Ok(shadow.clear()?))
}

/// Erases the older block if the next save would have to. It returns 1 if it did, and otherwise 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_maintain(shadow: *mut shadow_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(shadow) }.on_either(|shadow| Ok(shadow.maintain()?))
}

/// Returns 1 if the newest payload was damaged, so that an older one is being read, and otherwise 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_fell_back(shadow: *mut shadow_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { store(shadow) }.on_either(|shadow| Ok(shadow.fell_back()))
}

/// Reports the payload's size, and how full the current block is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_stats(shadow: *mut shadow_t, stats: *mut shadow_stats_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (shadow, stats) = unsafe { (store(shadow), output(stats)) };
    shadow.on_either(|shadow| {
        let (stats, found) = (stats?, shadow.stats()?);
        stats.write(shadow_stats_t {
            has_payload: found.len.is_some(),
            payload_size: found.len.unwrap_or(0) as u32,
            max_payload_size: found.max_payload as u32,
            slots: found.slots,
            slots_free: found.slots_free,
        });
        Ok(())
    })
}

/// Verifies both blocks. It gives NORKIT_ERR_CORRUPT only if no version is intact.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shadow_check(
    shadow: *mut shadow_t,
    health: *mut shadow_health_t,
) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    let (shadow, health) = unsafe { (store(shadow), output(health)) };
    shadow.on_either(|shadow| {
        let (health, found) = (health?, shadow.check()?);
        health.write(shadow_health_t {
            healthy: found.is_healthy(),
            fell_back: found.fell_back,
            damage_offset: found.damage.unwrap_or(0),
            versions: found.versions,
        });
        Ok(())
    })
}
