//! Flips the one bit that tells a swap tag from a data tag, on a copy of the flash.
//!
//! Recovery depends on that bit more than on any other, and random rot seldom hits it.

use nor_hal::for_stores::Crc16;
use nor_sim::{Device, SimError, SimFlash};
use norfds::blocking::Fds;
use norfds::{Cursor, Error, Filter, RecordId};

use super::{Volume, limits};

/// Checks that a flip in one page, picked by the content, leaves the records `ids` as they are,
/// before and after recovery.
pub fn check(volume: &Volume, flash: &SimFlash, ids: &[RecordId]) -> Result<(), String> {
    let image = volume.image(flash);
    if limits::has_copy_with_torn_id(&image, volume.config.page_size() as usize) {
        return Ok(());
    }
    let copy = SimFlash::new(volume.flash).map_err(|error| error.to_string())?;
    copy.restore(&flash.snapshot());
    let page = u32::from(Crc16::of(&image).value()) % (volume.data_pages() + 1);
    copy.flip(volume.range.start + page * volume.config.page_size() + 4, 1);
    let found = ids_around_recovery(volume, &copy);
    match copy.violation() {
        Some(it) if limits::is_late_tag_clear(volume, &image, page as usize, &it) => Ok(()),
        Some(it) if limits::passes_for_ungrown(volume, &image, page as usize, &it) => Ok(()),
        Some(violation) => Err(format!("with page {page}'s kind flipped: {violation}")),
        None if found.as_ref().is_ok_and(|found| found.iter().all(|it| it == ids)) => Ok(()),
        None if found == Err(Error::WrongGeometry)
            && limits::hangs_on_swap_tag(volume, &image, page as usize) =>
        {
            Ok(())
        }
        // Growth writes, so a worn or dead sector can stop it before anything is read.
        None if matches!(found, Err(Error::WornOut | Error::Device(_)))
            && volume.old_range.is_some() =>
        {
            Ok(())
        }
        None => Err(format!("with page {page}'s kind flipped, the ids are {found:x?}")),
    }
}

fn ids_around_recovery(
    volume: &Volume,
    flash: &SimFlash,
) -> Result<[Vec<RecordId>; 2], Error<SimError>> {
    let (flash, range) = (flash.clone(), volume.range.clone());
    let mut fds = match volume.old_range.clone() {
        None => Fds::mount(flash, range, volume.config, [])?,
        Some(old) => Fds::mount_or_grow(flash, range, old, volume.config, [])?,
    };
    let mut found = [Vec::new(), Vec::new()];
    for (round, ids) in found.iter_mut().enumerate() {
        // A worn or dead sector can stop recovery, and must lose nothing either.
        if round > 0
            && let Err(error) = fds.gc()
            && !matches!(error, Error::WornOut | Error::Device(_))
        {
            return Err(error);
        }
        let mut cursor = Cursor::new(Filter::ALL);
        while let Some(record) = fds.find(&mut cursor)? {
            ids.push(record.id());
        }
        ids.sort();
    }
    Ok(found)
}
