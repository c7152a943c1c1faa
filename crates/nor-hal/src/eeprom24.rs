//! What the 24Cxx driver, [`Eeprom24`](crate::blocking::Eeprom24), takes and reports.
//!
//! ```
//! use embedded_storage::{ReadStorage, Storage};
//! use nor_hal::blocking::Eeprom24;
//! use nor_hal::eeprom24::Part;
//! # let cells = nor_sim::SimEeprom::new(32 * 1024, 64).unwrap();
//! # let i2c = nor_sim::Eeprom24Chip::new(Part::C256, 0x50, cells).unwrap();
//! # let delay = i2c.delay();
//!
//! let mut eeprom = Eeprom24::new(i2c, delay, Part::C256, 0x50)?;
//! eeprom.write(60, b"across a page edge")?;
//! let mut word = [0; 6];
//! eeprom.read(60, &mut word)?;
//! assert_eq!(&word, b"across");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use crate::EepromGeometry;

/// The largest page of any part, in bytes.
pub(crate) const MAX_PAGE: usize = 256;

/// A chip's sizes and addressing. No chip can be asked for them, and probing
/// would write to it, so they must be right.
///
/// The driver refuses a part that breaks a rule given here, with [`Error::Unsupported`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub struct Part {
    geometry: EepromGeometry,
    block_shift: u8,
    write_max_ms: u16,
}

impl Part {
    /// 24C01: 128 bytes in pages of 8.
    pub const C01: Self = Self::new(128, 8);
    /// 24C02: 256 bytes in pages of 8.
    pub const C02: Self = Self::new(256, 8);
    /// ST's M24C01, with pages of 16.
    pub const M24C01: Self = Self::new(128, 16);
    /// ST's M24C02, with pages of 16.
    pub const M24C02: Self = Self::new(256, 16);
    /// 24C04: 512 bytes in pages of 16, on two bus addresses.
    pub const C04: Self = Self::new(512, 16);
    /// 24C08: 1 KiB in pages of 16, on four bus addresses.
    pub const C08: Self = Self::new(1 << 10, 16);
    /// 24C16: 2 KiB in pages of 16, on eight bus addresses.
    pub const C16: Self = Self::new(2 << 10, 16);
    /// 24C32: 4 KiB in pages of 32.
    pub const C32: Self = Self::new(4 << 10, 32);
    /// 24C64: 8 KiB in pages of 32.
    pub const C64: Self = Self::new(8 << 10, 32);
    /// 24C128: 16 KiB in pages of 64.
    pub const C128: Self = Self::new(16 << 10, 64);
    /// 24C256: 32 KiB in pages of 64.
    pub const C256: Self = Self::new(32 << 10, 64);
    /// 24C512: 64 KiB in pages of 128.
    pub const C512: Self = Self::new(64 << 10, 128);
    /// AT24CM01: 128 KiB in pages of 256, on two bus addresses.
    pub const CM01: Self = Self::new(128 << 10, 256);
    /// 24LC1025: 128 KiB in pages of 128, on two bus addresses that are 4 apart.
    pub const LC1025: Self = Self::new(128 << 10, 128).with_block_shift(2);
    /// M24M02 and AT24CM02: 256 KiB in pages of 256, on four bus addresses.
    pub const CM02: Self = Self::new(256 << 10, 256);

    /// A part of `capacity` bytes, up to 512 KiB, in pages of up to 256 bytes; both
    /// are powers of two. It takes one address byte up to 2 KiB and two above,
    /// with the higher bits in the bus address, and writes in up to 10 ms.
    pub const fn new(capacity: u32, page_size: u32) -> Self {
        Self { geometry: EepromGeometry { page_size, capacity }, block_shift: 0, write_max_ms: 10 }
    }

    /// Moves the block number up the bus address, within its low three bits.
    pub const fn with_block_shift(mut self, bits: u8) -> Self {
        self.block_shift = bits;
        self
    }

    /// Sets the longest write cycle.
    pub const fn with_write_time(mut self, max_ms: u16) -> Self {
        self.write_max_ms = max_ms;
        self
    }

    /// The sizes.
    pub const fn geometry(&self) -> EepromGeometry {
        self.geometry
    }

    /// The lowest bit of the block number in the bus address.
    pub const fn block_shift(&self) -> u8 {
        self.block_shift
    }

    pub(crate) fn write_max_us(&self) -> u32 {
        u32::from(self.write_max_ms) * 1000
    }

    pub(crate) fn address_bytes(&self) -> usize {
        if self.geometry.capacity <= 2048 { 1 } else { 2 }
    }

    /// What the address bytes reach.
    pub(crate) fn block_size(&self) -> u32 {
        1 << (8 * self.address_bytes())
    }

    /// The bits of the bus address that select the block of `address`.
    pub(crate) fn block_bits(&self, address: u32) -> u32 {
        self.block_of(address) << self.block_shift
    }

    /// The number of the block that holds `address`.
    pub(crate) fn block_of(&self, address: u32) -> u32 {
        address >> (8 * self.address_bytes())
    }

    /// Whether the rules hold, for a chip whose first block is at `bus_address`.
    pub(crate) fn supports(&self, bus_address: u8) -> bool {
        let EepromGeometry { page_size, capacity } = self.geometry;
        capacity.is_power_of_two()
            && page_size.is_power_of_two()
            && page_size <= capacity.min(MAX_PAGE as u32)
            && self.block_shift < 3
            && bus_address < 0x80
            && self.block_bits(capacity - 1) < 8
            && self.block_bits(capacity - 1) & u32::from(bus_address) == 0
    }
}

/// Why a call to a 24Cxx chip failed. The driver stays usable after each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed. The chip may have done all, some or none of the work. If the HAL does not
    /// tell a missing acknowledge from other errors, an absent or stuck chip gives this too.
    #[error("I2C error: {0:?}")]
    Bus(E),
    /// Nothing acknowledges the bus address.
    #[error("no EEPROM answers")]
    Absent,
    /// The [`Part`] breaks one of its rules, the bus address has a block bit set, or the largest
    /// transfer is too small.
    #[error("the part's sizes do not fit together, or do not fit the bus")]
    Unsupported,
    /// The chip refused or dropped a write.
    #[error("the EEPROM is write-protected")]
    Protected,
    /// The chip took a write, and stayed silent for twice its longest write cycle.
    #[error("the EEPROM is stuck busy")]
    Timeout,
    /// The chip ran a write cycle, but reads back differently.
    #[error("the EEPROM did not keep what was written")]
    Verify,
    /// The access leaves the chip. Nothing was sent.
    #[error("access outside the EEPROM")]
    OutOfBounds,
    /// A page write does not lie within one page. Nothing was sent.
    #[error("a page write must lie within one page")]
    CrossesPage,
}
