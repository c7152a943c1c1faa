//! What the driver needs to know of a chip.

use core::fmt;

/// What three address bytes reach.
pub const THREE_BYTE_LIMIT: u32 = 1 << 24;

/// A chip's answer to opcode `9F`: maker, type and size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct JedecId(pub [u8; 3]);

impl JedecId {
    /// The id, unless it is what a line that is stuck high or low reads as.
    pub(crate) fn answered(self) -> Option<Self> {
        (self.0 != [0; 3] && self.0 != [0xFF; 3]).then_some(self)
    }
}

impl fmt::Display for JedecId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [maker, kind, size] = self.0;
        write!(f, "{maker:02X} {kind:02X} {size:02X}")
    }
}

/// How a chip is protected, and how it reports failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Family {
    /// Protection in status bits 5:2, and in a second status register if the chip has one like a
    /// W25Q's. It has no failure flags, unless its id is Spansion's.
    Generic,
    /// AT25DF: volatile sector protection, and a failure flag in the status.
    At25df,
    /// W25Q: three status registers, and block locks.
    W25q,
    /// MX25R: protection in status bits 5:2, and failure flags in the security register.
    Mx25r,
    /// SST26: a volatile block protection register.
    Sst26,
    /// Micron N25Q and MT25Q: a flag status register.
    Micron,
}

/// How addresses are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Addressing {
    /// Three bytes, which reach 16 MiB.
    ThreeByte,
    /// Four bytes, with opcodes `13`, `0C` and `12`. The part's erase opcodes
    /// must be the 4-byte ones too.
    FourByteOpcodes,
    /// Four bytes with the usual opcodes, in the mode that `B7` enters.
    FourByteMode,
    /// Four bytes with the usual opcodes: the chip has no other mode.
    FourByteOnly,
}

/// One erase command. One with a size of 0 is unused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Erase {
    pub size: u32,
    pub opcode: u8,
    pub max_ms: u16,
}

impl Erase {
    pub const NONE: Self = Self { size: 0, opcode: 0, max_ms: 0 };

    /// Whether one of `others` has this opcode and another size. The chip may then erase more
    /// than it was asked to.
    pub fn is_ambiguous(&self, others: &[Self]) -> bool {
        let differs = |other: &Self| other.size != 0 && other.size != self.size;
        self.size != 0 && others.iter().any(|other| other.opcode == self.opcode && differs(other))
    }
}

/// A chip's sizes, erase commands and longest times, from its datasheet.
///
/// ```
/// use nor_hal::spi_nor::{Config, Part};
///
/// const PART: Part = Part::new(2 << 20).with_erase(4096, 0x20, 300).with_erase(65536, 0xD8, 2000);
/// let config = Config::new().with_part(PART);
/// ```
///
/// The driver refuses a part that breaks a rule given here, with
/// [`Error::Unsupported`](super::Error::Unsupported).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub struct Part {
    pub(crate) capacity: u32,
    pub(crate) page_size: u32,
    pub(crate) program_max_us: u32,
    pub(crate) erases: [Erase; 4],
    /// 0 if chip erase is not to be used.
    pub(crate) chip_erase_max_ms: u32,
    pub(crate) addressing: Addressing,
    pub(crate) family: Family,
    too_many_erases: bool,
}

impl Part {
    /// A generic part of `capacity` bytes with no erase command yet. It programs
    /// 256-byte pages in up to 10 ms, and uses 4-byte mode if it exceeds 16 MiB.
    pub const fn new(capacity: u32) -> Self {
        Self {
            capacity,
            page_size: 256,
            program_max_us: 10_000,
            erases: [Erase::NONE; 4],
            chip_erase_max_ms: 0,
            addressing: if capacity > THREE_BYTE_LIMIT {
                Addressing::FourByteMode
            } else {
                Addressing::ThreeByte
            },
            family: Family::Generic,
            too_many_erases: false,
        }
    }

    /// Sets the page size, a power of two, and the longest time to program a page.
    pub const fn with_page(mut self, size: u32, max_us: u32) -> Self {
        self.page_size = size;
        self.program_max_us = max_us;
        self
    }

    /// Adds a command that erases `size` bytes, a power of two, anywhere in the
    /// chip. A part has up to four, and no opcode may stand for two sizes.
    pub const fn with_erase(mut self, size: u32, opcode: u8, max_ms: u16) -> Self {
        let mut index = 0;
        while index < self.erases.len() {
            if self.erases[index].size == 0 {
                self.erases[index] = Erase { size, opcode, max_ms };
                return self;
            }
            index += 1;
        }
        self.too_many_erases = true;
        self
    }

    /// Lets an erase of the whole chip use opcode `C7`. The capacity must then be the chip's true one.
    pub const fn with_chip_erase(mut self, max_ms: u32) -> Self {
        self.chip_erase_max_ms = max_ms;
        self
    }

    /// Sets how addresses are sent. They must reach the whole chip.
    pub const fn with_addressing(mut self, addressing: Addressing) -> Self {
        self.addressing = addressing;
        self
    }

    /// Sets how protection is lifted and failure is reported.
    pub const fn with_family(mut self, family: Family) -> Self {
        self.family = family;
        self
    }

    /// The size in bytes.
    pub const fn capacity(&self) -> u32 {
        self.capacity
    }

    /// The most that one command programs, in bytes.
    pub const fn page_size(&self) -> u32 {
        self.page_size
    }

    /// How addresses are sent.
    pub const fn addressing(&self) -> Addressing {
        self.addressing
    }

    /// How protection is lifted and failure is reported.
    pub const fn family(&self) -> Family {
        self.family
    }

    /// The largest erase that starts at `from` and ends by `to`.
    pub(crate) fn largest_erase(&self, from: u32, to: u32) -> Option<Erase> {
        let fits = |erase: &Erase| {
            erase.size != 0 && from.is_multiple_of(erase.size) && erase.size <= to - from
        };
        self.erases.into_iter().filter(fits).max_by_key(|erase| erase.size)
    }

    /// Whether the rules hold, and every sector of `sector` bytes can be erased alone.
    pub(crate) fn supports(&self, sector: u32) -> bool {
        !self.too_many_erases
            && self.page_size.is_power_of_two()
            && sector.is_power_of_two()
            && self.capacity != 0
            && self.capacity.is_multiple_of(sector)
            && (self.capacity <= THREE_BYTE_LIMIT || self.addressing != Addressing::ThreeByte)
            && self.erases.iter().all(|erase| erase.size == 0 || erase.size.is_power_of_two())
            && !self.erases.iter().any(|erase| erase.is_ambiguous(&self.erases))
            && self.largest_erase(0, sector).is_some()
    }
}
