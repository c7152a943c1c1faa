//! The SPI NOR driver.

mod bus;
mod family;
mod identify;

use super::compare::compare;
use super::confirm::ReadAt;
use super::flavor;
use super::hal::delay::DelayNs;
use super::hal::spi::{self, Operation, SpiDevice};
use super::traits::{ErrorType, MultiwriteNorFlash, NorFlash, ReadNorFlash};
use crate::for_stores::{Expected, Recheck, bytes};
use crate::geometry::{before_edge, fits};
use crate::spi_nor::quirks::{Quirks, SecondStatus};
use crate::spi_nor::{Addressing, Config, Error, Family, JedecId, Part, THREE_BYTE_LIMIT, opcode};
use bus::{Awaited, Bus, Header, Idle, Work};

type Outcome<S, T = ()> = Result<T, Error<<S as spi::ErrorType>::Error>>;

/// The smallest limit on a transaction that every command which cannot be split fits in.
const MIN_TRANSFER: usize = 32;

/// An SPI NOR flash chip, as a `NorFlash` with 1-byte words and sectors of `SECTOR` bytes.
///
/// A write or erase returns `Ok` only once the chip has finished it. A power cut
/// leaves the addressed bytes or sectors undefined, and so does an error or a
/// dropped future; the next call then waits for the chip first.
///
/// See [`spi_nor`](crate::spi_nor) for an example.
pub struct SpiNor<S, D, const SECTOR: usize = 4096> {
    bus: Bus<S, D>,
    id: JedecId,
    part: Part,
    /// The most data that one command may carry.
    max_data: usize,
    fast_read: bool,
    unprotect: bool,
    failure_flags: bool,
    /// Whether the chip is known to be awake, idle and deselected. Each call
    /// clears this first and sets it last.
    at_rest: bool,
    /// Whether the chip refused the last write. If it lost power while the MCU did not, its
    /// protection is on again, and the next write must lift it.
    refused: bool,
}

#[flavor]
impl<S: SpiDevice, D: DelayNs> SpiNor<S, D> {
    /// Starts the chip, from whatever state a reset left it in: wakes it, lets it
    /// finish its work, identifies it, and lifts its protection.
    ///
    /// The chip's supply must have been up for its power-up time, 10 ms at most.
    /// To keep the bus after a failure, pass `&mut spi`.
    ///
    /// # Errors
    /// [`Error::Absent`], [`Error::Timeout`], [`Error::Unknown`],
    /// [`Error::Unsupported`], [`Error::Protected`] or [`Error::Bus`].
    pub async fn new(spi: S, delay: D, config: Config) -> Result<Self, Error<S::Error>> {
        Self::with_sector_size(spi, delay, config).await
    }
}

#[flavor]
impl<S: SpiDevice, D: DelayNs, const SECTOR: usize> SpiNor<S, D, SECTOR> {
    /// As [`new`](SpiNor::new), for sectors other than 4 KiB:
    /// `SpiNor::<_, _, 65536>::with_sector_size(..)`.
    ///
    /// # Errors
    /// As [`new`](SpiNor::new).
    pub async fn with_sector_size(
        spi: S,
        delay: D,
        config: Config,
    ) -> Result<Self, Error<S::Error>> {
        if config.max_transfer < MIN_TRANSFER {
            return Err(Error::Unsupported);
        }
        // A poll times out after twice this time.
        let work_max_us = config.start_timeout_ms.saturating_mul(500);
        let mut bus =
            Bus { spi, delay, family: Family::Generic, quirks: Quirks::default(), work_max_us };
        bus.wait_until_idle().await?;
        let mut id = [0; 3];
        bus.receive_confirmed(&[opcode::READ_ID], &mut id).await?;
        let id = JedecId(id).answered().ok_or(Error::Absent)?;
        let (part, second_status) = match config.part {
            Some(part) => {
                bus.switch_mode(opcode::EXIT_4_BYTE).await?;
                (part, SecondStatus::Unknown)
            }
            None => bus.identify(id).await?,
        };
        if !u32::try_from(SECTOR).is_ok_and(|sector| part.supports(sector)) {
            return Err(Error::Unsupported);
        }
        bus.family = part.family;
        bus.quirks = Quirks::of(id, part.family, second_status);
        bus.wait_until_idle().await?;
        if config.unprotect {
            bus.unprotect(&part).await?;
        }
        let Config { fast_read, unprotect, failure_flags, .. } = config;
        Ok(Self {
            bus,
            id,
            part,
            max_data: config.max_transfer - Header::MAX_LEN,
            fast_read,
            unprotect,
            failure_flags,
            at_rest: true,
            refused: false,
        })
    }

    /// The id that the chip gave.
    pub fn id(&self) -> JedecId {
        self.id
    }

    /// What the driver takes the chip to be.
    pub fn part(&self) -> &Part {
        &self.part
    }

    /// Gives the bus and the delay back, and leaves the chip as it is.
    pub fn release(self) -> (S, D) {
        (self.bus.spi, self.bus.delay)
    }

    /// Puts the chip into deep power-down. Any later call wakes it.
    ///
    /// # Errors
    /// As [`wake`](Self::wake).
    pub async fn power_down(&mut self) -> Result<(), Error<S::Error>> {
        self.begin().await?;
        self.bus.command(opcode::POWER_DOWN).await
    }

    /// Wakes the chip, waits for any work that an earlier call left running, and
    /// checks that the chip still answers.
    ///
    /// # Errors
    /// [`Error::Absent`], [`Error::Timeout`] or [`Error::Bus`].
    pub async fn wake(&mut self) -> Result<(), Error<S::Error>> {
        self.at_rest = false;
        self.begin().await?;
        self.at_rest = true;
        Ok(())
    }

    /// Lifts all write protection, as start-up does by default.
    ///
    /// # Errors
    /// [`Error::Protected`] if it is locked, as by the WP pin, or as [`wake`](Self::wake).
    pub async fn unprotect(&mut self) -> Result<(), Error<S::Error>> {
        self.begin().await?;
        self.bus.unprotect(&self.part).await?;
        self.at_rest = true;
        Ok(())
    }

    async fn begin(&mut self) -> Outcome<S> {
        if !core::mem::take(&mut self.at_rest) {
            self.bus.wait_until_idle().await?;
            self.bus.check_present().await?;
        }
        // Do this at every call. A chip that lost power while the MCU did not is back in
        // 3-byte mode, and would misread every address.
        if self.part.addressing == Addressing::FourByteMode {
            self.bus.switch_mode(opcode::ENTER_4_BYTE).await?;
        }
        Ok(())
    }

    async fn begin_change(&mut self) -> Outcome<S> {
        self.begin().await?;
        if self.refused && self.unprotect {
            self.bus.unprotect(&self.part).await?;
        }
        self.refused = false;
        Ok(())
    }

    fn check_bounds(&self, address: u32, len: usize) -> Outcome<S> {
        if fits(address, len, self.part.capacity) { Ok(()) } else { Err(Error::OutOfBounds) }
    }

    fn header(&self, [usual, four_byte]: [u8; 2], address: u32) -> Header {
        let addressing = self.part.addressing;
        let opcode = if addressing == Addressing::FourByteOpcodes { four_byte } else { usual };
        Header::new(opcode, address, addressing)
    }

    async fn fetch(&mut self, mut address: u32, bytes: &mut [u8]) -> Outcome<S> {
        let opcodes = if self.fast_read {
            [opcode::FAST_READ, opcode::FAST_READ_4B]
        } else {
            [opcode::READ, opcode::READ_4B]
        };
        let mut rest = bytes;
        while !rest.is_empty() {
            // A read wraps at the end of a stacked die.
            let len = before_edge(address, rest.len(), THREE_BYTE_LIMIT).min(self.max_data);
            let (piece, later) = bytes::split_mut(rest, len);
            let header = self.header(opcodes, address);
            let header = if self.fast_read { header.with_dummy_byte() } else { header };
            self.bus.receive(header.bytes(), piece).await?;
            address += piece.len() as u32;
            rest = later;
        }
        Ok(())
    }

    /// Whether the `len` bytes at `address` show that `work` was done.
    async fn reads_back(&mut self, address: u32, len: u32, work: Work<'_>) -> Outcome<S, bool> {
        let expected = match work {
            Work::Erase => Expected::BLANK,
            Work::Program(data) => Expected::ZerosOf(data),
        };
        compare::<32, _>(&mut ReadBack(self), address..address + len, expected, Recheck::Nothing)
            .await
    }

    /// Finds out whether the chip did the `work` on `len` bytes at `address`, now that it is `idle`.
    async fn check_outcome(
        &mut self,
        idle: Idle,
        address: u32,
        len: u32,
        work: Work<'_>,
    ) -> Outcome<S> {
        let erase = matches!(work, Work::Erase);
        let failed = self.bus.has_failed(&idle, work).await?;
        if idle.was_busy && idle.status == 0 {
            // A line that has dropped low reads as finished.
            self.bus.check_present().await?;
        }
        // Most chips refuse in silence. One that was never seen busy either refused, or
        // was done before the first poll. Blank is no proof of erased, so an erase
        // also needs the protection to be off.
        let refused = !idle.was_busy
            && (erase && self.bus.is_protected(&self.part).await?
                || !self.reads_back(address, len, work).await?);
        if refused && (!failed || self.bus.is_protected(&self.part).await?) {
            self.refused = true;
            return Err(Error::Protected);
        }
        if refused || failed && self.failure_flags {
            return Err(if erase { Error::EraseFailed } else { Error::ProgramFailed });
        }
        Ok(())
    }
}

/// The driver while it reads back, in the middle of a call.
struct ReadBack<'a, S, D, const SECTOR: usize>(&'a mut SpiNor<S, D, SECTOR>);

#[flavor(AFIT)]
impl<S: SpiDevice, D: DelayNs, const SECTOR: usize> ReadAt for ReadBack<'_, S, D, SECTOR> {
    type Error = Error<S::Error>;

    async fn read_at(&mut self, address: u32, bytes: &mut [u8]) -> Outcome<S> {
        self.0.fetch(address, bytes).await
    }
}

impl<S: SpiDevice, D, const SECTOR: usize> ErrorType for SpiNor<S, D, SECTOR> {
    type Error = Error<S::Error>;
}

#[flavor(AFIT)]
impl<S: SpiDevice, D: DelayNs, const SECTOR: usize> ReadNorFlash for SpiNor<S, D, SECTOR> {
    const READ_SIZE: usize = 1;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.check_bounds(offset, bytes.len())?;
        self.begin().await?;
        self.fetch(offset, bytes).await?;
        self.at_rest = true;
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.part.capacity as usize
    }
}

#[flavor(AFIT)]
impl<S: SpiDevice, D: DelayNs, const SECTOR: usize> NorFlash for SpiNor<S, D, SECTOR> {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = SECTOR;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        if from > to || to > self.part.capacity {
            return Err(Error::OutOfBounds);
        }
        if !(from | to).is_multiple_of(SECTOR as u32) {
            return Err(Error::NotAligned);
        }
        self.begin_change().await?;
        let whole_chip = to - from == self.part.capacity && self.part.chip_erase_max_ms != 0;
        let mut address = from;
        while let Some(erase) = self.part.largest_erase(address, to) {
            let header = self.header([erase.opcode; 2], address);
            let (command, size, max_ms) = if whole_chip {
                (&[opcode::ERASE_CHIP][..], to, self.part.chip_erase_max_ms)
            } else {
                (header.bytes(), erase.size, erase.max_ms.into())
            };
            let idle =
                self.bus.change(command, &[], Awaited::Cells, max_ms.saturating_mul(1000)).await?;
            self.check_outcome(idle, address, size, Work::Erase).await?;
            address += size;
        }
        self.at_rest = true;
        Ok(())
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.check_bounds(offset, bytes.len())?;
        self.begin_change().await?;
        let (mut address, mut rest) = (offset, bytes);
        while !rest.is_empty() {
            // A program wraps within its page.
            let len = before_edge(address, rest.len(), self.part.page_size).min(self.max_data);
            let (piece, later) = bytes::split(rest, len);
            let header = self.header([opcode::PROGRAM, opcode::PROGRAM_4B], address);
            let idle = self
                .bus
                .change(header.bytes(), piece, Awaited::Cells, self.part.program_max_us)
                .await?;
            self.check_outcome(idle, address, piece.len() as u32, Work::Program(piece)).await?;
            address += piece.len() as u32;
            rest = later;
        }
        self.at_rest = true;
        Ok(())
    }
}

impl<S: SpiDevice, D: DelayNs, const SECTOR: usize> MultiwriteNorFlash for SpiNor<S, D, SECTOR> {}
