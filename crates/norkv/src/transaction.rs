//! Several changes that are collected in the caller's buffer, and then written together.
//!
//! In the buffer, a change is the length of the key's name (0 for a number), the length of the
//! value in 4 bytes (all ones for a removal), the key, and the value.

use nor_hal::for_stores::bytes;

use crate::change::{Change, Changes};
use crate::key::KeyRef;
use crate::{Error, RawKey};

const REMOVAL: u32 = u32::MAX;

/// Changes that `Kv::commit` makes all together or not at all. Dropping it changes nothing.
///
/// Its methods only fill the buffer, and `commit` reports what went wrong in them. Each change
/// takes the bytes of its value, the bytes of its key's name or 4 for a number, and 5 more. If a
/// key is changed twice, the later change wins.
#[must_use = "nothing is written until this is passed to `commit`"]
pub struct Transaction<'b> {
    buffer: &'b mut [u8],
    /// The bytes that the changes take, which can be more than the buffer has.
    len: usize,
    mistake: Option<Mistake>,
}

#[derive(Clone, Copy)]
enum Mistake {
    InvalidKey,
    #[cfg(feature = "postcard")]
    Encoding,
}

impl core::fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

impl<'b> Transaction<'b> {
    /// A transaction with no changes yet.
    pub const fn new(buffer: &'b mut [u8]) -> Self {
        Self { buffer, len: 0, mistake: None }
    }

    /// Gives `key` this value.
    pub fn set<'k>(&mut self, key: impl Into<RawKey<'k>>, value: &[u8]) -> &mut Self {
        self.begin_change(KeyRef::new(key), value.len() as u32);
        self.push(value);
        self
    }

    /// Removes `key`, if it is there.
    pub fn remove<'k>(&mut self, key: impl Into<RawKey<'k>>) -> &mut Self {
        self.begin_change(KeyRef::new(key), REMOVAL);
        self
    }

    /// Gives `key` this value, serialized with postcard.
    #[cfg(feature = "postcard")]
    pub fn set_value<T: serde::Serialize>(&mut self, key: crate::Key<T>, value: &T) -> &mut Self {
        let size = postcard::ser_flavors::Size::default();
        let Ok(len) = postcard::serialize_with_flavor(value, size) else {
            self.mistake = Some(Mistake::Encoding);
            return self;
        };
        self.begin_change(KeyRef::new(key), len as u32);
        let start = self.len;
        self.len = start.saturating_add(len);
        if let Some(room) = self.buffer.get_mut(start..self.len)
            && !postcard::to_slice(value, room).is_ok_and(|written| written.len() == len)
        {
            self.mistake = Some(Mistake::Encoding);
        }
        self
    }

    fn begin_change(&mut self, key: KeyRef<'_>, value_len: u32) {
        if !key.is_valid() {
            self.mistake = Some(Mistake::InvalidKey);
        }
        let (name_len, key) = match key {
            KeyRef::Number(number) => (0, &number.to_le_bytes()[..]),
            KeyRef::Name(name) => (name.len() as u8, name),
        };
        self.push(&[name_len]);
        self.push(&value_len.to_le_bytes());
        self.push(key);
    }

    fn push(&mut self, more: &[u8]) {
        bytes::copy(bytes::after_mut(self.buffer, self.len), more);
        self.len = self.len.saturating_add(more.len());
    }

    pub(crate) fn into_changes<E>(self) -> Result<Changes<'b>, Error<E>> {
        match (self.mistake, self.buffer.get(..self.len)) {
            (Some(Mistake::InvalidKey), _) => Err(Error::InvalidKey),
            #[cfg(feature = "postcard")]
            (Some(Mistake::Encoding), _) => Err(Error::Encoding),
            (None, None) => Err(Error::BufferTooSmall { needed: self.len }),
            (None, Some(staged)) => Ok(Changes::Staged(staged)),
        }
    }
}

/// The first change in a transaction's buffer, and the bytes after it.
pub(crate) fn unstage(staged: &[u8]) -> Option<(Change<'_>, &[u8])> {
    let (&[name_len, value_len @ ..], rest) = staged.split_first_chunk::<5>()?;
    let (key, rest) = if name_len == 0 {
        let (number, rest) = rest.split_first_chunk()?;
        (KeyRef::Number(u32::from_le_bytes(*number)), rest)
    } else {
        let (name, rest) = rest.split_at_checked(name_len.into())?;
        (KeyRef::Name(name), rest)
    };
    Some(match u32::from_le_bytes(value_len) {
        REMOVAL => (Change { key, value: None }, rest),
        len => {
            let (value, rest) = rest.split_at_checked(len as usize)?;
            (Change { key, value: Some(value) }, rest)
        }
    })
}
