//! Which errors a fault accounts for.

use super::Stop;
use crate::{Cancelled, Fault};

/// How closely errors and outcomes are checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Checks {
    /// Any fault excuses any error.
    Basic,
    /// See [`Harness::strict`](super::Harness::strict).
    Strict,
}

/// What went wrong with the device during one call to the store.
#[derive(Clone, Copy)]
pub(super) struct CallFaults {
    /// The armed fault, if it struck.
    pub fault: Option<Fault>,
    /// A program or erase returned `Ok` and did not stick.
    pub ignored_write: bool,
    /// A program or erase was answered with the error of a dead sector.
    pub rejected_write: bool,
    /// The supply was low.
    pub sag: bool,
}

impl CallFaults {
    pub fn cut(&self) -> bool {
        self.fault.is_some_and(Fault::cuts_power)
    }

    pub fn failed_write(&self) -> bool {
        self.ignored_write || self.rejected_write
    }

    /// Whether writes failed for a temporary reason, which moving to another sector may not avoid.
    pub fn is_temporary_failure(&self) -> bool {
        self.sag || self.fault == Some(Fault::SilentFailure)
    }

    /// Whether the store may have been stopped halfway through its work.
    pub fn interruption(&self) -> bool {
        self.cut() || matches!(self.fault, Some(Fault::BusError | Fault::Cancellation))
    }

    /// Whether `stop` is the kind of error that this call should give.
    pub fn explains(&self, stop: &Stop) -> bool {
        match stop {
            Stop::Device(_) => {
                self.cut() || self.fault == Some(Fault::BusError) || self.rejected_write
            }
            Stop::Worn(_) => self.failed_write(),
            Stop::Failed(_) if *stop == Cancelled.into() => self.fault == Some(Fault::Cancellation),
            _ => false,
        }
    }

    /// Fails if a bus error struck and `result` hides it.
    pub fn check_bus_error<T>(
        &self,
        checks: Checks,
        result: &Result<T, Stop>,
    ) -> Result<(), String> {
        // A store cannot tell a bus error in a dead sector from that sector's own errors.
        if self.fault != Some(Fault::BusError) || checks == Checks::Strict && self.rejected_write {
            return Ok(());
        }
        match result {
            Ok(_) => Err("a bus error was not reported".into()),
            Err(Stop::Unformatted | Stop::Refused) => {
                Err("a bus error was taken for the state of the store".into())
            }
            Err(stop @ (Stop::Failed(_) | Stop::Worn(_))) if checks == Checks::Strict => {
                Err(format!("a bus error was reported as {stop:?}"))
            }
            Err(_) => Ok(()),
        }
    }
}
