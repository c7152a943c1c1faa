//! Draining with the blocking API.

use nor_hal::for_stores::blocking::{Flash, flavor};
use ringlog::Error;
use ringlog::blocking::RingLog;
use ringlog::uncompressed::blocking::RingLog as UncompressedLog;

use crate::Reader;

#[path = "drain.rs"]
mod shared;
pub use shared::Log;

/// Appends the records that are in the queue to `log`, in batches, and returns how many they were.
/// Records that arrive meanwhile may be left for the next call.
///
/// # Errors
/// Those of [`RingLog::append_batch`]. The batch stays in the queue, so after [`Error::Device`]
/// the next call may store it a second time; see [`Reader::assume_sole_writer`].
pub fn drain<L: Log>(reader: &mut Reader<'_>, log: &mut L) -> Result<u32, Error<L::FlashError>> {
    reader.queue.muted(|| shared::store_pending(reader, log))
}
