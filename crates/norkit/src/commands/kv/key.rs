//! Keys as people type and read them.

use std::fmt;
use std::str::FromStr;

use norkv::{MAX_NAME_LEN, RawKey};

use crate::number::parse_number;
use crate::output::printable;

/// A key that owns its name. Numbers sort before names.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum OwnedKey {
    Number(u32),
    Name(String),
}

impl OwnedKey {
    pub fn raw(&self) -> RawKey<'_> {
        match self {
            Self::Number(number) => RawKey::Number(*number),
            Self::Name(name) => RawKey::Name(name),
        }
    }

    pub fn json(&self) -> serde_json::Value {
        match self {
            Self::Number(number) => (*number).into(),
            Self::Name(name) => name.as_str().into(),
        }
    }
}

impl From<RawKey<'_>> for OwnedKey {
    fn from(key: RawKey<'_>) -> Self {
        match key {
            RawKey::Number(number) => Self::Number(number),
            RawKey::Name(name) => Self::Name(name.into()),
        }
    }
}

/// The digits after `0x`, if `text` is that and one or more hex digits.
pub fn hex_digits(text: &str) -> Option<&str> {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X"))?;
    (!digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(digits)
}

fn reads_as_number(text: &str) -> bool {
    let text = text.trim();
    hex_digits(text).is_some() || !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit())
}

impl FromStr for OwnedKey {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if reads_as_number(text) {
            let too_large = |_| format!("a key that is a number may be at most {}", u32::MAX);
            return parse_number(text).map(Self::Number).map_err(too_large);
        }
        match text.len() {
            1..=MAX_NAME_LEN => Ok(Self::Name(text.into())),
            len => Err(format!("a name must have 1 to {MAX_NAME_LEN} bytes, and this has {len}")),
        }
    }
}

/// Safe on a terminal. A name stands in quotes, which tells it from a number.
impl fmt::Display for OwnedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => f.pad(&format!("\"{}\"", printable(name.as_bytes()))),
        }
    }
}
