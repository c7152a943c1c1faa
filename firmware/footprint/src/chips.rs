//! The real drivers, behind handles that take no RAM and that the optimizer cannot see through.

use core::future::poll_fn;
use core::hint::black_box;
use core::task::Poll;

use board::{Board, Delay, I2c, Spi};
use embedded_storage::nor_flash::{
    ErrorType, MultiwriteNorFlash, NorFlash, NorFlashErrorKind, ReadNorFlash,
};
use embedded_storage_async::nor_flash as asynch;
use nor_hal::blocking::{Eeprom as _, Eeprom24, SpiNor};
use nor_hal::{EepromGeometry, eeprom24, spi_nor};

use crate::{clock, fail, ok, stack};

/// Where the host has put log lines: each is a length byte and the text, and `FF` ends them.
const LINES: u32 = 4 << 20;

type Outcome = Result<(), NorFlashErrorKind>;

struct Chips {
    flash: SpiNor<Spi, Delay>,
    eeprom: Eeprom24<I2c, Delay>,
    next_line: u32,
}

static mut CHIPS: Option<Chips> = None;

pub(crate) fn start() {
    let Some(Board { spi, i2c }) = Board::take() else { fail() };
    let flash = ok(SpiNor::new(spi, Delay, spi_nor::Config::new()));
    let eeprom = ok(Eeprom24::new(i2c, Delay, eeprom24::Part::C64, Board::EEPROM_ADDRESS));
    // SAFETY: there is one thread, and `with` is not running.
    unsafe { CHIPS = Some(Chips { flash, eeprom, next_line: LINES }) };
}

/// Runs a driver call outside the measurements.
#[inline(always)]
fn with<E>(mut call: impl FnMut(&mut Chips) -> Result<(), E>) -> Outcome {
    let mut outcome = Ok(());
    stack::aside(&mut || {
        clock::excluded(|| {
            let chips = &raw mut CHIPS;
            // SAFETY: there is one thread, and calls do not nest.
            let Some(chips) = (unsafe { &mut *chips }) else { fail() };
            outcome = call(chips).map_err(|_| black_box(NorFlashErrorKind::Other));
        });
    });
    outcome
}

/// Everything that a store can call.
pub(crate) fn entry_points() -> [*const (); 7] {
    [
        Flash::read as _,
        Flash::write as _,
        Flash::erase as _,
        Flash::capacity as _,
        Eeprom::geometry as _,
        Eeprom::read_bytes as _,
        Eeprom::write_page as _,
    ]
}

/// The next of the host's log lines.
#[inline(never)]
pub fn next_line(buffer: &mut [u8]) -> Option<&[u8]> {
    ok(with(|chips| {
        let result = chips.flash.read(chips.next_line, &mut buffer[..256]);
        chips.next_line += 1 + u32::from(buffer[0]);
        result
    }));
    (buffer[0] != nor_hal::ERASED).then(|| &buffer[1..=buffer[0].into()])
}

/// 4 MiB of the SPI flash.
pub struct Flash;

impl Flash {
    /// The capacity.
    pub const SIZE: u32 = LINES;
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    #[inline(never)]
    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Outcome {
        with(|chips| chips.flash.read(offset, bytes))
    }

    #[inline(never)]
    fn capacity(&self) -> usize {
        black_box(Self::SIZE as usize)
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 4096;

    #[inline(never)]
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Outcome {
        with(|chips| chips.flash.write(offset, bytes))
    }

    #[inline(never)]
    fn erase(&mut self, from: u32, to: u32) -> Outcome {
        with(|chips| chips.flash.erase(from, to))
    }
}

impl MultiwriteNorFlash for Flash {}

/// A 24C64, which has 32-byte pages.
pub struct Eeprom;

impl nor_hal::blocking::Eeprom for Eeprom {
    type Error = NorFlashErrorKind;

    #[inline(never)]
    fn geometry(&self) -> EepromGeometry {
        black_box(eeprom24::Part::C64.geometry())
    }

    #[inline(never)]
    fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Outcome {
        with(|chips| chips.eeprom.read_bytes(address, bytes))
    }

    #[inline(never)]
    fn write_page(&mut self, address: u32, bytes: &[u8]) -> Outcome {
        with(|chips| chips.eeprom.write_page(address, bytes))
    }
}

/// Makes `call` when it is first polled. The optimizer cannot know that, so the callers' state
/// machines are as they would be over a driver that waits.
fn maybe_later(mut call: impl FnMut() -> Outcome) -> impl Future<Output = Outcome> {
    poll_fn(move |_| if black_box(true) { Poll::Ready(call()) } else { Poll::Pending })
}

impl asynch::ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> impl Future<Output = Outcome> {
        maybe_later(move || ReadNorFlash::read(&mut Self, offset, bytes))
    }

    fn capacity(&self) -> usize {
        ReadNorFlash::capacity(self)
    }
}

impl asynch::NorFlash for Flash {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 4096;

    fn write(&mut self, offset: u32, bytes: &[u8]) -> impl Future<Output = Outcome> {
        maybe_later(move || NorFlash::write(&mut Self, offset, bytes))
    }

    fn erase(&mut self, from: u32, to: u32) -> impl Future<Output = Outcome> {
        maybe_later(move || NorFlash::erase(&mut Self, from, to))
    }
}

impl asynch::MultiwriteNorFlash for Flash {}

impl nor_hal::asynch::Eeprom for Eeprom {
    type Error = NorFlashErrorKind;

    fn geometry(&self) -> EepromGeometry {
        nor_hal::blocking::Eeprom::geometry(self)
    }

    fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> impl Future<Output = Outcome> {
        maybe_later(move || nor_hal::blocking::Eeprom::read_bytes(&mut Self, address, bytes))
    }

    fn write_page(&mut self, address: u32, bytes: &[u8]) -> impl Future<Output = Outcome> {
        maybe_later(move || nor_hal::blocking::Eeprom::write_page(&mut Self, address, bytes))
    }
}
