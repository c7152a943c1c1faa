//! The adapter for a driver whose futures must not be dropped.

use core::cell::Cell;
use core::future::poll_fn;
use core::task::{Poll, Waker};

use super::traits::{ErrorType, MultiwriteNorFlash, NorFlash, ReadNorFlash};
use crate::AdapterError;
use crate::for_stores::{Aligned, bytes};

/// The most bytes that one call to the driver reads or programs.
const PIECE: usize = 256;

/// One call to the driver.
#[derive(Clone, Copy)]
enum Call {
    Read { offset: u32, len: usize },
    Write { offset: u32, len: usize },
    Erase { from: u32, to: u32 },
}

/// The waker of a task that waits for the other side.
#[derive(Default)]
struct Waiter(Cell<Option<Waker>>);

impl Waiter {
    async fn until<T>(&self, mut ready: impl FnMut() -> Option<T>) -> T {
        poll_fn(|context| match ready() {
            Some(value) => Poll::Ready(value),
            None => {
                self.0.set(Some(context.waker().clone()));
                Poll::Pending
            }
        })
        .await
    }

    fn wake(&self) {
        if let Some(waker) = self.0.take() {
            waker.wake();
        }
    }
}

/// What the caller and the worker share.
struct Mailbox<E> {
    /// The call that the worker is making, or is about to. Only the caller sets it, and only the
    /// worker clears it. While it is set, `data` and `result` are the worker's.
    call: Cell<Option<Call>>,
    data: [Cell<u8>; PIECE],
    result: Cell<Result<(), E>>,
    caller: Waiter,
    worker: Waiter,
}

impl<E> Mailbox<E> {
    fn put(&self, bytes: &[u8]) {
        self.data.iter().zip(bytes).for_each(|(cell, byte)| cell.set(*byte));
    }

    fn get(&self, bytes: &mut [u8]) {
        self.data.iter().zip(bytes).for_each(|(cell, byte)| *byte = cell.get());
    }

    async fn idle(&self) {
        self.caller.until(|| self.call.get().is_none().then_some(())).await;
    }

    /// Has the worker make `call` with `data`, after any call whose future was dropped.
    async fn request(&self, call: Call, data: &[u8]) -> Result<(), AdapterError<E>> {
        self.idle().await;
        self.put(data);
        self.call.set(Some(call));
        self.worker.wake();
        self.idle().await;
        self.result.replace(Ok(())).map_err(AdapterError::Device)
    }
}

/// Makes a driver safe to cancel, by making its calls in a task of their own.
///
/// A store recovers from a dropped future, but some drivers do not: `nrf-softdevice`'s flash
/// panics. With this adapter, dropping a future leaves the driver's call running, and the next
/// call waits for it. The data is copied, 256 bytes at a time, so the driver never holds a
/// caller's buffer. Both halves must run on the same executor.
///
/// ```
/// use embassy_futures::select::select;
/// use embedded_storage_async::nor_flash::NorFlash;
/// use nor_hal::asynch::CancelSafe;
/// # let driver = nor_sim::TypedFlash::<1, 4, 4096>::blank(8192)?;
///
/// let mut adapter = CancelSafe::new(driver);
/// let (mut flash, worker) = adapter.split();
/// // Give `flash` to a store. Firmware would spawn `worker.run()`, and never end it.
/// nor_sim::block_on(select(worker.run(), async { flash.write(0, b"word").await.unwrap() }))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct CancelSafe<F: NorFlash> {
    flash: F,
    mailbox: Mailbox<F::Error>,
}

impl<F: NorFlash> CancelSafe<F> {
    /// Wraps `flash`. It does not compile unless the read size and the word size divide 256.
    pub fn new(flash: F) -> Self {
        const {
            let divides = PIECE.is_multiple_of(F::READ_SIZE) && PIECE.is_multiple_of(F::WRITE_SIZE);
            assert!(divides, "the read size and the word size must divide 256");
        };
        let mailbox = Mailbox {
            call: Cell::new(None),
            data: [const { Cell::new(0) }; PIECE],
            result: Cell::new(Ok(())),
            caller: Waiter::default(),
            worker: Waiter::default(),
        };
        Self { flash, mailbox }
    }

    /// The flash to use, and the worker that must be running for its calls to end.
    pub fn split(&mut self) -> (CancelSafeFlash<'_, F>, FlashWorker<'_, F>) {
        let Self { flash, mailbox } = self;
        // An earlier worker may have been dropped in a call, which must not be made twice.
        mailbox.call.set(None);
        (CancelSafeFlash { mailbox, capacity: flash.capacity() }, FlashWorker { flash, mailbox })
    }

    /// Gives the flash back.
    pub fn release(self) -> F {
        self.flash
    }
}

/// The half of a [`CancelSafe`] that calls the driver.
#[must_use = "no call ends unless the worker runs"]
pub struct FlashWorker<'a, F: NorFlash> {
    flash: &'a mut F,
    mailbox: &'a Mailbox<F::Error>,
}

impl<F: NorFlash> FlashWorker<'_, F> {
    /// Serves calls for ever. Dropping this future drops the driver's, if one is running.
    pub async fn run(self) -> ! {
        let Self { flash, mailbox } = self;
        let mut buffer = Aligned::<PIECE>::erased();
        loop {
            let result = match mailbox.worker.until(|| mailbox.call.get()).await {
                Call::Read { offset, len } => {
                    let piece = bytes::front_mut(&mut buffer.0, len);
                    flash.read(offset, piece).await.map(|()| mailbox.put(piece))
                }
                Call::Write { offset, len } => {
                    let piece = bytes::front_mut(&mut buffer.0, len);
                    mailbox.get(piece);
                    flash.write(offset, piece).await
                }
                Call::Erase { from, to } => flash.erase(from, to).await,
            };
            mailbox.result.set(result);
            mailbox.call.set(None);
            mailbox.caller.wake();
        }
    }
}

/// The half of a [`CancelSafe`] that a store uses. Its futures may be dropped at any time.
pub struct CancelSafeFlash<'a, F: NorFlash> {
    mailbox: &'a Mailbox<F::Error>,
    capacity: usize,
}

impl<F: NorFlash> ErrorType for CancelSafeFlash<'_, F> {
    type Error = AdapterError<F::Error>;
}

impl<F: NorFlash> ReadNorFlash for CancelSafeFlash<'_, F> {
    const READ_SIZE: usize = F::READ_SIZE;

    async fn read(&mut self, mut offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        AdapterError::check(offset, bytes.len(), F::READ_SIZE, self.capacity)?;
        for piece in bytes.chunks_mut(PIECE) {
            self.mailbox.request(Call::Read { offset, len: piece.len() }, &[]).await?;
            self.mailbox.get(piece);
            offset += piece.len() as u32;
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.capacity
    }
}

impl<F: NorFlash> NorFlash for CancelSafeFlash<'_, F> {
    const WRITE_SIZE: usize = F::WRITE_SIZE;
    const ERASE_SIZE: usize = F::ERASE_SIZE;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.mailbox.request(Call::Erase { from, to }, &[]).await
    }

    async fn write(&mut self, mut offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        AdapterError::check(offset, bytes.len(), F::WRITE_SIZE, self.capacity)?;
        for piece in bytes.chunks(PIECE) {
            self.mailbox.request(Call::Write { offset, len: piece.len() }, piece).await?;
            offset += piece.len() as u32;
        }
        Ok(())
    }
}

impl<F: MultiwriteNorFlash> MultiwriteNorFlash for CancelSafeFlash<'_, F> {}
