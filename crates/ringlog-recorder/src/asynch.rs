//! Draining with the async API.

use core::pin::pin;

use nor_hal::for_stores::asynch::{Flash, flavor};
use ringlog::Error;
use ringlog::asynch::RingLog;
use ringlog::uncompressed::asynch::RingLog as UncompressedLog;

use crate::Reader;

#[path = "drain.rs"]
mod shared;
pub use shared::Log;

/// As [`blocking::drain`](crate::blocking::drain). It does not wait for records to arrive, which
/// [`Reader::wait`] does.
///
/// # Errors
/// Those of [`RingLog::append_batch`]. Dropping the future has the effect of [`Error::Device`].
pub async fn drain<L: Log>(
    reader: &mut Reader<'_>,
    log: &mut L,
) -> Result<u32, Error<L::FlashError>> {
    reader.queue.muted_pinned(pin!(shared::store_pending(reader, log))).await
}
