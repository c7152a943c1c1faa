//! The queue that every context shares, and the one handle that empties it.

use core::cell::{Cell, RefCell};
use core::fmt::{self, Write};
use core::future::poll_fn;
use core::panic::PanicInfo;
use core::pin::{Pin, pin};
use core::task::{Poll, Waker};

use critical_section::Mutex;

use crate::batch::Batch;
use crate::line::Line;
use crate::record::{MAX_RECORD, TOO_LONG};
use crate::ring::{self, MIN_MEMORY};

pub(crate) type Ring = ring::Ring<&'static mut [u8]>;

/// Why [`Queue::start`] failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum StartError {
    /// The memory has fewer than [`MIN_MEMORY`] bytes.
    #[error("the queue needs at least {MIN_MEMORY} bytes of memory")]
    MemoryTooSmall,
    /// The queue already has its memory and its reader.
    #[error("the queue has already been started")]
    AlreadyStarted,
}

/// Records on their way to flash. Keep it in a `static`.
///
/// Each call takes short critical sections, and none waits for the flash or for room.
pub struct Queue(Mutex<Shared>);

struct Shared {
    ring: RefCell<Option<Ring>>,
    /// Records that could not reach the ring, and that it has yet to count as dropped.
    missed: Cell<u32>,
    /// The task in [`Reader::wait`].
    waker: Cell<Option<Waker>>,
    context: Cell<Option<fn() -> usize>>,
    /// The context whose lines the back ends ignore.
    muted: Cell<Option<usize>>,
}

impl Default for Queue {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Queue").finish_non_exhaustive()
    }
}

impl Queue {
    /// A queue with no memory. Until [`start`](Self::start), it only counts records as dropped.
    pub const fn new() -> Self {
        Self(Mutex::new(Shared {
            ring: RefCell::new(None),
            missed: Cell::new(0),
            waker: Cell::new(None),
            context: Cell::new(None),
            muted: Cell::new(None),
        }))
    }

    /// Gives the queue its memory, and keeps the records that an earlier boot left there.
    /// Any memory serves, but only [`retained_memory!`](crate::retained_memory) survives a reset.
    ///
    /// `context` must return a different number in each interrupt, thread or core that can run
    /// while another is in the middle of a drain. That is how the back ends tell the flash
    /// driver's lines, which they [ignore](Self::muted), from everybody else's. On a Cortex-M,
    /// pass `cortex_m_context`.
    ///
    /// # Errors
    /// [`StartError::MemoryTooSmall`] or [`StartError::AlreadyStarted`].
    pub fn start(
        &self,
        memory: &'static mut [u8],
        context: fn() -> usize,
    ) -> Result<Reader<'_>, StartError> {
        if memory.len() < MIN_MEMORY {
            return Err(StartError::MemoryTooSmall);
        }
        let ring = Ring::recover(memory);
        let recovered = ring.count();
        self.lock(|shared| match shared.ring.try_borrow_mut().as_deref_mut() {
            Ok(place @ None) => {
                *place = Some(ring);
                shared.context.set(Some(context));
                Ok(Reader { queue: self, recovered, is_sole_writer: false })
            }
            _ => Err(StartError::AlreadyStarted),
        })
    }

    /// Adds a record. If the queue is full, the oldest records are dropped and counted.
    /// A record of more than [`MAX_RECORD`] bytes is replaced by a line that says so.
    pub fn push(&self, record: &[u8]) {
        self.push_without_waking(record);
        self.wake();
    }

    /// Adds a line of text, which is cut to [`MAX_RECORD`] bytes. It is formatted on the stack,
    /// outside any critical section.
    pub fn push_fmt(&self, text: fmt::Arguments<'_>) {
        let mut line = Line::new();
        _ = line.write_fmt(text);
        self.push(line.text());
    }

    /// Adds a panic's location and message, as one line. Call it from the panic handler.
    pub fn push_panic(&self, info: &PanicInfo<'_>) {
        #[cfg(feature = "defmt-backend")]
        crate::defmt_backend::push_muted_frame();
        match info.location() {
            Some(place) => self.push_fmt(format_args!("panicked at {place}: {}", info.message())),
            None => self.push_fmt(format_args!("panicked: {}", info.message())),
        }
    }

    /// Runs `work`, and has the back ends ignore what this context logs meanwhile.
    ///
    /// A drain does this by itself, so that a flash driver's lines do not cause more writes. Use
    /// it for other calls on the log, such as an uploader's. Only one context is muted at a time.
    pub fn muted<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Unmute<'a>(&'a Queue);
        impl Drop for Unmute<'_> {
            fn drop(&mut self) {
                self.0.lock(|shared| shared.muted.set(None));
            }
        }

        let _unmute = self.lock(|shared| {
            let context = shared.context.get().filter(|_| shared.muted.get().is_none())?;
            shared.muted.set(Some(context()));
            Some(Unmute(self))
        });
        work()
    }

    /// As [`muted`](Self::muted), for a future. Tasks that run while it waits are not muted.
    pub async fn muted_async<T>(&self, work: impl Future<Output = T>) -> T {
        self.muted_pinned(pin!(work)).await
    }

    /// As `muted_async`, without a second copy of `work` in the caller's future.
    pub(crate) fn muted_pinned<T>(
        &self,
        mut work: Pin<&mut impl Future<Output = T>>,
    ) -> impl Future<Output = T> {
        poll_fn(move |task| self.muted(|| work.as_mut().poll(task)))
    }

    /// Whether the caller is inside [`muted`](Self::muted). A back end of your own should then
    /// push nothing.
    pub fn is_muted(&self) -> bool {
        let (muted, context) = self.lock(|shared| (shared.muted.get(), shared.context.get()));
        muted.zip(context).is_some_and(|(muted, context)| muted == context())
    }

    pub(crate) fn push_without_waking(&self, record: &[u8]) {
        let record = if record.len() > MAX_RECORD { TOO_LONG } else { record };
        let header = ring::entry_header(record);
        if self.with_ring(|ring| ring.push(header, record)).is_none() {
            self.note_missed();
        }
    }

    pub(crate) fn note_missed(&self) {
        self.lock(|shared| shared.missed.set(shared.missed.get().saturating_add(1)));
    }

    pub(crate) fn wake(&self) {
        if let Some(waker) = self.lock(|shared| shared.waker.take()) {
            waker.wake();
        }
    }

    fn lock<T>(&self, work: impl FnOnce(&Shared) -> T) -> T {
        critical_section::with(|section| work(self.0.borrow(section)))
    }

    /// Gives `None` before `start`, and in a fault handler that has interrupted such a call.
    pub(crate) fn with_ring<T>(&self, work: impl FnOnce(&mut Ring) -> T) -> Option<T> {
        self.lock(|shared| {
            let mut ring = shared.ring.try_borrow_mut().ok()?;
            let ring = ring.as_mut()?;
            ring.note_dropped(shared.missed.take());
            Some(work(ring))
        })
    }
}

/// The right to empty a [`Queue`]. Pass it to `blocking::drain` or `asynch::drain`.
#[derive(Debug)]
pub struct Reader<'q> {
    pub(crate) queue: &'q Queue,
    pub(crate) is_sole_writer: bool,
    recovered: u32,
}

impl Reader<'_> {
    /// Promises that all of the log's records come from this queue, so that none is stored twice.
    ///
    /// A reset, a driver's error or a dropped future can interrupt a drain when its batch has just
    /// reached the flash. By default the next drain stores that batch again. With this promise it
    /// tells from the log's sequence number whether it must. If other code appends after all, a
    /// batch that never reached the flash can be taken for stored, and is lost.
    pub fn assume_sole_writer(&mut self) {
        self.is_sole_writer = true;
    }

    /// How many records of an earlier boot [`Queue::start`] found in the memory.
    pub fn recovered(&self) -> u32 {
        self.recovered
    }

    /// How many records are in the queue.
    pub fn pending(&self) -> u32 {
        self.queue.with_ring(|ring| ring.count()).unwrap_or(0)
    }

    /// How many records have been dropped that the log has not yet been told of.
    pub fn dropped(&self) -> u32 {
        self.queue.with_ring(|ring| ring.dropped()).unwrap_or(0)
    }

    /// Whether a drain would write nothing.
    pub fn is_empty(&self) -> bool {
        self.pending() == 0 && self.dropped() == 0
    }

    /// Waits until there is something to drain.
    pub async fn wait(&mut self) {
        poll_fn(|task| {
            let waker = Some(task.waker().clone());
            // The waker goes in first, so that no push can come between the test and the wait.
            drop(self.queue.lock(|shared| shared.waker.replace(waker)));
            if self.is_empty() { Poll::Pending } else { Poll::Ready(()) }
        })
        .await;
    }

    /// Fills `batch` with at most `limit` items. Each takes a critical section of its own.
    pub(crate) fn fill(&self, batch: &mut Batch, limit: usize) {
        self.queue.with_ring(|ring| batch.begin(ring));
        while batch.items() < limit
            && self.queue.with_ring(|ring| batch.add_record(ring)) == Some(true)
        {}
    }
}
