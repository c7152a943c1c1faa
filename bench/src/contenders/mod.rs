//! Each store behind the few calls that the workloads make. Any error ends the run.

mod ekv;
mod keyed;
pub mod littlefs;
mod ours;
pub mod sequential;

use nor_hal::blocking::Flash;
use nor_sim::{FlashConfig, SimFlash};

pub use self::ekv::Ekv;
pub use keyed::{NorKv, SsKeyed};
pub use littlefs::Littlefs;
pub use ours::{Fat, Fds, Ring, Shadow};
pub use sequential::{SsMap, SsQueue};

pub trait Contender {
    fn flash(&self) -> &SimFlash;

    /// Whatever the store can do ahead of the next write.
    fn idle(&mut self) {}
}

pub trait Reboot {
    /// Forgets everything in RAM, and mounts again.
    fn reboot(&mut self);
}

/// Values by number. Every write is durable when it returns.
pub trait Put: Contender {
    fn put(&mut self, key: usize, value: &[u8]);
}

pub trait Get: Put {
    /// Reads a value of the buffer's length.
    fn get(&mut self, key: usize, buffer: &mut [u8]);
}

/// Values that can be changed in place.
pub trait Edit: Get {
    fn overwrite(&mut self, key: usize, at: u32, bytes: &[u8]);

    fn truncate(&mut self, key: usize, len: u32);
}

/// A journal. Every record is durable when it returns, and old ones make way.
pub trait Append: Contender {
    fn append(&mut self, record: &[u8]);
}

/// The model's part: 4 KiB sectors and 1-byte words, which take any number of writes.
pub fn w25q(size: u32) -> SimFlash {
    chip(size, 4096, 1)
}

/// Words of more than a byte can be written once, as in a microcontroller's own flash.
pub fn chip(size: u32, sector: u32, word: u32) -> SimFlash {
    let config = FlashConfig::new(size).with_erase_size(sector).with_word_size(word);
    SimFlash::new(config.with_writes_per_word((word > 1).then_some(1))).expect("whole sectors")
}

/// A file system keeps its journal in one file, and starts it again at this length.
fn journal_limit(flash: &SimFlash) -> usize {
    (flash.geometry().capacity as usize / 16).min(256 * 1024)
}

fn file_name(key: usize) -> String {
    format!("file{key}")
}
