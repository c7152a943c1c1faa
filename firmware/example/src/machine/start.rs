//! Mounts each store, and formats it on the first boot.
//!
//! Only `NotFormatted` leads to a format. After any other error, the data may still be there.

use core::ops::Range;

use super::{Eeprom, Fds, Flash, Machine, NorFat, RingLog, Shadow, SharedFlash, TxEeprom, flavor};
use crate::Error;
use crate::layout::*;

/// Mounts the stores and runs the machine on them. Their part of `flash` starts at `base`.
#[flavor]
pub async fn mount_and_work(
    flash: &SharedFlash<Flash>,
    base: u32,
    eeprom: &mut Eeprom,
) -> Result<(), Error> {
    let part = |range: Range<u32>| flash.partition(base + range.start..base + range.end);

    let mut memory = [0; JOURNAL_MEMORY];
    let journal = match RingLog::mount(part(JOURNAL)?, .., &mut memory[..]).await {
        Err(ringlog::Error::NotFormatted) => {
            RingLog::format(part(JOURNAL)?, .., JOURNAL_CONFIG, &mut memory[..]).await?
        }
        mounted => mounted?,
    };

    let mut memory = [0; FILES_MEMORY];
    let files = match NorFat::mount(part(FILES)?, .., &mut memory[..]).await {
        Err(norfat::Error::NotFormatted) => {
            NorFat::format(part(FILES)?, .., FILES_CONFIG, &mut memory[..]).await?
        }
        mounted => mounted?,
    };

    let settings = match Shadow::mount(part(SETTINGS)?, .., SETTINGS_CONFIG).await {
        Err(shadow::Error::NotFormatted) => {
            Shadow::format(part(SETTINGS)?, .., SETTINGS_CONFIG).await?
        }
        mounted => mounted?,
    };

    let index = [norfds::Slot::EMPTY; RECORD_SLOTS];
    let records = match Fds::mount(part(RECORDS)?, .., RECORDS_CONFIG, index).await {
        Err(norfds::Error::NotFormatted) => {
            Fds::format(part(RECORDS)?, .., RECORDS_CONFIG, index).await?
        }
        mounted => mounted?,
    };

    let memory = [0; COUNTERS_MEMORY];
    let mut counters = match TxEeprom::mount(&mut *eeprom, .., memory).await {
        Err(txeeprom::Error::NotFormatted) => {
            TxEeprom::format(eeprom, .., txeeprom::Config::new(), memory).await?
        }
        mounted => mounted?,
    };
    counters.cleanup().await?;

    Machine { journal, files, settings, records, counters }.work().await
}
