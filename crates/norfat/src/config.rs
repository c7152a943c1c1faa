//! What is chosen at format.

use nor_hal::Geometry;
use nor_hal::for_stores::bytes;

use crate::index;
use crate::layout::{ConfigError, MAX_BLOCKS, MIN_BLOCK_SIZE, Shape};

/// The shape of a volume. `format` stores it, and `mount` reads it back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Config {
    block_size: Option<u32>,
}

impl Config {
    /// The default: a block is one sector, or several where sectors are small for
    /// the volume (over 1,024 of less than 4 KiB, or over 16,384).
    pub const fn new() -> Self {
        Self { block_size: None }
    }

    /// Sets the unit of allocation. Larger blocks need less memory, and make each
    /// erase and each step of `maintain` longer.
    #[must_use]
    pub const fn with_block_size(mut self, bytes: u32) -> Self {
        self.block_size = Some(bytes);
        self
    }

    /// The block size on a volume of `size` bytes.
    pub const fn block_size(&self, size: u32, erase_size: u32) -> u32 {
        if let Some(bytes) = self.block_size {
            return bytes;
        }
        let mut block = if erase_size < MIN_BLOCK_SIZE { MIN_BLOCK_SIZE } else { erase_size };
        while bytes::quotient(size, block) > if block < 4096 { 1024 } else { MAX_BLOCKS } {
            block *= 2;
        }
        block
    }

    /// The shape of a new volume in a range with this `geometry`.
    pub(crate) fn shape(&self, geometry: Geometry) -> Result<Shape, ConfigError> {
        Shape::new(self.block_size(geometry.capacity, geometry.erase_size), geometry)
    }

    /// The bytes of working memory for `files` files, four of them open at once, on
    /// a volume of `size` bytes. For each further open file, count two more files.
    pub const fn memory(&self, size: u32, erase_size: u32, files: u16) -> usize {
        match size.checked_div(self.block_size(size, erase_size)) {
            Some(blocks) if blocks <= MAX_BLOCKS => index::memory(blocks as u16, files as usize),
            _ => 0,
        }
    }
}
