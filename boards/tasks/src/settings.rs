//! Settings and counters in norkv, and two tasks that share them.

use core::ops::RangeBounds;

use embassy_sync::{blocking_mutex::raw::NoopRawMutex, mutex::Mutex};
use embassy_time::{Duration, Ticker};
use nor_hal::asynch::Flash;
use norkv::{Error, IndexEntry, asynch::Kv};

use crate::log_error;

/// The working memory that [`mount`] takes. It makes finding a key fast.
pub type Index = [IndexEntry; 16];
pub const EMPTY_INDEX: Index = [IndexEntry::EMPTY; _];

// Each value is a little-endian `u32`.
const BOOTS: &str = "boots";
const MINUTES: &str = "minutes";
const INTERVAL: &str = "interval";

const DEFAULT_INTERVAL_SECONDS: u32 = 10;
/// Each save wears the flash a little. A power cut loses up to this much of the running time.
const MINUTES_PER_SAVE: u32 = 10;

pub type Store<F> = Kv<F, &'static mut Index>;

/// The store, for the tasks of one executor.
pub type Settings<F> = Mutex<NoopRawMutex, Store<F>>;

/// Mounts the store, or formats a blank range.
pub async fn mount<F: Flash>(
    flash: F,
    range: impl RangeBounds<u32>,
    index: &'static mut Index,
) -> Result<Store<F>, Error<F::Error>> {
    Kv::mount_or_format(flash, range, index).await
}

async fn get<F: Flash>(store: &mut Store<F>, key: &str) -> Result<Option<u32>, Error<F::Error>> {
    let mut buffer = [0; 4];
    let value = store.get(key, &mut buffer).await?;
    Ok(value.and_then(|bytes| bytes.try_into().ok()).map(u32::from_le_bytes))
}

/// Adds to a counter, and gives the sum.
async fn add<F: Flash>(
    settings: &Settings<F>,
    key: &str,
    amount: u32,
) -> Result<u32, Error<F::Error>> {
    // The lock is held from the read to the write, so no other task's change is lost.
    let mut store = settings.lock().await;
    let sum = get(&mut store, key).await?.unwrap_or(0).saturating_add(amount);
    store.set(key, &sum.to_le_bytes()).await?;
    Ok(sum)
}

/// Counts this boot, and gives its number. That is 0 if the count could not be saved.
pub async fn count_boot<F: Flash>(settings: &Settings<F>) -> u32 {
    let boot = log_error("counting the boot", add(settings, BOOTS, 1).await).unwrap_or(0);
    defmt::info!("boot {=u32}", boot);
    boot
}

/// The time between two readings. A product would have a command that sets it.
pub async fn interval<F: Flash>(settings: &Settings<F>) -> Duration {
    let seconds = get(&mut *settings.lock().await, INTERVAL).await;
    let seconds = log_error("reading the interval", seconds).flatten();
    Duration::from_secs(seconds.unwrap_or(DEFAULT_INTERVAL_SECONDS).into())
}

/// Keeps the total running time.
pub async fn count_minutes<F: Flash>(settings: &Settings<F>) -> ! {
    let mut ticker = Ticker::every(Duration::from_secs(60) * MINUTES_PER_SAVE);
    loop {
        ticker.next().await;
        log_error("saving the running time", add(settings, MINUTES, MINUTES_PER_SAVE).await);
    }
}

/// Logs the total running time, now and once a minute.
pub async fn report_minutes<F: Flash>(settings: &Settings<F>) -> ! {
    let mut ticker = Ticker::every(Duration::from_secs(60));
    loop {
        let minutes = get(&mut *settings.lock().await, MINUTES).await;
        if let Some(minutes) = log_error("reading the running time", minutes) {
            defmt::info!("running for {=u32} minutes in all", minutes.unwrap_or(0));
        }
        ticker.next().await;
    }
}
