//! The caller's callbacks, as a `Flash` or an `Eeprom`.

use core::ffi::{c_int, c_void};
use core::num::NonZero;
use core::ops::Range;

use nor_hal::blocking::{Ecc, Eeprom, Flash};
use nor_hal::for_stores::{bytes, is_erased};
use nor_hal::{EepromGeometry, Geometry};

use crate::error::*;
use crate::pointer;

/// What a flash's `read` callback returns if the bytes include a word with an uncorrectable ECC
/// error. A power cut can leave such a word. The store then reads word by word, and takes each one
/// that fails for an interrupted write.
pub const NORKIT_ECC_FAULT: c_int = -20172;

/// No program call crosses a multiple of this, so it fits one command of an SPI flash.
const PROGRAM_PAGE: u32 = 256;

/// A NOR flash that erases to 0xFF. Sizes are in bytes, and addresses count from its start.
///
/// Each callback returns 0 when its work has finished. Anything else, positive or negative, is a
/// failure, and comes back to you as `driver_code`. The store reads back what it writes.
#[repr(C)]
pub struct norkit_flash_t {
    /// Passed to each callback. It may be null.
    pub context: *mut c_void,
    /// Fills `buffer`, which is aligned to 4 bytes. `address` and `size` are multiples of
    /// `read_size`.
    pub read: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            address: u32,
            buffer: *mut c_void,
            size: usize,
        ) -> c_int,
    >,
    /// Programs whole words, each of them once between erases. The bytes never cross a multiple of
    /// 256. `data` is aligned to 4 bytes if a word has 4 or more.
    pub program: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            address: u32,
            data: *const c_void,
            size: usize,
        ) -> c_int,
    >,
    /// Erases the one sector that starts at `address`.
    pub erase: Option<unsafe extern "C" fn(context: *mut c_void, address: u32) -> c_int>,
    /// The fewest bytes that can be read: 1, 2, 4, 8, 16 or 32.
    pub read_size: u32,
    /// The fewest bytes that can be programmed: 1, 2, 4, 8, 16 or 32.
    pub word_size: u32,
    /// The fewest bytes that can be erased.
    pub sector_size: u32,
    /// The whole device.
    pub capacity: u32,
}

/// An EEPROM that is written a page at a time, such as a 24Cxx. Its callbacks return what those of
/// `norkit_flash_t` do.
#[repr(C)]
pub struct norkit_eeprom_t {
    /// Passed to each callback. It may be null.
    pub context: *mut c_void,
    /// Fills `buffer`. The bytes may cross pages.
    pub read: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            address: u32,
            buffer: *mut c_void,
            size: usize,
        ) -> c_int,
    >,
    /// Writes bytes that lie within one page, and waits for the write cycle to end.
    pub write: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            address: u32,
            data: *const c_void,
            size: usize,
        ) -> c_int,
    >,
    /// The bytes that one write cycle rewrites, from the datasheet: a power of two from 8 to 256.
    pub page_size: u32,
    /// The whole device, in bytes.
    pub capacity: u32,
}

type Read = unsafe extern "C" fn(*mut c_void, u32, *mut c_void, usize) -> c_int;
type Write = unsafe extern "C" fn(*mut c_void, u32, *const c_void, usize) -> c_int;
type DriverResult = core::result::Result<(), DriverError>;

fn driver_result(code: c_int) -> DriverResult {
    NonZero::new(code).map_or(Ok(()), |code| Err(DriverError(code)))
}

/// The callbacks that both kinds of device have. None is ever called for no bytes.
struct Callbacks {
    context: *mut c_void,
    read: Read,
    write: Write,
}

impl Callbacks {
    fn new(context: *mut c_void, read: Option<Read>, write: Option<Write>) -> Result<Self> {
        let (read, write) = read.zip(write).ok_or(NORKIT_ERR_NULL)?;
        Ok(Self { context, read, write })
    }

    fn read(&self, address: u32, bytes: &mut [u8]) -> DriverResult {
        if bytes.is_empty() {
            return Ok(());
        }
        let (buffer, size) = (bytes.as_mut_ptr().cast(), bytes.len());
        // SAFETY: whoever mounted the store vouches for the callback, and the buffer has that size.
        driver_result(unsafe { (self.read)(self.context, address, buffer, size) })
    }

    fn write(&self, address: u32, bytes: &[u8]) -> DriverResult {
        if bytes.is_empty() {
            return Ok(());
        }
        let (data, size) = (bytes.as_ptr().cast(), bytes.len());
        // SAFETY: whoever mounted the store vouches for the callback, and the data has that size.
        driver_result(unsafe { (self.write)(self.context, address, data, size) })
    }
}

pub(crate) struct RawFlash {
    callbacks: Callbacks,
    erase: unsafe extern "C" fn(*mut c_void, u32) -> c_int,
    geometry: Geometry,
}

/// The flash that the stores are given.
pub(crate) type CFlash = Ecc<RawFlash>;

/// Copies the description of a flash.
///
/// # Safety
/// `flash` is as [`pointer`] requires, and its callbacks can be called while the result lives.
pub(crate) unsafe fn flash(flash: *const norkit_flash_t) -> Result<CFlash> {
    // SAFETY: the caller vouches for the pointer.
    let flash = unsafe { pointer::input(flash) }?;
    let raw = RawFlash {
        callbacks: Callbacks::new(flash.context, flash.read, flash.program)?,
        erase: flash.erase.ok_or(NORKIT_ERR_NULL)?,
        geometry: Geometry {
            read_size: flash.read_size,
            word_size: flash.word_size,
            erase_size: flash.sector_size,
            capacity: flash.capacity,
        },
    };
    Ok(Ecc::new(raw, |error| error.0.get() == NORKIT_ECC_FAULT))
}

impl Flash for RawFlash {
    type Error = DriverError;

    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> DriverResult {
        self.callbacks.read(address, bytes)
    }

    fn program(&mut self, mut address: u32, mut rest: &[u8]) -> DriverResult {
        while !rest.is_empty() {
            let piece;
            (piece, rest) = bytes::split(rest, (PROGRAM_PAGE - address % PROGRAM_PAGE) as usize);
            // Programming only ones would use up write-once words and leave no trace of it.
            if !is_erased(piece) {
                self.callbacks.write(address, piece)?;
            }
            address = address.wrapping_add(piece.len() as u32);
        }
        Ok(())
    }

    fn erase_sectors(&mut self, mut from: u32, to: u32) -> DriverResult {
        while from < to {
            // SAFETY: whoever mounted the store vouches for the callback.
            driver_result(unsafe { (self.erase)(self.callbacks.context, from) })?;
            // Each store refuses a sector size of 0 before it erases.
            from = from.saturating_add(self.geometry.erase_size);
        }
        Ok(())
    }
}

/// The EEPROM that the stores are given.
pub(crate) struct CEeprom {
    callbacks: Callbacks,
    geometry: EepromGeometry,
}

/// Copies the description of an EEPROM.
///
/// # Safety
/// As for [`flash`].
pub(crate) unsafe fn eeprom(eeprom: *const norkit_eeprom_t) -> Result<CEeprom> {
    // SAFETY: the caller vouches for the pointer.
    let eeprom = unsafe { pointer::input(eeprom) }?;
    let callbacks = Callbacks::new(eeprom.context, eeprom.read, eeprom.write)?;
    let page_size = eeprom.page_size;
    if !page_size.is_power_of_two() || !(8..=256).contains(&page_size) {
        return Err(NORKIT_ERR_GEOMETRY.into());
    }
    Ok(CEeprom { callbacks, geometry: EepromGeometry { page_size, capacity: eeprom.capacity } })
}

impl Eeprom for CEeprom {
    type Error = DriverError;

    fn geometry(&self) -> EepromGeometry {
        self.geometry
    }

    fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> DriverResult {
        self.callbacks.read(address, bytes)
    }

    fn write_page(&mut self, address: u32, bytes: &[u8]) -> DriverResult {
        self.callbacks.write(address, bytes)
    }
}

/// The part of a device that a configuration names.
pub(crate) fn range(offset: u32, size: u32) -> Result<Range<u32>> {
    Ok(offset..offset.checked_add(size).ok_or(NORKIT_ERR_RANGE)?)
}
