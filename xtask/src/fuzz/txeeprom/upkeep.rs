//! Operations that change no data: repairs, and damage that strikes while the store is mounted.
//!
//! The harness flips bits only while the power is off. The damage here is of the kinds that the
//! format page says cost nothing, and shows whether a handle trusts what it saw earlier.

use nor_sim::{Device, Rng, Stop};
use txeeprom::Condition;

use super::image::{Expected, Layout};
use super::store::{Store, ensure, stop};
use crate::fuzz::flavor::Either;

#[derive(Clone, Copy, Debug)]
pub enum Upkeep {
    Repair(Repair),
    /// Scrubs first, so the repair must find nothing to write.
    NeedlessRepair(Repair),
    /// One step, which leaves a pass under way for the operations that follow.
    Maintain,
    CorruptBuffersThenCheck,
    CorruptBuffersThen(Repair),
    /// Corrupts the record that many buffers after the newest one.
    CorruptRecordThen(usize, Repair),
    /// Corrupts the newest record for the length of one read, which must not replay an older one.
    HideNewestRecord,
    /// Corrupts the header at one address, and flips a bit of the other.
    DamageHeadersThen {
        corrupted: usize,
        flipped: usize,
        bit: usize,
        repair: Repair,
    },
    /// Flips a bit of the page at an address in either array.
    FlipThen {
        address: usize,
        bit: usize,
        repair: Repair,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repair {
    Cleanup,
    Scrub,
    /// Calls `maintain` for a whole pass.
    Maintain,
}

impl Upkeep {
    pub fn generate(layout: &Layout, rng: &mut Rng) -> Self {
        let repair = [Repair::Cleanup, Repair::Scrub, Repair::Maintain][rng.below(3)];
        match rng.below(11) {
            0 => Self::CorruptBuffersThenCheck,
            1 => Self::CorruptBuffersThen(repair),
            2 => Self::CorruptRecordThen(rng.within(1..=layout.buffers - 1), repair),
            3 => Self::HideNewestRecord,
            4 => {
                let page = rng.below(layout.pages);
                let address = if rng.one_in(3) { layout.check(page) } else { layout.main(page) };
                let repair = if rng.one_in(3) { Repair::Scrub } else { Repair::Maintain };
                Self::FlipThen { address, bit: rng.below(8 * layout.page_size), repair }
            }
            5 | 6 => Self::Maintain,
            7 => Self::NeedlessRepair(repair),
            8 => {
                let last = layout.last_header();
                let corrupted = if rng.one_in(2) { 0 } else { last };
                Self::DamageHeadersThen {
                    corrupted,
                    flipped: last - corrupted,
                    bit: rng.below(64),
                    repair,
                }
            }
            _ => Self::Repair(repair),
        }
    }

    pub fn run(self, store: &mut Store) -> Result<(), Stop> {
        let layout = store.cells.layout;
        match self {
            Self::Repair(repair) => repair.run(store),
            Self::NeedlessRepair(repair) => {
                Repair::Scrub.run(store)?;
                let cycles = store.cells.eeprom.mutations();
                repair.run(store)?;
                ensure(store.cells.eeprom.mutations() == cycles, "a healthy store was written to")
            }
            Self::Maintain => call!(&mut store.api, api => api.maintain()).map(drop).map_err(stop),
            Self::CorruptBuffersThenCheck => {
                corrupt_buffers(store)?;
                ensure(store.condition()? == Condition::InterruptedWrite, "check missed damage")
            }
            Self::CorruptBuffersThen(repair) => {
                corrupt_buffers(store)?;
                let cycles = store.cells.eeprom.mutations();
                // A repair that fails early may never have read the buffers. `begin` cannot be
                // expected to settle damage that the handle has had no reason to look for.
                repair.run(store).inspect_err(|_| {
                    if store.cells.eeprom.mutations() == cycles {
                        toggle_buffers(store);
                    }
                })
            }
            Self::CorruptRecordThen(distance, repair) => {
                Repair::Cleanup.run(store)?;
                store.cells.corrupt(layout.record(store.cells.newest_record() + distance));
                repair.run(store)
            }
            Self::HideNewestRecord => {
                Repair::Scrub.run(store)?;
                let record = layout.record(store.cells.newest_record());
                store.cells.corrupt(record);
                let view = store.condition().and_then(|_| store.view());
                store.cells.corrupt(record);
                // The handle must not remember a record that is no longer the newest.
                let restored = store.condition();
                let view = view?;
                ensure(restored? == Condition::Healthy, "check remembered old damage")?;
                ensure(view.bytes == view.image.main_array(), "an older transaction was replayed")
            }
            Self::DamageHeadersThen { corrupted, flipped, bit, repair } => {
                Repair::Scrub.run(store)?;
                store.cells.corrupt(corrupted);
                flip_then(store, flipped, bit, repair)
            }
            Self::FlipThen { address, bit, repair } => {
                Repair::Scrub.run(store)?;
                flip_then(store, address, bit, repair)
            }
        }
    }
}

/// Flips a bit of the page at `address`, and runs `repair`. If that stops short of the page, the
/// flip is undone: the harness may flip a bit next, and only one at a time is promised.
fn flip_then(store: &mut Store, address: usize, bit: usize, repair: Repair) -> Result<(), Stop> {
    store.cells.flip(address + bit / 8, 1 << (bit % 8));
    let flipped = store.cells.image();
    let outcome = repair.run(store);
    if store.cells.image().page(address) == flipped.page(address) {
        store.cells.flip(address + bit / 8, 1 << (bit % 8));
    }
    outcome
}

/// Damages every buffer, once none is needed any more.
fn corrupt_buffers(store: &mut Store) -> Result<(), Stop> {
    match &mut store.api {
        Either::Blocking(api) => api.begin().map(drop),
        Either::Async(api) => nor_sim::block_on(api.begin())?.map(drop),
    }
    .map_err(stop)?;
    toggle_buffers(store);
    Ok(())
}

/// Corrupts every buffer, or undoes that.
fn toggle_buffers(store: &Store) {
    let cells = &store.cells;
    (0..cells.layout.buffers).for_each(|buffer| cells.corrupt(cells.layout.data(buffer)));
}

impl Repair {
    /// Judges the repair by the raw bytes, so that the handle is left as the repair left it.
    fn run(self, store: &mut Store) -> Result<(), Stop> {
        match self {
            Self::Cleanup => call!(&mut store.api, api => api.cleanup()).map_err(stop)?,
            Self::Scrub => call!(&mut store.api, api => api.scrub()).map(drop).map_err(stop)?,
            // The first loop ends any pass that is under way.
            Self::Maintain => {
                for _ in 0..2 {
                    while call!(&mut store.api, api => api.maintain()).map_err(stop)? {}
                }
            }
        }
        let allowed =
            if self == Self::Cleanup { Condition::Correctable } else { Condition::Healthy };
        let is_repaired = worst_allowed(store) <= allowed && store.cells.image().is_settled();
        ensure(is_repaired, "a repair left damage")
    }
}

/// The worst condition that `check` could rightly report.
fn worst_allowed(store: &Store) -> Condition {
    match store.cells.image().expected() {
        Expected::Exactly { condition, .. } => condition,
        Expected::Rotten { conditions } => conditions.into_iter().max().unwrap_or_default(),
    }
}
