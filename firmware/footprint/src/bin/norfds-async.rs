//! `norfds` on the async API.
#![no_std]
#![no_main]

footprint::program!(norfds, asynch, "../programs/norfds.rs");
