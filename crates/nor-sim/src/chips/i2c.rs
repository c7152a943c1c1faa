//! A 24Cxx EEPROM.

use std::cell::RefCell;
use std::rc::Rc;

use embedded_hal::i2c::{self, ErrorKind, ErrorType, NoAcknowledgeSource, Operation};
use nor_hal::EepromGeometry;
use nor_hal::blocking::Eeprom;
use nor_hal::eeprom24::Part;

use super::DrivenEeprom;
use super::bus::Bus;
use crate::injector::{Access, Caller, Interrupt, awaited, returned};
use crate::{EepromSnapshot, Fault, SimEeprom, SimError};

/// One byte and its acknowledge at 400 kHz.
const BYTE_NS: u64 = 22_500;
const WRITE_NS: u64 = 5_000_000;

/// Why a transfer to an [`Eeprom24Chip`] failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum I2cError {
    /// A byte was not acknowledged.
    #[error("{0}")]
    Nack(NoAcknowledgeSource),
    /// A fault struck, or a rule was broken.
    #[error(transparent)]
    Sim(#[from] SimError),
}

impl i2c::Error for I2cError {
    fn kind(&self) -> ErrorKind {
        match *self {
            Self::Nack(source) => ErrorKind::NoAcknowledge(source),
            Self::Sim(_) => ErrorKind::Bus,
        }
    }
}

/// What a chip does with a write while its write-protect pin is asserted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WriteProtect {
    /// It acknowledges the data and drops it, as Microchip's parts do.
    Drop,
    /// It does not acknowledge the data, as ST's parts do.
    Nack,
}

struct State {
    bus: Rc<RefCell<Bus>>,
    cells: SimEeprom,
    part: Part,
    bus_address: u8,
    /// The chip's address of the first cell.
    base: u32,
    protect: Option<WriteProtect>,
    absent: bool,
    stuck: bool,
    /// Where the next read starts, within its block.
    pointer: u32,
    idle_at_ns: u64,
    /// The write in progress, at the cells' address.
    work: Option<(u32, Vec<u8>)>,
    /// Whether the chip has been polled since that began.
    polled: bool,
}

impl State {
    fn is_busy(&self) -> bool {
        self.bus.borrow().now_ns < self.idle_at_ns || self.stuck && self.work.is_some()
    }

    fn reset(&mut self) {
        (self.pointer, self.idle_at_ns, self.work) = (0, 0, None);
    }

    fn finish_work(&mut self) -> Result<(), SimError> {
        self.work.take().map_or(Ok(()), |(address, data)| self.cells.write_page(address, &data))
    }

    fn cut_power(&mut self, seed: u64) {
        if self.is_busy() && self.work.is_some() {
            self.cells.force(Fault::TornPage, seed);
        }
        // It ends in the cut, or in a broken rule, which the cells remember.
        let _ = self.finish_work();
        self.cells.power_off();
        self.reset();
    }

    fn address_bytes(&self) -> usize {
        if self.part.geometry().capacity > 2048 { 2 } else { 1 }
    }

    fn block_size(&self) -> u32 {
        self.part.geometry().capacity.min(1 << (8 * self.address_bytes()))
    }

    /// Where the block that `device` selects starts, if the chip answers to that.
    fn block(&self, device: u8) -> Option<u32> {
        let blocks = self.part.geometry().capacity / self.block_size();
        let block = (0..blocks).find(|block| {
            u32::from(self.bus_address) + (block << self.part.block_shift()) == device.into()
        });
        Some(block.filter(|_| !self.absent)? * self.block_size())
    }

    /// Clocks the first `limit` bytes of `operations`. Returns the block, and the
    /// data that a stop condition would now write.
    fn clock(
        &mut self,
        device: u8,
        operations: &mut [Operation<'_>],
        mut limit: usize,
    ) -> Result<(u32, Vec<u8>), I2cError> {
        if !self.cells.is_powered() {
            return Err(SimError::PowerLoss.into());
        }
        let busy = self.is_busy();
        self.bus.borrow_mut().now_ns += BYTE_NS;
        self.polled = true;
        if !busy {
            self.finish_work()?;
        }
        let block = self.block(device).filter(|_| !busy);
        let block = block.ok_or(I2cError::Nack(NoAcknowledgeSource::Address))?;
        let (mut written, width) = (Vec::new(), self.address_bytes());
        for operation in operations {
            let len = length(operation).min(limit);
            limit -= len;
            self.bus.borrow_mut().now_ns += BYTE_NS * len as u64;
            match operation {
                Operation::Write(bytes) => written.extend_from_slice(&bytes[..len]),
                // The repeated start drops any data.
                Operation::Read(bytes) => {
                    written.clear();
                    self.read(block, &mut bytes[..len])?;
                }
            }
            if let Some(address) = written.get(..width) {
                let address = address.iter().fold(0, |high, &low| high << 8 | u32::from(low));
                self.pointer = address % self.block_size();
            }
            if written.len() > width && self.protect == Some(WriteProtect::Nack) {
                return Err(I2cError::Nack(NoAcknowledgeSource::Data));
            }
        }
        Ok((block, written.split_off(width.min(written.len()))))
    }

    /// A read wraps within its block.
    fn read(&mut self, block: u32, mut bytes: &mut [u8]) -> Result<(), SimError> {
        while !bytes.is_empty() {
            let room = (self.block_size() - self.pointer) as usize;
            let (piece, tail) = bytes.split_at_mut(bytes.len().min(room));
            let address = (block + self.pointer).wrapping_sub(self.base);
            // A driver finds the chip by reading the start of each block.
            if self.pointer == 0 && address >= self.cells.geometry().capacity && piece.len() == 1 {
                piece.fill(nor_hal::for_stores::ERASED);
            } else {
                self.cells.read_bytes(address, piece)?;
            }
            self.pointer = (self.pointer + piece.len() as u32) % self.block_size();
            bytes = tail;
        }
        Ok(())
    }

    /// The stop condition starts a write cycle. A write wraps within its page.
    fn stop(&mut self, block: u32, data: Vec<u8>) {
        if data.is_empty() || self.protect.is_some() {
            return;
        }
        let size = self.part.geometry().page_size;
        let (address, within) =
            ((block + self.pointer).wrapping_sub(self.base), (self.pointer % size) as usize);
        self.work = Some(if within + data.len() <= size as usize {
            (address, data)
        } else {
            let start = address - within as u32;
            let mut page: Vec<u8> = (0..size).map(|index| self.cells.peek(start + index)).collect();
            (within..).zip(data).for_each(|(index, byte)| page[index % size as usize] = byte);
            (start, page)
        });
        (self.idle_at_ns, self.polled) = (self.bus.borrow().now_ns + WRITE_NS, false);
    }
}

fn length(operation: &Operation<'_>) -> usize {
    match operation {
        Operation::Write(bytes) => bytes.len(),
        Operation::Read(bytes) => bytes.len(),
    }
}

/// A 24Cxx EEPROM behind a blocking and async `I2c`. Clones share the chip.
///
/// It has block bits, page wrap and write protection, and acknowledges nothing
/// for the 5 ms of a write cycle, after which the write reaches the cells. Their
/// wear, rules and faults all apply. For faults of the bus, arm the chip itself:
/// it is a [`Device`](crate::Device).
#[derive(Clone)]
pub struct Eeprom24Chip(Rc<RefCell<State>>);

impl Eeprom24Chip {
    /// A chip whose first block is at `bus_address`, and whose memory starts with `cells`.
    ///
    /// They may be smaller than the chip; an access beyond them is a violation, but for
    /// reading a block's first byte. `None` if they are larger, or their page size is not the part's.
    pub fn new(part: Part, bus_address: u8, cells: SimEeprom) -> Option<Self> {
        Self::at(part, bus_address, cells, 0)
    }

    /// As [`new`](Self::new), with the cells at the chip's address `base`, on a page edge.
    pub fn at(part: Part, bus_address: u8, cells: SimEeprom, base: u32) -> Option<Self> {
        let EepromGeometry { page_size, capacity } = cells.geometry();
        let fits = base.checked_add(capacity)? <= part.geometry().capacity
            && page_size == part.geometry().page_size
            && base.is_multiple_of(page_size)
            && part.block_shift() < 3;
        let state = State {
            bus: Bus::shared(),
            cells: cells.routed(None),
            part,
            bus_address,
            base,
            protect: None,
            absent: false,
            stuck: false,
            pointer: 0,
            idle_at_ns: 0,
            work: None,
            polled: false,
        };
        fits.then(|| Self(Rc::new(RefCell::new(state))))
    }

    /// A handle to the cells whose calls go through `nor_hal`'s driver and this
    /// chip, for code that is written for a [`SimEeprom`]. The driver starts at the
    /// first call after each boot.
    pub fn driven(&self) -> SimEeprom {
        let State { cells, part, bus_address, base, .. } = &*self.0.borrow();
        cells.routed(Some(DrivenEeprom::new(self.clone(), *base, *part, *bus_address)))
    }

    /// Asserts the write-protect pin, or with `None` releases it.
    pub fn set_write_protect(&self, protect: Option<WriteProtect>) {
        self.0.borrow_mut().protect = protect;
    }

    /// Takes the chip off the bus, or puts it back.
    pub fn set_absent(&self, absent: bool) {
        self.0.borrow_mut().absent = absent;
    }

    /// Keeps a write cycle from ending.
    pub fn set_stuck(&self, stuck: bool) {
        self.0.borrow_mut().stuck = stuck;
    }

    /// Whether a write cycle is running.
    pub fn is_busy(&self) -> bool {
        self.0.borrow().is_busy()
    }

    /// The outer result is the fault of the bus, and the inner the chip's answer.
    fn run(
        &self,
        caller: Caller,
        device: u8,
        operations: &mut [Operation<'_>],
    ) -> (Result<(), Interrupt>, Result<(), I2cError>) {
        let state = &mut *self.0.borrow_mut();
        let reads = operations.iter().any(|operation| matches!(operation, Operation::Read(_)));
        let routine = if state.is_busy() { state.polled } else { reads && state.work.is_none() };
        let access = if routine { Access::Read } else { Access::Command };
        let len = operations.iter().map(length).sum();
        let plan = match state.bus.borrow_mut().begin(caller, access, len) {
            Ok(plan) => plan,
            Err(interrupt) => return (Err(interrupt), Ok(())),
        };
        let answer = state.clock(device, operations, plan.bytes).map(|(block, data)| {
            // Lines that are let go may or may not rise in the order of a stop condition.
            if plan.fault != Some(Fault::CommandCut) && plan.seed.is_multiple_of(2) {
                state.stop(block, data);
            }
        });
        if plan.fault == Some(Fault::CommandCut) || !state.cells.is_powered() {
            state.cut_power(plan.seed);
        }
        (state.bus.borrow_mut().injector.conclude(plan.fault), answer)
    }
}

chip_device!(Eeprom24Chip, EepromSnapshot);

impl ErrorType for Eeprom24Chip {
    type Error = I2cError;
}

impl i2c::I2c for Eeprom24Chip {
    fn transaction(
        &mut self,
        device: u8,
        operations: &mut [Operation<'_>],
    ) -> Result<(), I2cError> {
        let (outcome, answer) = self.run(Caller::Blocking, device, operations);
        returned(outcome)?;
        answer
    }
}

impl embedded_hal_async::i2c::I2c for Eeprom24Chip {
    async fn transaction(
        &mut self,
        device: u8,
        operations: &mut [Operation<'_>],
    ) -> Result<(), I2cError> {
        let (outcome, answer) = self.run(Caller::Async, device, operations);
        awaited(outcome).await?;
        answer
    }
}
