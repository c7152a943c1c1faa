//! Compares a device's bytes with what they should be.

use core::ops::Range;

use super::confirm::{ReadAt, confirm};
use super::flavor;
use crate::for_stores::{
    Aligned, Contents, Expected, FormatNotice, MAX_WORD, Recheck, bytes, is_erased,
};

/// Whether the bytes in `range` of `source` are as `expected`. It reads `N` bytes at a time, and
/// [confirms](confirm) each piece that differs before it believes that.
///
/// # Errors
/// Those of `source`.
#[flavor]
pub async fn compare<const N: usize, S: ReadAt>(
    source: &mut S,
    range: Range<u32>,
    expected: Expected<'_>,
    recheck: Recheck,
) -> Result<bool, S::Error> {
    const { assert!(N != 0) };
    let mut buffer = Aligned([0; N]);
    let mut address = range.start;
    while address < range.end {
        let offset = (address - range.start) as usize;
        let piece = bytes::front_mut(&mut buffer.0, (range.end - address) as usize);
        source.read_at(address, piece).await?;
        let is_suspect = match recheck {
            Recheck::Everything => true,
            Recheck::Uniform => is_erased(piece) || piece.iter().all(|&byte| byte == 0),
            Recheck::Nothing => false,
        };
        if is_suspect || !expected.admits(offset, piece) {
            confirm(source, address, piece).await?;
            if !expected.admits(offset, piece) {
                return Ok(false);
            }
        }
        address += piece.len() as u32;
    }
    Ok(true)
}

/// What the range of `source` from `start` to the end of `notice`'s sector holds.
///
/// Use [`Recheck::Uniform`] if the result decides whether data is destroyed.
///
/// # Errors
/// Those of `source`.
#[flavor]
pub async fn contents<const N: usize, S: ReadAt>(
    source: &mut S,
    start: u32,
    notice: FormatNotice,
    recheck: Recheck,
) -> Result<Contents, S::Error> {
    let mut found = Aligned([0; MAX_WORD]);
    source.read_at(notice.address, &mut found).await?;
    confirm(source, notice.address, &mut found).await?;
    // Beside a notice, only the rest of its sector has to be blank.
    let (verdict, start) = match FormatNotice::is_begun(&found.0) {
        true => (Contents::FormatBegun, notice.sector),
        false if is_erased(&found) => (Contents::Blank, start),
        false => return Ok(Contents::Foreign),
    };
    for range in [start..notice.address, notice.address.saturating_add(MAX_WORD as u32)..notice.end]
    {
        if !compare::<N, S>(source, range, Expected::BLANK, recheck).await? {
            return Ok(Contents::Foreign);
        }
    }
    Ok(verdict)
}
