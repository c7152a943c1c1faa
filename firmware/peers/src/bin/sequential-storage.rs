//! sequential-storage as a blocking program uses it: over a driver that never waits.
#![no_std]
#![no_main]

use embedded_storage::nor_flash::{self as blocking, NorFlashErrorKind};
use embedded_storage_async::nor_flash::{ErrorType, MultiwriteNorFlash, NorFlash, ReadNorFlash};
use footprint::Flash;

/// The map has only an async API.
struct Device;

impl ErrorType for Device {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Device {
    const READ_SIZE: usize = 1;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        blocking::ReadNorFlash::read(&mut Flash, offset, bytes)
    }

    fn capacity(&self) -> usize {
        blocking::ReadNorFlash::capacity(&Flash)
    }
}

impl NorFlash for Device {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 4096;

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        blocking::NorFlash::write(&mut Flash, offset, bytes)
    }

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        blocking::NorFlash::erase(&mut Flash, from, to)
    }
}

impl MultiwriteNorFlash for Device {}

macro_rules! wait {
    ($call:expr) => {
        embassy_futures::block_on($call)
    };
}

#[path = "../programs/sequential_storage.rs"]
mod program;

#[cortex_m_rt::entry]
fn main() -> ! {
    program::main()
}
