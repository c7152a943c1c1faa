//! Moves a device's settings from sequential-storage's map to norkv, through power cuts.
//!
//! The map keeps its range, and norkv gets the one beside it. Run it with
//! `cargo run -p norkv --example from_sequential_storage`.

use core::ops::Range;

use nor_sim::{Device, Fault, Injection, SimError, TypedFlash, block_on};
use norkv::asynch::Kv;
use sequential_storage::cache::Cache;
use sequential_storage::map::{MapConfig, MapStorage};

/// An STM32G0's flash. Clones reach the same chip. In firmware, `nor_hal`'s `SharedFlash` gives
/// each store a partition.
type Flash = TypedFlash<1, 8, 2048>;

const OLD_RANGE: Range<u32> = 0..4096;
const NEW_RANGE: Range<u32> = 4096..8192;

/// The keys that the old firmware used.
const OLD_KEYS: Range<u16> = 0..20;

/// Imported together with the settings, so it is there exactly if they are.
const MIGRATED: &str = "migrated";

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("the old map: {0:?}")]
    Old(sequential_storage::Error<SimError>),
    #[error(transparent)]
    New(#[from] norkv::Error<SimError>),
}

/// What the new firmware does at every start-up.
async fn start(flash: Flash) -> Result<Kv<Flash>, Error> {
    let mut settings = Kv::mount_or_format(flash.clone(), NEW_RANGE, []).await?;
    if !settings.contains(MIGRATED).await? {
        let mut old = MapStorage::new(flash, MapConfig::new(OLD_RANGE), Cache::new_uncached());
        let mut import = settings.import().await?;
        let mut buffer = [0; 64];
        for key in OLD_KEYS {
            let found = old.fetch_item::<&[u8]>(&mut buffer, &key).await.map_err(Error::Old)?;
            if let Some(value) = found {
                import.set(u32::from(key), value).await?;
            }
        }
        import.set(MIGRATED, &[]).await?;
        import.commit().await?;
    }
    // The old map is left as it is, in case the firmware is rolled back. A later firmware can
    // give its range to norkv with `mount_or_grow`.
    Ok(settings)
}

/// A device as the old firmware left it.
async fn old_device() -> Flash {
    let flash = Flash::blank(NEW_RANGE.end).unwrap();
    let mut map = MapStorage::new(flash.clone(), MapConfig::new(OLD_RANGE), Cache::new_uncached());
    for value in 0..500_u16 {
        let key = value % OLD_KEYS.end;
        map.store_item(&mut [0; 64], &key, &&value.to_le_bytes()[..]).await.unwrap();
    }
    flash
}

fn main() {
    // Cut the power at each program of the first start-up in turn, and then start again.
    for skip in 0.. {
        let flash = block_on(old_device()).unwrap();
        flash.sim().arm(Injection { fault: Fault::TornProgram, skip, seed: skip.into() });
        let _ = block_on(start(flash.clone()));
        let was_cut = flash.sim().disarm();
        flash.sim().power_cycle(0);

        let mut settings = block_on(start(flash)).unwrap().unwrap();
        for key in OLD_KEYS {
            let mut buffer = [0; 2];
            let value = block_on(settings.get(u32::from(key), &mut buffer)).unwrap().unwrap();
            assert_eq!(value, Some(&(480 + key).to_le_bytes()[..]));
        }
        if !was_cut {
            println!(
                "All {} settings arrived, after a cut at each of {skip} writes.",
                OLD_KEYS.end
            );
            break;
        }
    }
}

#[test]
fn no_cut_loses_a_setting() {
    main();
}
