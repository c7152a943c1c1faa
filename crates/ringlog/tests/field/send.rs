//! A handle and its futures can move to another thread or executor if the flash can.

use core::convert::Infallible;

use nor_hal::Geometry;

use super::*;

/// A flash in plain memory. Unlike the simulator, it is `Send`. It is not `Sync`.
struct Ram(Vec<u8>, core::marker::PhantomData<core::cell::Cell<()>>);

macro_rules! flash {
    ($api:ident $(, $async:tt)?) => {
        impl nor_hal::$api::Flash for Ram {
            type Error = Infallible;

            fn geometry(&self) -> Geometry {
                Geometry { read_size: 1, word_size: 1, erase_size: KIB, capacity: 4 * KIB }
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

flash!(blocking);
#[cfg(feature = "async")]
flash!(asynch, async);

fn owned_parts() -> (Ram, &'static mut [u8]) {
    (Ram(vec![0xFF; 4 * KIB as usize], Default::default()), vec![0; MEMORY].leak())
}

#[test]
fn a_blocking_handle_moves_to_another_thread() {
    let (flash, memory) = owned_parts();
    let mut log = RingLog::mount_or_format(flash, .., SMALL, memory).unwrap();
    assert_eq!(std::thread::spawn(move || log.append(b"moved")).join().unwrap(), Ok(Seq(0)));
}

#[cfg(feature = "async")]
#[test]
fn a_task_that_makes_every_async_call_moves_to_another_thread() {
    use ringlog::asynch::RingLog;

    let (flash, memory) = owned_parts();
    let task = async move {
        let (flash, memory) = RingLog::mount_or_format(flash, .., SMALL, memory).await?.release();
        let (flash, memory) = RingLog::format(flash, .., SMALL, memory).await?.release();
        let mut log = RingLog::mount(flash, .., memory).await?;
        log.set_context(b"key", b"value").await?;
        log.remove_context(b"key").await?;
        log.context().await?;
        log.append_batch(&[b"one", b"two"]).await?;
        log.clear().await?;
        let seq = log.append(b"three").await?;
        log.mark_uploaded(seq).await?;
        log.read(&mut Cursor::oldest([0; 512]), &mut [0; 8]).await?;
        log.newest(1, [0; 512]).await?;
        log.seek_by_key(3, |record| Some(record.len()), [0; 512], &mut [0; 8]).await?;
        log.upload(&mut ringlog::upload::Upload::new(), &mut [0; 64]).await?;
        log.maintain().await?;
        log.seal().await?;
        log.stats().await?;
        log.check(&mut [0; 512]).await.map(|health| health.records)
    };
    let records = std::thread::spawn(move || nor_sim::block_on(task).unwrap()).join().unwrap();
    assert_eq!(records, Ok(1));
}
