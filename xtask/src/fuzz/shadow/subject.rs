//! Drives shadow's API for the harness.

use std::cell::{Cell, RefCell};
use std::fmt;

use nor_sim::{Device, Effect, Fault, Rng, SimError, Stop, Subject, block_on};
use shadow::{Config, Error, State, WritePolicy, asynch, blocking};

use super::chip::Chip;
use super::history::History;
use super::model::{Model, ONE_BIT_IN_EACH_BLOCK, Payload, View};
use super::setup::{Setup, Tears};
use crate::fuzz::blob::Blob;
use crate::fuzz::flavor::{Either, Flavor};

#[derive(Clone, Debug)]
pub enum Op {
    Store(Blob),
    /// Writes pieces of this size, and commits.
    Stream(Blob, usize),
    /// Writes, and drops the writer.
    Abandon(Blob),
    Clear,
    Maintain,
    Seal,
    SetPolicy(WritePolicy),
    /// Suspends the store, and resumes it with `State::default()`.
    Forget,
    /// Drops the handle, and gets another from `mount_or_migrate`.
    Migrate(Config),
}

impl Op {
    /// The payload that it saves, if it brings one.
    fn payload(&self) -> Option<Payload> {
        match self {
            Self::Store(blob) | Self::Stream(blob, _) => Some(Some(blob.bytes())),
            Self::Clear => Some(None),
            _ => None,
        }
    }
}

type Store<C> = Either<blocking::Shadow<<C as Chip>::Blocking>, asynch::Shadow<<C as Chip>::Async>>;

/// A call that gives a handle.
#[derive(Clone, Copy)]
enum Open {
    Format,
    Mount,
    MountOrFormat,
    MountOrMigrate,
}

pub struct Handle<C: Chip> {
    /// `None` once both blocks were given up and no version is left, or while `is_migrating`.
    store: Option<Store<C>>,
    config: Config,
    /// Whether `mount_or_migrate` has yet to succeed with `config`.
    is_migrating: bool,
    /// Whether `fell_back` was seen, with no save begun since.
    owes_fell_back: bool,
}

pub struct Pair<C: Chip> {
    setup: Setup<C>,
    flavor: Flavor,
    tears: Tears,
    /// The write policy after each mount.
    policy: WritePolicy,
    /// Whether the store is suspended and resumed before every operation.
    suspends: bool,
    /// Whether a boot gets its handle from `mount_or_format`.
    uses_mount_or_format: bool,
    /// Whether the last mount gave `NotFormatted`, so that the next format is part of that boot.
    found_no_store: Cell<bool>,
    /// The device of the trial that is running.
    device: RefCell<C::Device>,
    history: RefCell<History>,
    /// The device's count of writes, and the wear, before the latest operation.
    before_write: Cell<Option<(u64, [u32; 2])>>,
}

impl<C: Chip> fmt::Debug for Pair<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { setup, flavor, tears, policy, suspends, uses_mount_or_format, .. } = self;
        write!(f, "{setup:?}, {flavor:?}, {tears:?} tears, {policy:?}, suspends: {suspends}")?;
        write!(f, ", mount_or_format: {uses_mount_or_format}")
    }
}

impl<C: Chip> Pair<C> {
    pub fn new(setup: Setup<C>, flavor: Flavor, tears: Tears, rng: &mut Rng) -> Self {
        let erases_first = tears == Tears::Faint || rng.one_in(6);
        let policy = if erases_first { WritePolicy::EraseFirst } else { WritePolicy::TrustBlank };
        let device = RefCell::new(setup.chip.device(setup.range.clone()));
        let history = RefCell::default();
        Self {
            setup,
            flavor,
            tears,
            policy,
            suspends: rng.one_in(2),
            uses_mount_or_format: rng.one_in(2),
            found_no_store: Cell::default(),
            device,
            history,
            before_write: Cell::new(None),
        }
    }

    fn wear(&self) -> [u32; 2] {
        self.setup.wear(&self.device.borrow())
    }

    fn is_given_up(&self) -> bool {
        let history = self.history.borrow();
        history.bad_erase_follows_faint_commit() && history.both_blocks_are_given_up(self.wear())
    }

    /// Whether a format would program its notice into a block that reads blank and is half erased.
    /// The simulator counts that as a broken rule, so the trial cannot go on.
    fn may_weaken_notice(&self) -> bool {
        self.history.borrow().fault_follows_faint_tear
            && self.wear()[1] > 0
            && self.setup.is_blank(&self.device.borrow())
    }

    /// Whether `stop` says that there is no version, and both blocks were given up.
    fn is_known_loss(&self, stop: &Stop) -> bool {
        let is_corrupt = matches!(stop, Stop::Failed(why) if why.starts_with("Corrupt"));
        (is_corrupt || *stop == Stop::Unformatted) && self.is_given_up()
    }

    fn stop(&self, error: Error<SimError>) -> Stop {
        match error {
            Error::NotFormatted => Stop::Unformatted,
            Error::Device(_) => Stop::device(error),
            Error::WornOut | Error::EraseFailed => Stop::worn(error),
            Error::Corrupt if self.setup.each_block_mounts_alone(&self.device.borrow()) => {
                Stop::Failed(ONE_BIT_IN_EACH_BLOCK.into())
            }
            Error::Corrupt => Stop::failed(error),
            error => Stop::Broken(format!("{error:?}")),
        }
    }

    fn begin_open(&self, device: &C::Device) {
        self.device.replace(device.clone());
        self.history.borrow_mut().begin_call(self.wear());
    }

    /// The outer error is a cancellation.
    fn open(
        &self,
        device: &C::Device,
        how: Open,
        config: Config,
    ) -> Result<Result<Store<C>, Error<SimError>>, Stop> {
        use {asynch::Shadow as Async, blocking::Shadow as Blocking};
        let (device, range) = (device.clone(), self.setup.range.clone());
        Ok(match self.flavor {
            Flavor::Blocking => match how {
                Open::Format => Blocking::format(C::blocking(device), range, config),
                Open::Mount => Blocking::mount(C::blocking(device), range, config),
                Open::MountOrFormat => {
                    Blocking::mount_or_format(C::blocking(device), range, config)
                }
                Open::MountOrMigrate => {
                    Blocking::mount_or_migrate(C::blocking(device), range, config)
                }
            }
            .map(Either::Blocking),
            Flavor::Async => match how {
                Open::Format => block_on(Async::format(C::asynch(device), range, config)),
                Open::Mount => block_on(Async::mount(C::asynch(device), range, config)),
                Open::MountOrFormat => {
                    block_on(Async::mount_or_format(C::asynch(device), range, config))
                }
                Open::MountOrMigrate => {
                    block_on(Async::mount_or_migrate(C::asynch(device), range, config))
                }
            }?
            .map(Either::Async),
        })
    }

    fn handle(&self, mut store: Option<Store<C>>) -> Handle<C> {
        store.iter_mut().for_each(|store| set_policy::<C>(store, self.policy));
        Handle { store, config: self.setup.config, is_migrating: false, owes_fell_back: false }
    }

    /// The call with which a boot opens a store or creates the first one, if one call does both.
    fn start_up(&self) -> Option<Open> {
        if self.setup.migrations.is_empty() {
            self.uses_mount_or_format.then_some(Open::MountOrFormat)
        } else {
            Some(Open::MountOrMigrate)
        }
    }

    /// Tells the history that the next call may write.
    fn begin_write(&self) {
        self.history.borrow_mut().begin_call(self.wear());
        self.before_write.set(Some((self.device.borrow().mutations(), self.wear())));
    }

    /// Calls `mount_or_migrate` if the handle is waiting for that.
    fn finish_migration(&self, handle: &mut Handle<C>) -> Result<(), Stop> {
        if handle.is_migrating {
            self.begin_write();
            let device = self.device.borrow().clone();
            let store = self.open(&device, Open::MountOrMigrate, handle.config)?;
            let store = match store.map_err(|error| self.stop(error)) {
                Err(stop) if self.is_known_loss(&stop) => None,
                store => Some(store?),
            };
            *handle = Handle { config: handle.config, ..self.handle(store) };
        }
        Ok(())
    }

    /// Suspends the store, and resumes it with what `keep` makes of its state.
    fn resume(&self, store: Store<C>, config: Config, keep: fn(State) -> State) -> Store<C> {
        let range = self.setup.range.clone();
        match store {
            Either::Blocking(store) => {
                let (device, state) = store.suspend();
                blocking::Shadow::resume(device, range, config, keep(state)).map(Either::Blocking)
            }
            Either::Async(store) => {
                let (device, state) = store.suspend();
                asynch::Shadow::resume(device, range, config, keep(state)).map(Either::Async)
            }
        }
        .expect("the arguments are those of the mount")
    }

    fn run(&self, store: &mut Store<C>, op: &Op) -> Result<Effect, Stop> {
        let stop = |error| self.stop(error);
        match op {
            Op::Store(blob) => call!(store, store => store.store(&blob.bytes())).map_err(stop)?,
            Op::Clear => call!(store, store => store.clear()).map_err(stop)?,
            Op::Stream(blob, size) => return self.stream(store, op, blob, *size),
            Op::Abandon(blob) => return self.stream(store, op, blob, usize::MAX),
            Op::Seal => {
                let before = call!(store, store => store.stats()).map_err(stop)?;
                let writes = self.device.borrow().mutations();
                call!(store, store => store.seal()).map_err(stop)?;
                if writes == self.device.borrow().mutations() {
                    return Ok(Effect::Unchanged);
                }
                if before.sealed {
                    return Err(Stop::Broken("`seal` wrote to a sealed store".into()));
                }
            }
            Op::Maintain => {
                call!(store, store => store.maintain()).map_err(stop)?;
                return Ok(Effect::Unchanged);
            }
            Op::SetPolicy(policy) => {
                set_policy::<C>(store, *policy);
                return Ok(Effect::Unchanged);
            }
            Op::Migrate(config) => {
                let stats = call!(store, store => store.stats()).map_err(stop)?;
                if stats.mode != config.mode() {
                    return Err(Stop::Broken(format!("{op:?} left {stats:?}")));
                }
                return Ok(Effect::Unchanged);
            }
            Op::Forget => {
                set_policy::<C>(store, self.policy);
                return Ok(Effect::Unchanged);
            }
        }
        Ok(Effect::Written)
    }

    fn stream(
        &self,
        store: &mut Store<C>,
        op: &Op,
        blob: &Blob,
        size: usize,
    ) -> Result<Effect, Stop> {
        let stop = |error| self.stop(error);
        let mut writer = match store {
            Either::Blocking(store) => Either::Blocking(store.writer().map_err(stop)?),
            Either::Async(store) => Either::Async(block_on(store.writer())?.map_err(stop)?),
        };
        for piece in blob.bytes().chunks(size) {
            call!(&mut writer, writer => writer.write(piece)).map_err(stop)?;
        }
        match writer {
            _ if matches!(op, Op::Abandon(_)) => return Ok(Effect::Unchanged),
            Either::Blocking(writer) => writer.commit(),
            Either::Async(writer) => block_on(writer.commit())?,
        }
        .map(|()| Effect::Written)
        .map_err(stop)
    }

    fn read(&self, store: &mut Store<C>) -> Result<View, Stop> {
        // A read may not give up over one bad read, although the harness would let it.
        let stop = |error| match self.stop(error) {
            Stop::Failed(why) if !self.history.borrow().spare_erase_failed => Stop::Broken(why),
            stop => stop,
        };
        let mut buffer = vec![0; self.setup.max_payload];
        let payload = call!(store, store => store.load(&mut buffer)).map_err(stop)?;
        let fell_back = match store {
            Either::Blocking(store) => store.fell_back(),
            Either::Async(store) => store.fell_back(),
        };
        let stats = call!(store, store => store.stats()).map_err(stop)?;
        let mut health = call!(store, store => store.check()).map_err(stop)?;
        let agrees = stats.len == payload.map(<[u8]>::len) && health.fell_back == fell_back;
        if !agrees && !self.history.borrow().may_read_differently() {
            return Err(Stop::Broken(format!("{stats:?} or {health:?} disagrees with load")));
        }
        // The payload is judged by what `load` said of it.
        health.fell_back = fell_back;
        health.damage = health.damage.or((fell_back && !agrees).then_some(0));
        Ok(View::Version { payload: payload.map(<[u8]>::to_vec), health })
    }

    fn note(&self, model: &mut Model, fault: Fault) {
        model.has_met_fault = true;
        let mut history = self.history.borrow_mut();
        if let Some((mutations, wear)) = self.before_write.take()
            && self.device.borrow().mutations() == mutations + 1
            && self.wear() != wear
        {
            history.note_stopped_erase();
        }
        history.note_fault(fault, self.wear());
        if fault == Fault::FaintTear && self.setup.lacks_only_a_commit_word(&self.device.borrow()) {
            history.note_faint_commit(self.wear());
        }
    }
}

fn set_policy<C: Chip>(store: &mut Store<C>, policy: WritePolicy) {
    match store {
        Either::Blocking(store) => store.set_write_policy(policy),
        Either::Async(store) => store.set_write_policy(policy),
    }
}

impl<C: Chip> Subject for Pair<C> {
    type Device = C::Device;
    type Store = Handle<C>;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> C::Device {
        self.setup.chip.device(self.setup.range.clone())
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = self.setup.chip.faults();
        faults.extend((self.tears == Tears::Faint).then_some(Fault::FaintTear));
        faults
    }

    fn format(&self, device: C::Device) -> Result<Handle<C>, Stop> {
        self.begin_open(&device);
        let (is_first, config) = (self.found_no_store.take(), self.setup.config);
        if self.may_weaken_notice() {
            self.history.borrow_mut().has_ended = true;
            return Ok(self.handle(None));
        }
        let how = self.start_up().filter(|_| is_first).unwrap_or(Open::Format);
        let store = match self.open(&device, how, config)? {
            Err(Error::ForeignData) if self.history.borrow().fault_follows_faint_tear => {
                self.open(&device, Open::Format, config)?
            }
            store => store,
        };
        let store = store.map_err(|error| self.stop(error))?;
        self.history.borrow_mut().acknowledge();
        Ok(self.handle(Some(store)))
    }

    fn mount(&self, device: C::Device) -> Result<Handle<C>, Stop> {
        self.begin_open(&device);
        if self.history.borrow().has_ended {
            return Ok(self.handle(None));
        }
        // The harness must know whether a boot formats, so `mount` always has the first look.
        let mut store = self.open(&device, Open::Mount, self.setup.config)?;
        for &config in &self.setup.migrations {
            if matches!(store, Err(Error::NotFormatted)) {
                store = match self.open(&device, Open::Mount, config)? {
                    Err(Error::WrongMode) => store,
                    other => other,
                };
            }
        }
        self.found_no_store.set(matches!(store, Err(Error::NotFormatted)));
        match (self.start_up(), &store) {
            (_, Err(Error::NotFormatted | Error::Device(_))) => {}
            (Some(how @ Open::MountOrMigrate), _) => {
                self.begin_write();
                store = self.open(&device, how, self.setup.config)?;
            }
            (Some(how), Ok(_)) => store = self.open(&device, how, self.setup.config)?,
            _ => {}
        }
        match store.map_err(|error| self.stop(error)) {
            Err(stop) if self.is_known_loss(&stop) => Ok(self.handle(None)),
            store => store.map(|store| self.handle(Some(store))),
        }
    }

    fn apply(&self, handle: &mut Handle<C>, op: &Op) -> Result<Effect, Stop> {
        if let &Op::Migrate(config) = op
            && (handle.store.take().is_some() || handle.is_migrating)
        {
            (handle.config, handle.is_migrating) = (config, true);
        }
        let migrates = handle.is_migrating;
        self.finish_migration(handle)?;
        let Some(mut store) = handle.store.take() else { return Ok(Effect::Unchanged) };
        if matches!(op, Op::Forget) {
            store = self.resume(store, handle.config, |_| State::default());
        } else if self.suspends {
            store = self.resume(store, handle.config, |state| state);
        }
        handle.owes_fell_back &= matches!(op, Op::Maintain | Op::Abandon(_) | Op::SetPolicy(_));
        if !migrates {
            self.begin_write();
        }
        let result = self.run(handle.store.insert(store), op);
        match &result {
            Ok(Effect::Written) => self.history.borrow_mut().acknowledge(),
            Ok(_) => {}
            Err(stop) if self.is_known_loss(stop) => return Ok(Effect::Unchanged),
            Err(stop) => {
                let mut history = self.history.borrow_mut();
                history.failed.extend(op.payload());
                history.worn.extend(op.payload().filter(|_| matches!(stop, Stop::Worn(_))));
            }
        }
        result
    }

    fn observe(&self, handle: &mut Handle<C>) -> Result<View, Stop> {
        self.finish_migration(handle)?;
        let Some(store) = &mut handle.store else { return Ok(View::Nothing) };
        let view = match self.read(store) {
            Err(stop) if self.is_known_loss(&stop) => View::Nothing,
            view => view?,
        };
        if let View::Version { health, .. } = &view {
            if handle.owes_fell_back && !health.fell_back {
                return Err(Stop::Broken(
                    "`fell_back` was cleared, though nothing was saved".into(),
                ));
            }
            handle.owes_fell_back =
                health.fell_back && !self.history.borrow().may_read_differently();
        }
        Ok(view)
    }

    fn empty(&self) -> Model {
        Model::default()
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        if !self.setup.migrations.is_empty() && rng.one_in(3) {
            return Op::Migrate(self.setup.migrations[rng.below(self.setup.migrations.len())]);
        }
        let blob = Blob::up_to(self.setup.max_payload, rng);
        match rng.below(24) {
            0 => Op::Clear,
            1 | 2 => Op::Maintain,
            3 => Op::Abandon(blob),
            4 => Op::Seal,
            5 => Op::Forget,
            6 if self.tears == Tears::Firm => Op::SetPolicy(if rng.one_in(2) {
                WritePolicy::EraseFirst
            } else {
                WritePolicy::TrustBlank
            }),
            6..=11 => Op::Stream(blob, rng.within(1..=70)),
            _ => Op::Store(blob),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        if let Some(payload) = op.payload() {
            model.save(payload);
        } else if matches!(op, Op::Seal) {
            model.save_again();
        }
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        model.compare(view, &self.history.borrow(), self.is_given_up())
    }

    fn note_fault(&self, model: &mut Model, _: &Op, fault: Fault) {
        self.note(model, fault);
    }

    fn note_fault_in_open(&self, model: &mut Model, fault: Fault) {
        self.note(model, fault);
    }

    fn note_boot(&self, model: &mut Model) {
        // Every trial starts with a boot, from a model that has met no fault.
        if model.has_met_fault {
            self.history.borrow_mut().note_wear(self.wear());
        } else {
            self.history.take();
        }
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    fn after_format(&self, model: &Model) -> Model {
        let mut model = model.clone();
        (0..2).for_each(|_| model.save(None));
        model
    }

    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        // A boot cannot migrate the store on a worn or dead sector, or in a sag.
        let is_stuck = matches!(seen, Err(Stop::Worn(_) | Stop::Device(_)));
        if is_stuck && !self.setup.migrations.is_empty() {
            return Ok(None);
        }
        model.salvage(seen, &self.history.borrow())
    }
}
