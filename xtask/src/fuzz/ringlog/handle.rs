//! Lets one adapter drive the log with compression and the log without, in both flavors.

use nor_hal::{asynch, blocking};
use ringlog::uncompressed;

use super::super::flavor::Either;
use super::spy::Spy;

type BlockingFlash = blocking::Ecc<Spy>;
type AsyncFlash = asynch::Ecc<Spy>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    Compressed,
    Uncompressed,
}

pub type CompressedLog = Either<
    ringlog::blocking::RingLog<BlockingFlash, Vec<u8>>,
    ringlog::asynch::RingLog<AsyncFlash, Vec<u8>>,
>;

type UncompressedLog = Either<
    uncompressed::blocking::RingLog<BlockingFlash, Vec<u8>>,
    uncompressed::asynch::RingLog<AsyncFlash, Vec<u8>>,
>;

#[allow(clippy::large_enum_variant, reason = "there is one log at a time")]
pub enum Log {
    Compressed(CompressedLog),
    Uncompressed(UncompressedLog),
}

/// As `call!`, for a [`Log`].
macro_rules! call_log {
    ($log:expr, $name:ident => $call:expr) => {
        match &mut *$log {
            Log::Compressed(log) => call!(log, $name => $call),
            Log::Uncompressed(log) => call!(log, $name => $call),
        }
    };
}

/// As `open!`, in the flavor and the variant of `$ring`.
macro_rules! open_log {
    ($ring:expr, |$api:ident, $hal:ident| $call:expr) => {
        match $ring.variant {
            Variant::Compressed => {
                open!($ring.flavor, ringlog, |$api, $hal| $call).map(Log::Compressed)
            }
            Variant::Uncompressed => open!($ring.flavor, ringlog::uncompressed, |$api, $hal| $call)
                .map(Log::Uncompressed),
        }
    };
}
