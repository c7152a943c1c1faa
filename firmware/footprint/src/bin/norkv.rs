//! `norkv` on the blocking API.
#![no_std]
#![no_main]

footprint::program!(norkv, blocking, "../programs/norkv.rs");
