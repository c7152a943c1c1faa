//! Mounts and describes an FDS volume.

use std::io;
use std::ops::Range;

use norfds::blocking::Fds;
use norfds::{Config, CrcMode, Slot};
use serde_json::json;

use super::find::find_volumes;
use crate::image::{Image, ImageFlash};
use crate::number::show_size;
use crate::output::count;
use crate::store::{Finding, Labels, Located, Report, Scan, StoreKind};

pub type Store = Fds<ImageFlash, Vec<Slot>>;

/// Finds and describes norfds stores.
pub struct FdsKind;

impl StoreKind for FdsKind {
    fn labels(&self) -> Labels {
        Labels { name: "norfds", noun: "FDS volume", letter: 'R', colour: "#cc79a7" }
    }

    fn find(&self, image: &Image, window: Range<u64>) -> Scan {
        Scan { stores: find_volumes(image, window, None), unsupported: None }
    }

    fn examine(&self, located: &Located) -> anyhow::Result<Report> {
        let (mut fds, crc) = mount(located, None)?;
        report(located, &mut fds, crc)
    }
}

fn mount_with(located: &Located, crc: CrcMode) -> Result<Store, norfds::Error<io::Error>> {
    let config = Config::new().with_page_size(located.found.geometry.erase_size).with_crc(crc);
    Fds::mount(located.flash.clone(), .., config, Vec::new())
}

/// The CRC mode that the records show, if there are any.
fn crc_in_use(located: &Located) -> Option<CrcMode> {
    let live = |crc| Some(mount_with(located, crc).ok()?.stats().ok()?.records);
    let either = live(CrcMode::Mixed).filter(|&records| records > 0)?;
    let pure = [CrcMode::On, CrcMode::Off].into_iter().find(|&crc| live(crc) == Some(either));
    Some(pure.unwrap_or(CrcMode::Mixed))
}

/// Mounts the volume, and returns its CRC mode if that is `given` or its records show it.
/// Otherwise CRCs are written, which is safe because firmware without CRCs ignores the field.
pub fn mount(
    located: &Located,
    given: Option<CrcMode>,
) -> anyhow::Result<(Store, Option<CrcMode>)> {
    let crc = given.or_else(|| crc_in_use(located));
    match mount_with(located, crc.unwrap_or(CrcMode::On)) {
        Ok(fds) => Ok((fds, crc)),
        Err(error @ norfds::Error::Corrupt) => Err(located.mount_error(error)),
        // This need not be damage: the page size or CRC mode, given or guessed, may be wrong.
        Err(error) => Err(located.blame_truncation(error)),
    }
}

/// Verifies a mounted volume. `crc` is the mode that [`mount`] returned.
pub fn report(located: &Located, fds: &mut Store, crc: Option<CrcMode>) -> anyhow::Result<Report> {
    let (health, stats) = (fds.check()?, fds.stats()?);
    let page = located.found.geometry.erase_size;
    let crc = match crc {
        Some(CrcMode::On) => "on",
        Some(CrcMode::Off) => "off",
        Some(_) => "mixed",
        None => "unknown",
    };
    let more = match health.damaged {
        0 | 1 => String::new(),
        all => format!(", and {} more after it", all - 1),
    };
    let what = format!("a wrong CRC, length or tag{more}");
    let torn =
        |at| format!("{}, first at {:#x}", count(health.torn, "torn header"), located.address(at));
    let repair = "an operation was interrupted, and this is what recovery keeps";
    Ok(Report {
        used: stats.bytes_used.into(),
        capacity: stats.capacity.into(),
        summary: format!(
            "{} pages of {}, CRC {crc}, {}",
            stats.pages,
            show_size(page),
            count(stats.records, "record")
        ),
        details: json!({
            "page_size": page,
            "pages": stats.pages,
            "crc": crc,
            "records": stats.records,
            "capacity": stats.capacity,
            "bytes_used": stats.bytes_used,
            "bytes_dirty": stats.bytes_dirty,
            "max_record": stats.max_record,
            "needs_repair": stats.needs_repair,
        }),
        damage: Vec::from_iter(
            health.first_damage.map(|at| Finding { address: located.address(at), what }),
        ),
        notes: stats
            .needs_repair
            .then(|| repair.into())
            .into_iter()
            .chain(health.first_torn.map(torn))
            .collect(),
        ..Report::default()
    })
}
