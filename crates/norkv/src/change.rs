//! What one write changes.

use crate::key::KeyRef;
use crate::transaction::unstage;

/// A new value for a key, or its removal.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    pub key: KeyRef<'a>,
    pub value: Option<&'a [u8]>,
}

/// The changes of one write, in order.
#[derive(Clone, Copy)]
pub(crate) enum Changes<'a> {
    One(Change<'a>),
    /// Those in the buffer of a [`Transaction`](crate::Transaction).
    Staged(&'a [u8]),
}

impl<'a> Changes<'a> {
    pub const NONE: Self = Self::Staged(&[]);

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Staged([]))
    }

    pub fn touches(&self, key: KeyRef<'_>) -> bool {
        { *self }.any(|change| change.key == key)
    }
}

impl<'a> Iterator for Changes<'a> {
    type Item = Change<'a>;

    #[inline(never)]
    fn next(&mut self) -> Option<Change<'a>> {
        let (change, rest) = match *self {
            Self::One(change) => (change, &[][..]),
            Self::Staged(bytes) => unstage(bytes)?,
        };
        *self = Self::Staged(rest);
        Some(change)
    }
}
