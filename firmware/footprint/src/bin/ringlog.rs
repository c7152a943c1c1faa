//! `ringlog` on the blocking API.
#![no_std]
#![no_main]

const MEMORY: usize = program::CONFIG.memory();
const WINDOW: usize = program::CONFIG.window_size();

footprint::program!(ringlog, blocking, "../programs/ringlog.rs");
