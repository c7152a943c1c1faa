//! Chooses the store that a command works on.

use anyhow::{bail, ensure};

use super::kind::StoreKind;
use super::located::Located;
use super::scan::Found;
use crate::image::{ADDRESS_SPACE, Access, Target};
use crate::number::show_size;

/// The possible reasons for finding no store, as the end of an error message.
pub const NOT_FOUND: &str = "it is blank, damaged, truncated or in another format";

fn start_addresses(stores: &[Found]) -> String {
    stores.iter().map(|store| format!("{:#x}", store.base)).collect::<Vec<_>>().join(", ")
}

/// Returns the only store in `stores`, or an error if there is none or more than one. If there is
/// none, the error lists `others`: the stores of this `kind` elsewhere in the image.
pub fn only_store(
    target: &Target,
    kind: &dyn StoreKind,
    stores: &[Found],
    others: impl FnOnce() -> Vec<Found>,
) -> anyhow::Result<Found> {
    let (name, noun) = (target.name(), kind.labels().noun);
    match stores {
        [store] => Ok(*store),
        [] => match &others()[..] {
            [] => bail!("no {noun} found in {name}: {NOT_FOUND}"),
            others => bail!(
                "no {noun} found at that offset of {name}; one starts at {}",
                start_addresses(others)
            ),
        },
        _ => bail!(
            "{name} has more than one {noun}, at {}; choose one with --offset",
            start_addresses(stores)
        ),
    }
}

/// Opens the image, and finds the one store of this `kind` in the partition.
pub fn locate(target: &Target, kind: &dyn StoreKind, access: Access) -> anyhow::Result<Located> {
    locate_among(target, kind, access, |_| {})
}

/// As [`locate`], for a store that may be half grown, and so show two sizes. It takes the smaller.
pub fn locate_smallest(target: &Target, kind: &dyn StoreKind) -> anyhow::Result<Located> {
    locate_among(target, kind, Access::Write, |stores| {
        stores.sort_by_key(|store| (store.base, store.geometry.capacity));
        stores.dedup_by_key(|store| store.base);
    })
}

fn locate_among(
    target: &Target,
    kind: &dyn StoreKind,
    access: Access,
    narrow: fn(&mut Vec<Found>),
) -> anyhow::Result<Located> {
    let image = target.open(access)?;
    let (name, noun, window) = (target.name(), kind.labels().noun, target.window(&image)?);
    let mut scan = kind.find(&image, window.clone());
    let partition_given = target.offset.is_some() || target.size.is_some();
    scan.stores.retain(|store| !partition_given || store.range().start == window.start);
    narrow(&mut scan.stores);
    if let ([], Some((_, version))) = (&scan.stores[..], scan.unsupported) {
        bail!("the {noun} in {name} has format version {version}, which this norkit cannot read");
    }
    let others =
        || if partition_given { kind.find(&image, 0..ADDRESS_SPACE).stores } else { vec![] };
    let found = only_store(target, kind, &scan.stores, others)?;
    let (base, size) = (found.base, found.geometry.capacity);
    if let Some(given) = target.size {
        ensure!(
            given == size,
            "wrong size: the {noun} was formatted as {}, not {}",
            show_size(size),
            show_size(given)
        );
    }
    let located = Located::new(target, &image, kind.labels(), found)?;
    located.check_access(access)?;
    if access == Access::Write {
        ensure!(
            partition_given || found.range() == image.extent(),
            "wrong size: the {noun} is only part of {name}; to write to it, pass --offset {base:#x}"
        );
        image.check_partition(base, found.geometry)?;
    }
    Ok(located)
}
