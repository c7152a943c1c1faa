//! Handles and futures can move between threads if the device can.
#![cfg(feature = "async")]

use core::convert::Infallible;

use nor_hal::{EepromGeometry, Geometry};
use shadow::{Config, OnEeprom, asynch, blocking};

/// A device in plain memory, which unlike the simulator is `Send`.
struct Ram(Vec<u8>);

impl Ram {
    fn new() -> Self {
        Self(vec![0xFF; 512])
    }

    fn at(&mut self, address: u32, len: usize) -> &mut [u8] {
        &mut self.0[address as usize..][..len]
    }
}

macro_rules! devices {
    ($api:ident $(, $async:tt)?) => {
        impl nor_hal::$api::Flash for Ram {
            type Error = Infallible;

            fn geometry(&self) -> Geometry {
                Geometry { read_size: 1, word_size: 1, erase_size: 256, capacity: 512 }
            }

            $($async)? fn read_aligned(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Infallible> {
                bytes.copy_from_slice(self.at(at, bytes.len()));
                Ok(())
            }

            $($async)? fn program(&mut self, at: u32, bytes: &[u8]) -> Result<(), Infallible> {
                self.at(at, bytes.len()).copy_from_slice(bytes);
                Ok(())
            }

            $($async)? fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), Infallible> {
                self.at(from, (to - from) as usize).fill(0xFF);
                Ok(())
            }
        }

        impl nor_hal::$api::Eeprom for Ram {
            type Error = Infallible;

            fn geometry(&self) -> EepromGeometry {
                EepromGeometry { page_size: 16, capacity: 512 }
            }

            $($async)? fn read_bytes(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Infallible> {
                bytes.copy_from_slice(self.at(at, bytes.len()));
                Ok(())
            }

            $($async)? fn write_page(&mut self, at: u32, bytes: &[u8]) -> Result<(), Infallible> {
                self.at(at, bytes.len()).copy_from_slice(bytes);
                Ok(())
            }
        }
    };
}

devices!(blocking);
devices!(asynch, async);

const CONFIG: Config = Config::new().with_slots(20);

fn on_another_thread(work: impl FnOnce() + Send) {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap());
}

#[test]
fn blocking_handles_move_between_threads() {
    let mut store = blocking::Shadow::mount_or_format(Ram::new(), .., CONFIG).unwrap();
    let writer = store.writer().unwrap();
    on_another_thread(move || writer.commit().unwrap());
    let reader = store.reader().unwrap().unwrap();
    on_another_thread(move || assert_eq!(reader.remaining(), 0));
    on_another_thread(move || store.clear().unwrap());
}

/// Makes every async call. Its future holds each of their futures, and each handle.
async fn every_call(device: impl asynch::Medium) {
    let device = asynch::Shadow::mount_or_format(device, .., CONFIG).await.unwrap().release();
    let device =
        asynch::Shadow::mount_or_migrate(device, .., Config::new()).await.unwrap().release();
    let device = asynch::Shadow::format(device, .., CONFIG).await.unwrap().release();
    let mut store = asynch::Shadow::mount(device, .., CONFIG).await.unwrap();
    store.store(b"old").await.unwrap();
    store.clear().await.unwrap();
    #[cfg(feature = "postcard")]
    {
        store.store_value(&7_u8, &mut [0]).await.unwrap();
        assert_eq!(store.load_value(&mut [0]).await.unwrap(), Some(7_u8));
    }
    let mut writer = store.writer().await.unwrap();
    writer.write(b"new").await.unwrap();
    writer.commit().await.unwrap();
    store.maintain().await.unwrap();
    store.seal().await.unwrap();
    assert_eq!(store.stats().await.unwrap().len, Some(3));
    assert!(store.check().await.unwrap().is_healthy());
    assert_eq!(store.reader().await.unwrap().unwrap().read(&mut [0; 2]).await.unwrap(), 2);
    assert_eq!(store.load(&mut [0; 3]).await.unwrap(), Some(&b"new"[..]));
}

#[test]
fn futures_move_between_threads() {
    let (flash, eeprom) = (every_call(Ram::new()), every_call(OnEeprom(Ram::new())));
    on_another_thread(move || nor_sim::block_on(flash).unwrap());
    on_another_thread(move || nor_sim::block_on(eeprom).unwrap());
}
