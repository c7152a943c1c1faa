//! Each store behind the few calls that the workloads make. Any error ends the run.

mod ekv;
mod keyed;
pub mod littlefs;
mod ours;
pub mod sequential;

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

/// A journal. Every record is durable when it returns, and old ones make way.
pub trait Append: Contender {
    fn append(&mut self, record: &[u8]);
}

/// The model's part: 4 KiB sectors and 1-byte words, which take any number of writes.
pub fn w25q(size: u32) -> SimFlash {
    SimFlash::new(FlashConfig::new(size).with_writes_per_word(None)).expect("whole sectors")
}

/// A file system keeps its journal in one file, and starts it again at this length.
const JOURNAL_LIMIT: usize = 256 * 1024;

fn file_name(key: usize) -> String {
    format!("file{key}")
}
