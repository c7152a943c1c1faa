//! `nor-hal` on the async API.
#![no_std]
#![no_main]

footprint::program!(nor_hal, asynch, "../programs/drivers.rs");
