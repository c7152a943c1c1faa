//! The drivers, partitions and adapters, for blocking code.

use embedded_hal as hal;
use embedded_storage as storage;
use embedded_storage::nor_flash as traits;

#[macro_use]
mod chip_mutex;
#[path = "../io/mod.rs"]
pub(crate) mod io;
pub(crate) mod lock;

use chip_mutex::DefaultMutex;

pub use chip_mutex::ChipMutex;
pub use io::{
    Ecc, Eeprom, Eeprom24, FeedWatchdog, Flash, Inverted, MultiwriteFlash, Partition, SharedFlash,
    SpiNor,
};

#[doc(hidden)]
pub use {
    io::for_stores::{Programmer, Region},
    lock::Lock,
    maybe_async::must_be_sync as flavor,
};

/// There is no executor to yield to.
fn yield_now() {}
