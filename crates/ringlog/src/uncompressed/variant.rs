//! What `store` needs to be the log without compression.
//!
//! Such a log writes a *stamp* into the padding after each page header. The log with compression
//! writes none. So if the head has the stamp, this variant has opened every page of the log.

use nor_hal::for_stores::bytes;

use super::hal::{Flash, Region, flavor};
use crate::Config;
use crate::error::InnerError;
use crate::layout::{HEADER_LEN, Header, HeaderCopy, Page, Shape, WINDOWS};

pub(super) use crate::uncompressed::codec::{Encoder, Inflater, MAX_TABLE, divide};

pub(super) const COMPRESSES: bool = false;

const STAMP: [u8; 4] = *b"RAW!";
/// The bytes that the program of a header covers. A torn one may show in any of them.
pub(super) const STAMPED_LEN: usize = HEADER_LEN + STAMP.len();
/// How many bits of a stamp may have rotted. Blank and zeroed bytes differ from it in many more.
const MAX_FLIPS: u32 = 2;

/// The configuration that `format` stores. With the smallest window, a build with compression
/// needs the least memory to read the log.
pub(super) fn stored_config(config: Config) -> Config {
    config.with_window_size(*WINDOWS.start() as u32)
}

/// The working memory that a handle needs.
pub(super) fn memory(config: &Config) -> usize {
    config.memory_uncompressed()
}

/// The bytes that are programmed for `header`.
pub(super) fn stamped(header: [u8; HEADER_LEN]) -> [u8; STAMPED_LEN] {
    let mut stamped = [0; _];
    let len = bytes::copy(&mut stamped, &header);
    bytes::copy(bytes::after_mut(&mut stamped, len), &STAMP);
    stamped
}

/// Refuses a log that this variant must not use.
#[flavor]
pub(super) async fn admit<F: Flash>(
    region: &mut Region<F>,
    shape: &Shape,
    head: &Page,
) -> Result<(), InnerError<F::Error>> {
    let mut page = head.number;
    for _ in 0..2 {
        let mut has_first_header = false;
        for copy in [HeaderCopy::Second, HeaderCopy::First] {
            let (start, mut header, mut stamp) =
                (shape.start(page) + copy.offset(), [0; _], [0; 4]);
            region.read_confirmed(start + HEADER_LEN as u32, &mut stamp).await?;
            if (u32::from_le_bytes(stamp) ^ u32::from_le_bytes(STAMP)).count_ones() <= MAX_FLIPS {
                return Ok(());
            }
            region.read_confirmed(start, &mut header).await?;
            has_first_header = Header::decode(&header).is_ok();
        }
        if has_first_header {
            break;
        }
        // A power cut can tear the copy's stamp. If damage has taken the first one too, the
        // predecessor's is the next best.
        page = head.predecessor();
    }
    Err(InnerError::Compressed)
}
