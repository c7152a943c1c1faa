//! Power-safe settings by key.

#![no_std]
