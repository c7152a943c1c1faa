//! Keys: typed, untyped, and as the frames hold them.

use core::fmt;
use core::marker::PhantomData;

use nor_hal::for_stores::Crc32c;

/// The most bytes in a key's name.
pub const MAX_NAME_LEN: usize = 32;

/// A key with no type. The number 1 and the name `"1"` are different keys.
///
/// Every method that takes a key also takes a `u32`, a `&str` or a [`Key`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum RawKey<'a> {
    /// A number. It takes 2 bytes of flash if it is below 65,536, and otherwise 4.
    Number(u32),
    /// A name of 1 to [`MAX_NAME_LEN`] bytes. It takes one byte more than its length.
    Name(&'a str),
}

impl From<u32> for RawKey<'_> {
    fn from(number: u32) -> Self {
        Self::Number(number)
    }
}

impl<'a> From<&'a str> for RawKey<'a> {
    fn from(name: &'a str) -> Self {
        Self::Name(name)
    }
}

impl<T> From<Key<T>> for RawKey<'_> {
    fn from(key: Key<T>) -> Self {
        key.raw
    }
}

impl fmt::Display for RawKey<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// A key whose value is a `T`, for the methods of the `postcard` feature. The type is not stored.
///
/// ```
/// use norkv::Key;
/// const VOLUME: Key<u8> = Key::new(1);
/// const OFFSETS: Key<[i16; 3]> = Key::named("offsets");
/// ```
pub struct Key<T> {
    raw: RawKey<'static>,
    value: PhantomData<fn() -> T>,
}

impl<T> Key<T> {
    /// The key with this number.
    pub const fn new(number: u32) -> Self {
        Self { raw: RawKey::Number(number), value: PhantomData }
    }

    /// The key with this name. Using one that is empty or longer than [`MAX_NAME_LEN`] gives
    /// [`Error::InvalidKey`](crate::Error::InvalidKey).
    pub const fn named(name: &'static str) -> Self {
        Self { raw: RawKey::Name(name), value: PhantomData }
    }

    /// The key without its type.
    pub const fn raw(self) -> RawKey<'static> {
        self.raw
    }
}

impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Key<T> {}

impl<T> fmt::Debug for Key<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.raw.fmt(f)
    }
}

#[cfg(feature = "defmt")]
impl<T> defmt::Format for Key<T> {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.raw.format(f);
    }
}

/// A key inside the crate. A name is only bytes here, so that a lookup need not check UTF-8.
#[derive(Clone, Copy)]
pub(crate) enum KeyRef<'a> {
    Number(u32),
    Name(&'a [u8]),
}

impl<'a> KeyRef<'a> {
    pub fn new(key: impl Into<RawKey<'a>>) -> Self {
        match key.into() {
            RawKey::Number(number) => Self::Number(number),
            RawKey::Name(name) => Self::Name(name.as_bytes()),
        }
    }

    pub fn is_valid(self) -> bool {
        match self {
            Self::Number(_) => true,
            Self::Name(name) => (1..=MAX_NAME_LEN).contains(&name.len()),
        }
    }

    pub fn tag(self) -> Tag {
        Tag(match self {
            Self::Number(number) => number,
            Self::Name(name) => Crc32c::of(name).value() | Tag::SHARED,
        })
    }
}

impl PartialEq for KeyRef<'_> {
    #[inline(never)]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(one), Self::Number(other)) => one == other,
            (Self::Name(one), Self::Name(other)) => one == other,
            _ => false,
        }
    }
}

/// What the index keeps of a key: the number, or a hash of the name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub u32);

impl Tag {
    /// Set in the tags that several keys can have.
    const SHARED: u32 = 1 << 31;

    /// Whether only one key has this tag.
    pub fn is_unique(self) -> bool {
        self.0 & Self::SHARED == 0
    }
}
