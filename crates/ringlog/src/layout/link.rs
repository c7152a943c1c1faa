//! The link: the last field of a page, which commits the next page.

use nor_hal::for_stores::is_erased;

/// What a page's trailer says of its successor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Link {
    Blank,
    /// The successor lies this many pages on.
    To(u16),
    /// Torn or damaged: there is a successor, at a distance that cannot be read.
    Garbled,
    /// Nothing more may be written to this page, and the link commits no successor.
    Sealed,
    /// `format` has given up the log.
    Retired,
}

impl Link {
    pub const LEN: usize = 4;
    /// This cannot be mistaken for a link to a page, which has only 8 zero bits in its first and
    /// third bytes together.
    pub const SEALED: [u8; Self::LEN] = [0x00, 0xFF, 0x00, 0xFF];
    pub const RETIRED: [u8; Self::LEN] = [0xFF, 0xFF, 0xFF, 0x00];

    pub fn encode(distance: u16) -> [u8; Self::LEN] {
        (u32::from(!distance) << 16 | u32::from(distance)).to_le_bytes()
    }

    /// A torn link keeps ones that should be zeros, so it never names another page.
    pub fn decode(bytes: [u8; Self::LEN]) -> Self {
        let distance = u16::from_le_bytes([bytes[0], bytes[1]]);
        if is_erased(&bytes) {
            Self::Blank
        } else if distance != 0 && bytes == Self::encode(distance) {
            Self::To(distance)
        } else if bytes[0].count_ones() + bytes[2].count_ones() <= 1 {
            Self::Sealed
        } else if matches!(bytes, [0xFF, 0xFF, 0xFF, _]) && bytes[3].count_zeros() > 1 {
            Self::Retired
        } else {
            Self::Garbled
        }
    }
}
