//! `norfat` on the async API.
#![no_std]
#![no_main]

footprint::program!(norfat, asynch, "../programs/norfat.rs");
