//! The operations that involve every kind of store: finding them all, and writing a new store
//! without ruining another.

use std::ops::Range;

use anyhow::{Context, ensure};

use super::kind::StoreKind;
use super::scan::Found;
use crate::image::{Image, Overwrite, Target};
use crate::number::show_size;

/// The kinds of store that the tool knows. The commands supply the list, so that this layer
/// depends on none of them.
#[derive(Clone, Copy)]
pub struct Catalog(pub &'static [&'static dyn StoreKind]);

/// What a search for every kind of store found.
pub struct Contents {
    /// The stores, in order of address.
    pub stores: Vec<(&'static dyn StoreKind, Found)>,
    pub unsupported: Vec<Unsupported>,
}

/// A header in a format version that this release does not know.
pub struct Unsupported {
    pub kind: &'static dyn StoreKind,
    pub address: u64,
    pub version: u8,
}

impl Catalog {
    /// Finds the stores of every kind in `window`.
    pub fn find_all(self, image: &Image, window: Range<u64>) -> Contents {
        let (mut stores, mut unsupported) = (Vec::new(), Vec::new());
        for &kind in self.0 {
            let scan = kind.find(image, window.clone());
            stores.extend(scan.stores.into_iter().map(|found| (kind, found)));
            if let Some((address, version)) = scan.unsupported {
                unsupported.push(Unsupported { kind, address, version });
            }
        }
        stores.sort_by_key(|(_, found)| found.base);
        // Bytes inside a store that look like an unknown header are only that store's data.
        unsupported.retain(|header| !stores.iter().any(|(_, found)| found.owns(header.address)));
        Contents { stores, unsupported }
    }

    /// Whether a single store fills the whole of `image`.
    fn is_one_store(self, image: &Image) -> bool {
        let whole = image.extent();
        let fills = |store: &Found| store.range() == whole && store.gap == 0;
        let mut scans = self.0.iter().map(|kind| kind.find(image, whole.clone()));
        scans.any(|scan| matches!(&scan.stores[..], [store] if fills(store)))
    }

    /// Writes `store`, which was built in memory, to the partition that `target` names. The
    /// partition must start on a multiple of `alignment`. A file is created or grown if need be,
    /// and on a device the partition is erased first.
    ///
    /// Nothing outside the partition changes, with one exception: a file that is
    /// one whole store, and is replaced without `--offset`, shrinks to the new size.
    pub fn install(
        self,
        target: &Target,
        store: &Image,
        alignment: u32,
        overwrite: Overwrite,
    ) -> anyhow::Result<()> {
        let (name, offset) = (target.name(), target.offset.unwrap_or(0));
        target.check_name()?;
        ensure!(
            offset.is_multiple_of(alignment),
            "a partition is whole sectors or pages, so --offset must be a multiple of {}",
            show_size(alignment)
        );
        let image = target.open_or_create()?;
        if let Some(geometry) = store.made_for() {
            image.check_partition(offset, geometry)?;
        }
        let bytes = store.bytes();
        let (start, len) = (u64::from(offset), bytes.len() as u64);
        if overwrite == Overwrite::Refuse {
            let partition = start..start + len;
            ensure!(
                image.is_blank(partition.clone()),
                "{name} already holds data; pass --force to replace it"
            );
            // A blank partition can still be the free space of a larger store.
            for (kind, found) in self.find_all(&image, image.extent()).stores {
                ensure!(
                    !found.overlaps(&partition),
                    "the partition is inside the {} at {:#x}; pass --force to overwrite that store",
                    kind.labels().noun,
                    found.base
                );
            }
        }
        let shrink =
            target.offset.is_none() && image.extent().end > len && self.is_one_store(&image);
        image.write(offset as usize, &bytes).with_context(|| format!("cannot write {name}"))?;
        if shrink {
            image.shorten_file(len)?;
        }
        Ok(image.sync()?)
    }
}
