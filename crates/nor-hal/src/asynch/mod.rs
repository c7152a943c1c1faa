//! The drivers, partitions and adapters, for async code.

use embassy_futures::yield_now;
use embedded_hal_async as hal;
use embedded_storage_async as storage;
use embedded_storage_async::nor_flash as traits;

mod cancel_safe;
#[macro_use]
mod chip_mutex;
#[path = "../io/mod.rs"]
pub(crate) mod io;
pub(crate) mod lock;

use chip_mutex::DefaultMutex;

pub use cancel_safe::{CancelSafe, CancelSafeFlash, FlashWorker};
pub use chip_mutex::ChipMutex;
pub use io::{
    Ecc, Eeprom, Eeprom24, FeedWatchdog, Flash, Inverted, MultiwriteFlash, Partition, SharedFlash,
    SpiNor,
};

#[doc(hidden)]
pub use {
    io::for_stores::{Programmer, Region},
    lock::Lock,
    maybe_async::must_be_async as flavor,
};
