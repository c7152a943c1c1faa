//! Simulated NOR flash that fails as real parts do, and a harness that cuts its
//! power at every step of your storage code.
//!
//! - [`SimFlash`] is the device. It injects each [`Fault`], records broken
//!   rules as a [`Violation`], and counts wear and modelled time.
//! - [`TypedFlash`] is the same device behind the `embedded-storage` traits.
//! - [`SimEeprom`] is an EEPROM with torn pages and per-page wear.
//! - [`SpiNorChip`] and [`Eeprom24Chip`] put those devices behind a bus, for a real
//!   driver to talk to. [`OnChip`] runs a store, a driver and a chip together.
//! - [`Harness`] runs a [`Subject`] (your store, its operations and a reference
//!   model) through every fault, and shrinks what fails.
//!
//! Everything is deterministic from a seed.
//!
//! ```
//! use embedded_storage::nor_flash::NorFlash;
//! use nor_sim::{Device, Fault, Injection, TypedFlash, Violation};
//!
//! let mut flash = TypedFlash::<1, 4, 4096>::blank(8192)?;
//! let sim = flash.sim().clone();
//!
//! sim.arm(Injection { fault: Fault::TornErase, skip: 0, seed: 1 });
//! assert!(flash.erase(0, 4096).is_err());
//! sim.power_cycle(2);
//!
//! // However the sector reads now, it was never fully erased.
//! assert!(flash.write(0, &[1, 2, 3, 4]).is_err());
//! assert_eq!(sim.violation(), Some(Violation::NotErased { address: 0 }));
//! # Ok::<(), nor_hal::GeometryError>(())
//! ```

mod chips;
mod device;
mod eeprom;
mod error;
mod executor;
mod fault;
mod flash;
mod harness;
mod injector;
mod rng;
mod tear;

pub use chips::{
    Drivable, Eeprom24Chip, I2cError, OnChip, SimDelay, SpiModel, SpiNorChip, WriteProtect,
};
pub use device::{Device, Trouble, Violation};
pub use eeprom::{EepromSnapshot, SimEeprom};
pub use error::SimError;
pub use executor::{Cancelled, block_on};
pub use fault::{Fault, Injection};
pub use flash::{Counters, FlashConfig, FlashSnapshot, SimFlash, TypedFlash};
pub use harness::{Effect, Failure, Harness, Step, Stop, Subject, Tally};
pub use rng::Rng;
