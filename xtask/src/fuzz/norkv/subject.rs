//! Drives the store in either flavor.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use nor_hal::Geometry;
use nor_sim::{
    Device, Effect, Fault, FlashConfig, Rng, SimError, SimFlash, Stop, Subject, block_on,
};
use norkv::{Error, IndexEntry, Transaction, WritePolicy};

use super::model::{Change, KEYS, Model, Op, Sizes, Values};
use super::spy::{History, Spy};
use crate::fuzz::blob::Blob;
use crate::fuzz::flavor::{Either, Flavor};
use crate::fuzz::notice::check_foreign;

type Store = Either<
    norkv::blocking::Kv<nor_hal::blocking::Ecc<Spy>, Vec<IndexEntry>>,
    norkv::asynch::Kv<nor_hal::asynch::Ecc<Spy>, Vec<IndexEntry>>,
>;

#[derive(Debug)]
pub struct Settings {
    flavor: Flavor,
    flash: FlashConfig,
    range: Range<u32>,
    policy: WritePolicy,
    /// How many of [`KEYS`] are in use.
    keys: usize,
    index_len: usize,
    longest_value: usize,
    history: Rc<RefCell<History>>,
}

impl Settings {
    pub fn new(flash: FlashConfig, range: Range<u32>, flavor: Flavor, rng: &mut Rng) -> Self {
        let probe = SimFlash::new(flash).expect("the matrix holds valid geometries");
        let store = norkv::blocking::Kv::format(probe, range.clone(), []);
        let longest_value = store.expect("the matrix holds valid shapes").max_value_len();
        Self {
            flavor,
            flash,
            range,
            policy: if rng.one_in(3) { WritePolicy::EraseFirst } else { WritePolicy::TrustBlank },
            keys: 2 << rng.below(4),
            index_len: [0, 3, KEYS.len()][rng.below(3)],
            longest_value: [8, 70, longest_value][rng.below(3)],
            history: Rc::default(),
        }
    }

    fn sizes(&self) -> Sizes {
        Sizes(Geometry { capacity: self.range.len() as u32, ..self.flash.geometry() })
    }

    fn index(&self) -> Vec<IndexEntry> {
        vec![IndexEntry::EMPTY; self.index_len]
    }

    fn spy(&self, flash: &SimFlash) -> Spy {
        self.history.borrow_mut().flash = Some(flash.clone());
        Spy { flash: flash.clone(), history: self.history.clone() }
    }

    /// Whether the trial has met the one coincidence after which nothing is promised.
    fn is_given_up(&self) -> bool {
        self.history.borrow().relies_on_weak_copy
    }

    fn with_policy(&self, mut store: Store) -> Option<Store> {
        match &mut store {
            Either::Blocking(kv) => kv.set_write_policy(self.policy),
            Either::Async(kv) => kv.set_write_policy(self.policy),
        }
        Some(store)
    }

    fn pair(&self, rng: &mut Rng) -> (usize, Blob) {
        (rng.below(self.keys), Blob::up_to(self.longest_value, rng))
    }

    fn change(&self, rng: &mut Rng) -> Change {
        let (key, value) = self.pair(rng);
        (key, (!rng.one_in(5)).then_some(value))
    }
}

fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Full | Error::TooLarge { .. } => Stop::Refused,
        Error::Device(_) => Stop::device(error),
        Error::WornOut | Error::EraseFailed => Stop::worn(error),
        error => Stop::failed(error),
    }
}

fn write(store: &mut Store, key: usize, value: Option<&[u8]>) -> Result<(), Stop> {
    match value {
        Some(value) => call!(store, kv => kv.set(KEYS[key], value)),
        None => call!(store, kv => kv.remove(KEYS[key])).map(drop),
    }
    .map_err(stop)
}

fn read(store: &mut Store, key: usize) -> Result<Option<Vec<u8>>, Stop> {
    let mut buffer = [0; 4096];
    Ok(call!(store, kv => kv.get(KEYS[key], &mut buffer)).map_err(stop)?.map(<[u8]>::to_vec))
}

fn import(store: &mut Store, pairs: &[(usize, Blob)], commits: bool) -> Result<(), Stop> {
    let mut import = match store {
        Either::Blocking(kv) => kv.import().map(Either::Blocking),
        Either::Async(kv) => block_on(kv.import())?.map(Either::Async),
    }
    .map_err(stop)?;
    for (key, value) in pairs {
        call!(&mut import, import => import.set(KEYS[*key], &value.bytes())).map_err(stop)?;
    }
    match import {
        Either::Blocking(import) if commits => import.commit().map_err(stop),
        Either::Async(import) if commits => block_on(import.commit())?.map_err(stop),
        _ => Ok(()),
    }
}

/// The keys and values as iteration gives them.
fn list(store: &mut Store) -> Result<Values, Stop> {
    let mut entries = match store {
        Either::Blocking(kv) => Either::Blocking(kv.entries()),
        Either::Async(kv) => Either::Async(kv.entries()),
    };
    let mut values = Values::new();
    while let Some(entry) = call!(&mut entries, it => it.next()).map_err(stop)? {
        let mut buffer = vec![0; entry.value_len()];
        let value = call!(&mut entries, it => it.value(&mut buffer)).map_err(stop)?;
        let key = KEYS.iter().position(|key| *key == entry.key());
        if key.zip(value).is_none_or(|(key, value)| values.insert(key, value.into()).is_some()) {
            return Err(Stop::Broken(format!("iteration gave {entry:?}")));
        }
    }
    Ok(values)
}

impl Subject for Settings {
    type Device = SimFlash;
    /// `None` once the trial has been given up. So is the view.
    type Store = Option<Store>;
    type Op = Op;
    type Model = Model;
    type View = Option<Values>;

    fn device(&self) -> SimFlash {
        let flash = SimFlash::new(self.flash).expect("the matrix holds valid geometries");
        flash.confine(self.range.clone()).expect("the partition is whole sectors");
        flash
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = crate::fuzz::flash_faults(&self.flash);
        faults.extend((self.policy == WritePolicy::EraseFirst).then_some(Fault::FaintTear));
        faults
    }

    /// Where there is no header, this goes through `mount_or_format`.
    fn format(&self, flash: SimFlash) -> Result<Option<Store>, Stop> {
        if self.is_given_up() {
            return Ok(None);
        }
        let (sector_size, before) = (self.flash.geometry().erase_size, flash.mutations());
        if flash.image().chunks(sector_size as usize).all(|sector| norkv::probe(sector).is_none()) {
            match open!(self.flavor, norkv, |api, hal| api::Kv::mount_or_format(
                hal::Ecc::new(self.spy(&flash), SimError::is_ecc),
                self.range.clone(),
                self.index()
            )) {
                Err(Error::ForeignData) if flash.mutations() == before => {
                    // After a faint tear, a cut erase may have left the notice unreadable.
                    if !self.history.borrow().has_faint_tear {
                        check_foreign(&flash, self.range.clone(), sector_size)?;
                    }
                }
                other => return other.map(|store| self.with_policy(store)).map_err(stop),
            }
        }
        open!(self.flavor, norkv, |api, hal| api::Kv::format(
            hal::Ecc::new(self.spy(&flash), SimError::is_ecc),
            self.range.clone(),
            self.index()
        ))
        .map(|store| self.with_policy(store))
        .map_err(stop)
    }

    fn mount(&self, flash: SimFlash) -> Result<Option<Store>, Stop> {
        if self.is_given_up() {
            return Ok(None);
        }
        open!(self.flavor, norkv, |api, hal| api::Kv::mount(
            hal::Ecc::new(self.spy(&flash), SimError::is_ecc),
            self.range.clone(),
            self.index()
        ))
        .inspect(|_| self.history.borrow_mut().note_mount())
        .map(|store| self.with_policy(store))
        .map_err(stop)
    }

    fn apply(&self, store: &mut Option<Store>, op: &Op) -> Result<Effect, Stop> {
        let Some(store) = store.as_mut().filter(|_| !self.is_given_up()) else {
            return Ok(Effect::Written);
        };
        match op {
            Op::Single((key, value)) => write(store, *key, value.map(|it| it.bytes()).as_deref())?,
            Op::Confirm(key) => {
                let value = read(store, *key)?;
                write(store, *key, value.as_deref())?;
            }
            Op::Transaction(changes) => {
                let mut buffer = vec![0; 20_000];
                let mut transaction = Transaction::new(&mut buffer);
                for (key, value) in changes {
                    match value {
                        Some(value) => transaction.set(KEYS[*key], &value.bytes()),
                        None => transaction.remove(KEYS[*key]),
                    };
                }
                call!(store, kv => kv.commit(transaction)).map_err(stop)?;
            }
            Op::Import(pairs) => import(store, pairs, true)?,
            Op::Abandon(pairs) => import(store, pairs, false)?,
            Op::Clear => call!(store, kv => kv.clear()).map_err(stop)?,
            Op::Maintain(steps) => {
                for _ in 0..*steps {
                    call!(store, kv => kv.maintain()).map_err(stop)?;
                }
            }
            Op::Wipe => call!(store, kv => kv.wipe()).map_err(stop)?,
            Op::Seal => call!(store, kv => kv.seal()).map_err(stop)?,
        }
        Ok(match op {
            Op::Abandon(_) | Op::Maintain(_) | Op::Wipe | Op::Seal => Effect::Unchanged,
            _ => Effect::Written,
        })
    }

    /// One flipped bit must cost nothing, so any report of damage is a failure.
    fn observe(&self, store: &mut Option<Store>) -> Result<Option<Values>, Stop> {
        let Some(store) = store.as_mut().filter(|_| !self.is_given_up()) else { return Ok(None) };
        let values = list(store)?;
        for key in 0..self.keys {
            if read(store, key)?.as_ref() != values.get(&key) {
                return Err(Stop::Broken(format!("`get` and iteration differ on key {key}")));
            }
        }
        let health = call!(store, kv => kv.check()).map_err(stop)?;
        if !health.is_healthy() || health.keys as usize != values.len() {
            return Err(Stop::Broken(format!("{health:?} with {} keys", values.len())));
        }
        Ok(Some(values))
    }

    fn empty(&self) -> Model {
        Model::default()
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        match rng.below(100) {
            0..=1 => Op::Clear,
            2..=3 => Op::Wipe,
            4..=5 => Op::Seal,
            6..=7 => Op::Abandon((0..rng.below(6)).map(|_| self.pair(rng)).collect()),
            8..=11 => Op::Import((0..rng.below(10)).map(|_| self.pair(rng)).collect()),
            12..=19 => Op::Maintain(1 << rng.below(3)),
            20..=29 => Op::Confirm(rng.below(self.keys)),
            30..=41 => Op::Transaction((0..rng.below(5)).map(|_| self.change(rng)).collect()),
            _ => Op::Single(self.change(rng)),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        model.update(self.sizes(), op);
    }

    fn compare(&self, model: &Model, view: &Option<Values>) -> Result<(), String> {
        view.as_ref().map_or(Ok(()), |values| model.compare(values))
    }

    fn may_refuse(&self, model: &Model, op: &Op) -> bool {
        model.may_refuse(self.sizes(), op)
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    fn may_wear_out(&self, model: &Model, op: &Op, bad_sectors: u32) -> bool {
        model.may_wear_out(self.sizes(), op, bad_sectors as usize)
    }

    /// The format page allows it if the write got as far as a new sector's first checkpoint.
    fn may_apply_when_worn(&self, _: &Op) -> bool {
        self.history.borrow().has_unconfirmed_sector()
    }

    fn note_fault(&self, model: &mut Model, _: &Op, fault: Fault) {
        self.note_fault_in_open(model, fault);
    }

    fn note_fault_in_open(&self, model: &mut Model, fault: Fault) {
        model.has_met_fault = true;
        let mut history = self.history.borrow_mut();
        history.has_faint_tear |= fault == Fault::FaintTear;
        history.has_unstable_bits |= fault == Fault::UnstableBits;
    }

    fn note_boot(&self, model: &mut Model) {
        if !model.has_met_fault {
            self.history.take();
        }
    }

    fn after_format(&self, model: &Model) -> Model {
        model.emptied()
    }

    fn salvage(
        &self,
        model: &Model,
        seen: Result<&Option<Values>, &Stop>,
    ) -> Result<Option<Model>, String> {
        self.compare(model, seen.map_err(|stop| format!("one flipped bit gave {stop:?}"))?)?;
        Ok(Some(model.clone()))
    }
}
