//! Format version 2. `docs/txeeprom-format-v2.md` argues why it is safe.
//!
//! One rule makes every cut safe: nothing that the newest record refers to is overwritten.
//!
//! - `records` finds the newest record, settles it, and adds the next.
//! - `buffers` reads, stages and commits pages, and sends them home.
//! - `create` makes a store, from nothing or from one of version 1.

mod buffers;
mod create;
mod records;

use nor_hal::for_stores::IoError;

use super::hal;
use crate::layout::v2::Record;

/// How far the record in RAM can be trusted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Trust {
    /// The device has not been read, or a write that changes the record did not finish.
    #[default]
    Stale,
    /// It is the newest record as this boot reads them. The next boot may find another.
    Read,
    /// This handle wrote it, and every later boot will find it.
    Settled,
}

/// What a handle knows about the records and buffers.
#[derive(Default)]
pub(super) struct Ring {
    newest: Record,
    /// Where the newest record lies among the records.
    place: u8,
    /// The buffer to try next.
    next_buffer: u8,
    trust: Trust,
}

impl Ring {
    /// Forgets the store. It does so in place, because a new value would cost stack.
    pub fn clear(&mut self) {
        self.newest.directory.clear();
        (self.newest.sequence, self.place, self.next_buffer) = Default::default();
        self.trust = Trust::Stale;
    }

    /// Starts a transaction.
    pub fn begin(&mut self) {
        self.newest.directory.begin();
    }

    /// The first buffer of the open transaction.
    pub fn first_staged(&self) -> Option<u8> {
        self.newest.directory.staged().first().map(|entry| entry.buffer())
    }

    /// A number that changes with each commit, and follows no simple pattern.
    pub fn digest(&self) -> u32 {
        self.newest.sequence.scrambled()
    }
}

/// The outcome of a write that may be tried elsewhere. The outer error must go to the caller at
/// once. The inner one says that the page is worn or dead, and is reported if no spare is left.
type Attempt<E> = Result<Result<(), IoError<E>>, IoError<E>>;
