//! Lets a store survive a power cut on an STM32's own flash.
//!
//! Most STM32 families keep an error-correcting code (ECC) with each flash word. A cut can leave a
//! word whose code does not match. Reading that word raises an NMI, or a bus fault on the H7, before
//! the HAL can return an error. A store reads the word at every mount, so the device would fault at
//! every boot.
//!
//! [`EccFlash`] wraps the HAL's blocking flash driver, such as `embassy_stm32::flash::Flash`. It
//! catches the exception, and gives junk for that one word. A store takes junk for a torn write.
//!
//! ```no_run
//! use embedded_storage::nor_flash::NorFlash;
//! use nor_stm32::{EccFlash, family::G0};
//!
//! /// Give the result to a store, in place of `driver`.
//! fn storage<F: NorFlash>(driver: F) -> EccFlash<F, G0> {
//!     // SAFETY: this firmware runs on an STM32G071, and `driver` is its flash.
//!     unsafe { EccFlash::new(driver) }
//! }
//!
//! /// The body of the NMI handler. The H7 needs none.
//! fn on_nmi() {
//!     if !nor_stm32::handle_nmi() {
//!         panic!("this NMI has another cause");
//!     }
//! }
//! ```
//!
//! **This crate has not run on a chip.** It is tested against a model of the registers. The model
//! follows ST's reference manuals RM0440 and RM0456, the register descriptions in `stm32-metapac`,
//! and for the H7 Zephyr's flash driver.
//!
//! # Limits
//! - Only reads through the adapter are protected. A bootloader, a checksum over all of flash or a
//!   debugger that reads the storage range still faults.
//! - Interrupts are masked while one word is read.
//! - The adapter clears the flags for corrected errors too, so other code may miss one.
//! - Where an option byte chooses one bank of 128-bit words or two of 64-bit words (G4, L4+), choose
//!   two. With one, a torn word can make the word beside it read as junk.
//! - On an H7, use the MPU to make the storage range device memory. Otherwise a speculative read of a
//!   torn word could set the flag while a sound word is being read.
//! - The addresses are those for a device with TrustZone off.
#![no_std]
#![allow(unsafe_code, reason = "the crate's job is to access registers")]

#[cfg(test)]
extern crate std;

#[cfg(target_has_atomic = "32")]
mod bus_fault;
mod cache;
#[cfg(not(test))]
mod cpu;
pub mod family;
mod flash;
mod nmi;
mod protection;
#[cfg(test)]
mod tests;

pub use flash::EccFlash;
pub use nmi::handle_nmi;
#[cfg(test)]
use tests::model::cpu;
