//! What a step writes to each kind of store, and what the store must then hold.

use nor_hal::asynch::Flash;
use ringlog::{Cursor, Item};

use super::failure::Failure;
use super::record::{Position, Progress};
use crate::reading::Reading;
use crate::{files, journal, settings};

/// A store, or a pair of them, that the soak test can run on.
#[allow(async_fn_in_trait, reason = "the test runs in one task")]
pub trait Subject {
    /// Writes the record of a step. That is the next step, or the last one again.
    async fn write(&mut self, position: Position) -> Result<(), Failure>;

    /// Reads every record that the store should still have.
    async fn verify(&mut self) -> Result<Progress, Failure>;
}

/// The keys, or the files. Each step replaces one, in turn.
const NAMES: [&str; 6] = ["soak/0", "soak/1", "soak/2", "soak/3", "soak/4", "soak/5"];
const MAX_VALUE: usize = 40;
const MAX_FILE: usize = 1500;

fn name(position: Position) -> &'static str {
    NAMES[position.step as usize % NAMES.len()]
}

/// Checks that each name holds the last step that was its turn.
fn check_turns(found: [Option<Position>; NAMES.len()]) -> Result<Progress, Failure> {
    let mut held = Progress::default();
    found.into_iter().flatten().for_each(|position| held.include(position));
    for step in held.steps.saturating_sub(NAMES.len() as u32)..held.steps {
        if found[step as usize % NAMES.len()].is_none_or(|position| position.step != step) {
            return Err(Failure::new("a key or a file is missing or out of date", step));
        }
    }
    Ok(held)
}

impl<F: Flash> Subject for settings::Store<F> {
    async fn write(&mut self, position: Position) -> Result<(), Failure> {
        let mut buffer = [0; MAX_VALUE];
        let result = self.set(name(position), position.record(&mut buffer)).await;
        result.map_err(|error| Failure::from_error("norkv cannot write", error))
    }

    async fn verify(&mut self) -> Result<Progress, Failure> {
        let (mut found, mut buffer) = ([None; NAMES.len()], [0; MAX_VALUE]);
        for (name, found) in NAMES.into_iter().zip(&mut found) {
            let value = self.get(name, &mut buffer).await;
            if let Some(value) =
                value.map_err(|error| Failure::from_error("norkv cannot read", error))?
            {
                let position = Position::of(value, MAX_VALUE);
                *found = Some(position.ok_or(Failure::without_step("norkv gave wrong bytes"))?);
            }
        }
        check_turns(found)
    }
}

impl<F: Flash> Subject for files::Files<F> {
    async fn write(&mut self, position: Position) -> Result<(), Failure> {
        let mut buffer = [0; MAX_FILE];
        let result = Self::write(self, name(position), position.record(&mut buffer)).await;
        result.map_err(|error| Failure::from_error("norfat cannot write", error))
    }

    async fn verify(&mut self) -> Result<Progress, Failure> {
        let (mut found, mut buffer) = ([None; NAMES.len()], [0; MAX_FILE]);
        for (name, found) in NAMES.into_iter().zip(&mut found) {
            match self.read(name, &mut buffer).await {
                Ok(content) => {
                    let position = Position::of(content, MAX_FILE);
                    *found =
                        Some(position.ok_or(Failure::without_step("norfat gave wrong bytes"))?);
                }
                Err(norfat::Error::NotFound) => {}
                Err(error) => return Err(Failure::from_error("norfat cannot read", error)),
            }
        }
        check_turns(found)
    }
}

impl<F: Flash> Subject for journal::Store<F> {
    async fn write(&mut self, position: Position) -> Result<(), Failure> {
        let mut buffer = [0; journal::MAX_RECORD];
        let result = self.append(position.record(&mut buffer)).await;
        result.map(drop).map_err(|error| Failure::from_error("ringlog cannot write", error))
    }

    async fn verify(&mut self) -> Result<Progress, Failure> {
        let cannot_read = |error| Failure::from_error("ringlog cannot read", error);
        let stats = self.stats().await.map_err(cannot_read)?;
        // Only a full ring drops records. A reset can leave it a page or two short of full.
        let may_have_dropped = stats.pages_used + 2 >= stats.pages;
        let (mut cursor, mut buffer) =
            (Cursor::oldest([0; journal::WINDOW]), [0; journal::MAX_RECORD]);
        let mut held = Progress::default();
        while let Some(item) = self.read(&mut cursor, &mut buffer).await.map_err(cannot_read)? {
            let Item::Record { data, .. } = item else {
                return Err(Failure::new("ringlog has a gap", held.steps));
            };
            // The example firmware may have used the log before. The test's records are longer.
            if data.len() == Reading::SIZE {
                continue;
            }
            let position = Position::of(data, journal::MAX_RECORD)
                .ok_or(Failure::new("ringlog gave wrong bytes", held.steps))?;
            let is_next_or_repeated = matches!(held.steps.checked_sub(position.step), Some(0 | 1));
            if !(is_next_or_repeated || held.steps == 0 && may_have_dropped) {
                return Err(Failure::new("ringlog has lost a record", held.steps));
            }
            held.include(position);
        }
        Ok(held)
    }
}

/// Each store is a witness for the other, which works after a loss of power too.
impl<A: Subject, B: Subject> Subject for (A, B) {
    async fn write(&mut self, position: Position) -> Result<(), Failure> {
        self.0.write(position).await?;
        self.1.write(position).await
    }

    async fn verify(&mut self) -> Result<Progress, Failure> {
        let (first, second) = (self.0.verify().await?, self.1.verify().await?);
        match first.steps.checked_sub(second.steps) {
            Some(0 | 1) => Ok(Progress { boots: first.boots, ..second }),
            _ => Err(Failure::new("one store is behind the other", first.steps.min(second.steps))),
        }
    }
}
