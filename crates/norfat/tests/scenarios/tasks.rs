//! Handles that move between threads and tasks, and writers that own their names.

use std::cell::Cell;
use std::convert::Infallible;
use std::thread;

use nor_hal::Geometry;
use norfat::{SeekFrom, Timestamp, asynch};

use super::*;

/// A flash in plain memory, which unlike the simulator can move between threads.
struct Ram(Vec<u8>);

impl Ram {
    fn new() -> Self {
        Self(vec![0xFF; 32 * BLOCK as usize])
    }
}

macro_rules! flash {
    ($flash:path $(, $async:tt)?) => {
        impl $flash for Ram {
            type Error = Infallible;

            fn geometry(&self) -> Geometry {
                Geometry { read_size: 1, word_size: 1, erase_size: BLOCK, capacity: 32 * BLOCK }
            }

            $($async)? fn read_aligned(&mut self, at: u32, to: &mut [u8]) -> Result<(), Infallible> {
                to.copy_from_slice(&self.0[at as usize..][..to.len()]);
                Ok(())
            }

            $($async)? fn program(&mut self, at: u32, bytes: &[u8]) -> Result<(), Infallible> {
                self.0[at as usize..][..bytes.len()].copy_from_slice(bytes);
                Ok(())
            }

            $($async)? fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), Infallible> {
                self.0[from as usize..to as usize].fill(0xFF);
                Ok(())
            }
        }
    };
}

flash!(nor_hal::blocking::Flash);
flash!(nor_hal::asynch::Flash, async);

#[test]
fn blocking_handles_move_to_another_thread() {
    let fs = NorFat::mount_or_format(Ram::new(), .., Config::new(), [0; 512]).unwrap();
    fs.write("a", b"old").unwrap();
    let (mut reader, mut writer) = (fs.open("a").unwrap(), fs.append("a").unwrap());
    let (mut listing, mut transaction) = (fs.list(""), fs.transaction::<1>());
    let time = Timestamp(0x1234_5678_9ABC_DEF0);
    fs.set_time(time);
    thread::scope(|scope| {
        scope.spawn(move || {
            writer.write_all(b" and new").unwrap();
            transaction.close(writer).unwrap();
            transaction.commit().unwrap();
            assert_eq!(reader.read(&mut [0; 16]), Ok(3));
            assert_eq!(listing.next_entry().unwrap().unwrap().metadata().timestamp, time);
        });
    });
    // `wipe` shows that the other thread has closed every file.
    assert_eq!(thread::spawn(move || fs.wipe()).join().unwrap(), Ok(()));
}

#[test]
fn a_task_that_makes_every_async_call_moves_to_another_thread() {
    let task = async {
        let (flash, memory) =
            asynch::NorFat::format(Ram::new(), .., Config::new(), [0; 512]).await?.release();
        let (flash, memory) = asynch::NorFat::mount(flash, .., memory).await?.release();
        let fs = asynch::NorFat::mount_or_format(flash, .., Config::new(), memory).await?;
        fs.write("a", b"1").await?;
        fs.create("b").await?.close().await?;
        fs.create_owned(String::from("c")).await?.close().await?;
        let mut writer = fs.append_owned(String::from("a")).await?;
        writer.write_all(b"2").await?;
        writer.close().await?;
        let mut transaction = fs.transaction::<2>();
        transaction.write("d", b"").await?;
        transaction.close(fs.append("b").await?).await?;
        transaction.commit().await?;
        fs.rename("b", "e").await?;
        fs.remove("e").await?;
        fs.wipe().await?;
        fs.seal().await?;
        while fs.maintain().await? {}
        assert!(fs.check().await?.is_healthy() && fs.exists("c").await?);
        assert_eq!((fs.stats().await?.files, fs.metadata("a").await?.len), (3, 2));
        assert!(fs.list("d").next_entry().await?.is_some());
        let mut reader = fs.open("a").await?;
        reader.seek(SeekFrom::Start(1)).await?;
        assert_eq!(reader.read(&mut [0; 4]).await?, 1);
        Ok::<_, norfat::Error<Infallible>>(fs.read("a", &mut [0; 4]).await?.to_vec())
    };
    let result = thread::spawn(move || nor_sim::block_on(task)).join().unwrap();
    assert_eq!(result, Ok(Ok(b"12".to_vec())));
}

#[test]
fn a_writer_outlives_the_code_that_built_its_name() {
    let flash = chip(16);
    let fs = format(&flash);
    let open_log = |day: u32| fs.append_owned(format!("log/{day}")).unwrap();
    for line in [b"one", b"two"] {
        let mut log = open_log(7);
        assert_eq!(fs.remove("log/7"), Err(Error::Busy));
        log.write_all(line).unwrap();
        log.close().unwrap();
    }
    assert_eq!(read(&reboot(&flash), "log/7").unwrap(), b"onetwo");
}

#[test]
fn a_writer_whose_name_changes_commits_nothing() {
    struct Changing(Cell<&'static str>);
    impl AsRef<str> for Changing {
        fn as_ref(&self) -> &str {
            self.0.get()
        }
    }
    let (fs, name) = (format(&chip(16)), Changing(Cell::new("a")));
    fs.write("a", &noise(1, 2000)).unwrap();
    let (before, mut writer) = (files(&fs), fs.append_owned(&name).unwrap());
    writer.write_all(b"more").unwrap();
    name.0.set("b");
    assert_eq!(writer.close(), Err(Error::Busy));
    assert_eq!(files(&fs), before);
}
