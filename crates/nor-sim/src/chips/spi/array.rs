//! The chip's reads, programs and erases, as calls to its cells.

use std::ops::Range;

use nor_hal::blocking::Flash;
use nor_hal::for_stores::ERASED;

use super::registers::WorkKind;
use crate::{Fault, Rng, SimError, SimFlash};

/// A program or erase that the chip has taken on. Its addresses are the cells'.
pub(super) enum Work {
    /// One run of bytes, or two if it wrapped in its page.
    Program(Vec<(u32, Vec<u8>)>),
    Erase(Range<u32>),
}

/// The whole units that cover `len` bytes at `address`, and where the bytes lie in them.
fn covering_units(address: u32, len: usize, unit: u32) -> (u32, Vec<u8>, Range<usize>) {
    let lead = (address % unit) as usize;
    let units = vec![ERASED; (lead + len).next_multiple_of(unit as usize)];
    (address - lead as u32, units, lead..lead + len)
}

pub(super) fn read(cells: &mut SimFlash, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
    let (start, mut units, within) =
        covering_units(address, bytes.len(), cells.geometry().read_size);
    cells.read_aligned(start, &mut units)?;
    bytes.copy_from_slice(&units[within]);
    Ok(())
}

/// Whether programming `data` at `address` would clear no bit.
pub(super) fn holds(cells: &SimFlash, address: u32, data: &[u8]) -> bool {
    let end = address.saturating_add(data.len() as u32);
    cells.all(address..end, |index, byte| byte & !data[index] == 0)
}

impl Work {
    pub fn kind(&self) -> WorkKind {
        match self {
            Self::Program(_) => WorkKind::Program,
            Self::Erase(_) => WorkKind::Erase,
        }
    }

    /// Does the work, and tells whether it stuck.
    pub fn finish(&self, cells: &mut SimFlash) -> Result<bool, SimError> {
        match self.run(cells) {
            // A chip shows a dead sector in its failure flags, and not on the bus.
            Err(SimError::Driver) => Ok(false),
            other => other,
        }
    }

    fn run(&self, cells: &mut SimFlash) -> Result<bool, SimError> {
        match self {
            Self::Program(runs) => {
                for (address, data) in runs {
                    program(cells, *address, data)?;
                }
                Ok(runs.iter().all(|(address, data)| holds(cells, *address, data)))
            }
            Self::Erase(range) => {
                cells.erase_sectors(range.start, range.end)?;
                Ok(cells.all(range.clone(), |_, byte| byte == ERASED))
            }
        }
    }

    /// Leaves the work as a power cut does. A block's sectors are all torn at once.
    pub fn tear(&self, cells: &mut SimFlash, rng: &mut Rng) {
        // Each call ends in the cut that is forced on it.
        match self {
            Self::Program(runs) => {
                for (address, data) in runs {
                    cells.force(Fault::TornProgram, rng.u64());
                    let _ = program(cells, *address, data);
                }
            }
            Self::Erase(range) => {
                let size = cells.geometry().erase_size;
                for sector in range.clone().step_by(size as usize) {
                    cells.force(Fault::TornErase, rng.u64());
                    let _ = cells.erase_sectors(sector, sector.saturating_add(size));
                }
            }
        }
    }
}

fn program(cells: &mut SimFlash, address: u32, data: &[u8]) -> Result<(), SimError> {
    let (start, mut words, within) =
        covering_units(address, data.len(), cells.geometry().word_size);
    words[within].copy_from_slice(data);
    cells.program(start, &words)
}
