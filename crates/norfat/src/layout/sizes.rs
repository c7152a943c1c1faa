//! How many bytes the parts of a table take.

/// The longest name, in bytes of UTF-8.
pub const MAX_NAME: usize = 128;

/// A record's tag, length and CRC.
pub(crate) const FRAMING: u32 = 6;

pub(crate) const MAX_RECORD: usize = FRAMING as usize + 2 + MAX_NAME;

pub(super) const RUN_LEN: usize = 3;

pub(super) const RUNS_PER_RECORD: u32 = 43;

/// The most bytes that the records for a chain of `blocks` take.
pub(crate) fn chain_len(blocks: u32) -> u32 {
    // Each record after the first repeats one block.
    let records = blocks.saturating_sub(1).div_ceil(RUNS_PER_RECORD - 1);
    if records == 0 { 0 } else { (blocks + records) * RUN_LEN as u32 + records * FRAMING }
}

/// Where the first record lies in each copy of a table.
pub(crate) const RECORDS_START: u32 = 96;

/// The length of a space record.
pub(crate) const SPACE_LEN: u32 = FRAMING + 34;

/// The longest data record, without its partial word.
pub(super) const MAX_DATA_RECORD: u32 = FRAMING + 2 + 5 + 2 + 4 + 4 + 10;
