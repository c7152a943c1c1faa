//! Handles and futures can move between threads if the device can.
#![cfg(feature = "async")]

use nor_hal::Geometry;
use nor_hal::asynch::Flash;
use norkv::asynch::Kv;
use norkv::{Error, IndexEntry, Transaction};

/// A flash in plain memory, which unlike the simulator is `Send`.
struct Ram([u8; 1024]);

impl Flash for Ram {
    type Error = ();

    fn geometry(&self) -> Geometry {
        Geometry { read_size: 1, word_size: 4, erase_size: 512, capacity: 1024 }
    }

    async fn read_aligned(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), ()> {
        bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]);
        Ok(())
    }

    async fn program(&mut self, at: u32, bytes: &[u8]) -> Result<(), ()> {
        self.0[at as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    async fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), ()> {
        self.0[from as usize..to as usize].fill(0xFF);
        Ok(())
    }
}

/// Makes every async call, and returns how many keys are left.
async fn every_call(flash: Ram, index: &'static mut [IndexEntry]) -> Result<u32, Error<()>> {
    let (flash, index) = Kv::mount_or_format(flash, .., index).await?.release();
    let (flash, index) = Kv::format(flash, .., index).await?.release();
    let (flash, index) = Kv::mount_or_grow(flash, .., .., index).await?.release();
    let (mut store, mut buffer) = (Kv::mount(flash, .., index).await?, [0; 32]);
    store.clear().await?;
    store.set(1, b"one").await?;
    let mut transaction = Transaction::new(&mut buffer);
    transaction.set(2, b"two");
    store.commit(transaction).await?;
    let mut import = store.import().await?;
    import.set(3, b"three").await?;
    import.commit().await?;
    store.remove(1).await?;
    store.maintain().await?;
    store.wipe().await?;
    store.seal().await?;
    store.get(2, &mut buffer).await?;
    let mut entries = store.entries();
    entries.next().await?;
    entries.value(&mut buffer).await?;
    Ok(store.stats().await?.keys)
}

#[test]
fn futures_move_between_threads() {
    let future = every_call(Ram([0xFF; 1024]), vec![IndexEntry::EMPTY; 4].leak());
    let keys = std::thread::spawn(move || nor_sim::block_on(future).unwrap()).join().unwrap();
    assert_eq!(keys, Ok(2));
}
