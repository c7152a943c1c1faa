//! `ringlog` on the async API.
#![no_std]
#![no_main]

footprint::program!(ringlog, asynch, "../programs/ringlog.rs");
