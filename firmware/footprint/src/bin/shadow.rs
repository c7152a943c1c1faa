//! `shadow` on the blocking API.
#![no_std]
#![no_main]

footprint::program!(shadow, blocking, "../programs/shadow.rs");
