//! Uploads a log through a receiver, so that the model can compare that with reading it.

use nor_sim::Stop;
use ringlog::upload::{Cause, MIN_PIECE, Received, Receiver, Upload};

use super::handle::Log;
use super::stop;

/// The newest `count` records, found with `newest` and sent in pieces. `None` is a lost record.
pub fn newest_records(log: &mut Log, count: usize) -> Result<Vec<Option<Vec<u8>>>, Stop> {
    let stats = call_log!(log, log => log.stats()).map_err(stop)?;
    let window = stats.config.window_size();
    let cursor = call_log!(log, log => log.newest(count as u64, vec![0; window])).map_err(stop)?;
    let start = cursor.position().ok_or_else(|| Stop::failed("`newest` gave no position"))?;
    let mut receiver = Receiver::at(start, vec![0; window + stats.max_record]);
    let (mut upload, mut buffer) = (Upload::at(start), vec![0; MIN_PIECE + 37 * count % 200]);
    let mut records = Vec::new();
    while let Some(piece) =
        call_log!(log, log => log.upload(&mut upload, &mut buffer)).map_err(stop)?
    {
        let mut delivery = receiver.receive(piece.bytes).map_err(Stop::failed)?;
        while let Some(received) = delivery.next_item() {
            match received {
                Received::Record { data, .. } => records.push(Some(data.to_vec())),
                Received::Missing(run) if run.cause == Cause::DamagedFlash => {
                    let count = run.end.since(run.start).min(1 << 16);
                    records.resize(records.len() + count as usize, None);
                }
                other => return Err(Stop::Broken(format!("a flawless link gave {other:?}"))),
            }
        }
    }
    Ok(records)
}
