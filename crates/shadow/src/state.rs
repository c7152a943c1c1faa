//! Which block is current, and the byte that is kept between transactions.

/// A two-bit counter that each swap advances. Its low bit is the block that the swap wrote, and
/// its high bit tells which of the two magics that block carries. The format page calls them A
/// and M.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Generation(u8);

impl Generation {
    /// Block 0 with the plain magic, which a first format writes first.
    pub const FIRST: Self = Self(0);
    /// Block 1 with the plain magic.
    pub const SECOND: Self = Self(1);
    /// The generation whose `next` is [`FIRST`](Self::FIRST).
    pub const LAST: Self = Self(3);

    /// The two generations that use the same block as this one.
    pub const fn with_either_magic(self) -> [Self; 2] {
        [Self(self.0 & 1), Self(self.0 | 2)]
    }

    pub const fn is_second_block(self) -> bool {
        self.0 & 1 != 0
    }

    pub const fn has_inverted_magic(self) -> bool {
        self.0 & 2 != 0
    }

    /// The generation that the next swap writes. Of two valid blocks, the newer one is the `next`
    /// of the other.
    pub const fn next(self) -> Self {
        Self((self.0 + 1) & 3)
    }
}

/// All that a store remembers between transactions: one byte.
///
/// `Shadow::suspend` gives it and `Shadow::resume` takes it. With `State::default()`, the next
/// call reads both blocks as a mount would.
///
/// The state includes the write policy, so `State::default()` also resets that to its default.
#[derive(Debug, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct State(u8);

/// One bit of a [`State`]. The two lowest bits hold the current [`Generation`].
#[derive(Clone, Copy)]
pub(crate) enum StateBit {
    /// The current block takes appends, and its last slot is unused.
    ///
    /// Only an append trusts the state without reading both blocks again, and only if this is
    /// set. A swap clears it first, so an interrupted call needs no further recovery.
    Open = 4,
    /// The newest version is lost.
    FellBack = 8,
    /// An erase of the spare has begun, and nothing was committed there since.
    SpareDiscarded = 16,
    /// That erase finished, and nothing was written to the spare since.
    SpareErased = 32,
    /// The write policy is `EraseFirst`.
    EraseFirst = 64,
    /// The current block was erased since the mount, so it holds no faint tear.
    CurrentErased = 128,
}

impl State {
    pub(crate) const fn at(generation: Generation) -> Self {
        Self(generation.0)
    }

    pub(crate) const fn generation(&self) -> Generation {
        Generation(self.0 & 3)
    }

    pub(crate) const fn has(&self, bit: StateBit) -> bool {
        self.0 & bit as u8 != 0
    }

    pub(crate) const fn set(&mut self, bit: StateBit) {
        self.0 |= bit as u8;
    }

    pub(crate) const fn clear(&mut self, bit: StateBit) {
        self.0 &= !(bit as u8);
    }

    pub(crate) const fn assign(&mut self, bit: StateBit, value: bool) {
        if value { self.set(bit) } else { self.clear(bit) }
    }

    /// Whether the policy expects faint tears, and an earlier boot may have left one in the current
    /// block.
    pub(crate) const fn may_hide_faint_tear(&self) -> bool {
        self.has(StateBit::EraseFirst) && !self.has(StateBit::CurrentErased)
    }

    /// Makes `generation` current. If that is a change, all but the write policy is forgotten.
    #[inline(never)]
    pub(crate) fn switch_to(&mut self, generation: Generation) {
        if generation != self.generation() {
            self.0 = self.0 & StateBit::EraseFirst as u8 | generation.0;
        }
    }
}
