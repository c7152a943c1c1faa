//! Reads a file's data, one verified chunk at a time.

use nor_hal::for_stores::{Crc32c, bytes};

use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::chain::Chain;
use crate::error::Failure;
use crate::layout::{Block, CHUNK, CHUNK_DATA, Content, Shape, Spot};

/// A file's content, and what makes reading its next chunk cheap.
pub(super) struct ReadState {
    pub content: Content,
    pub chain: Chain,
    /// One of the whole blocks, and its index.
    block: Option<(u32, Block)>,
    /// A chunk, and the CRC of the file up to its start.
    crc: (u32, Crc32c),
}

impl ReadState {
    /// For a committed version.
    pub fn new(content: Content, shape: &Shape) -> Self {
        Self::with_chain(content, Chain::linked(content.first, content.whole_blocks(shape)))
    }

    pub fn with_chain(content: Content, chain: Chain) -> Self {
        Self { content, chain, block: None, crc: (0, Crc32c::default()) }
    }

    pub fn chunk_len(&self, chunk: u32) -> usize {
        self.content.len.saturating_sub(chunk * CHUNK_DATA).min(CHUNK_DATA) as usize
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Reads stored bytes that lie within one chunk, and returns their address.
    async fn read_stored(
        &mut self,
        source: &mut ReadState,
        offset: u32,
        bytes: &mut [u8],
    ) -> Outcome<u32, F> {
        let (shape, content) = (self.shape, &source.content);
        let (index, within) = (shape.blocks_in(offset), shape.within_block(offset));
        let spot = if index < content.whole_blocks(&shape) {
            let run = source.chain.run_with(index);
            let (known, block) =
                source.block.filter(|(known, _)| (run.0..=index).contains(known)).unwrap_or(run);
            let block = index.checked_sub(known).and_then(|steps| self.map().walk(block, steps));
            source.block = block.map(|block| (index, block));
            Spot::start(block.ok_or(Failure::Corrupt)?)
        } else {
            content.tail.unwrap_or(Spot::start(Block::NONE))
        };
        let (placed, partial) =
            bytes::split_mut(bytes, content.placed(&shape).saturating_sub(offset) as usize);
        if bytes::copy(partial, &content.partial) < partial.len() {
            return Err(Failure::Corrupt);
        }
        let address = shape.address(spot.plus(within));
        self.region.read(address, placed).await?;
        Ok(address)
    }

    /// The CRC that is stored after `chunk`.
    async fn stored_crc(&mut self, source: &mut ReadState, chunk: u32) -> Outcome<Crc32c, F> {
        let mut bytes = [0; 4];
        self.read_stored(source, chunk * CHUNK + CHUNK_DATA, &mut bytes).await?;
        Ok(Crc32c::resume(u32::from_le_bytes(bytes)))
    }

    /// Fills `bytes`, which has the chunk's length, with verified data, or else with zeros.
    /// Returns the CRC of the file up to the chunk's start.
    pub async fn read_chunk(
        &mut self,
        source: &mut ReadState,
        chunk: u32,
        bytes: &mut [u8],
    ) -> Outcome<Crc32c, F> {
        // One failed checksum may be a bad read.
        let mut is_retry = false;
        loop {
            match self.read_chunk_once(source, chunk, bytes).await {
                Err(Failure::Damaged) if !is_retry => is_retry = true,
                result => return result,
            }
        }
    }

    async fn read_chunk_once(
        &mut self,
        source: &mut ReadState,
        chunk: u32,
        bytes: &mut [u8],
    ) -> Outcome<Crc32c, F> {
        let before = match chunk {
            0 => Crc32c::default(),
            _ if source.crc.0 == chunk => source.crc.1,
            _ => self.stored_crc(source, chunk - 1).await?,
        };
        let after = if bytes.len() == CHUNK_DATA as usize {
            self.stored_crc(source, chunk).await?
        } else {
            source.content.crc
        };
        let offset = self.read_stored(source, chunk * CHUNK, bytes).await?;
        let is_last = source.chunk_len(chunk + 1) == 0;
        if before.update(bytes) != after || is_last && after != source.content.crc {
            bytes.fill(0);
            return Err(self.fail_with(Failure::Damaged, offset));
        }
        source.crc = (chunk + 1, after);
        Ok(before)
    }
}
