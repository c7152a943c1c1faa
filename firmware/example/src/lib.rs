//! A vending machine on both drivers and all six stores, with no heap.
//!
//! `machine/` is the application. It is written once, as async code, and [`blocking`] and
//! [`asynch`] each compile it. Your firmware needs only one of them.
#![no_std]
#![forbid(unsafe_code)]
#![allow(clippy::duplicate_mod, reason = "`machine` is compiled once per flavor")]

pub mod asynch;
pub mod blocking;
pub mod console;
mod error;
mod layout;

pub use error::Error;
