//! Why a test failed.

use core::fmt::Debug;

#[derive(Clone, Copy)]
pub struct Failure {
    what: &'static str,
    step: Option<u32>,
}

impl Failure {
    pub fn new(what: &'static str, step: u32) -> Self {
        Self { what, step: Some(step) }
    }

    pub fn without_step(what: &'static str) -> Self {
        Self { what, step: None }
    }

    /// Logs a store's error, whose type is too varied to keep.
    pub fn from_error(what: &'static str, error: impl Debug) -> Self {
        defmt::error!("{=str}: {}", what, defmt::Debug2Format(&error));
        Self::without_step(what)
    }

    pub fn report(&self) {
        match self.step {
            Some(step) => defmt::error!("FAILED at step {=u32}: {=str}", step, self.what),
            None => defmt::error!("FAILED: {=str}", self.what),
        }
    }
}
