//! `norfat` on the blocking API.
#![no_std]
#![no_main]

footprint::program!(norfat, blocking, "../programs/norfat.rs");
