//! The faults, and when one strikes.

use std::fmt;

/// Something that goes wrong with a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// Power fails in a program. Any subset of its bits is cleared.
    TornProgram,
    /// Power fails in an erase. The sector holds old bits, ones and noise, and
    /// must be erased again before it is programmed, even if it reads blank.
    TornErase,
    /// Power fails in a program or erase. At least one bit changes firmly, and
    /// the others read either way, drawn anew at each power-up.
    WeakBits,
    /// Power fails in a program or erase, and reading a torn word gives
    /// [`SimError::Ecc`](crate::SimError::Ecc) until it is erased.
    EccRead,
    /// One program or erase returns `Ok` and does not stick.
    SilentFailure,
    /// From one program or erase on, none in that sector sticks.
    WornSector,
    /// One call fails, having done all, some or none of its work.
    BusError,
    /// One async call does all, some or none of its work and never returns, so
    /// that [`block_on`](crate::block_on) drops the future.
    Cancellation,
    /// A bit flips at rest.
    BitRot,
    /// The device holds zeros, noise or shuffled pieces of its old content.
    ForeignContent,
    /// Power fails in an EEPROM write. The whole physical page becomes old data,
    /// new data, ones, zeros, a mix or noise.
    TornPage,
    /// Power fails after any byte of a bus command, and tears any work in progress.
    /// It strikes only a chip model.
    CommandCut,
    /// The MCU resets after any byte of a bus command, and the chip keeps its power:
    /// it may program the bytes that it got, and be busy or asleep at the next boot.
    /// It strikes only a chip model.
    McuReset,
    /// As [`WeakBits`](Self::WeakBits), but the weak bits are drawn anew at each read.
    UnstableBits,
    /// As [`WeakBits`](Self::WeakBits), but no bit changes firmly. The bytes can read as they
    /// were on one boot, and differently on the next. No store can know of such a write, so it
    /// does not count towards the limit on writes to a word.
    FaintTear,
    /// From one program or erase on, none sticks anywhere, and each returns `Ok`. That lasts
    /// for 1 to 512 of them, across reboots, or until [`Device::end_sag`](crate::Device::end_sag).
    SupplySag,
    /// From one program or erase on, every one in that sector fails with
    /// [`SimError::Driver`](crate::SimError::Driver), having done some of its work or none.
    DeadSector,
    /// One read returns `Ok` with ones, zeros or noise, in all of its bytes or in the last ones.
    ///
    /// It spares the read-back of a write that has just failed silently. A store that reads
    /// back what it expected has no reason to look again.
    BadRead,
    /// As [`BitRot`](Self::BitRot), in the bytes that recovery depends on most: those of the
    /// last few writes, or those at either end of a sector.
    AimedRot,
    /// As [`TornPage`](Self::TornPage), but the tear is drawn anew at each power-up, until a
    /// write to the page finishes. So the page can read as old on one boot and as new on the next.
    WeakPage,
}

impl Fault {
    /// The basic faults of an EEPROM. There a sector is a page.
    pub const EEPROM: &[Self] = &[
        Self::TornPage,
        Self::SilentFailure,
        Self::WornSector,
        Self::BusError,
        Self::Cancellation,
        Self::BitRot,
        Self::ForeignContent,
    ];

    /// The basic faults of a flash device.
    pub const FLASH: &[Self] = &[
        Self::TornProgram,
        Self::TornErase,
        Self::WeakBits,
        Self::EccRead,
        Self::SilentFailure,
        Self::WornSector,
        Self::BusError,
        Self::Cancellation,
        Self::BitRot,
        Self::ForeignContent,
    ];

    /// The faults that an EEPROM meets in the field, beyond [`EEPROM`](Self::EEPROM).
    pub const FIELD_EEPROM: &[Self] =
        &[Self::SupplySag, Self::DeadSector, Self::BadRead, Self::AimedRot];

    /// The faults that flash meets in the field, beyond [`FLASH`](Self::FLASH).
    /// [`FaintTear`](Self::FaintTear) is in no list, because stores survive it only in a
    /// mode that the user chooses.
    pub const FIELD_FLASH: &[Self] =
        &[Self::UnstableBits, Self::SupplySag, Self::DeadSector, Self::BadRead, Self::AimedRot];

    /// The faults of an EEPROM whose torn pages do not keep their value, beyond
    /// [`FIELD_EEPROM`](Self::FIELD_EEPROM).
    pub const WEAK_EEPROM: &[Self] = &[Self::WeakPage];

    /// The faults that a chip model adds.
    pub const BUS: &[Self] = &[Self::CommandCut, Self::McuReset];

    /// Whether the device is off afterwards, or out of reach until the next boot.
    pub fn cuts_power(self) -> bool {
        matches!(self, Self::TornProgram | Self::TornErase | Self::EccRead | Self::TornPage)
            || self.leaves_weak_bits()
            || Self::BUS.contains(&self)
    }

    /// Whether it leaves bits that can read either way.
    pub fn leaves_weak_bits(self) -> bool {
        matches!(self, Self::WeakBits | Self::UnstableBits | Self::FaintTear | Self::WeakPage)
    }

    /// Whether it happens between calls, and so as soon as it is armed.
    pub fn strikes_at_rest(self) -> bool {
        self.is_rot() || self == Self::ForeignContent
    }

    /// Whether it flips one bit at rest.
    pub fn is_rot(self) -> bool {
        matches!(self, Self::BitRot | Self::AimedRot)
    }

    /// Whether the failing program or erase returns `Ok`.
    pub fn is_silent(self) -> bool {
        matches!(self, Self::SilentFailure | Self::WornSector | Self::SupplySag)
    }

    /// Whether it puts a sector out of use for good.
    pub fn ruins_a_sector(self) -> bool {
        matches!(self, Self::WornSector | Self::DeadSector)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::TornProgram => "torn program",
            Self::TornErase => "torn erase",
            Self::WeakBits => "weak bits",
            Self::EccRead => "ECC read fault",
            Self::SilentFailure => "silent failure",
            Self::WornSector => "worn sector",
            Self::BusError => "bus error",
            Self::Cancellation => "cancellation",
            Self::BitRot => "bit rot",
            Self::ForeignContent => "foreign content",
            Self::TornPage => "torn page",
            Self::CommandCut => "cut in a command",
            Self::McuReset => "MCU reset",
            Self::UnstableBits => "unstable bits",
            Self::FaintTear => "faint tear",
            Self::SupplySag => "supply sag",
            Self::DeadSector => "dead sector",
            Self::BadRead => "bad read",
            Self::AimedRot => "aimed rot",
            Self::WeakPage => "weak page",
        })
    }
}

/// One fault at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Injection {
    /// What happens.
    pub fault: Fault,
    /// How many calls that it could strike pass first. An erase of several
    /// sectors counts once for each.
    pub skip: u32,
    /// Decides which bits it hits.
    pub seed: u64,
}
