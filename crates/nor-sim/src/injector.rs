//! The state that every simulated device has: power, the armed fault, broken rules.

use std::collections::VecDeque;
use std::future::pending;
use std::ops::Range;

use crate::{Fault, Injection, Rng, SimError, Trouble, Violation, tear};

/// How many of the latest writes [`Fault::AimedRot`] chooses from.
const RECENT_WRITES: usize = 6;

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
    Delay,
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

/// How much a program or erase changes when it fails with the power on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shortfall {
    NoBits,
    /// None or some, never all.
    SomeBits,
}

impl Shortfall {
    pub fn draw(rng: &mut Rng) -> Self {
        if rng.one_in(3) { Self::SomeBits } else { Self::NoBits }
    }
}

/// What became of one program or erase.
#[derive(Clone, Copy)]
pub(crate) struct WriteOutcome {
    /// Whether any cell is different now.
    pub changed: bool,
    /// Whether wear or a low supply kept it from sticking.
    pub fell_short: bool,
    /// Whether its sector is dead.
    pub is_dead: bool,
}

#[derive(Clone, Copy)]
struct Sag {
    writes_left: u32,
    shortfall: Shortfall,
}

pub(crate) struct Injector {
    pub powered: bool,
    pub violation: Option<Violation>,
    pub calls_left: u64,
    /// Decides which bits the fault affects.
    pub rng: Rng,
    armed: Option<Injection>,
    struck: bool,
    /// Strikes the next call, ahead of what is armed.
    forced: Option<Fault>,
    sag: Option<Sag>,
    trouble: Trouble,
    recent_writes: VecDeque<Range<usize>>,
    /// Where the latest write went, if it failed silently.
    pub ignored_write: Option<Range<usize>>,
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
            sag: None,
            trouble: Trouble::default(),
            recent_writes: VecDeque::new(),
            ignored_write: None,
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
        allowed: Range<u32>,
    ) -> Result<Range<usize>, Interrupt> {
        assert!(self.calls_left > 0, "the call limit was reached: an endless loop?");
        self.calls_left -= 1;
        if !self.powered {
            return Err(Interrupt::Error(SimError::PowerLoss));
        }
        let range = address as usize..(address as usize).saturating_add(len);
        if address < allowed.start || range.end > allowed.end as usize {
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
            Fault::TornPage | Fault::WeakPage => access == Access::WritePage,
            Fault::WeakBits | Fault::UnstableBits | Fault::FaintTear | Fault::EccRead => {
                matches!(access, Access::Program | Access::Erase)
            }
            Fault::SilentFailure | Fault::WornSector | Fault::SupplySag | Fault::DeadSector => {
                access != Access::Read
            }
            Fault::BadRead => access == Access::Read,
            Fault::CommandCut | Fault::McuReset => access == Access::Command,
            Fault::BusError => access != Access::Delay,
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

    /// As [`strike`](Self::strike), for a read of `range`.
    pub fn strike_read(&mut self, caller: Caller, range: &Range<usize>) -> Option<Fault> {
        let overlaps = |write: &Range<usize>| write.start < range.end && range.start < write.end;
        let is_spared = self.armed.is_some_and(|injection| injection.fault == Fault::BadRead)
            && (range.is_empty() || self.ignored_write.as_ref().is_some_and(overlaps));
        if is_spared { None } else { self.strike(caller, Access::Read) }
    }

    /// Starts a sag if that is `fault`, and tells how a sag makes this program or erase fail.
    pub fn sag(&mut self, fault: Option<Fault>) -> Option<Shortfall> {
        if fault == Some(Fault::SupplySag) {
            let longest = 1 << self.rng.below(10);
            let writes_left = self.rng.within(1..=longest) as u32;
            self.sag = Some(Sag { writes_left, shortfall: Shortfall::draw(&mut self.rng) });
        }
        let sag = self.sag?;
        self.sag = (sag.writes_left > 1).then(|| Sag { writes_left: sag.writes_left - 1, ..sag });
        Some(sag.shortfall)
    }

    pub fn end_sag(&mut self) {
        self.sag = None;
    }

    pub fn trouble(&self) -> Trouble {
        Trouble { sagging: self.sag.is_some(), ..self.trouble }
    }

    /// Records a program or erase of `range`, and gives what the caller sees of it.
    pub fn conclude_write(
        &mut self,
        fault: Option<Fault>,
        range: Range<usize>,
        outcome: WriteOutcome,
    ) -> Result<(), Interrupt> {
        self.recent_writes.truncate(RECENT_WRITES - 1);
        self.recent_writes.push_front(range.clone());
        self.ignored_write = None;
        self.trouble.tears += u64::from(outcome.changed && fault.is_some_and(Fault::cuts_power));
        self.trouble.rejected_writes += u64::from(outcome.is_dead);
        self.conclude(fault)?;
        if outcome.is_dead {
            return Err(Interrupt::Error(SimError::Driver));
        }
        if outcome.fell_short {
            self.trouble.ignored_writes += 1;
            self.ignored_write = Some(range);
        }
        Ok(())
    }

    /// The address that [`Fault::AimedRot`] hits, in `allowed`, which is whole sectors.
    pub fn aimed_rot_address(&mut self, allowed: Range<usize>, sector: usize) -> usize {
        let rng = &mut self.rng;
        let recent = self.recent_writes.get(rng.below(self.recent_writes.len()));
        if let Some(write) = recent.filter(|_| rng.one_in(2)) {
            return write.start + rng.below(write.len());
        }
        let start = allowed.start + rng.below(allowed.len() / sector) * sector;
        let reach = sector.min(8 << rng.below(5));
        let offset = rng.below(reach);
        start + if rng.one_in(4) { sector - 1 - offset } else { offset }
    }

    /// Gives what the caller sees of a read that `fault` struck, and leaves that in `bytes`.
    pub fn conclude_read(&mut self, fault: Fault, bytes: &mut [u8]) -> Result<(), Interrupt> {
        if fault == Fault::BadRead {
            tear::make_bad_read(bytes, &mut self.rng);
        } else {
            self.corrupt_failed_read(bytes);
        }
        self.conclude(Some(fault))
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
    pub fn corrupt_failed_read(&mut self, bytes: &mut [u8]) {
        let good = self.rng.below(bytes.len());
        self.rng.fill(&mut bytes[good..]);
    }
}
