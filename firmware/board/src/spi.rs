//! The flash controller in user mode, where it is a plain SPI port.

use core::convert::Infallible;

use embedded_hal::delay::DelayNs;
use embedded_hal::spi::{ErrorType, Operation, SpiDevice};

use crate::{Delay, Register};

const CONFIG: Register<u32> = Register::at(0x7E62_0000);
const CONTROL: Register<u32> = Register::at(0x7E62_0010);
const DATA: Register<u8> = Register::at(0x8000_0000);

const ALLOW_WRITES: u32 = 1 << 16;
const SELECTED: u32 = 3;
const DESELECTED: u32 = 7;

/// The device on chip select 0.
pub struct Spi(());

impl Spi {
    pub(crate) fn new() -> Self {
        CONFIG.write(CONFIG.read() | ALLOW_WRITES);
        CONTROL.write(DESELECTED);
        Self(())
    }
}

impl ErrorType for Spi {
    type Error = Infallible;
}

impl SpiDevice for Spi {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), Infallible> {
        CONTROL.write(SELECTED);
        for operation in operations {
            match operation {
                Operation::Write(bytes) => bytes.iter().for_each(|&byte| DATA.write(byte)),
                Operation::Read(bytes) => bytes.fill_with(|| DATA.read()),
                Operation::DelayNs(ns) => Delay.delay_ns(*ns),
                Operation::Transfer(..) | Operation::TransferInPlace(_) => {
                    panic!("this controller is half duplex")
                }
            }
        }
        CONTROL.write(DESELECTED);
        Ok(())
    }
}

impl embedded_hal_async::spi::SpiDevice for Spi {
    async fn transaction(
        &mut self,
        operations: &mut [Operation<'_, u8>],
    ) -> Result<(), Infallible> {
        // Suspends once, as a transfer by DMA would.
        embassy_futures::yield_now().await;
        SpiDevice::transaction(self, operations)
    }
}
