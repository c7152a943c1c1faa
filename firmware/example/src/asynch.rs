//! The machine on the async API.

mod api {
    pub use nor_hal::asynch::{Eeprom24, Partition, SharedFlash, SpiNor};
    pub use nor_hal::for_stores::asynch::flavor;
    pub use norfat::asynch::NorFat;
    pub use norfds::asynch::Fds;
    pub use norkv::asynch::Kv;
    pub use ringlog::asynch::RingLog;
    pub use shadow::asynch::Shadow;
    pub use txeeprom::asynch::TxEeprom;
}

#[path = "machine/mod.rs"]
mod machine;
pub use machine::run;
