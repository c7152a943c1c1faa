//! What `cargo xtask qemu` needs: awkward timing, other ways to crash, and an end.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use cortex_m::peripheral::SCB;
use cortex_m_semihosting::{debug, nr, syscall, syscall1};
use embedded_hal_async::spi::{ErrorType, Operation, SpiDevice};
use embedded_storage_async::nor_flash::ReadNorFlash;

static COIN_IS_DUE: AtomicBool = AtomicBool::new(false);
static BUS_IS_BROKEN: AtomicBool = AtomicBool::new(false);

/// Has the coin's interrupt strike in the middle of the next write to the flash.
pub fn insert_coin() {
    COIN_IS_DUE.store(true, Relaxed);
}

/// A bus that logs each transfer, as many HALs do. None of these lines may reach the log.
pub struct NoisySpi(pub board::Spi);

impl ErrorType for NoisySpi {
    type Error = board::SpiError;
}

impl SpiDevice for NoisySpi {
    async fn transaction(&mut self, steps: &mut [Operation<'_, u8>]) -> Result<(), Self::Error> {
        const PAGE_PROGRAM: u8 = 0x02;
        defmt::trace!("SPI transfer");
        log::info!("SPI transfer");
        if BUS_IS_BROKEN.load(Relaxed) {
            defmt::panic!("the SPI bus is stuck");
        }
        let programs = matches!(steps, [Operation::Write([PAGE_PROGRAM, ..]), ..]);
        self.0.transaction(steps).await?;
        if programs && COIN_IS_DUE.swap(false, Relaxed) {
            SCB::set_pendsv();
            cortex_m::asm::isb();
        }
        Ok(())
    }
}

/// Crashes in the way that the command line names. It returns if that is the machine's own panic.
pub async fn crash_as_asked() {
    let mut buffer = [0u8; 32];
    let mut block = [buffer.as_mut_ptr() as usize, buffer.len()];
    // SAFETY: the call writes at most that many bytes to the buffer, and their number to the block.
    unsafe { syscall1!(GET_CMDLINE, block.as_mut_ptr()) };
    match &buffer[..block[1]] {
        b"hard-fault" => cortex_m::asm::udf(),
        b"watchdog" => {
            log::error!("waiting for a motor that never stops");
            hang_until_the_watchdog_bites()
        }
        b"driver-panic" => {
            BUS_IS_BROKEN.store(true, Relaxed);
            core::future::pending().await
        }
        _ => {}
    }
}

fn hang_until_the_watchdog_bites() -> ! {
    // The timeout in microseconds, the key that restarts the count, and "enable, and reset".
    for (register, value) in [(0x7E78_5004, 1000), (0x7E78_5008, 0x4755), (0x7E78_500C, 0b11)] {
        // SAFETY: these are the registers of the board's first watchdog, which nothing else uses.
        unsafe { (register as *mut u32).write_volatile(value) };
    }
    loop {
        cortex_m::asm::nop();
    }
}

/// Ends QEMU, once its image file has the first `len` bytes of `flash`. QEMU writes the file in
/// the background, and an exit does not wait for that.
pub async fn finish(mut flash: impl ReadNorFlash, len: u32) -> ! {
    let name = c"flash.img";
    let (mut in_chip, mut in_file) = ([0; 256], [0u8; 256]);
    // SAFETY: the call reads the name, whose length it is given.
    let file = unsafe { syscall!(OPEN, name.as_ptr(), nr::open::R_BINARY, name.count_bytes()) };
    for offset in (0..len).step_by(in_chip.len()) {
        flash.read(offset, &mut in_chip).await.unwrap_or_else(|_| exit("cannot read"));
        loop {
            // SAFETY: the second call writes at most the buffer's length to it.
            unsafe {
                syscall!(SEEK, file, offset);
                syscall!(READ, file, in_file.as_mut_ptr(), in_file.len());
            }
            if in_file == in_chip {
                break;
            }
        }
    }
    exit("done")
}

/// Prints `verdict` and ends QEMU, where a reset would start the firmware again.
pub fn exit(verdict: &str) -> ! {
    board::print(verdict.as_bytes());
    loop {
        debug::exit(debug::EXIT_SUCCESS);
    }
}
