//! The operations, and what the promise allows a store to hold after them.

use std::fmt;

use anyhow::ensure;

/// How many keys there are. They are numbered from 0. shadow's payload is key 0.
pub const KEYS: usize = 3;

/// A value, by its number. No number is used for two operations, so that an old value which comes
/// back is always noticed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Value(u8);

impl Value {
    /// The bytes to store: the number, and then `len - 1` bytes that depend on it.
    pub fn bytes(self, len: usize) -> Vec<u8> {
        (0..len).map(|at| self.0.wrapping_add((37 * at) as u8)).collect()
    }

    /// The value whose bytes were `found`, where values have `len` bytes.
    pub fn recognise(found: &[u8], len: usize) -> anyhow::Result<Self> {
        let value = Self(found.first().copied().unwrap_or(0));
        ensure!(
            found == value.bytes(len),
            "a read gave bytes that were never stored: {found:02x?}"
        );
        Ok(value)
    }
}

/// Everything that a store holds.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Contents(pub [Option<Value>; KEYS]);

impl fmt::Debug for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.0.iter().enumerate().filter_map(|(key, value)| Some((key, (*value)?.0)));
        f.debug_map().entries(entries).finish()
    }
}

/// An operation as a row lists it, before it has a value.
#[derive(Clone, Copy)]
pub enum Operation {
    /// Gives a key a new value.
    Set(usize),
    Clear,
    Maintain,
}

/// An operation with all its arguments.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    Set(usize, Value),
    Clear,
    Maintain,
}

impl Call {
    fn apply(self, Contents(mut values): Contents) -> Contents {
        match self {
            Self::Set(key, value) => values[key] = Some(value),
            Self::Clear => values = [None; KEYS],
            Self::Maintain => {}
        }
        Contents(values)
    }
}

/// What the next boot may find.
#[derive(Clone, Hash)]
pub struct Model {
    /// Sorted. There are several while the outcome of an interrupted write is open.
    allowed: Vec<Contents>,
    next_value: u8,
    is_formatted: bool,
}

impl Model {
    pub fn blank() -> Self {
        Self { allowed: vec![Contents::default()], next_value: 1, is_formatted: false }
    }

    /// The model after a format has returned `Ok`.
    pub fn formatted(&self) -> Self {
        Self { is_formatted: true, ..self.clone() }
    }

    /// Whether the store must exist, so that `mount_or_format` may not format.
    pub fn is_formatted(&self) -> bool {
        self.is_formatted
    }

    /// The call that carries out `operation`.
    pub fn call(&self, operation: Operation) -> Call {
        match operation {
            Operation::Set(key) => Call::Set(key, Value(self.next_value)),
            Operation::Clear => Call::Clear,
            Operation::Maintain => Call::Maintain,
        }
    }

    pub fn check(&self, found: Contents) -> anyhow::Result<()> {
        let allowed = &self.allowed;
        ensure!(
            allowed.contains(&found),
            "the store holds {found:?}, but must hold one of {allowed:?}"
        );
        Ok(())
    }

    /// The model after a cut in `call`: it has happened wholly or not at all.
    pub fn interrupted(&self, call: Call) -> Self {
        let mut model = self.with_value_used(call);
        model.allowed.extend(self.allowed.iter().map(|&contents| call.apply(contents)));
        model.allowed.sort();
        model.allowed.dedup();
        model
    }

    /// The model after `call` has returned `Ok` on a store that held `before`. A write fixes the
    /// outcome of every earlier one.
    pub fn acknowledged(&self, call: Call, before: Contents) -> Self {
        if matches!(call, Call::Maintain) {
            return self.clone();
        }
        Self { allowed: vec![call.apply(before)], is_formatted: true, ..self.with_value_used(call) }
    }

    fn with_value_used(&self, call: Call) -> Self {
        let is_used = matches!(call, Call::Set(_, Value(value)) if value == self.next_value);
        Self { next_value: self.next_value + u8::from(is_used), ..self.clone() }
    }
}
