//! Writes to a log in the way that its firmware does, with compression or without.
//!
//! Firmware without compression refuses a log once a build with compression has written to it. So
//! the tool must not write to such a log with the handle that it uses for reading.

use std::io;

use ringlog::{Config, Seq, Stats, blocking, uncompressed};

use crate::image::ImageFlash;

/// Enough working memory for any log, with room to compress the longest record.
pub const MEMORY: usize = 256 * 1024;

pub type Result<T> = std::result::Result<T, ringlog::Error<io::Error>>;

#[allow(clippy::large_enum_variant, reason = "a command has only one")]
pub enum Writer {
    Compressed(blocking::RingLog<ImageFlash, Vec<u8>>),
    Uncompressed(uncompressed::blocking::RingLog<ImageFlash, Vec<u8>>),
}

/// Defines methods that call the log's own.
macro_rules! forward {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        pub fn $name(&mut self, $($argument: $type),*) $(-> $result)? {
            match self {
                Self::Compressed(log) => log.$name($($argument),*),
                Self::Uncompressed(log) => log.$name($($argument),*),
            }
        }
    )*};
}

impl Writer {
    pub fn format(flash: ImageFlash, config: Config) -> Result<Self> {
        blocking::RingLog::format(flash, .., config, vec![0; MEMORY]).map(Self::Compressed)
    }

    pub fn format_uncompressed(flash: ImageFlash, config: Config) -> Result<Self> {
        uncompressed::blocking::RingLog::format(flash, .., config, vec![0; MEMORY])
            .map(Self::Uncompressed)
    }

    /// Mounts the log, if firmware without compression could.
    pub fn mount_uncompressed(flash: ImageFlash) -> Option<Self> {
        let log = uncompressed::blocking::RingLog::mount(flash, .., vec![0; MEMORY]);
        log.ok().map(Self::Uncompressed)
    }

    /// Makes the log in the first `old_size` bytes fill `flash`, as its own firmware would.
    pub fn mount_or_grow(flash: ImageFlash, old_size: u32) -> Result<Self> {
        let (config, memory) = (Config::new(), vec![0; MEMORY]);
        let plain = uncompressed::blocking::RingLog::mount_or_grow;
        match plain(flash.clone(), .., ..old_size, config, memory.clone()) {
            Err(ringlog::Error::Compressed) => {
                blocking::RingLog::mount_or_grow(flash, .., ..old_size, config, memory)
                    .map(Self::Compressed)
            }
            result => result.map(Self::Uncompressed),
        }
    }

    forward! {
        fn stats() -> Result<Stats>;
        fn append(record: &[u8]) -> Result<Seq>;
        fn set_context(key: &[u8], value: &[u8]) -> Result<()>;
        fn remove_context(key: &[u8]) -> Result<bool>;
        fn mark_uploaded(seq: Seq) -> Result<()>;
        fn clear() -> Result<()>;
        fn seal() -> Result<()>;
        fn ignore_seal();
    }
}
