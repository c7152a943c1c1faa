//! Watches the store's programs and erases, so that the model excuses a loss only when its
//! cause has really happened.

use std::cell::Cell;
use std::rc::Rc;

use nor_hal::{Geometry, asynch, blocking};
use nor_sim::{Device, SimError, SimFlash};

/// What the device did during one call to the store.
#[derive(Clone, Copy, Debug, Default)]
pub struct Seen {
    /// How many runs of failed writes there were, with writes that stuck between them.
    pub failure_runs: u32,
    /// Whether an erase was begun.
    pub has_erased: bool,
    /// Where an erase that did not finish began.
    pub torn_erase: Option<u32>,
    /// Whether a seal was begun and not finished.
    pub has_torn_seal: bool,
    /// The address and length of the first programs of a tag, flag or link that did not finish.
    pub torn_words: [Option<(u32, usize)>; 16],
    /// The same for the latest program of any length.
    pub torn_program: Option<(u32, usize)>,
    /// Where the first two programs went: an entry's body, or a marker and then the body.
    pub first_programs: [Option<u32>; 2],
    is_failing: bool,
}

pub struct Spy {
    pub flash: SimFlash,
    pub seen: Rc<Cell<Seen>>,
}

/// A write in progress. It counts as unfinished until `end` says otherwise.
struct Write {
    before: Seen,
    failures: u64,
}

impl Spy {
    fn failures(&self) -> u64 {
        let trouble = self.flash.trouble();
        trouble.ignored_writes + trouble.rejected_writes
    }

    fn begin(&self, unfinished: impl FnOnce(&mut Seen)) -> Write {
        let before = self.seen.get();
        let mut seen = before;
        unfinished(&mut seen);
        self.seen.set(seen);
        Write { before, failures: self.failures() }
    }

    fn begin_program(&self, address: u32, bytes: &[u8]) -> Write {
        let len = bytes.len();
        let mut seen = self.seen.get();
        if let Some(free) = seen.first_programs.iter_mut().find(|first| first.is_none()) {
            *free = Some(address);
        }
        self.seen.set(seen);
        let is_word = len as u32 <= blocking::Flash::geometry(&self.flash).word_size.max(4);
        self.begin(|seen| {
            seen.has_torn_seal |= is_word && bytes.starts_with(&[0, 0xFF, 0, 0xFF]);
            seen.torn_program = Some((address, len));
            if let Some(free) = seen.torn_words.iter_mut().find(|word| word.is_none()) {
                *free = is_word.then_some((address, len));
            }
        })
    }

    fn end(&self, write: Write, result: Result<(), SimError>) -> Result<(), SimError> {
        let is_failing = self.failures() > write.failures;
        let mut seen = if result.is_ok() && !is_failing { write.before } else { self.seen.get() };
        seen.failure_runs += u32::from(is_failing && !seen.is_failing);
        self.seen.set(Seen { is_failing, ..seen });
        result
    }
}

macro_rules! spy_on {
    ($hal:ident $(, $async:tt, $await:tt)?) => {
        impl $hal::Flash for Spy {
            type Error = SimError;

            fn geometry(&self) -> Geometry {
                $hal::Flash::geometry(&self.flash)
            }

            $($async)? fn read_aligned(&mut self, at: u32, to: &mut [u8]) -> Result<(), SimError> {
                $hal::Flash::read_aligned(&mut self.flash, at, to)$(.$await)?
            }

            $($async)? fn program(&mut self, at: u32, bytes: &[u8]) -> Result<(), SimError> {
                let write = self.begin_program(at, bytes);
                let result = $hal::Flash::program(&mut self.flash, at, bytes)$(.$await)?;
                self.end(write, result)
            }

            $($async)? fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), SimError> {
                self.seen.set(Seen { has_erased: true, ..self.seen.get() });
                let write = self.begin(|seen| seen.torn_erase = Some(from));
                let result = $hal::Flash::erase_sectors(&mut self.flash, from, to)$(.$await)?;
                self.end(write, result)
            }
        }
    };
}

spy_on!(blocking);
spy_on!(asynch, async, await);
