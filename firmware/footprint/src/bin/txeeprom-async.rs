//! `txeeprom` on the async API.
#![no_std]
#![no_main]

footprint::program!(txeeprom, asynch, "../programs/txeeprom.rs");
