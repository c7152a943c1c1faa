//! `ringlog` without compression, on the async API.
#![no_std]
#![no_main]

use ringlog::uncompressed as library;

const MEMORY: usize = program::CONFIG.memory_uncompressed();
const WINDOW: usize = 0;

footprint::program!(library, asynch, "../programs/ringlog.rs");
