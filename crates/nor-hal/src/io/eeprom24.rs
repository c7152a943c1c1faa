//! The 24Cxx driver.

use super::compare::compare;
use super::confirm::ReadAt;
use super::hal::delay::DelayNs;
use super::hal::i2c::{self, Error as _, ErrorKind, I2c, NoAcknowledgeSource};
use super::poll_timeout::PollTimeout;
use super::storage::{ReadStorage, Storage};
use super::{Eeprom, flavor};
use crate::EepromGeometry;
use crate::eeprom24::{Error, MAX_PAGE, Part};
use crate::for_stores::{Expected, Recheck, bytes};
use crate::geometry::{before_edge, fits};

type Outcome<I, T = ()> = Result<T, Error<<I as i2c::ErrorType>::Error>>;

/// When a write is read back.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verify {
    Always,
    UnlessSeenBusy,
}

/// What one transfer does.
enum Request<'a> {
    Read(&'a mut [u8]),
    Write(&'a [u8]),
    /// Reads one byte, to learn whether a write cycle is running.
    Poll,
}

/// Whether the chip was busy before it took a transfer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum WasBusy {
    No,
    /// There was an error, which may have been a missing acknowledge.
    Perhaps,
    Yes,
}

/// A 24Cxx EEPROM on an I²C bus, as an [`Eeprom`] and as a `Storage`.
///
/// A write returns `Ok` only once its write cycle has ended. `Storage::write`
/// takes any range and reads it back; `write_page` leaves reading back to the
/// store. A power cut leaves the whole page in progress undefined, and so does an
/// error or a dropped future; the next call then waits for the chip first.
///
/// See [`eeprom24`](crate::eeprom24) for an example.
pub struct Eeprom24<I, D> {
    i2c: I,
    delay: D,
    part: Part,
    bus_address: u8,
    /// Always more than the address takes.
    max_transfer: usize,
    /// Where a write cycle may be running. A 24LC1025 must be polled in that block.
    writing: Option<u32>,
}

#[flavor]
impl<I: I2c, D: DelayNs> Eeprom24<I, D> {
    /// Finds the chip, and lets it finish any write that a reset left running.
    ///
    /// `bus_address` is the 7-bit address of its first block: `0x50` with the
    /// address pins low. To keep the bus after a failure, pass `&mut i2c`.
    ///
    /// # Errors
    /// [`Error::Unsupported`], [`Error::Absent`] or [`Error::Bus`].
    pub async fn new(
        i2c: I,
        delay: D,
        part: Part,
        bus_address: u8,
    ) -> Result<Self, Error<I::Error>> {
        if !part.supports(bus_address) {
            return Err(Error::Unsupported);
        }
        let mut eeprom = Self { i2c, delay, part, bus_address, max_transfer: 4096, writing: None };
        for block in 0..=part.block_of(part.geometry().capacity - 1) {
            eeprom.transfer(block * part.block_size(), Request::Poll).await?;
        }
        Ok(eeprom)
    }

    /// Sets the most bytes that the bus takes in one transaction, counting the one or two of the
    /// address in the chip. The driver splits longer reads and writes. A page that does not fit
    /// then takes more than one write cycle.
    ///
    /// The default, 4,096, suits Linux's `i2c-dev`. An nRF52832's DMA takes 255.
    ///
    /// # Errors
    /// [`Error::Unsupported`] if that leaves no room for data.
    pub fn with_max_transfer(self, bytes: usize) -> Result<Self, Error<I::Error>> {
        if bytes <= self.part.address_bytes() {
            return Err(Error::Unsupported);
        }
        Ok(Self { max_transfer: bytes, ..self })
    }

    /// Gives the bus and the delay back.
    pub fn release(self) -> (I, D) {
        (self.i2c, self.delay)
    }

    fn check_bounds(&self, address: u32, len: usize) -> Outcome<I> {
        if fits(address, len, self.part.geometry().capacity) {
            Ok(())
        } else {
            Err(Error::OutOfBounds)
        }
    }

    /// The most data that one transfer may carry.
    fn max_data(&self) -> usize {
        self.max_transfer - self.part.address_bytes()
    }

    /// Sends `request` for `address`, and repeats it while the chip seems busy.
    ///
    /// A busy chip does not acknowledge. The poll is the transfer itself, since
    /// some HALs cannot send an address alone.
    async fn transfer(&mut self, address: u32, mut request: Request<'_>) -> Outcome<I, WasBusy> {
        let device = self.bus_address | self.part.block_bits(address) as u8;
        // One buffer, since some HALs put a start condition between two writes.
        let mut buffer = [0; 2 + MAX_PAGE];
        [buffer[0], buffer[1]] = (address as u16).to_be_bytes();
        let data = if let Request::Write(data) = request { data } else { &[] };
        let len = 2 + bytes::copy(bytes::after_mut(&mut buffer, 2), data);
        let message = bytes::after(bytes::front(&buffer, len), 2 - self.part.address_bytes());
        let (mut timeout, mut was_busy) = (PollTimeout::new(self.part.write_max_us()), WasBusy::No);
        let mut ignored = [0];
        loop {
            let result = match &mut request {
                Request::Write(_) => self.i2c.write(device, message).await,
                request => {
                    let found =
                        if let Request::Read(found) = request { found } else { &mut ignored[..] };
                    self.i2c.write_read(device, message, found).await
                }
            };
            let Err(error) = result else { return Ok(was_busy) };
            let (evidence, error) = match (error.kind(), &request) {
                (ErrorKind::NoAcknowledge(NoAcknowledgeSource::Data), Request::Write(_)) => {
                    return Err(Error::Protected);
                }
                (ErrorKind::NoAcknowledge(_), _) => (WasBusy::Yes, Error::Absent),
                // Some HALs give a missing acknowledge no kind, as on a Raspberry Pi.
                (ErrorKind::Other, Request::Poll) => (WasBusy::Perhaps, Error::Bus(error)),
                _ => return Err(Error::Bus(error)),
            };
            was_busy = was_busy.max(evidence);
            if !timeout.pause(&mut self.delay).await {
                return Err(error);
            }
        }
    }

    /// Waits for the write cycle, if one may be running, and tells whether one was.
    async fn wait_until_idle(&mut self) -> Outcome<I, WasBusy> {
        let Some(address) = self.writing else { return Ok(WasBusy::No) };
        let was_busy = match self.transfer(address, Request::Poll).await {
            Err(Error::Absent) => return Err(Error::Timeout),
            other => other?,
        };
        self.writing = None;
        Ok(was_busy)
    }

    async fn fetch(&mut self, mut address: u32, bytes: &mut [u8]) -> Outcome<I> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let len = before_edge(address, rest.len(), self.part.block_size()).min(self.max_data());
            let (piece, later) = bytes::split_mut(rest, len);
            self.transfer(address, Request::Read(piece)).await?;
            address += piece.len() as u32;
            rest = later;
        }
        Ok(())
    }

    async fn holds(&mut self, address: u32, data: &[u8]) -> Outcome<I, bool> {
        let range = address..address + data.len() as u32;
        compare::<32, _>(&mut ReadBack(self), range, Expected::Bytes(data), Recheck::Nothing).await
    }

    /// Writes `bytes` in as few write cycles as the pages and the bus allow.
    async fn store(&mut self, mut address: u32, bytes: &[u8], verify: Verify) -> Outcome<I> {
        let mut rest = bytes;
        while !rest.is_empty() {
            // A write wraps within its page.
            let len = before_edge(address, rest.len(), self.part.geometry().page_size);
            let (piece, later) = bytes::split(rest, len.min(self.max_data()));
            self.write_cycle(address, piece, verify).await?;
            address += piece.len() as u32;
            rest = later;
        }
        Ok(())
    }

    /// One write cycle, of `data` that lies within a page and is not empty.
    async fn write_cycle(&mut self, address: u32, data: &[u8], verify: Verify) -> Outcome<I> {
        self.wait_until_idle().await?;
        self.writing = Some(address);
        match self.transfer(address, Request::Write(data)).await {
            Err(Error::Absent) => {
                // Some HALs cannot tell which byte was not acknowledged.
                self.writing = None;
                self.transfer(address, Request::Poll).await?;
                return Err(Error::Protected);
            }
            other => other?,
        };
        // Many protected chips acknowledge, drop the data, and are never busy.
        let was_busy = self.wait_until_idle().await?;
        let must_verify = verify == Verify::Always || was_busy != WasBusy::Yes;
        if must_verify && !self.holds(address, data).await? {
            return Err(if was_busy == WasBusy::No { Error::Protected } else { Error::Verify });
        }
        Ok(())
    }
}

/// The driver while it reads back one EEPROM page.
struct ReadBack<'a, I, D>(&'a mut Eeprom24<I, D>);

#[flavor(AFIT)]
impl<I: I2c, D: DelayNs> ReadAt for ReadBack<'_, I, D> {
    type Error = Error<I::Error>;

    async fn read_at(&mut self, address: u32, bytes: &mut [u8]) -> Outcome<I> {
        self.0.fetch(address, bytes).await
    }
}

#[flavor(AFIT)]
impl<I: I2c, D: DelayNs> Eeprom for Eeprom24<I, D> {
    type Error = Error<I::Error>;

    fn geometry(&self) -> EepromGeometry {
        self.part.geometry()
    }

    async fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.check_bounds(address, bytes.len())?;
        self.wait_until_idle().await?;
        self.fetch(address, bytes).await
    }

    async fn write_page(&mut self, address: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.check_bounds(address, bytes.len())?;
        if before_edge(address, bytes.len(), self.geometry().page_size) < bytes.len() {
            return Err(Error::CrossesPage);
        }
        self.store(address, bytes, Verify::UnlessSeenBusy).await
    }
}

#[flavor(AFIT)]
impl<I: I2c, D: DelayNs> ReadStorage for Eeprom24<I, D> {
    type Error = Error<I::Error>;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.read_bytes(offset, bytes).await
    }

    fn capacity(&self) -> usize {
        self.geometry().capacity as usize
    }
}

#[flavor(AFIT)]
impl<I: I2c, D: DelayNs> Storage for Eeprom24<I, D> {
    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.check_bounds(offset, bytes.len())?;
        self.store(offset, bytes, Verify::Always).await
    }
}
