//! What `read`, `check` and `stats` return.

use nor_hal::EepromGeometry;

use crate::FormatVersion;

/// Whether a read needed correction, and where its bytes came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Integrity {
    /// The page matches its CRC.
    Valid,
    /// A bit had flipped, in the page or its check page. `scrub` rewrites it.
    ///
    /// A CRC cannot always tell one flip from many. In version 2, a page of 32 bytes that turns
    /// to noise at rest passes for good data once in 14.9 million times. In version 1 it passes
    /// once in 256 times, unless you choose [`Correction::Off`](crate::Correction::Off).
    Corrected,
    /// The bytes or their CRC came from the buffers of an interrupted commit,
    /// which `cleanup` finishes. Only version 1 has that state.
    Buffered,
}

/// The state of a store, from the best to the worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Condition {
    /// Nothing is wrong.
    #[default]
    Healthy,
    /// A page is damaged, but correction gives its bytes. `scrub` rewrites it.
    Correctable,
    /// A copy of the header, or a commit record, is damaged. `cleanup` rewrites it.
    DamagedStructure,
    /// The open transaction has writes that await `commit` or `rollback`.
    PendingWrite,
    /// A transaction ended before its commit, or a buffer is damaged. `cleanup` rolls it back.
    InterruptedWrite,
    /// A committed transaction has not all reached its pages. `cleanup` finishes it.
    InterruptedCommit,
    /// A page cannot be verified, because its CRC was lost.
    ProtectionFailure,
    /// A page is damaged beyond correction.
    InvalidRead,
}

impl core::fmt::Display for Condition {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.pad(match self {
            Self::Healthy => "healthy",
            Self::Correctable => "correctable damage",
            Self::DamagedStructure => "damaged structure",
            Self::PendingWrite => "pending write",
            Self::InterruptedWrite => "interrupted write",
            Self::InterruptedCommit => "interrupted commit",
            Self::ProtectionFailure => "protection failure",
            Self::InvalidRead => "invalid read",
        })
    }
}

/// One finding of `check`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Damage {
    /// What is wrong.
    pub condition: Condition,
    /// The device page where it lies, in bytes from the start of the store.
    pub offset: u32,
    /// The page of the main array that it affects, if any.
    pub page: Option<u32>,
}

/// The result of reading a whole store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Health {
    /// The worst condition that was found.
    pub condition: Condition,
    /// The pages of the main array that hold anything but `FF`.
    pub pages_used: u32,
    /// The pages that read as [`Integrity::Corrected`].
    pub pages_corrected: u32,
    /// The pages whose read gives an error.
    pub pages_lost: u32,
    /// The first finding of the worst kind.
    pub worst: Option<Damage>,
}

impl Health {
    /// Whether no damage and no unfinished work was found.
    pub fn is_healthy(&self) -> bool {
        self.condition == Condition::Healthy
    }

    /// Keeps `damage` if it is the worst so far.
    pub(crate) fn note(&mut self, damage: Damage) {
        if damage.condition > self.condition {
            (self.condition, self.worst) = (damage.condition, Some(damage));
        }
    }
}

/// The layout of a store, and how full it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The device's page size, with the store's size as its capacity.
    pub geometry: EepromGeometry,
    /// The pages of the main array, numbered from 0.
    pub pages: u32,
    /// The pages that hold anything but `FF`.
    pub pages_used: u32,
    /// The number of write buffers.
    pub buffers: u8,
    /// How many pages one transaction can write.
    pub transaction_pages: u8,
    /// The format that the store has.
    pub format_version: FormatVersion,
}

impl Stats {
    /// The bytes of the main array.
    pub const fn capacity(&self) -> u32 {
        self.pages * self.geometry.page_size
    }

    /// The bytes that headers, check pages, buffers and records take.
    pub const fn overhead(&self) -> u32 {
        self.geometry.capacity - self.capacity()
    }
}
