//! What the adapter needs from a family.

/// What the flash controller made of a word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Word {
    /// It had no error, or one that was corrected.
    Sound,
    /// It had an error that cannot be corrected. The bytes that were read mean nothing.
    Torn,
}

/// A family's way to reach its flash safely. Other crates cannot name this trait.
pub trait Protection {
    /// Runs one whole read, write or erase, so that no stale cache or flag affects it.
    fn access<T>(work: impl FnOnce() -> T) -> T;

    /// Runs `read`, which reads from the one word at `offset`, and catches its exception.
    fn read_word(offset: u32, read: &mut dyn FnMut()) -> Word;
}
