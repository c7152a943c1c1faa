//! Two tasks that share a norfat volume: one records readings, and the other uploads them.
//!
//! A volume takes turns between tasks by itself, so it needs no mutex.

use core::ops::RangeBounds;

use embassy_time::Timer;
use nor_hal::asynch::Flash;
use norfat::{Config, Error, asynch::NorFat};

use crate::log_error;
use crate::reading::{Reading, UPLOAD_INTERVAL};
use crate::settings::{self, Settings};

const CONFIG: Config = Config::new();

/// The working memory that [`mount`] needs, for 16 files in up to 512 KiB of 4 KiB sectors.
pub const MEMORY: usize = CONFIG.memory(512 * 1024, 4096, 16);

/// The file that new readings are appended to.
const NEW: &str = "readings/new";
/// The file that is being uploaded.
const OUTBOX: &str = "readings/outbox";

pub type Files<F> = NorFat<F, &'static mut [u8]>;

/// Mounts the volume, or formats a blank range.
pub async fn mount<F: Flash>(
    flash: F,
    range: impl RangeBounds<u32>,
    memory: &'static mut [u8; MEMORY],
) -> Result<Files<F>, Error<F::Error>> {
    NorFat::mount_or_format(flash, range, CONFIG, &mut memory[..]).await
}

/// Appends a reading at the interval that the settings give.
pub async fn record(files: &Files<impl Flash>, settings: &Settings<impl Flash>, boot: u32) -> ! {
    let mut reading = Reading { boot, number: 0 };
    loop {
        if log_error("recording", append(files, reading).await).is_some() {
            reading.log_recorded();
        }
        reading.number = reading.number.wrapping_add(1);
        Timer::after(settings::interval(settings).await).await;
    }
}

async fn append<F: Flash>(files: &Files<F>, reading: Reading) -> Result<(), Error<F::Error>> {
    let mut writer = files.append(NEW).await?;
    writer.write_all(&reading.to_bytes()).await?;
    writer.close().await
}

/// Uploads the new readings, now and once a minute, and then does the volume's idle work.
pub async fn upload(files: &Files<impl Flash>) -> ! {
    loop {
        log_error("uploading", upload_new(files).await);
        while log_error("maintaining", files.maintain().await) == Some(true) {}
        Timer::after(UPLOAD_INTERVAL).await;
    }
}

async fn upload_new<F: Flash>(files: &Files<F>) -> Result<(), Error<F::Error>> {
    // An outbox that a power cut left behind is sent first.
    while !files.exists(OUTBOX).await? {
        match files.rename(NEW, OUTBOX).await {
            Err(Error::NotFound) => return Ok(()),
            // `record` has the file open for a moment.
            Err(Error::Busy) => Timer::after_millis(10).await,
            other => other?,
        }
    }
    let mut reader = files.open(OUTBOX).await?;
    let (mut bytes, mut filled) = ([0; Reading::SIZE], 0);
    loop {
        match reader.read(&mut bytes[filled..]).await {
            Ok(0) => break,
            Ok(len) => filled = (filled + len) % Reading::SIZE,
            // To keep a damaged outbox would stop every later upload.
            Err(Error::Damaged { .. }) => break defmt::warn!("the rest of the outbox is lost"),
            Err(error) => return Err(error),
        }
        if filled == 0 {
            Reading::from_bytes(bytes).upload();
        }
    }
    drop(reader);
    files.remove(OUTBOX).await
}
