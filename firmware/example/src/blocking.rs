//! The machine on the blocking API.

mod api {
    pub use nor_hal::blocking::{Eeprom24, Partition, SharedFlash, SpiNor};
    pub use nor_hal::for_stores::blocking::flavor;
    pub use norfat::blocking::NorFat;
    pub use norfds::blocking::Fds;
    pub use norkv::blocking::Kv;
    pub use ringlog::blocking::RingLog;
    pub use shadow::blocking::Shadow;
    pub use txeeprom::blocking::TxEeprom;
}

#[path = "machine/mod.rs"]
mod machine;
pub use machine::run;
