//! Handles, transactions and futures can move between threads if the device can.
#![cfg(feature = "async")]

use std::convert::Infallible;
use std::thread;

use txeeprom::{Config, EepromGeometry, Error, FormatVersion, asynch, blocking};

/// An EEPROM in plain memory, which unlike the simulator is `Send`.
struct Ram([u8; 512]);

macro_rules! eeprom {
    ($eeprom:path $(, $async:tt)?) => {
        impl $eeprom for Ram {
            type Error = Infallible;

            fn geometry(&self) -> EepromGeometry {
                EepromGeometry { page_size: 8, capacity: 512 }
            }

            $($async)? fn read_bytes(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Infallible> {
                bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]);
                Ok(())
            }

            $($async)? fn write_page(&mut self, at: u32, bytes: &[u8]) -> Result<(), Infallible> {
                self.0[at as usize..][..bytes.len()].copy_from_slice(bytes);
                Ok(())
            }
        }
    };
}

eeprom!(nor_hal::blocking::Eeprom);
eeprom!(nor_hal::asynch::Eeprom, async);

#[test]
fn a_blocking_handle_and_transaction_move_to_other_threads() {
    let mut store =
        blocking::TxEeprom::mount_or_format(Ram([0xFF; 512]), .., Config::new(), [0; 16]).unwrap();
    let mut transaction = store.begin().unwrap();
    transaction.write(0, b"threaded").unwrap();
    thread::scope(|scope| scope.spawn(move || transaction.commit()).join()).unwrap().unwrap();
    let reader = thread::spawn(move || {
        let mut page = [0; 8];
        store.read(0, &mut page).map(|_| page)
    });
    assert_eq!(reader.join().unwrap(), Ok(*b"threaded"));
}

/// Its future holds the handle, a transaction, and the future of every async call.
async fn use_every_call(memory: &'static mut [u8]) -> Result<[u8; 8], Error<Infallible>> {
    let store = asynch::TxEeprom::format(Ram([0; 512]), .., Config::new(), memory).await?;
    let (eeprom, memory) = store.release();
    let (eeprom, memory) = asynch::TxEeprom::mount(eeprom, .., memory).await?.release();
    let mut store = asynch::TxEeprom::mount_or_format(eeprom, .., Config::new(), memory).await?;
    let mut page = [0; 8];

    store.begin().await?.rollback().await?;
    let mut transaction = store.begin().await?;
    transaction.write(0, b"--------").await?;
    transaction.write_at(0, b"threaded").await?;
    transaction.read(0, &mut page).await?;
    transaction.read_at(0, &mut page).await?;
    transaction.check().await?;
    transaction.commit().await?;

    let mut store = store.upgrade(Config::new().with_format_version(FormatVersion::V2), 1).await?;
    store.cleanup().await?;
    store.scrub().await?;
    store.maintain().await?;
    store.check().await?;
    store.check_with(drop).await?;
    store.stats().await?;
    store.read(0, &mut page).await?;
    store.read_at(0, &mut page).await?;
    Ok(page)
}

#[test]
fn the_future_of_every_async_call_moves_to_another_thread() {
    let future = use_every_call(vec![0; 16].leak());
    let outcome = thread::spawn(move || nor_sim::block_on(future).unwrap()).join().unwrap();
    assert_eq!(outcome, Ok(*b"threaded"));
}
