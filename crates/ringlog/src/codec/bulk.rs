//! miniz_oxide's compressor, for records large enough to carry their own codes.

use alloc::boxed::Box;
use alloc::vec::Vec;

use miniz_oxide::DataFormat;
use miniz_oxide::deflate::core::{
    CompressionStrategy, CompressorOxide, TDEFLFlush, TDEFLStatus, compress_to_output,
};

const MIN_RECORD: usize = 1024;
const SYNC_TAIL: [u8; 4] = [0x00, 0x00, 0xFF, 0xFF];

/// The body of a `Blocks` entry for `record`, if that is shorter than `to_beat`.
pub(crate) fn compress(record: &[u8], window: usize, to_beat: usize) -> Option<Vec<u8>> {
    if record.len() < MIN_RECORD || !super::WINDOWS.contains(&window) {
        return None;
    }
    let mut compressor = Box::new(CompressorOxide::with_params(
        DataFormat::Raw,
        9,
        CompressionStrategy::Default,
        15,
    ));
    let mut body = Vec::new();
    // miniz_oxide's window is always 32 KiB. Resetting the compressor after each piece keeps
    // its matches within a smaller window.
    for piece in record.chunks(if window == *super::WINDOWS.end() { record.len() } else { window })
    {
        let (status, used) =
            compress_to_output(&mut compressor, piece, TDEFLFlush::Sync, |bytes| {
                body.extend_from_slice(bytes);
                true
            });
        if status != TDEFLStatus::Okay || used != piece.len() {
            return None;
        }
        compressor.reset();
    }
    body.truncate(body.strip_suffix(&SYNC_TAIL)?.len());
    (body.len() < to_beat).then_some(body)
}
