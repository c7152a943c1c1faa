//! The adapters for MCU flash that a store cannot use as it is.

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use nor_hal::blocking::{Inverted, Region};
use nor_hal::{AdapterError, IoError};
use nor_sim::Rng;

/// Flash as on an STM32L0. It erases to `00`, and programs only words that are erased.
struct ErasesToZero(Vec<u8>);

impl ErrorType for ErasesToZero {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for ErasesToZero {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        bytes.copy_from_slice(&self.0[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.len()
    }
}

impl NorFlash for ErasesToZero {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 128;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.0[from as usize..to as usize].fill(0);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        embedded_storage::nor_flash::check_write(self, offset, bytes.len())?;
        let words = &mut self.0[offset as usize..][..bytes.len()];
        if words.iter().any(|&byte| byte != 0) {
            return Err(NorFlashErrorKind::Other);
        }
        words.copy_from_slice(bytes);
        Ok(())
    }
}

#[test]
fn flash_that_erases_to_zero_works_only_when_inverted() {
    let mut bare = ErasesToZero(vec![0x5A; 512]);
    assert_eq!(Region::new(&mut bare, ..).unwrap().erase(0..128), Err(IoError::Verify));

    let mut flash = Inverted::new(bare);
    let mut region = Region::new(&mut flash, ..).unwrap();
    region.erase(0..512).unwrap();
    let data = Rng::new(1).bytes(300);
    flash.write(4, &data).unwrap();
    let mut found = vec![0; 308];
    flash.read(0, &mut found).unwrap();
    assert_eq!(found, [&[0xFF; 4][..], &data, &[0xFF; 4]].concat());
    assert_eq!(flash.write(4, &[1; 4]), Err(AdapterError::Device(NorFlashErrorKind::Other)));
    assert!(flash.release().0[4..304].iter().zip(data).all(|(cell, byte)| *cell == !byte));
}

#[test]
fn a_bad_inverted_write_programs_nothing() {
    let mut flash = Inverted::new(ErasesToZero(vec![0; 512]));
    assert_eq!(flash.write(256, &[1; 260]), Err(AdapterError::OutOfBounds));
    assert_eq!(flash.write(u32::MAX - 3, &[1; 8]), Err(AdapterError::OutOfBounds));
    assert_eq!(flash.write(0, &[1; 130]), Err(AdapterError::NotAligned));
    assert_eq!(flash.release().0, [0; 512]);
}

#[cfg(feature = "async")]
mod cancellation {
    use std::cell::Cell;

    use embassy_futures::select::{Either, select};
    use embassy_futures::yield_now;
    use embedded_storage_async::nor_flash::{ErrorType, NorFlash, ReadNorFlash};
    use nor_hal::AdapterError;
    use nor_hal::asynch::CancelSafe;
    use nor_sim::{Device, Fault, Injection, Rng, SimError, TypedFlash, block_on};

    type Cells = TypedFlash<4, 4, 1024>;

    /// A driver whose calls take time. It counts those that were begun and did not end, where
    /// `nrf-softdevice`'s would panic.
    struct Fragile<'a> {
        cells: Cells,
        unfinished: &'a Cell<u32>,
    }

    async fn pause(polls: u32) {
        for _ in 0..polls {
            yield_now().await;
        }
    }

    async fn slowly<T>(unfinished: &Cell<u32>, call: impl Future<Output = T>) -> T {
        unfinished.update(|count| count + 1);
        pause(3).await;
        unfinished.update(|count| count - 1);
        call.await
    }

    impl ErrorType for Fragile<'_> {
        type Error = SimError;
    }

    impl ReadNorFlash for Fragile<'_> {
        const READ_SIZE: usize = 4;

        async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), SimError> {
            slowly(self.unfinished, self.cells.read(offset, bytes)).await
        }

        fn capacity(&self) -> usize {
            self.cells.capacity()
        }
    }

    impl NorFlash for Fragile<'_> {
        const WRITE_SIZE: usize = 4;
        const ERASE_SIZE: usize = 1024;

        async fn erase(&mut self, from: u32, to: u32) -> Result<(), SimError> {
            slowly(self.unfinished, self.cells.erase(from, to)).await
        }

        async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), SimError> {
            slowly(self.unfinished, self.cells.write(offset, bytes)).await
        }
    }

    /// Erases, writes and reads the first sector, but gives up after `polls`. Then it checks the
    /// next calls, and tells whether the first ones were cut short.
    async fn interrupted(flash: &mut impl NorFlash, polls: u32) -> bool {
        let (data, mut found) = (Rng::new(1).bytes(600), vec![0; 600]);
        let calls = async {
            flash.erase(0, 1024).await.unwrap();
            flash.write(0, &data).await.unwrap();
            flash.read(0, &mut found).await.unwrap();
            assert_eq!(found, data);
        };
        let was_cut = matches!(select(calls, pause(polls)).await, Either::Second(()));
        flash.write(1024, b"next").await.unwrap();
        let mut all = vec![0; 1028];
        flash.read(0, &mut all).await.unwrap();
        let written = all.iter().zip(&data).take_while(|(found, byte)| found == byte).count();
        assert!(nor_hal::is_erased(&all[written..1024]) && all.ends_with(b"next"));
        was_cut
    }

    #[test]
    fn no_call_of_the_driver_is_dropped_wherever_the_caller_gives_up() {
        let unfinished = Cell::new(0);
        let driver = || Fragile { cells: Cells::blank(2048).unwrap(), unfinished: &unfinished };
        assert_eq!(block_on(interrupted(&mut driver(), 1)), Ok(true));
        assert_eq!(unfinished.take(), 1, "the bare driver should have been dropped in a call");

        for polls in 0.. {
            let mut adapter = CancelSafe::new(driver());
            let (mut flash, worker) = adapter.split();
            let Either::Second(was_cut) =
                block_on(select(worker.run(), interrupted(&mut flash, polls))).unwrap();
            assert_eq!((unfinished.get(), adapter.release().cells.sim().violation()), (0, None));
            if !was_cut {
                assert!(polls > 20);
                break;
            }
        }
    }

    #[test]
    fn an_error_reaches_its_own_call_and_no_other() {
        let (cells, unfinished) = (Cells::blank(2048).unwrap(), Cell::new(0));
        let mut adapter =
            CancelSafe::new(Fragile { cells: cells.clone(), unfinished: &unfinished });
        let (mut flash, worker) = adapter.split();
        let fail_next = || cells.sim().arm(Injection { fault: Fault::BusError, skip: 0, seed: 0 });
        let calls = async {
            assert_eq!(flash.write(1536, &[0; 516]).await, Err(AdapterError::OutOfBounds));
            assert_eq!(flash.write(0, &[0; 258]).await, Err(AdapterError::NotAligned));
            assert_eq!(flash.read(2, &mut [0; 4]).await, Err(AdapterError::NotAligned));
            assert_eq!(cells.sim().mutations(), 0);
            fail_next();
            assert_eq!(flash.write(0, &[0; 4]).await, Err(AdapterError::Device(SimError::Bus)));
            fail_next();
            select(flash.write(4, &[0; 4]), pause(1)).await;
            assert_eq!(flash.write(8, &[0; 4]).await, Ok(()));
            assert!(cells.sim().disarm());
        };
        block_on(select(worker.run(), calls)).unwrap();
    }
}
