//! What `store` needs to be the log with compression. `uncompressed/variant.rs` is its counterpart,
//! and explains each item.

use super::hal::{Flash, Region, flavor};
use crate::Config;
use crate::error::InnerError;
use crate::layout::{HEADER_LEN, Page, Shape};

pub(super) use crate::codec::{Encoder, Inflater, MAX_TABLE};
pub(super) use crate::memory::divide;

pub(super) const COMPRESSES: bool = true;
pub(super) const STAMPED_LEN: usize = HEADER_LEN;

#[inline(always)]
pub(super) fn stored_config(config: Config) -> Config {
    config
}

#[inline(always)]
pub(super) fn memory(config: &Config) -> usize {
    config.memory()
}

#[inline(always)]
pub(super) fn stamped(header: [u8; HEADER_LEN]) -> [u8; HEADER_LEN] {
    header
}

#[flavor]
#[inline(always)]
pub(super) async fn admit<F: Flash>(
    _: &mut Region<F>,
    _: &Shape,
    _: &Page,
) -> Result<(), InnerError<F::Error>> {
    Ok(())
}
