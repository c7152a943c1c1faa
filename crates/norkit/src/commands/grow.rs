//! What `fs grow` and `log grow` share: the checks on the new size, and extending the image.

use anyhow::{Context, ensure};
use nor_hal::Geometry;

use crate::image::{Image, ImageFlash, Target};
use crate::number::show_size;
use crate::store::{Catalog, Located, StoreKind, locate_smallest};

#[derive(clap::Args)]
#[group(id = "grow")]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// Take the added space even if it holds data.
    #[arg(long)]
    force: bool,
}

/// A store, and the geometry that it may grow to.
pub struct Growth {
    pub located: Located,
    pub geometry: Geometry,
}

impl Growth {
    /// Finds the store, and checks that it can have the size that `options` give.
    pub fn new(options: &Options, kind: &dyn StoreKind, catalog: Catalog) -> anyhow::Result<Self> {
        let Target { path, offset, size } = &options.target;
        size.context("give the new size with --size")?;
        let size = options.target.new_size()?;
        let old = Target { path: path.clone(), offset: offset.or(Some(0)), size: None };
        let located = locate_smallest(&old, kind)?;
        let (noun, found) = (located.labels.noun, located.found);
        let Geometry { capacity: old_size, erase_size, .. } = found.geometry;
        ensure!(size >= old_size, "the {noun} has {} and cannot shrink", show_size(old_size));
        ensure!(
            size.is_multiple_of(erase_size),
            "a partition is whole sectors, so --size must be a multiple of {}",
            show_size(erase_size)
        );
        let growth = Self { located, geometry: Geometry { capacity: size, ..found.geometry } };
        growth.located.flash.image.check_partition(found.base, growth.geometry)?;
        if !options.force {
            growth.check_unused(catalog)?;
        }
        Ok(growth)
    }

    fn end(&self) -> u64 {
        self.located.address(self.geometry.capacity)
    }

    /// Fails if the space that the store would gain holds data, or belongs to another store.
    fn check_unused(&self, catalog: Catalog) -> anyhow::Result<()> {
        let (image, added) =
            (&self.located.flash.image, self.located.found.range().end..self.end());
        let stores = catalog.find_all(image, image.extent()).stores;
        let is_taken = !added.is_empty() && stores.iter().any(|(_, found)| found.overlaps(&added));
        ensure!(
            !is_taken && image.is_blank(added.clone()),
            "the space from {:#x} to {:#x} is in use; pass --force to add it to the {}",
            added.start,
            added.end,
            self.located.labels.noun
        );
        Ok(())
    }

    /// Runs `grow` on the larger partition. It runs on a copy first, so that a refusal leaves the
    /// image as it was.
    pub fn run(&self, grow: impl Fn(ImageFlash) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let (image, base, end) = (&self.located.flash.image, self.located.found.base, self.end());
        grow(ImageFlash::new(Image::in_memory(image.copy(base.into()..end)), 0, self.geometry))?;
        if end > image.extent().end {
            image.write(end as usize, &[])?;
        }
        grow(ImageFlash::new(image.clone(), base, self.geometry))?;
        self.located.sync()
    }
}
