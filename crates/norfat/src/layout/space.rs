//! The allocator's durable state.

use super::content::Content;
use super::record::{Data, Encoded, Fields, SPACE, TESTED};
use super::shape::{Block, Shape, Spot};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Space {
    /// How often the cursor has gone round the pool.
    pub laps: u32,
    /// The lap in which the last levelling pass began.
    pub levelled_lap: u32,
    pub collections: u32,
    /// The block allocated last.
    pub cursor: Block,
    /// Where the next tail goes. If the rest of that block reads blank, it is erased.
    pub frontier: Option<Spot>,
    /// Blocks whose erase finished, oldest first. They can be used if they still read blank.
    pub erased: [Block; 4],
    /// The block that levelling looked at last, and the one that it filled last.
    pub level_source: Block,
    pub level_target: Block,
    /// How many blocks the current pass has yet to look at.
    pub level_left: u16,
    pub last_retired: Block,
}

impl Space {
    pub fn advance_to(&mut self, block: Block) {
        self.laps = self.laps.wrapping_add((block < self.cursor).into());
        self.cursor = block;
    }

    pub fn erased_count(&self) -> usize {
        self.erased.iter().take_while(|&&block| block != Block::NONE).count()
    }

    /// Takes `block` off the erased list, if it is there.
    pub fn withdraw(&mut self, block: Block) {
        let [a, b, c, d] = self.erased;
        self.erased = match block {
            _ if block == a => [b, c, d, Block::NONE],
            _ if block == b => [a, c, d, Block::NONE],
            _ if block == c => [a, b, d, Block::NONE],
            _ if block == d => [a, b, c, Block::NONE],
            _ => return,
        };
    }

    /// The blocks that must not be erased while this is what the table says. Unused places hold
    /// [`Block::NONE`].
    pub fn listed_as_erased(&self) -> [Block; 5] {
        let [a, b, c, d] = self.erased;
        [a, b, c, d, self.frontier.map_or(Block::NONE, |spot| spot.block)]
    }

    /// Applies what a data record implies.
    pub fn follow(&mut self, data: Data, content: &Content, shape: &Shape) {
        let Some(tail) = content.tail else { return };
        self.withdraw(tail.block);
        if data.moves_cursor {
            self.advance_to(tail.block);
        }
        if data.moves_frontier {
            self.frontier = content.after_tail(shape);
        }
    }

    pub fn encode(&self, shape: &Shape, out: &mut Encoded) {
        out.begin(if self.last_retired == Block::NONE { SPACE } else { SPACE | TESTED });
        for &field in &[self.laps, self.levelled_lap, self.collections] {
            out.u32(field);
        }
        out.u16(self.cursor.0);
        out.spot(self.frontier.unwrap_or(Spot::start(Block::NONE)), shape);
        let [a, b, c, d] = self.erased;
        for &field in &[
            a.0,
            b.0,
            c.0,
            d.0,
            self.level_source.0,
            self.level_target.0,
            self.level_left,
            self.last_retired.0,
        ] {
            out.u16(field);
        }
    }

    pub fn decode(tag: u8, mut fields: Fields<'_>, shape: &Shape) -> Option<Self> {
        let mut space = Self::default();
        for field in [&mut space.laps, &mut space.levelled_lap, &mut space.collections] {
            *field = fields.number(4)?;
        }
        space.cursor = fields.block(shape)?;
        space.frontier = Some(fields.spot(shape)?).filter(|spot| spot.block != Block::NONE);
        for block in &mut space.erased {
            *block = fields.block(shape)?;
        }
        space.level_source = fields.block(shape)?;
        space.level_target = fields.block(shape)?;
        space.level_left = fields.number(2)? as u16;
        let last_retired = fields.block(shape)?;
        space.last_retired = if tag & TESTED == 0 { Block::NONE } else { last_retired };
        space
            .erased
            .iter()
            .skip(space.erased_count())
            .all(|&block| block == Block::NONE)
            .then_some(space)
    }
}
