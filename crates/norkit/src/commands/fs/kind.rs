//! Finds, mounts and describes a norfat volume.

use std::ops::Range;

use norfat::blocking::NorFat;
use norfat::{Config, Probe};
use serde_json::json;

use crate::image::{Access, Image, ImageFlash, Target};
use crate::output::{count, printable};
use crate::store::{Finding, Header, Labels, Located, Report, Scan, StoreKind, locate, scan};

/// Enough working memory for the most blocks and the most files that a volume can have.
pub const MEMORY: usize = Config::new().memory(1 << 30, 1 << 16, u16::MAX);

pub type Volume = NorFat<ImageFlash, Vec<u8>>;

/// Finds and describes norfat stores.
pub struct NorFatKind;

impl StoreKind for NorFatKind {
    fn labels(&self) -> Labels {
        Labels { name: "norfat", noun: "norfat volume", letter: 'F', colour: "#009e73" }
    }

    fn find(&self, image: &Image, window: Range<u64>) -> Scan {
        scan(image, window, probe)
    }

    fn examine(&self, located: &Located) -> anyhow::Result<Report> {
        examine(located)
    }
}

fn probe(bytes: &[u8]) -> Option<Result<Header, u8>> {
    match norfat::probe(bytes)? {
        Probe::Table { geometry, offset, version, .. } => {
            Some(Ok(Header { geometry, offset, version, gap: 0 }))
        }
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    }
}

pub fn mount(located: &Located) -> anyhow::Result<Volume> {
    NorFat::mount(located.flash.clone(), .., vec![0; MEMORY])
        .map_err(|error| located.mount_error(error))
}

/// Opens the image, and mounts the volume that `target` selects.
pub fn open(target: &Target, access: Access) -> anyhow::Result<(Volume, Located)> {
    let located = locate(target, &NorFatKind, access)?;
    Ok((mount(&located)?, located))
}

fn examine(located: &Located) -> anyhow::Result<Report> {
    let (volume, mut damage) = (mount(located)?, Vec::new());
    let health = volume.check_with(|found| {
        let what =
            found.file.map_or("one copy of the table".into(), |name| printable(name.as_bytes()));
        damage.push(Finding {
            address: located.address(found.offset),
            what: what + " cannot be read",
        });
    });
    let health = health.map_err(|error| located.mount_error(error))?;
    let (stats, geometry) = (volume.stats()?, located.found.geometry);
    Ok(Report {
        used: stats.file_bytes.into(),
        capacity: u64::from(stats.file_bytes) + u64::from(stats.free),
        summary: format!("{} of {} verified", health.files, count(stats.files, "file")),
        details: json!({
            "erase_size": geometry.erase_size,
            "word_size": geometry.word_size,
            "block_size": stats.block_size,
            "blocks": stats.blocks,
            "blocks_free": stats.blocks_free,
            "blocks_retired": stats.blocks_retired,
            "files": stats.files,
            "file_bytes": stats.file_bytes,
            "free": stats.free,
            "data_wear": stats.data_wear,
            "table_wear": stats.table_wear,
            "swaps": stats.swaps,
            "collections": stats.collections,
            "sealed": stats.sealed,
        }),
        damage,
        advice: (health.damaged_files == 0)
            .then_some("nothing is lost, and the next write repairs it"),
        ..Report::default()
    })
}
