//! Chooses the store that a command works on.

use std::fmt::Display;
use std::ops::Range;

use anyhow::{anyhow, bail, ensure};

use super::hex::ADDRESS_SPACE;
use super::{Access, Found, Image, ImageFlash, MAX_IMAGE, Target};
use crate::kind::{KINDS, Kind};
use crate::number::show_size;
use crate::output::Damaged;

/// Why a store may not be found.
pub const NOT_FOUND: &str = "it is blank, damaged, truncated or in another format";

/// A store, ready to mount.
pub struct Located {
    pub kind: &'static Kind,
    pub found: Found,
    pub flash: ImageFlash,
    /// Why not all of it is there, if the image is truncated.
    pub truncation: Option<String>,
    /// What is taken on trust, if a HEX file ends inside it.
    pub assumption: Option<String>,
}

impl Located {
    /// The image's address for `offset` in the store.
    pub fn address(&self, offset: u32) -> u64 {
        u64::from(self.found.base) + u64::from(offset)
    }

    /// The verdict of a command that has printed what it could read.
    pub fn verdict(&self, damage: Option<String>) -> anyhow::Result<()> {
        self.truncation.clone().or(damage).map_or(Ok(()), |cause| Err(Damaged(cause).into()))
    }

    /// Blames `error` on the truncation, if there is one.
    pub fn explain(&self, error: impl Into<anyhow::Error>) -> anyhow::Error {
        self.truncation.clone().map_or_else(|| error.into(), |cause| Damaged(cause).into())
    }

    /// The store was found, so whatever keeps it from mounting is damage.
    pub fn unmountable(&self, cause: impl Display) -> anyhow::Error {
        let (noun, base) = (self.kind.noun, self.found.base);
        self.explain(
            anyhow!("{cause}").context(Damaged(format!("the {noun} at {base:#x} is damaged"))),
        )
    }

    /// Waits until every change so far is on the disk.
    pub fn sync(&self) -> anyhow::Result<()> {
        Ok(self.flash.image.sync()?)
    }
}

pub(super) fn is_one_store(image: &Image) -> bool {
    let whole = image.extent();
    let fills =
        |stores: &[Found]| matches!(stores, [store] if store.range() == whole && store.gap == 0);
    KINDS.iter().any(|kind| fills(&(kind.find)(image, whole.clone()).stores))
}

fn starts(stores: &[Found]) -> String {
    stores.iter().map(|store| format!("{:#x}", store.base)).collect::<Vec<_>>().join(", ")
}

impl Target {
    /// The addresses that `--offset` and `--size` select, which may pass the end of `image`.
    pub fn window(&self, image: &Image) -> anyhow::Result<Range<u64>> {
        let (name, extent) = (self.name(), image.extent());
        let from = match (self.offset, self.size) {
            (Some(offset), _) => offset.into(),
            (None, Some(_)) => extent.start,
            (None, None) => 0,
        };
        let to = self.size.map_or(ADDRESS_SPACE, |size| ADDRESS_SPACE.min(from + u64::from(size)));
        let Range { start, end } = extent;
        ensure!(from <= end, "--offset lies past the end of {name}, which is at {end:#x}");
        ensure!(
            to >= start,
            "the partition lies before {name}, whose addresses start at {start:#x}"
        );
        Ok(from..to)
    }

    /// Why `image` is truncated, if it says so itself or lacks some of `what`, which is at `range`.
    pub fn truncation(&self, image: &Image, what: &str, range: Range<u64>) -> Option<String> {
        let (name, end) = (self.name(), image.end());
        if range.end > end {
            let (held, size) = (end.saturating_sub(range.start), range.end - range.start);
            return Some(format!(
                "{name} is truncated: it holds {held} of the {what}'s {size} bytes"
            ));
        }
        image.is_cut_short().then(|| format!("{name} is truncated: it has no end-of-file record"))
    }

    /// Prepares the store that was `found` in `image`.
    pub fn at(&self, image: &Image, kind: &'static Kind, found: Found) -> anyhow::Result<Located> {
        let (name, noun, end) = (self.name(), kind.noun, image.extent().end);
        ensure!(
            found.geometry.capacity <= MAX_IMAGE,
            "the {noun} in {name} claims {}, above the limit of {}",
            show_size(found.geometry.capacity),
            show_size(MAX_IMAGE)
        );
        let truncation = self.truncation(image, noun, found.range());
        let assumption = (truncation.is_none() && found.range().end > end).then(|| {
            format!("{name} ends at {end:#x}, inside the {noun}: unless the rest is erased, it is truncated")
        });
        let flash = ImageFlash::new(image.clone(), found.base, found.geometry);
        Ok(Located { kind, found, flash, truncation, assumption })
    }

    /// The one store among `stores`, which are of one `kind`. Any `others` help to explain a miss.
    pub fn choose(
        &self,
        kind: &Kind,
        stores: &[Found],
        others: impl FnOnce() -> Vec<Found>,
    ) -> anyhow::Result<Found> {
        let (name, noun) = (self.name(), kind.noun);
        match stores {
            [store] => Ok(*store),
            [] => match &others()[..] {
                [] => bail!("no {noun} found in {name}: {NOT_FOUND}"),
                others => bail!(
                    "no {noun} found at that offset of {name}; one starts at {}",
                    starts(others)
                ),
            },
            _ => bail!(
                "{name} has more than one {noun}, at {}; choose one with --offset",
                starts(stores)
            ),
        }
    }

    /// Prepares the store that a command chose, if it allows `access`.
    pub fn admit(
        &self,
        image: &Image,
        kind: &'static Kind,
        found: Found,
        access: Access,
    ) -> anyhow::Result<Located> {
        let located = self.at(image, kind, found)?;
        located.assumption.iter().for_each(crate::output::note);
        if let (Access::Write, Some(cause)) = (access, &located.truncation) {
            bail!("{cause}; nothing was written");
        }
        Ok(located)
    }

    /// Opens the image, and finds the one store of this `kind` in the partition.
    pub fn locate(&self, access: Access, kind: &'static Kind) -> anyhow::Result<Located> {
        let image = self.open(access)?;
        let (name, noun, window) = (self.name(), kind.noun, self.window(&image)?);
        let mut scan = (kind.find)(&image, window.clone());
        let explicit = self.offset.is_some() || self.size.is_some();
        scan.stores.retain(|store| !explicit || store.range().start == window.start);
        if let ([], Some((_, version))) = (&scan.stores[..], scan.unsupported) {
            bail!(
                "the {noun} in {name} has format version {version}, which this norkit cannot read"
            );
        }
        let others =
            || if explicit { (kind.find)(&image, 0..ADDRESS_SPACE).stores } else { vec![] };
        let found = self.choose(kind, &scan.stores, others)?;
        let (base, size) = (found.base, found.geometry.capacity);
        if let Some(given) = self.size {
            ensure!(
                given == size,
                "wrong size: the {noun} was formatted as {}, not {}",
                show_size(size),
                show_size(given)
            );
        }
        let located = self.admit(&image, kind, found, access)?;
        if access == Access::Write {
            ensure!(
                explicit || found.range() == image.extent(),
                "wrong size: the {noun} is only part of {name}; to write to it, pass --offset {base:#x}"
            );
            image.check_store(base, found.geometry)?;
        }
        Ok(located)
    }
}
