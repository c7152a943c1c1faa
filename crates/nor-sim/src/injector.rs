//! The state that every simulated device has: power, the armed fault, broken rules.

use std::future::pending;
use std::ops::Range;

use crate::{Fault, Injection, Rng, SimError, Violation};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Blocking,
    Async,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Program,
    Erase,
    WritePage,
    /// A bus transfer that a cut or reset could leave a trace of.
    Command,
    /// A driver's delay.
    Pause,
}

/// Why a call does not return `Ok`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Interrupt {
    Error(SimError),
    Cancel,
}

/// Ends a blocking call, which cancellation never strikes.
pub(crate) fn returned(outcome: Result<(), Interrupt>) -> Result<(), SimError> {
    outcome.map_err(|interrupt| match interrupt {
        Interrupt::Error(error) => error,
        Interrupt::Cancel => SimError::Bus,
    })
}

/// Ends an async call, unless it was cancelled.
pub(crate) async fn awaited(outcome: Result<(), Interrupt>) -> Result<(), SimError> {
    if outcome == Err(Interrupt::Cancel) {
        pending::<()>().await;
    }
    returned(outcome)
}

pub(crate) struct Injector {
    pub powered: bool,
    pub violation: Option<Violation>,
    pub calls_left: u64,
    /// Decides the shape of the fault.
    pub rng: Rng,
    armed: Option<Injection>,
    struck: bool,
    /// Strikes the next call, ahead of what is armed.
    forced: Option<Fault>,
}

impl Injector {
    pub fn new() -> Self {
        Self {
            powered: true,
            violation: None,
            calls_left: u64::MAX,
            rng: Rng::new(0),
            armed: None,
            struck: false,
            forced: None,
        }
    }

    /// A fault that strikes at rest counts as struck; applying it is up to the device.
    pub fn arm(&mut self, injection: Injection) {
        self.rng = Rng::new(injection.seed);
        self.struck = injection.fault.strikes_at_rest();
        self.armed = (!self.struck).then_some(injection);
    }

    pub fn force(&mut self, fault: Fault, seed: u64) {
        (self.powered, self.forced, self.rng) = (true, Some(fault), Rng::new(seed));
    }

    pub fn disarm(&mut self) -> bool {
        (self.armed, self.forced) = (None, None);
        std::mem::take(&mut self.struck)
    }

    pub fn violate(&mut self, violation: Violation) -> Interrupt {
        self.violation.get_or_insert(violation);
        Interrupt::Error(SimError::Violation(violation))
    }

    /// Begins a call on `len` bytes at `address`.
    pub fn admit(
        &mut self,
        address: u32,
        len: usize,
        capacity: u32,
    ) -> Result<Range<usize>, Interrupt> {
        assert!(self.calls_left > 0, "the call limit was reached: an endless loop?");
        self.calls_left -= 1;
        if !self.powered {
            return Err(Interrupt::Error(SimError::PowerLoss));
        }
        let range = address as usize..(address as usize).saturating_add(len);
        if range.end > capacity as usize {
            return Err(self.violate(Violation::OutOfBounds { address }));
        }
        Ok(range)
    }

    /// The armed fault, if this call is the one that it strikes.
    pub fn strike(&mut self, caller: Caller, access: Access) -> Option<Fault> {
        if self.forced.is_some() {
            return self.forced.take();
        }
        let injection = self.armed.as_mut()?;
        let applies = match injection.fault {
            Fault::TornProgram => access == Access::Program,
            Fault::TornErase => access == Access::Erase,
            Fault::TornPage => access == Access::WritePage,
            Fault::WeakBits | Fault::EccRead => matches!(access, Access::Program | Access::Erase),
            Fault::SilentFailure | Fault::WornSector => access != Access::Read,
            Fault::CommandCut | Fault::McuReset => access == Access::Command,
            Fault::BusError => access != Access::Pause,
            Fault::Cancellation => caller == Caller::Async,
            _ => false,
        };
        if !applies {
            return None;
        }
        if injection.skip > 0 {
            injection.skip -= 1;
            return None;
        }
        self.struck = true;
        self.armed.take().map(|injection| injection.fault)
    }

    /// What the caller sees of `fault`.
    pub fn conclude(&mut self, fault: Option<Fault>) -> Result<(), Interrupt> {
        match fault {
            Some(fault) if fault.cuts_power() => {
                self.powered = false;
                Err(Interrupt::Error(SimError::PowerLoss))
            }
            Some(Fault::BusError) => Err(Interrupt::Error(SimError::Bus)),
            Some(Fault::Cancellation) => Err(Interrupt::Cancel),
            _ => Ok(()),
        }
    }

    /// Leaves in `bytes` what a failed read does: a right start and a wrong end.
    pub fn spoil(&mut self, bytes: &mut [u8]) {
        let good = self.rng.below(bytes.len());
        self.rng.fill(&mut bytes[good..]);
    }
}
