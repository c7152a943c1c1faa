//! The store on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! From the bottom up: `handle` defines `Kv`, and `walk` reads frames. `recover` decides what the
//! log is. `read` finds keys. `program` writes frames, `sector` opens a new sector, and `plan`
//! decides which sectors a write must compact. `write`, `entries`, `import`, `typed`, `upkeep` and
//! `inspect` are the operations, and `open` creates a handle.

mod entries;
mod handle;
mod import;
mod inspect;
mod open;
mod plan;
mod program;
mod read;
mod recover;
mod sector;
#[cfg(feature = "postcard")]
mod typed;
mod upkeep;
mod walk;
mod write;

use super::hal;

pub use entries::Entries;
pub use handle::Kv;
pub use import::Import;
