//! `nor-hal` on the blocking API.
#![no_std]
#![no_main]

footprint::program!(nor_hal, blocking, "../programs/drivers.rs");
