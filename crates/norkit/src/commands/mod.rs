//! The commands.

pub mod eeprom;
pub mod export;
pub mod fds;
pub mod fs;
pub mod inspect;
pub mod log;
pub mod shadow;
