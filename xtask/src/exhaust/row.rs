//! One search: a store, a flash, where to start, and how far to go.

use nor_hal::{Geometry, WritePolicy};

use super::flash::RecordingFlash;
use super::model::{Call, Contents, Operation};
use super::tear::Tears;

/// A mounted store. Any error is a failure, since nothing but power cuts goes wrong.
pub trait Store {
    fn call(&mut self, call: Call) -> anyhow::Result<()>;

    /// Reads everything.
    fn contents(&mut self) -> anyhow::Result<Contents>;
}

/// What is done with a store during one boot.
pub type Work<'a> = &'a mut dyn FnMut(&mut dyn Store) -> anyhow::Result<()>;

/// Firmware: it mounts or formats the store, sets the write policy, and does the work.
pub type Firmware = fn(RecordingFlash, WritePolicy, Work<'_>) -> anyhow::Result<()>;

/// How long a sequence may be, or may still become.
#[derive(Clone, Copy)]
pub struct Depth {
    /// The operations, with those that are cut.
    pub operations: u8,
    pub cuts: u8,
}

/// The states that sequences start from.
#[derive(Clone, Copy)]
pub enum Start {
    /// Erased flash. The first format is an operation, and is cut like any other.
    Blank,
    /// A new store after each of these calls in turn, from number `from` on. Together they
    /// put the end of a sector at each point in a sequence.
    After { prelude: &'static [Operation], from: usize },
    /// The same, but `older` firmware made the calls. The first mount takes its store over. That is
    /// an operation, and is cut like any other.
    Inherited { older: Firmware, prelude: &'static [Operation], from: usize },
}

#[derive(Clone, Copy)]
pub struct Row {
    pub name: &'static str,
    pub geometry: Geometry,
    pub firmware: Firmware,
    pub policy: WritePolicy,
    pub tears: Tears,
    pub start: Start,
    /// The operations to choose from at each step.
    pub operations: &'static [Operation],
    pub depth: Depth,
}

/// A flash of `sectors` sectors.
pub const fn geometry(sectors: u32, erase_size: u32, word_size: u32) -> Geometry {
    Geometry { read_size: 1, word_size, erase_size, capacity: sectors * erase_size }
}
