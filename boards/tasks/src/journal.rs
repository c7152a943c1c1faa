//! Two tasks that share a ringlog: one records readings, and the other uploads them.

use core::ops::RangeBounds;

use embassy_sync::{blocking_mutex::raw::NoopRawMutex, mutex::Mutex};
use embassy_time::Timer;
use nor_hal::asynch::Flash;
use ringlog::{Config, Cursor, Error, Item, asynch::RingLog};

use crate::log_error;
use crate::reading::{Reading, UPLOAD_INTERVAL};
use crate::settings::{self, Settings};

const CONFIG: Config = Config::new().with_page_size(8 * 1024).with_window_size(1024);

/// The working memory that [`mount`] needs.
pub const MEMORY: usize = CONFIG.memory();
/// The memory that a cursor needs.
pub(crate) const WINDOW: usize = CONFIG.window_size();
/// The longest record that these programs write.
pub(crate) const MAX_RECORD: usize = 128;

pub type Store<F> = RingLog<F, &'static mut [u8]>;

/// The log, for the tasks of one executor.
pub type Journal<F> = Mutex<NoopRawMutex, Store<F>>;

/// Mounts the log, or formats a blank range.
pub async fn mount<F: Flash>(
    flash: F,
    range: impl RangeBounds<u32>,
    memory: &'static mut [u8; MEMORY],
) -> Result<Store<F>, Error<F::Error>> {
    RingLog::mount_or_format(flash, range, CONFIG, &mut memory[..]).await
}

/// Appends a reading at the interval that the settings give.
pub async fn record(
    journal: &Journal<impl Flash>,
    settings: &Settings<impl Flash>,
    boot: u32,
) -> ! {
    let mut reading = Reading { boot, number: 0 };
    loop {
        let appended = journal.lock().await.append(&reading.to_bytes()).await;
        if log_error("recording", appended).is_some() {
            reading.log_recorded();
        }
        reading.number = reading.number.wrapping_add(1);
        Timer::after(settings::interval(settings).await).await;
    }
}

/// Uploads the new readings, now and once a minute.
pub async fn upload(journal: &Journal<impl Flash>) -> ! {
    loop {
        log_error("uploading", upload_new(journal).await);
        Timer::after(UPLOAD_INTERVAL).await;
    }
}

async fn upload_new<F: Flash>(journal: &Journal<F>) -> Result<(), Error<F::Error>> {
    let start = journal.lock().await.stats().await?.next_upload;
    let mut cursor = Cursor::at(start, [0; WINDOW]);
    let mut buffer = [0; MAX_RECORD];
    let mut last_sent = None;
    loop {
        // The lock is held for one read only, so a slow upload does not hold up `record`.
        let item = journal.lock().await.read(&mut cursor, &mut buffer).await?;
        match item {
            Some(Item::Record { seq, data }) => {
                if let Ok(bytes) = data.try_into() {
                    Reading::from_bytes(bytes).upload();
                }
                last_sent = Some(seq);
            }
            Some(Item::Gap(gap)) => {
                defmt::warn!("{=u64} records are lost", gap.end.since(gap.start))
            }
            None => break,
        }
    }
    match last_sent {
        Some(seq) => journal.lock().await.mark_uploaded(seq).await,
        None => Ok(()),
    }
}
