//! The (V, A, M) rule, and the byte that is kept between transactions.

/// A place in the four-write cycle: the block A, and the magic M that it carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Turn(u8);

impl Turn {
    /// Where the cycle starts.
    pub const FIRST: Self = Self::new(false, false);

    pub const fn new(second: bool, inverted: bool) -> Self {
        Self(second as u8 | (inverted as u8) << 1)
    }

    /// The same block with each magic.
    pub const fn with_either_magic(self) -> [Self; 2] {
        [Self(self.0 & 1), Self(self.0 | 2)]
    }

    /// A: whether it is block 1.
    pub const fn second(self) -> bool {
        self.0 & 1 != 0
    }

    /// M: whether the magic is inverted.
    pub const fn inverted(self) -> bool {
        self.0 & 2 != 0
    }

    /// A' = !A and M' = M ^ A, which is a two-bit counter. So of two valid
    /// blocks, the newer is the `next` of the other.
    pub const fn next(self) -> Self {
        Self((self.0 + 1) & 3)
    }
}

/// All that a store remembers between transactions: one byte.
///
/// `Shadow::suspend` gives it and `Shadow::resume` takes it. The default knows
/// nothing, and makes the next call read both blocks as a mount would.
///
/// It includes the write policy, so the default has the default policy.
#[derive(Debug, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct State(u8);

/// One bit of a [`State`], above its [`Turn`].
#[derive(Clone, Copy)]
pub(crate) enum Flag {
    /// The current block takes appends, and its last slot is unused.
    Open = 4,
    /// The newest version is lost.
    FellBack = 8,
    /// An erase of the other block has begun, and nothing was committed there since.
    SpareVoid = 16,
    /// That erase finished, and nothing was written there since.
    SpareErased = 32,
    /// The write policy is `EraseFirst`.
    EraseFirst = 64,
    /// The current block was erased since the mount, so it holds no faint tear.
    CurrentErased = 128,
}

impl State {
    pub(crate) const fn at(turn: Turn) -> Self {
        Self(turn.0)
    }

    pub(crate) const fn turn(&self) -> Turn {
        Turn(self.0 & 3)
    }

    pub(crate) const fn has(&self, flag: Flag) -> bool {
        self.0 & flag as u8 != 0
    }

    pub(crate) const fn set(&mut self, flag: Flag, on: bool) {
        self.0 = if on { self.0 | flag as u8 } else { self.0 & !(flag as u8) };
    }

    /// Whether the write policy allows an append to the current block.
    pub(crate) const fn trusts_current(&self) -> bool {
        !self.has(Flag::EraseFirst) || self.has(Flag::CurrentErased)
    }

    /// Takes `turn` as current. If that is a change, all but the write policy is forgotten.
    pub(crate) fn settle(&mut self, turn: Turn) {
        if turn != self.turn() {
            self.0 = self.0 & Flag::EraseFirst as u8 | turn.0;
        }
    }
}
