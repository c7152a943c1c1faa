//! Finds a store in an image from what its format records of itself.

use anyhow::{bail, ensure};
use nor_hal::Geometry;

use super::{Access, ImageFlash, MAX_IMAGE, Target};
use crate::number::show_size;
use crate::output::Damaged;

/// Stores start on multiples of this, or of their erase size if that is larger.
const SCAN_STEP: usize = 32;

/// What one header says of its store.
#[derive(Clone, Copy)]
pub struct Extent {
    /// The device at format, with the store's size as its capacity.
    pub geometry: Geometry,
    /// Where the header lies in the store.
    pub offset: u32,
}

/// Recognises one kind of store's header at the start of some bytes. The error
/// is a format version that this release does not know.
pub type Prober = fn(&[u8]) -> Option<Result<Extent, u8>>;

const PROBERS: &[Prober] =
    &[crate::log::probe, crate::fs::probe, crate::shadow::probe, crate::eeprom::probe];

/// A store that was found.
pub struct Located {
    pub flash: ImageFlash,
    /// Where it starts in the image.
    pub base: u32,
    /// Why not all of it is there, if the image is truncated.
    truncation: Option<String>,
}

impl Located {
    /// The verdict of a command that has printed what it could read.
    pub fn verdict(&self, damage: Option<String>) -> anyhow::Result<()> {
        self.truncation.clone().or(damage).map_or(Ok(()), |cause| Err(Damaged(cause).into()))
    }

    /// Blames `error` on the truncation, if there is one.
    pub fn explain(&self, error: impl Into<anyhow::Error>) -> anyhow::Error {
        self.truncation.clone().map_or_else(|| error.into(), |cause| Damaged(cause).into())
    }
}

/// The start and geometry of each store that `probe` finds in `bytes`, in order.
fn scan(bytes: &[u8], probe: Prober) -> Result<Vec<(usize, Geometry)>, u8> {
    let (mut found, mut unknown_version, mut at) = (Vec::new(), None, 0);
    while at < bytes.len() {
        match probe(&bytes[at..]) {
            Some(Ok(Extent { geometry, offset }))
                if at.is_multiple_of(geometry.erase_size as usize) =>
            {
                if let Some(start) = at.checked_sub(offset as usize) {
                    found.push((start, geometry));
                    at = at.max(start + geometry.capacity as usize - SCAN_STEP);
                }
            }
            Some(Err(version)) => unknown_version = Some(version),
            _ => {}
        }
        at += SCAN_STEP;
    }
    match unknown_version {
        Some(version) if found.is_empty() => Err(version),
        _ => Ok(found),
    }
}

pub(super) fn is_one_store(bytes: &[u8]) -> bool {
    let fills = |stores: Vec<(usize, Geometry)>| matches!(stores[..], [(0, geometry)] if geometry.capacity as usize == bytes.len());
    PROBERS.iter().any(|&probe| scan(bytes, probe).is_ok_and(fills))
}

impl Target {
    /// Opens the image, and finds the one store of this `kind` in the partition.
    pub fn locate(&self, access: Access, kind: &str, probe: Prober) -> anyhow::Result<Located> {
        let image = self.open(access)?;
        let (name, len) = (self.name(), image.bytes().len());
        let from = self.offset.unwrap_or(0) as usize;
        ensure!(from <= len, "--offset lies past the end of {name}, which has {len} bytes");
        let to = self.size.map_or(len, |size| len.min(from + size as usize));
        let mut stores = match scan(&image.bytes()[from..to], probe) {
            Ok(stores) => stores,
            Err(version) => bail!(
                "{name} holds a {kind} in format version {version}, which this norkit cannot read"
            ),
        };
        let explicit = self.offset.is_some() || self.size.is_some();
        stores.retain(|&(start, _)| !explicit || start == 0);
        let (start, geometry) = match stores[..] {
            [] => bail!(
                "no {kind} found in {name}: the image is blank, truncated or in another format"
            ),
            [store] => store,
            _ => {
                let starts: Vec<String> =
                    stores.iter().map(|(start, _)| format!("{start:#x}")).collect();
                bail!(
                    "{name} holds a {kind} at each of {}; choose one with --offset",
                    starts.join(", ")
                );
            }
        };
        let (base, size) = (from + start, geometry.capacity);
        ensure!(
            size <= MAX_IMAGE,
            "the {kind} in {name} claims {}, above the limit of {}",
            show_size(size),
            show_size(MAX_IMAGE)
        );
        if let Some(given) = self.size {
            ensure!(
                given == size,
                "wrong size: the {kind} was formatted as {}, not {}",
                show_size(size),
                show_size(given)
            );
        }
        let truncation = (base + size as usize > len).then(|| {
            format!("{name} is truncated: it holds {} of the {kind}'s {size} bytes", len - base)
        });
        if access == Access::Write {
            if let Some(cause) = truncation {
                bail!("{cause}; nothing was written");
            }
            ensure!(
                explicit || size as usize == len,
                "wrong size: the {kind} is only part of {name}; to write to it, pass --offset {base:#x}"
            );
            image.check_store(base as u32, geometry)?;
        }
        Ok(Located {
            flash: ImageFlash::new(image, base as u32, geometry),
            base: base as u32,
            truncation,
        })
    }
}
