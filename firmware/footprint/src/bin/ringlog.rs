//! `ringlog` on the blocking API.
#![no_std]
#![no_main]

footprint::program!(ringlog, blocking, "../programs/ringlog.rs");
