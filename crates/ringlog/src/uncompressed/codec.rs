//! Stands in for [`crate::codec`] with types that have no size and leave every record as it is.

use nor_hal::for_stores::bytes;

use crate::Config;
use crate::codec::{Lengths, Malformed, Output};
use crate::layout::Kind;

pub(crate) const MAX_TABLE: usize = 0;

/// The working memory after the context. There is no window, so all of it is recovery's read cache.
pub(crate) struct Arena<'a> {
    pub window: &'a mut [u8],
    pub spare: &'a mut [u8],
}

impl<'a> Arena<'a> {
    pub fn into_output(self) -> &'a [u8] {
        &[]
    }
}

pub(crate) fn divide<'a>(memory: &'a mut [u8], config: &Config) -> (&'a mut [u8], Arena<'a>) {
    let (context, spare) = bytes::split_mut(memory, config.context_capacity.into());
    (context, Arena { window: &mut [], spare })
}

pub(crate) struct Encoder;

impl Encoder {
    pub fn new(_: &mut Arena<'_>) -> Self {
        Self
    }

    pub fn forget(&mut self) {}

    pub fn resume(&mut self, _: &mut Arena<'_>, _: u32) {}

    pub fn adopt(&mut self, _: &mut Arena<'_>, _: &Lengths) {}

    pub fn unstored_table<'a>(&self, _: &'a mut [u8; MAX_TABLE]) -> Option<&'a [u8]> {
        None
    }

    pub fn table_stored(&mut self) {}

    pub fn review(&mut self, _: &mut Arena<'_>, _: u32, _: Option<u32>) {}

    pub fn encode(&mut self, _: &mut Arena<'_>, _: &[u8]) -> Option<(Kind, usize)> {
        None
    }
}

pub(crate) struct Inflater;

impl Inflater {
    pub fn new() -> Self {
        Self
    }

    pub fn begin(
        &mut self,
        kind: Kind,
        _: Option<&Lengths>,
        output: &mut Output<'_>,
    ) -> Result<(), Malformed> {
        output.len = 0;
        if kind == Kind::Raw { Ok(()) } else { Err(Malformed) }
    }

    pub fn push(&mut self, body: &[u8], output: &mut Output<'_>) -> Result<(), Malformed> {
        bytes::copy(bytes::after_mut(output.record, output.len), body);
        output.len += body.len();
        Ok(())
    }

    pub fn finish(&mut self, _: &mut Output<'_>) -> Result<(), Malformed> {
        Ok(())
    }
}
