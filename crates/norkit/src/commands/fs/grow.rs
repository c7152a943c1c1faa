//! `norkit fs grow`.

use anyhow::{Context, anyhow, ensure};
use nor_hal::Geometry;
use norfat::Error;
use norfat::blocking::NorFat;

use super::kind::{MEMORY, NorFatKind, Volume, mount};
use crate::image::{Access, Image, ImageFlash, Target};
use crate::number::show_size;
use crate::store::{Catalog, Located, locate};

#[derive(clap::Args)]
#[group(id = "grow")]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// Take the added space even if it holds data.
    #[arg(long)]
    force: bool,
}

/// Fails if the space that the volume would gain holds data, or belongs to another store.
fn check_unused(located: &Located, size: u32, catalog: Catalog) -> anyhow::Result<()> {
    let (image, added) = (&located.flash.image, located.found.range().end..located.address(size));
    let stores = catalog.find_all(image, image.extent()).stores;
    let is_taken = !added.is_empty() && stores.iter().any(|(_, found)| found.overlaps(&added));
    ensure!(
        !is_taken && image.is_blank(added.clone()),
        "the space from {:#x} to {:#x} is in use; pass --force to add it to the volume",
        added.start,
        added.end
    );
    Ok(())
}

fn grow(flash: ImageFlash, located: &Located) -> anyhow::Result<Volume> {
    NorFat::grow(flash, .., vec![0; MEMORY]).map_err(|error| match error {
        Error::Full => anyhow!("the volume is too full to grow by so little; give a larger --size"),
        Error::Corrupt => located.mount_error(error),
        error => error.into(),
    })
}

pub fn run(options: &Options, catalog: Catalog) -> anyhow::Result<()> {
    let Target { path, offset, size } = &options.target;
    size.context("give the new size with --size")?;
    let size = options.target.new_size()?;
    let old = Target { path: path.clone(), offset: offset.or(Some(0)), size: None };
    let located = locate(&old, &NorFatKind, Access::Write)?;
    let (image, base) = (&located.flash.image, located.found.base);
    let Geometry { capacity: old_size, erase_size, .. } = located.found.geometry;
    ensure!(size >= old_size, "the volume has {} and cannot shrink", show_size(old_size));
    ensure!(
        size.is_multiple_of(erase_size),
        "a partition is whole sectors, so --size must be a multiple of {}",
        show_size(erase_size)
    );
    let geometry = Geometry { capacity: size, ..located.found.geometry };
    image.check_partition(base, geometry)?;
    if !options.force {
        check_unused(&located, size, catalog)?;
    }
    // A volume whose growth was interrupted may not mount at the size that was found.
    let sealed = mount(&located).and_then(|volume| Ok(volume.stats()?.sealed)).unwrap_or(true);

    // Try it on a copy first, so that a refusal leaves the image as it was.
    let end = located.address(size);
    grow(ImageFlash::new(Image::in_memory(image.copy(base.into()..end)), 0, geometry), &located)?;
    if end > image.extent().end {
        image.write(end as usize, &[])?;
    }
    let volume = grow(ImageFlash::new(image.clone(), base, geometry), &located)?;
    if sealed && !volume.stats()?.sealed {
        volume.seal()?;
    }
    located.sync()
}
