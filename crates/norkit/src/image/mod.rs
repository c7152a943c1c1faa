//! The file formats: raw dumps, Intel HEX and MTD devices.
//!
//! This layer reads and writes bytes at addresses. It knows nothing about stores.

mod chip;
mod content;
mod device;
mod file;
mod flags;
mod flash;
pub mod hex;
mod limits;
mod target;

pub use chip::ChipOptions;
pub use content::Image;
pub use file::{Access, Overwrite, has_extension, lock};
pub use flash::{ImageEeprom, ImageFlash};
pub use limits::{ADDRESS_SPACE, MAX_IMAGE};
pub use target::Target;
