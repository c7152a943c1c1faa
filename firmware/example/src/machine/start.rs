//! Mounts each store, and formats it on the first boot.
//!
//! `mount_or_format` formats only a range that has never been used. After any error, whatever
//! the range held is still there.

use core::ops::Range;

use super::{
    Eeprom, Fds, Flash, Kv, Machine, NorFat, RingLog, Shadow, SharedFlash, TxEeprom, flavor,
};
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
    let journal =
        RingLog::mount_or_format(part(JOURNAL)?, .., JOURNAL_CONFIG, &mut memory[..]).await?;

    let mut memory = [0; FILES_MEMORY];
    let files = NorFat::mount_or_format(part(FILES)?, .., FILES_CONFIG, &mut memory[..]).await?;

    let settings = Shadow::mount_or_format(part(SETTINGS)?, .., SETTINGS_CONFIG).await?;

    let index = [norfds::Slot::EMPTY; RECORD_SLOTS];
    let records = Fds::mount_or_format(part(RECORDS)?, .., RECORDS_CONFIG, index).await?;

    let mut index = [norkv::IndexEntry::EMPTY; STATE_KEYS];
    let state = Kv::mount_or_format(part(STATE)?, .., &mut index[..]).await?;

    let memory = [0; COUNTERS_MEMORY];
    let mut counters = TxEeprom::mount_or_format(eeprom, .., COUNTERS_CONFIG, memory).await?;
    counters.cleanup().await?;

    Machine { journal, files, settings, records, state, counters }.work().await
}
