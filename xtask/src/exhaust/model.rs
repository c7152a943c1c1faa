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
    /// Gives a key the value that it has, or removes it if it has none.
    Confirm(usize),
    Remove(usize),
    /// Sets the first key and removes the second, all or none.
    Transaction(usize, usize),
    /// Gives both keys a new value, all or none.
    Import(usize, usize),
    Clear,
    Maintain,
    Wipe,
}

/// An operation with all its arguments.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    Set(usize, Value),
    Remove(usize),
    Transaction { set: usize, value: Value, remove: usize },
    Import([usize; 2], Value),
    Clear,
    Maintain,
    Wipe,
}

impl Call {
    fn apply(self, Contents(mut values): Contents) -> Contents {
        match self {
            Self::Set(key, value) => values[key] = Some(value),
            Self::Remove(key) => values[key] = None,
            Self::Transaction { set, value, remove } => {
                (values[set], values[remove]) = (Some(value), None);
            }
            Self::Import(keys, value) => keys.iter().for_each(|&key| values[key] = Some(value)),
            Self::Clear => values = [None; KEYS],
            Self::Maintain | Self::Wipe => {}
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
    /// Whether the store may still have to be formatted, or taken over from older firmware.
    pub mount_may_write: bool,
}

impl Model {
    pub fn blank() -> Self {
        Self { allowed: vec![Contents::default()], next_value: 1, mount_may_write: true }
    }

    /// The call that carries out `operation` on a store that holds `contents`.
    pub fn call(&self, operation: Operation, contents: Contents) -> Call {
        let value = Value(self.next_value);
        match operation {
            Operation::Set(key) => Call::Set(key, value),
            Operation::Confirm(key) => {
                contents.0[key].map_or(Call::Remove(key), |old| Call::Set(key, old))
            }
            Operation::Remove(key) => Call::Remove(key),
            Operation::Transaction(set, remove) => Call::Transaction { set, value, remove },
            Operation::Import(first, second) => Call::Import([first, second], value),
            Operation::Clear => Call::Clear,
            Operation::Maintain => Call::Maintain,
            Operation::Wipe => Call::Wipe,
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
        if matches!(call, Call::Maintain | Call::Wipe) {
            return self.clone();
        }
        Self {
            allowed: vec![call.apply(before)],
            mount_may_write: false,
            ..self.with_value_used(call)
        }
    }

    fn with_value_used(&self, call: Call) -> Self {
        let is_used = call.apply(Contents::default()).0.contains(&Some(Value(self.next_value)));
        Self { next_value: self.next_value + u8::from(is_used), ..self.clone() }
    }
}
