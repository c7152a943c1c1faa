//! QEMU's `ast1030-evb`, a Cortex-M4, behind the `embedded-hal` traits, blocking and async.
//!
//! On a real board, your HAL takes the place of this crate.
#![no_std]

mod delay;
mod i2c;
mod spi;

use core::sync::atomic::{AtomicBool, Ordering};

pub use delay::Delay;
pub use i2c::I2c;
pub use spi::Spi;

/// The SPI port cannot fail.
pub type SpiError = core::convert::Infallible;
/// A missing acknowledge.
pub type I2cError = embedded_hal::i2c::ErrorKind;

/// The buses that the chips are on.
pub struct Board {
    /// The SPI NOR flash.
    pub spi: Spi,
    /// The bus with the EEPROM.
    pub i2c: I2c,
}

impl Board {
    /// The EEPROM's bus address.
    pub const EEPROM_ADDRESS: u8 = 0x50;

    /// Sets up the buses. Only the first call gets them.
    pub fn take() -> Option<Self> {
        static TAKEN: AtomicBool = AtomicBool::new(false);
        (!TAKEN.swap(true, Ordering::Relaxed)).then(|| Self { spi: Spi::new(), i2c: I2c::new() })
    }
}

/// Writes to the host's console.
pub fn print(bytes: &[u8]) {
    for byte in bytes {
        // SAFETY: this call reads the one byte that it is pointed at.
        unsafe { cortex_m_semihosting::syscall1!(WRITEC, core::ptr::from_ref(byte)) };
    }
}

/// Ends the run with a reset. A semihosting exit can lose QEMU's last writes to the images.
pub fn power_off() -> ! {
    cortex_m::peripheral::SCB::sys_reset()
}

/// A memory-mapped register of this board.
#[derive(Clone, Copy)]
struct Register<T>(*mut T);

impl<T> Register<T> {
    const fn at(address: usize) -> Self {
        Self(address as *mut T)
    }

    fn read(self) -> T {
        // SAFETY: the address is a register's, and `Board::take` gives each bus one owner.
        unsafe { self.0.read_volatile() }
    }

    fn write(self, value: T) {
        // SAFETY: as for `read`.
        unsafe { self.0.write_volatile(value) }
    }
}
