//! The handles and their futures can move between threads when the flash can.
#![cfg(feature = "async")]

use embedded_storage::nor_flash::{self as blocking_traits, ErrorType, NorFlashErrorKind};
use embedded_storage_async::nor_flash as async_traits;
use norfds::{Config, Cursor, Error, FileId, Filter, IndexEntry, Key, asynch, blocking};

const SIZE: usize = 2 * 4096;

/// A flash in plain memory, which unlike the simulator is `Send`.
struct Ram(Vec<u8>);

impl ErrorType for Ram {
    type Error = NorFlashErrorKind;
}

macro_rules! nor_flash {
    ($traits:ident $(, $async:tt)?) => {
        impl $traits::ReadNorFlash for Ram {
            const READ_SIZE: usize = 1;

            $($async)? fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
                bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]);
                Ok(())
            }

            fn capacity(&self) -> usize {
                SIZE
            }
        }

        impl $traits::NorFlash for Ram {
            const WRITE_SIZE: usize = 4;
            const ERASE_SIZE: usize = 4096;

            $($async)? fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
                self.0[from as usize..to as usize].fill(0xFF);
                Ok(())
            }

            $($async)? fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
                self.0[at as usize..].iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
                Ok(())
            }
        }

        impl $traits::MultiwriteNorFlash for Ram {}
    };
}

nor_flash!(blocking_traits);
nor_flash!(async_traits, async);

#[test]
fn a_blocking_handle_moves_to_another_thread() {
    let (flash, index) = (Ram(vec![0xFF; SIZE]), [IndexEntry::EMPTY; 4]);
    let mut fds = blocking::Fds::mount_or_format(flash, .., Config::new(), index).unwrap();
    let thread = std::thread::spawn(move || fds.set(FileId(1), Key(1), b"sent").map(|()| fds));
    let mut fds = thread.join().unwrap().unwrap();
    assert_eq!(fds.get(FileId(1), Key(1), &mut [0; 4]), Ok(Some(&b"sent"[..])));
}

#[test]
fn a_task_that_makes_every_async_call_moves_to_another_thread() {
    let task = async {
        let (file, key, config, mut buffer) = (FileId(1), Key(1), Config::new(), [0; 4]);
        let (mut flash, mut index) = (Ram(vec![0xFF; SIZE]), [IndexEntry::EMPTY; 4]);
        asynch::Fds::format(&mut flash, .., config, &mut index).await?;
        asynch::Fds::mount(&mut flash, .., config, &mut index).await?;
        asynch::Fds::mount_or_grow(&mut flash, .., .., config, &mut index).await?;
        let mut fds = asynch::Fds::mount_or_format(flash, .., config, index).await?;

        let record = fds.write(file, key, b"one!").await?;
        let record = fds.update(&record, file, key, b"two!").await?;
        assert_eq!(fds.read(&record, &mut buffer).await?, b"two!");
        assert!(fds.find(&mut Cursor::new(Filter::ALL)).await?.is_some());
        assert!(fds.find_by_id(record.id()).await?.is_some());
        fds.delete(&record).await?;
        let reservation = fds.reserve(4).await?;
        fds.write_reserved(reservation, file, key, b"more").await?;
        assert_eq!(fds.delete_file(file).await?, 1);
        fds.set(file, key, b"last").await?;
        assert!(fds.get(file, key, &mut buffer).await?.is_some());
        assert!(fds.remove(file, key).await?);
        fds.maintain().await?;
        fds.gc().await?;
        assert!(fds.check().await?.is_healthy());
        Ok::<_, Error<NorFlashErrorKind>>(fds.stats().await?.records)
    };
    let thread = std::thread::spawn(|| nor_sim::block_on(task).unwrap());
    assert_eq!(thread.join().unwrap(), Ok(0));
}
