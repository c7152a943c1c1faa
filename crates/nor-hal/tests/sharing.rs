//! One chip between threads and executors, two types of flash as one, and first formats.

use std::cell::RefCell;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use embassy_sync::blocking_mutex::{self, raw::CriticalSectionRawMutex};
use embassy_sync::mutex::Mutex;
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use embedded_storage_async::nor_flash as async_traits;
use nor_hal::for_stores::blocking::Region;
use nor_hal::for_stores::{self, Contents};
use nor_hal::{OneOf, asynch, blocking};
use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash, TypedFlash};

const SECTOR: u32 = 256;
const THREADS: u32 = 3;

/// A flash in plain memory, which unlike the simulator can move between threads.
struct Ram(Vec<u8>);

impl Ram {
    fn new() -> Self {
        Self(vec![0xFF; (THREADS * SECTOR) as usize])
    }
}

impl ErrorType for Ram {
    type Error = NorFlashErrorKind;
}

macro_rules! nor_flash {
    ($read:path, $write:path $(, $async:tt, $pause:expr)?) => {
        impl $read for Ram {
            const READ_SIZE: usize = 1;

            $($async)? fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
                bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]);
                Ok(())
            }

            fn capacity(&self) -> usize {
                self.0.len()
            }
        }

        impl $write for Ram {
            const WRITE_SIZE: usize = 1;
            const ERASE_SIZE: usize = SECTOR as usize;

            $($async)? fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
                $($pause;)?
                self.0[from as usize..to as usize].fill(0xFF);
                Ok(())
            }

            $($async)? fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
                self.0[at as usize..][..bytes.len()].copy_from_slice(bytes);
                Ok(())
            }
        }
    };
}

nor_flash!(ReadNorFlash, NorFlash);
nor_flash!(
    async_traits::ReadNorFlash,
    async_traits::NorFlash,
    async,
    embassy_futures::yield_now().await
);

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// An executor that sleeps until it is woken, so that a lost wake-up stops the test.
fn run(future: impl Future<Output = ()>) {
    let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Unpark(thread::current()))));
    while future.as_mut().poll(&mut Context::from_waker(&waker)) == Poll::Pending {
        thread::park();
    }
}

/// Each thread has left its own number at the start of its own sector.
fn assert_all_wrote(ram: &Ram) {
    assert!((0..THREADS).all(|number| ram.0[(number * SECTOR) as usize] == number as u8));
}

#[test]
fn threads_share_a_chip_through_a_chosen_blocking_mutex() {
    type Chosen = blocking_mutex::Mutex<CriticalSectionRawMutex, RefCell<Ram>>;
    let chip = blocking::SharedFlash::<_, Chosen>::with_mutex(Ram::new());
    thread::scope(|scope| {
        for number in 0..THREADS {
            let partition = chip.partition(number * SECTOR..(number + 1) * SECTOR).unwrap();
            let mut region = Region::new(partition, ..).unwrap();
            scope.spawn(move || {
                for _ in 0..300 {
                    region.erase(0..SECTOR).unwrap();
                    region.write(0, &[number as u8]).unwrap();
                }
            });
        }
    });
    assert_all_wrote(&chip.release());
}

#[test]
fn executors_share_a_chip_through_the_default_mutex_or_a_chosen_one() {
    macro_rules! share {
        ($chip:expr) => {
            let chip = $chip;
            thread::scope(|scope| {
                for number in 0..THREADS {
                    let partition = chip.partition(number * SECTOR..(number + 1) * SECTOR).unwrap();
                    let mut region = for_stores::asynch::Region::new(partition, ..).unwrap();
                    let task = async move {
                        for _ in 0..300 {
                            region.erase(0..SECTOR).await.unwrap();
                            region.write(0, &[number as u8]).await.unwrap();
                        }
                    };
                    scope.spawn(move || run(task));
                }
            });
            assert_all_wrote(&chip.release());
        };
    }
    share!(asynch::SharedFlash::new(Ram::new()));
    share!(asynch::SharedFlash::<_, Mutex<CriticalSectionRawMutex, _>>::with_mutex(Ram::new()));
}

#[test]
fn one_of_two_flashes_keeps_each_ones_data_and_errors() {
    let simulated = TypedFlash::<1, 4, 1024>::blank(2048).unwrap();
    simulated.sim().kill_sector(1024);
    let mut regions = [OneOf::First(Ram::new()), OneOf::Second(simulated.clone())]
        .map(|flash| Region::new(flash, ..).unwrap());
    for region in &mut regions {
        region.write(0, b"either").unwrap();
        assert_eq!(region.holds(0, b"either"), Ok(true));
    }
    assert_eq!(&simulated.sim().image()[..6], b"either");
    let error = for_stores::IoError::Device(OneOf::Second(SimError::Driver));
    assert_eq!(regions[1].erase(1024..2048), Err(error));
}

fn small_flash() -> SimFlash {
    let config = FlashConfig::new(4 * SECTOR).with_erase_size(SECTOR).with_word_size(8);
    SimFlash::new(config.with_aligned_buffers(true)).unwrap()
}

#[test]
fn a_first_format_that_was_cut_is_told_from_foreign_data() {
    for fault in [Fault::TornProgram, Fault::WeakBits, Fault::EccRead] {
        for seed in 0..40 {
            let flash = small_flash();
            let ecc = blocking::Ecc::new(flash.clone(), SimError::is_ecc);
            let mut region = Region::new(ecc, ..).unwrap();
            flash.arm(Injection { fault, skip: 0, seed });
            region.begin_format().unwrap_err();
            flash.power_cycle(seed);
            assert_ne!(region.begin_format(), Ok(Contents::Foreign));
            flash.load(0, b"what a torn erase left");
            assert_eq!(region.contents(), Ok(Contents::FormatBegun));
            assert_eq!(flash.violation(), None);
        }
    }
}

#[test]
fn any_other_byte_or_fill_is_foreign_and_gets_no_notice() {
    let notice = Region::new(small_flash(), ..).unwrap().format_notice().address;
    let bytes = (0..4 * SECTOR).map(|address| (address, vec![0]));
    let flags = (0..notice).chain(notice + 32..4 * SECTOR).map(|address| (address, vec![0xFE]));
    let fills = (0..0xFF).map(|byte| (0, vec![byte; 4 * SECTOR as usize]));
    for (address, data) in bytes.chain(flags).chain(fills) {
        let flash = small_flash();
        flash.load(address, &data);
        let mut region = Region::new(flash.clone(), ..).unwrap();
        assert_eq!(region.contents(), Ok(Contents::Foreign), "{address}");
        assert_eq!((region.begin_format(), flash.mutations()), (Ok(Contents::Foreign), 0));
    }
}
