//! What reading and verifying a store showed, in the same form for every kind of store.

use serde_json::Value;

use super::located::{Labels, Located};

/// The state of a store, in one word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Healthy,
    /// A power cut left an operation unfinished, and nothing else is wrong.
    Interrupted,
    Damaged,
    /// The image ends before the store does.
    Truncated,
}

impl Health {
    /// The word that the tool prints, in text and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Healthy => "healthy",
            Self::Interrupted => "interrupted",
            Self::Damaged => "damaged",
            Self::Truncated => "truncated",
        }
    }
}

/// One damaged place in a store.
pub struct Finding {
    /// The address in the image, not the offset in the store.
    pub address: u64,
    /// What is wrong. Any stored name in it is already safe to print on a terminal.
    pub what: String,
}

/// The result of examining one store.
#[derive(Default)]
pub struct Report {
    /// The bytes in use.
    pub used: u64,
    /// The most bytes that could be in use.
    pub capacity: u64,
    /// What the store holds, in one line.
    pub summary: String,
    /// A JSON object with the figures that only this kind of store has.
    pub details: Value,
    /// What `info` prints as text for those `details` whose JSON has had to escape some bytes.
    /// The lines are already safe to print on a terminal.
    pub detail_lines: Vec<(&'static str, Vec<String>)>,
    pub damage: Vec<Finding>,
    /// Whether `damage` is no more than an operation that a cut left unfinished.
    pub interrupted: bool,
    /// What to do about the damage.
    pub advice: Option<&'static str>,
    /// What is worth knowing, and is not damage.
    pub notes: Vec<String>,
}

impl Report {
    /// The damage in one line, if there is any.
    pub fn damage_message(&self, labels: Labels) -> Option<String> {
        let Finding { address, what } = self.damage.first()?;
        let state = match (self.interrupted, self.damage.len()) {
            (true, _) => "has unfinished work".into(),
            (_, 1) => "is damaged".into(),
            (_, count) => format!("is damaged in {count} places, first"),
        };
        let advice = self.advice.map(|advice| format!("; {advice}")).unwrap_or_default();
        Some(format!("the {} {state} at {address:#x}: {what}{advice}", labels.noun))
    }

    pub fn health(&self, located: &Located) -> Health {
        match () {
            () if located.truncation.is_some() => Health::Truncated,
            () if self.damage.is_empty() => Health::Healthy,
            () if self.interrupted => Health::Interrupted,
            () => Health::Damaged,
        }
    }
}
