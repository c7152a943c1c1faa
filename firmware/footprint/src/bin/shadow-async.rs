//! `shadow` on the async API.
#![no_std]
#![no_main]

footprint::program!(shadow, asynch, "../programs/shadow.rs");
