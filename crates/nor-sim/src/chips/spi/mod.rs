//! An SPI NOR chip.

mod array;
mod model;
mod protocol;
mod registers;

use std::cell::RefCell;
use std::rc::Rc;

use embedded_hal::spi::{self, ErrorKind, ErrorType, Operation};
use nor_hal::blocking::Flash;
use nor_hal::spi_nor::Config;

use super::DrivenFlash;
use crate::injector::{Access, Caller, Interrupt, awaited, returned};
use crate::{Fault, FlashSnapshot, SimError, SimFlash};
use protocol::State;

pub use model::SpiModel;

/// An SPI NOR chip behind a blocking and async `SpiDevice`. Clones share the chip.
///
/// It has busy time, write-enable, page wrap, protection, sleep, 4-byte mode and
/// failure flags, and like a real chip it ignores what it cannot do. A program or
/// erase reaches the cells when its busy time has passed. Their wear, counters,
/// rules and faults all apply. For faults of the bus, arm the chip itself: it is a
/// [`Device`](crate::Device). A cancelled transfer may leave it selected.
///
/// ```
/// use embedded_storage::nor_flash::NorFlash;
/// use nor_hal::{blocking::SpiNor, spi_nor::Config};
/// use nor_sim::{FlashConfig, SimFlash, SpiModel, SpiNorChip};
///
/// let cells = SimFlash::new(FlashConfig::new(64 * 1024))?;
/// let chip = SpiNorChip::new(SpiModel::At25df321a, cells.clone()).unwrap();
/// let mut flash = SpiNor::new(chip.clone(), chip.delay(), Config::new())?;
/// flash.write(0, b"hello")?;
/// assert_eq!(&cells.image()[..5], b"hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct SpiNorChip(Rc<RefCell<State>>);

impl SpiNorChip {
    /// A chip just powered up, whose memory starts with `cells`.
    ///
    /// They may be smaller than the chip, which keeps tests quick; an access
    /// beyond them is a violation. `None` if they are larger, or their sectors do
    /// not divide 4 KiB.
    pub fn new(model: SpiModel, cells: SimFlash) -> Option<Self> {
        Self::at(model, cells, 0)
    }

    /// As [`new`](Self::new), with the cells at the chip's address `base`, a multiple of 4 KiB.
    pub fn at(model: SpiModel, cells: SimFlash, base: u32) -> Option<Self> {
        let geometry = cells.geometry();
        let fits = base.checked_add(geometry.capacity)? <= model.capacity()
            && base.is_multiple_of(4096)
            && 4096u32.is_multiple_of(geometry.erase_size);
        fits.then(|| Self(Rc::new(RefCell::new(State::new(model, cells.routed(None), base)))))
    }

    /// A handle to the cells whose calls go through `nor_hal`'s driver and this
    /// chip, for code that is written for a [`SimFlash`]. The driver starts at the
    /// first call after each boot. With `sleepy` it powers the chip down after each
    /// program and erase.
    pub fn driven(&self, config: Config, sleepy: bool) -> SimFlash {
        let state = self.0.borrow();
        state.cells.routed(Some(DrivenFlash::new(self.clone(), state.base, config, sleepy)))
    }

    /// Sets the three non-volatile status registers, and starts the chip afresh.
    /// The AT25DF and the SST26 have none.
    pub fn set_status(&self, status: [u8; 3]) {
        let state = &mut *self.0.borrow_mut();
        state.first_status = status;
        state.reset();
    }

    /// The bits of the status registers that can be written.
    pub fn status(&self) -> [u8; 3] {
        self.0.borrow().registers.status
    }

    /// Replaces the JEDEC id and the SFDP area.
    pub fn set_identity(&self, id: [u8; 3], sfdp: &[u8]) {
        let state = &mut *self.0.borrow_mut();
        (state.id, state.sfdp) = (id, sfdp.to_vec());
    }

    /// The SFDP area.
    pub fn sfdp(&self) -> Vec<u8> {
        self.0.borrow().sfdp.clone()
    }

    /// Asserts or releases the WP pin.
    pub fn set_write_protect(&self, asserted: bool) {
        self.0.borrow_mut().wp_pin = asserted;
    }

    /// Makes all work take the datasheet's longest time, in place of the typical.
    pub fn set_slow(&self, slow: bool) {
        self.0.borrow_mut().slow = slow;
    }

    /// Keeps the chip busy.
    pub fn set_stuck(&self, stuck: bool) {
        self.0.borrow_mut().stuck = stuck;
    }

    /// Takes the chip off the bus, where every byte then reads as given. `None` puts it back.
    pub fn set_absent(&self, reads_as: Option<u8>) {
        self.0.borrow_mut().absent = reads_as;
    }

    /// Whether the chip is at work.
    pub fn is_busy(&self) -> bool {
        self.0.borrow().is_busy()
    }

    /// Whether the chip is in deep power-down.
    pub fn is_asleep(&self) -> bool {
        self.0.borrow().asleep
    }

    fn run(&self, caller: Caller, operations: &mut [Operation<'_, u8>]) -> Result<(), Interrupt> {
        let state = &mut *self.0.borrow_mut();
        let opcode = match operations.first() {
            Some(Operation::Write(bytes) | Operation::Transfer(_, bytes)) => bytes.first().copied(),
            Some(Operation::TransferInPlace(bytes)) => bytes.first().copied(),
            _ => None,
        };
        let access = if state.adds_no_cut_point(opcode) { Access::Read } else { Access::Command };
        let len = operations.iter().map(length).sum();
        let plan = state.bus.borrow_mut().begin(caller, access, len)?;
        let outcome = state.select().and_then(|()| clock(state, operations, plan.bytes));
        match plan.fault {
            _ if !state.cells.is_powered() => state.cut_power(plan.seed),
            Some(Fault::CommandCut) => state.cut_power(plan.seed),
            Some(Fault::Cancellation) if plan.seed.is_multiple_of(2) => {}
            _ => state.deselect(),
        }
        state.bus.borrow_mut().injector.conclude(plan.fault)?;
        outcome.map_err(Interrupt::Error)
    }
}

fn length(operation: &Operation<'_, u8>) -> usize {
    match operation {
        Operation::Write(bytes) => bytes.len(),
        Operation::Read(bytes) | Operation::TransferInPlace(bytes) => bytes.len(),
        Operation::Transfer(read, write) => read.len().max(write.len()),
        Operation::DelayNs(_) => 0,
    }
}

/// Clocks the first `limit` bytes of `operations`.
fn clock(
    state: &mut State,
    operations: &mut [Operation<'_, u8>],
    mut limit: usize,
) -> Result<(), SimError> {
    for operation in operations {
        let len = length(operation).min(limit);
        limit -= len;
        state.cut_short = len < length(operation);
        match operation {
            Operation::Write(bytes) => state.send(&bytes[..len]),
            Operation::Read(bytes) => {
                bytes.fill(0);
                state.exchange(&mut bytes[..len])?;
            }
            Operation::TransferInPlace(bytes) => state.exchange(&mut bytes[..len])?,
            Operation::Transfer(read, write) => {
                let mut bytes = write.to_vec();
                bytes.resize(len, 0);
                state.exchange(&mut bytes)?;
                read.iter_mut().zip(bytes).for_each(|(stored, byte)| *stored = byte);
            }
            Operation::DelayNs(ns) => state.bus.borrow_mut().now_ns += u64::from(*ns),
        }
    }
    Ok(())
}

chip_device!(SpiNorChip, FlashSnapshot);

impl spi::Error for SimError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Other
    }
}

impl ErrorType for SpiNorChip {
    type Error = SimError;
}

impl spi::SpiDevice for SpiNorChip {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), SimError> {
        returned(self.run(Caller::Blocking, operations))
    }
}

impl embedded_hal_async::spi::SpiDevice for SpiNorChip {
    async fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), SimError> {
        awaited(self.run(Caller::Async, operations)).await
    }
}
