//! Watches the store's erases, so that the limits on the format page excuse a loss only when
//! their cause has really happened.

use std::cell::RefCell;
use std::rc::Rc;

use nor_hal::{Geometry, asynch, blocking, is_erased};
use nor_sim::{Device, SimError, SimFlash};

/// What the faults of one trial have done.
#[derive(Default)]
pub struct History {
    /// The device of the store that was opened last.
    pub flash: Option<SimFlash>,
    pub has_faint_tear: bool,
    pub has_unstable_bits: bool,
    /// A sector whose erase did not finish, at a time when no firm bit said which copy counts.
    half_erased: Option<u32>,
    /// The sector of the latest read. A mount reads the head last.
    last_read: u32,
    /// Whether the store has come to depend on the half-erased sector, which still read as whole.
    pub relies_on_weak_copy: bool,
}

impl std::fmt::Debug for History {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

/// What a sector with a header shows of its opening.
struct Opening {
    checkpoints: usize,
    has_second_header: bool,
}

impl History {
    fn openings(&self) -> Vec<Option<Opening>> {
        let Some(flash) = &self.flash else { return Vec::new() };
        let Geometry { erase_size, word_size, .. } = blocking::Flash::geometry(flash);
        let opening = |sector: &[u8]| {
            let is_checkpoint = |&at: &usize| {
                (sector[at] ^ 0x40).count_ones() + (sector[at + 1] ^ 0x03).count_ones() <= 1
            };
            let words = (64..sector.len() - 1).step_by(word_size as usize);
            norkv::probe(sector).map(|_| Opening {
                checkpoints: words.filter(is_checkpoint).count(),
                has_second_header: !is_erased(&sector[32..64]),
            })
        };
        flash.image().chunks(erase_size as usize).map(opening).collect()
    }

    /// Whether a sector has its whole base, and no header B that is sure to be seen.
    pub fn has_unconfirmed_sector(&self) -> bool {
        self.openings().iter().flatten().any(|opening| match opening.checkpoints {
            0 => false,
            1 | 2 if self.has_faint_tear => true,
            _ => !opening.has_second_header,
        })
    }

    pub fn note_mount(&mut self) {
        self.relies_on_weak_copy |=
            self.has_unstable_bits && self.half_erased == Some(self.last_read);
    }

    fn begin_erase(&mut self, sector: u32) {
        if let Some(other) = self.half_erased.filter(|&other| other != sector) {
            let opening = self.openings().swap_remove(other as usize);
            self.relies_on_weak_copy |= opening.is_some_and(|it| it.checkpoints > 0);
        }
        if self.has_unconfirmed_sector() {
            self.half_erased = Some(sector);
        }
    }
}

pub struct Spy {
    pub flash: SimFlash,
    pub history: Rc<RefCell<History>>,
}

macro_rules! spy_on {
    ($hal:ident $(, $async:tt, $await:tt)?) => {
        impl $hal::Flash for Spy {
            type Error = SimError;

            fn geometry(&self) -> Geometry {
                $hal::Flash::geometry(&self.flash)
            }

            $($async)? fn read_aligned(&mut self, at: u32, to: &mut [u8]) -> Result<(), SimError> {
                self.history.borrow_mut().last_read = at / $hal::Flash::geometry(self).erase_size;
                $hal::Flash::read_aligned(&mut self.flash, at, to)$(.$await)?
            }

            $($async)? fn program(&mut self, at: u32, bytes: &[u8]) -> Result<(), SimError> {
                $hal::Flash::program(&mut self.flash, at, bytes)$(.$await)?
            }

            $($async)? fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), SimError> {
                let (sector, ignored) = (from / (to - from), self.flash.trouble().ignored_writes);
                self.history.borrow_mut().begin_erase(sector);
                $hal::Flash::erase_sectors(&mut self.flash, from, to)$(.$await)??;
                if self.flash.trouble().ignored_writes == ignored {
                    self.history.borrow_mut().half_erased.take_if(|it| *it == sector);
                }
                Ok(())
            }
        }
    };
}

spy_on!(blocking);
spy_on!(asynch, async, await);
