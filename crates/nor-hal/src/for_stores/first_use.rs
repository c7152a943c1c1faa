//! Tells a range that nobody has used from one that holds somebody's data.
//!
//! `mount_or_format` may format a range whose first format was cut. But a cut erase can leave any
//! noise in a blank sector, which looks like foreign data. So a format of a blank range begins,
//! before any erase, by programming a *notice* near the end of the last sector. It leaves that
//! sector alone until the new store can be mounted, and then erases it.
//!
//! | A cut in | Leaves | The next `mount_or_format` |
//! |---|---|---|
//! | The notice | Some of its zero bits, or a blank range | Formats. Any part of a notice counts, so it is never programmed twice |
//! | The format | The notice, and anything in the other sectors | Formats |
//! | The notice's erase | An empty store | Mounts |

use super::{Aligned, MAX_WORD, is_erased};

/// What a range holds, where `mount` has found no store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// Every byte reads as erased.
    Blank,
    /// The notice of a first format that did not finish.
    FormatBegun,
    /// Anything else. It may be another program's data.
    Foreign,
}

/// Where the notice of a first format lies in a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FormatNotice {
    /// The address of its first byte.
    pub address: u32,
    /// Where the sector that holds it starts.
    pub sector: u32,
    /// Where that sector, and the range, end.
    pub end: u32,
}

impl FormatNotice {
    /// Its bytes. Each has all the zeros of the junk that the `Ecc` adapter makes of a torn word.
    pub const BYTES: Aligned<MAX_WORD> = Aligned(*b"JRXJXRRJXXJRJJXRXJRRXRJXJXRJRXXJ");

    /// The notice of a range that ends at `end`, on a device with sectors of `sector_size` bytes.
    pub const fn before(end: u32, sector_size: u32) -> Self {
        let (len, far) = (MAX_WORD as u32, 3 * MAX_WORD as u32);
        let size = if sector_size < len { len } else { sector_size };
        // It is not at the very end, where other formats keep flags of a few bits.
        let address = end.saturating_sub(if size < far { size } else { far });
        Self { address, sector: end.saturating_sub(size), end }
    }

    /// Whether `found` is the notice, or what a cut can leave of it.
    pub fn is_begun(found: &[u8; MAX_WORD]) -> bool {
        !is_erased(found)
            && found.iter().zip(&Self::BYTES.0).all(|(found, new)| found & new == *new)
    }
}
