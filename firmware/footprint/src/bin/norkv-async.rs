//! `norkv` on the async API.
#![no_std]
#![no_main]

footprint::program!(norkv, asynch, "../programs/norkv.rs");
