//! `norfds` on the blocking API.
#![no_std]
#![no_main]

footprint::program!(norfds, blocking, "../programs/norfds.rs");
