//! Moves records from the queue to a log. `blocking` and `asynch` each compile this file.

use nor_hal::for_stores::bytes;
use ringlog::{Error, Seq};

use super::{Flash, RingLog, UncompressedLog, flavor};
use crate::batch::{Batch, MAX_BATCH};
use crate::queue::{Reader, Ring};
use crate::record::TOO_LONG;

/// A log to drain into: ringlog's `RingLog`, with compression or without.
#[flavor(AFIT)]
#[allow(async_fn_in_trait, reason = "the future is `Send` wherever the log's own is")]
pub trait Log {
    /// The flash driver's error.
    type FlashError;

    /// Appends `records` in one commit, and gives the first one's number. With no records it
    /// writes nothing, and gives the next number.
    ///
    /// # Errors
    /// As [`RingLog::append_batch`].
    async fn append_batch(&mut self, records: &[&[u8]]) -> Result<Seq, Error<Self::FlashError>>;
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>> Log for RingLog<F, M> {
    type FlashError = F::Error;

    async fn append_batch(&mut self, records: &[&[u8]]) -> Result<Seq, Error<F::Error>> {
        RingLog::append_batch(self, records).await
    }
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>> Log for UncompressedLog<F, M> {
    type FlashError = F::Error;

    async fn append_batch(&mut self, records: &[&[u8]]) -> Result<Seq, Error<F::Error>> {
        UncompressedLog::append_batch(self, records).await
    }
}

#[flavor]
pub async fn store_pending<L: Log>(
    reader: &Reader<'_>,
    log: &mut L,
) -> Result<u32, Error<L::FlashError>> {
    if reader.is_empty() {
        return Ok(0);
    }
    let mut seq = log.append_batch(&[]).await?;
    reader.queue.with_ring(|ring| {
        // An interrupted drain got its batch to the flash, unless other appends explain the number.
        if reader.is_sole_writer && ring.write_ends_at(seq) {
            ring.finish_write();
        }
    });

    // Counting these down ends the call even if records arrive faster than the flash takes them.
    let mut items_left = reader.pending() as usize + usize::from(reader.dropped() > 0);
    let (mut batch, mut limit, mut stored) = (Batch::new(), MAX_BATCH, 0);
    while items_left > 0 {
        reader.fill(&mut batch, limit);
        reader.queue.with_ring(|ring| batch.begin_write(ring, seq));
        let slices = batch.slices();
        match log.append_batch(bytes::front(&slices, batch.items())).await {
            Ok(_) => {}
            // The log's pages are smaller than a batch.
            Err(Error::TooLarge { .. }) if batch.items() > 1 => {
                limit = 1;
                continue;
            }
            Err(Error::TooLarge { .. }) => _ = log.append_batch(&[TOO_LONG]).await?,
            Err(error) => return Err(error),
        }
        // COMMIT POINT: until here the batch is in the queue too, so an interruption loses nothing.
        reader.queue.with_ring(Ring::finish_write);
        seq = seq.plus(batch.items() as u64);
        stored += batch.count;
        items_left = items_left.saturating_sub(batch.items().max(1));
    }
    Ok(stored)
}
