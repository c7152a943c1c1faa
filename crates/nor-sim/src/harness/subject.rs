//! How the harness sees a store.

use std::fmt::Debug;

use crate::{Cancelled, Device, Fault, Rng};

/// What an operation that returned `Ok` did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// It was a write, which settles the outcome of every interrupted one.
    Written,
    /// It promised nothing: a read, or maintenance. The model is not updated.
    Unchanged,
}

/// Why a call to the store did not return `Ok`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// `mount` found no store.
    Unformatted,
    /// The store turned the operation down and changed nothing, as when full.
    Refused,
    /// Any other error. It passes only when a fault accounts for it. Under
    /// [`Harness::strict`](crate::Harness::strict) that takes a bad read or a flipped bit.
    Failed(String),
    /// The adapter saw the store misbehave. It never passes.
    Broken(String),
    /// The store passed on the driver's error.
    Device(String),
    /// The store found that a program or erase did not stick, and gave up.
    Worn(String),
}

impl Stop {
    /// [`Stop::Failed`] from any error, for `map_err`.
    pub fn failed(error: impl Debug) -> Self {
        Self::Failed(format!("{error:?}"))
    }

    /// [`Stop::Device`] from any error.
    pub fn device(error: impl Debug) -> Self {
        Self::Device(format!("{error:?}"))
    }

    /// [`Stop::Worn`] from any error.
    pub fn worn(error: impl Debug) -> Self {
        Self::Worn(format!("{error:?}"))
    }
}

impl From<Cancelled> for Stop {
    fn from(cancelled: Cancelled) -> Self {
        Self::failed(cancelled)
    }
}

/// A store, its operations, and a reference model of what they mean.
///
/// For an async store, wrap each call in [`block_on`](crate::block_on).
pub trait Subject {
    /// The simulated device.
    type Device: Device;
    /// A mounted store.
    type Store;
    /// One atomic operation. It must make sense in any state, because faults
    /// and shrinking change the state that it meets.
    type Op: Clone + Debug;
    /// What the store should hold.
    type Model: Clone;
    /// What the store does hold, as read through its API.
    type View;

    /// A new device.
    fn device(&self) -> Self::Device;

    /// The faults that the store promises to survive.
    fn faults(&self) -> Vec<Fault>;

    /// Creates an empty store.
    ///
    /// # Errors
    /// Whatever the store reports.
    fn format(&self, device: Self::Device) -> Result<Self::Store, Stop>;

    /// Opens the store after a power-up.
    ///
    /// # Errors
    /// [`Stop::Unformatted`] if there is none, or whatever the store reports.
    fn mount(&self, device: Self::Device) -> Result<Self::Store, Stop>;

    /// Runs `op` on the store.
    ///
    /// # Errors
    /// [`Stop::Refused`] for a clean refusal, or whatever the store reports.
    fn apply(&self, store: &mut Self::Store, op: &Self::Op) -> Result<Effect, Stop>;

    /// Reads everything.
    ///
    /// # Errors
    /// Whatever the store reports.
    fn observe(&self, store: &mut Self::Store) -> Result<Self::View, Stop>;

    /// The model of an empty store.
    fn empty(&self) -> Self::Model;

    /// A random operation, preferably an interesting one for `model`.
    fn generate(&self, model: &Self::Model, rng: &mut Rng) -> Self::Op;

    /// Runs `op` on the model.
    fn update(&self, model: &mut Self::Model, op: &Self::Op);

    /// Whether `view` is what a store in state `model` may show.
    ///
    /// # Errors
    /// The first difference, in words.
    fn compare(&self, model: &Self::Model, view: &Self::View) -> Result<(), String>;

    /// Whether a store in state `model` may refuse `op`. A tight answer is what
    /// catches leaked space.
    fn may_refuse(&self, _model: &Self::Model, _op: &Self::Op) -> bool {
        false
    }

    /// Tells the model that `fault` struck during `op`, for models that account for what
    /// it may cost. An operation that fails on a sector that wore out earlier has met
    /// a [`Fault::SilentFailure`]. Under strict checks so has one that goes round such a sector,
    /// and every operation during a sag meets a [`Fault::SupplySag`].
    fn note_fault(&self, _model: &mut Self::Model, _op: &Self::Op, _fault: Fault) {}

    /// As [`note_fault`](Self::note_fault), for a fault during `mount` or `format`.
    fn note_fault_in_open(&self, _model: &mut Self::Model, _fault: Fault) {}

    /// Tells the model that the power has been off, so that the store's RAM is lost.
    fn note_boot(&self, _model: &mut Self::Model) {}

    /// Whether strict checks should also run `format` over a store that holds data. An
    /// interrupted one must leave the whole old store, an empty one, or [`Stop::Unformatted`].
    fn formats_atomically(&self) -> bool {
        false
    }

    /// The model of the empty store that `format` makes over one in state `model`. A model
    /// that counts worn sectors must keep that count.
    fn after_format(&self, _model: &Self::Model) -> Self::Model {
        self.empty()
    }

    /// Whether `op` may keep failing when up to `bad_sectors` sectors are worn or dead. If not,
    /// strict checks demand that the store goes round them.
    fn may_wear_out(&self, _model: &Self::Model, _op: &Self::Op, _bad_sectors: u32) -> bool {
        true
    }

    /// Whether `op` may have taken effect although it gave [`Stop::Worn`]. If not, strict
    /// checks demand the old data.
    fn may_apply_when_worn(&self, _op: &Self::Op) -> bool {
        false
    }

    /// Judges what a mount and a read gave after one bit flipped, and returns
    /// the model to go on with, or `None` if the store cannot go on.
    ///
    /// By default the store must be intact or give an error.
    ///
    /// # Errors
    /// If the store gave wrong bytes, hid the damage or lost too much.
    fn salvage(
        &self,
        model: &Self::Model,
        seen: Result<&Self::View, &Stop>,
    ) -> Result<Option<Self::Model>, String> {
        match seen {
            Ok(view) => self.compare(model, view).map(|()| Some(model.clone())),
            Err(_) => Ok(None),
        }
    }
}
