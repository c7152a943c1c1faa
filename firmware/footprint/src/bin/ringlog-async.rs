//! `ringlog` on the async API.
#![no_std]
#![no_main]

const MEMORY: usize = program::CONFIG.memory();
const WINDOW: usize = program::CONFIG.window_size();

footprint::program!(ringlog, asynch, "../programs/ringlog.rs");
