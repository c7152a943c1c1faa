//! `txeeprom` on the blocking API.
#![no_std]
#![no_main]

footprint::program!(txeeprom, blocking, "../programs/txeeprom.rs");
