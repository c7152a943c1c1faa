//! The working memory that the caller supplies: the context, and then the encoder's arena.

use nor_hal::for_stores::bytes;

use crate::codec::{self, Arena};
use crate::{Config, layout};

// The codec handles every record and every window that the format allows.
const _: () = assert!(
    layout::MAX_RECORD <= codec::MAX_RECORD
        && *codec::WINDOWS.start() <= *layout::WINDOWS.start()
        && *layout::WINDOWS.end() <= *codec::WINDOWS.end()
);

/// The least memory that recovery reads the head through.
const MIN_READ_CACHE: usize = 64;

impl Config {
    /// The bytes of working memory that `format` and `mount` need. More lets
    /// longer records be compressed.
    pub const fn memory(&self) -> usize {
        self.context_capacity as usize + Arena::size(self.window_size())
    }

    /// As [`memory`](Self::memory), for the log [without compression](crate::uncompressed). More
    /// lets `mount` read in longer pieces.
    pub const fn memory_uncompressed(&self) -> usize {
        self.context_capacity as usize + MIN_READ_CACHE
    }
}

/// Splits `memory`, which has at least [`Config::memory`] bytes, into its two parts.
pub(crate) fn divide<'a>(memory: &'a mut [u8], config: &Config) -> (&'a mut [u8], Arena<'a>) {
    let (context, rest) = bytes::split_mut(memory, config.context_capacity.into());
    (context, Arena::new(rest, config.window_size()))
}
