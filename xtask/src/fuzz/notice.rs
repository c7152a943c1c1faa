//! Checks that `mount_or_format` finishes a first format that was cut.

use std::ops::Range;

use nor_hal::for_stores::{FormatNotice, is_erased};
use nor_sim::{SimFlash, Stop};

/// Judges a result of `ForeignData` for `range`. It is wrong if the last sector holds the notice
/// of a first format, and nothing else.
pub fn check_foreign(flash: &SimFlash, range: Range<u32>, erase_size: u32) -> Result<(), Stop> {
    let image = &flash.image()[range.start as usize..range.end as usize];
    let notice = FormatNotice::before(image.len() as u32, erase_size);
    let (before, rest) = image.split_at(notice.address as usize);
    if is_erased(&before[notice.sector as usize..])
        && rest.strip_prefix(&FormatNotice::BYTES.0).is_some_and(is_erased)
    {
        return Err(Stop::Broken("a cut first format was taken for foreign data".into()));
    }
    Ok(())
}
