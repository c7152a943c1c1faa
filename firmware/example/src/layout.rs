//! Where each store lies, and how it is set up. `cargo xtask qemu` expects the same.

use core::ops::Range;

use nor_hal::eeprom24::Part;
use norfds::{FileId, Key};

const KIB: u32 = 1024;

/// The stores share the flash's last mebibyte, which leaves the rest for code.
pub const DATA_SIZE: u32 = 1024 * KIB;

// From the start of that mebibyte.
pub const FILES: Range<u32> = 0..512 * KIB;
pub const JOURNAL: Range<u32> = 512 * KIB..528 * KIB;
pub const SETTINGS: Range<u32> = 528 * KIB..536 * KIB;
pub const RECORDS: Range<u32> = 536 * KIB..544 * KIB;
pub const STATE: Range<u32> = 544 * KIB..552 * KIB;

/// The counters have all of it.
pub const EEPROM: Part = Part::C256;

pub const FILES_CONFIG: norfat::Config = norfat::Config::new();
pub const JOURNAL_CONFIG: ringlog::Config = ringlog::Config::new().with_page_size(4 * KIB);
pub const SETTINGS_CONFIG: shadow::Config = shadow::Config::new().with_slots(64);
pub const RECORDS_CONFIG: norfds::Config = norfds::Config::new();
pub const COUNTERS_CONFIG: txeeprom::Config =
    txeeprom::Config::new().with_format_version(txeeprom::FormatVersion::V2);

// Each value is a little-endian `u32`. The settings are one too: the price in cents.
pub const SYSTEM: FileId = FileId(1);
pub const BOOTS: Key = Key(1);
pub const LAST_SALE: Key = Key(2);

// The keys of the machine's state: a name or a number. These values are `u32`s as well.
pub const LAST_PRICE: &str = "last-price";
pub const CUPS_LEFT: u32 = 1;

// Byte offsets among the counters, in different pages.
pub const SALES: u32 = 0;
pub const TAKINGS: u32 = 64;

// The stores' working memory.
pub const FILES_MEMORY: usize = FILES_CONFIG.memory(FILES.end - FILES.start, 4 * KIB, 16);
pub const JOURNAL_MEMORY: usize = JOURNAL_CONFIG.memory();
pub const RECORD_SLOTS: usize = 8;
pub const STATE_KEYS: usize = 4;
pub const COUNTERS_MEMORY: usize = COUNTERS_CONFIG.memory(EEPROM.geometry().page_size);
