//! norfds under the harness.

mod growth;
mod limits;
mod model;
mod stock;
mod tag_flip;

use std::cell::Cell;
use std::ops::Range;

use nor_sim::{Effect, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, Stop, Subject};
use norfds::{
    Config, CrcMode, Cursor, Error, FileId, Filter, IndexEntry, Key, Record, RecordId, Reservation,
};

use super::blob::Blob;
use super::flavor::{Either, Flavor};
use super::runner::{Outcome, Target};
use limits::{Flip, Watcher};
use model::{Item, Model, View};

pub use growth::GROWING;

pub const TARGET: Target = Target { name: "norfds", rows: MATRIX.len(), quota: 11_000, run };

/// Read size, word size, erase size, page size, pages and CRC.
const MATRIX: &[(u32, u32, u32, u32, u32, CrcMode)] = &[
    (4, 4, 256, 256, 2, CrcMode::On),
    (4, 4, 256, 256, 2, CrcMode::Off),
    (1, 4, 128, 128, 4, CrcMode::On),
    (1, 4, 128, 128, 4, CrcMode::Off),
    (4, 4, 128, 384, 3, CrcMode::On),
    (4, 4, 128, 256, 3, CrcMode::Off),
    (1, 1, 64, 64, 6, CrcMode::On),
    (1, 2, 512, 512, 3, CrcMode::Off),
    (4, 4, 4096, 4096, 2, CrcMode::On),
    (4, 4, 256, 256, 2, CrcMode::Mixed),
    (1, 4, 128, 128, 3, CrcMode::Mixed),
];

/// Some have the bits of others, so that a torn file id or key lands on one in use.
const FILES: [u16; 3] = [0, 0x0101, 0xFFFE];
const KEYS: [u16; 4] = [1, 3, 0x0103, 0xFFFF];

pub const ON_CHIP: Target = Target { name: "norfds-spi", rows: 2, quota: 200, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(80)).with_steps(2).with_tears(1);
    let config = Config::new().with_crc(if rng.one_in(2) { CrcMode::On } else { CrcMode::Off });
    let flash = FlashConfig::new(2 * 4096).with_writes_per_word(Some(2));
    let volume = Volume {
        flavor,
        flash,
        range: 0..2 * 4096,
        old_range: None,
        config,
        index_len: 3,
        start_up: StartUp::of_case(case),
        found_no_volume: Cell::default(),
        watcher: Watcher::default(),
    };
    Outcome::on_chip(harness, &volume, rng.u64())
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let (read, word, erase, page, pages, crc) = MATRIX[case as usize % MATRIX.len()];
    let first_id = RecordId(if rng.one_in(3) { u32::MAX - rng.below(40) as u32 } else { 1 });
    let margin = if rng.one_in(3) { erase } else { 0 };
    let volume = Volume {
        range: margin..margin + page * pages,
        old_range: None,
        watcher: Watcher::default(),
        flavor: Flavor::of_case(case, MATRIX.len()),
        flash: FlashConfig::new(page * pages + 2 * margin)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_writes_per_word(Some(2))
            .with_aligned_buffers(true),
        config: Config::new().with_page_size(page).with_crc(crc).with_first_id(first_id),
        index_len: [0, 3, 12][rng.below(3)],
        start_up: StartUp::of_case(case),
        found_no_volume: Cell::default(),
    };
    let warm_up = if rng.one_in(4) { 0 } else { rng.below(80) };
    let steps = if page > 512 { 3 } else { 8 };
    Outcome::of(
        Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(steps).with_tears(6),
        &volume,
    )
}

/// What a boot calls when there is no volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum StartUp {
    Format,
    MountOrFormat,
}

impl StartUp {
    fn of_case(case: u64) -> Self {
        if case.is_multiple_of(3) { Self::Format } else { Self::MountOrFormat }
    }
}

/// A file id and a key.
type Name = (u16, u16);

#[derive(Clone, Debug)]
pub enum Op {
    Write(Name, Blob),
    /// Uses a reservation that is held, if one is large enough, or else a new one.
    WriteReserved(Name, Blob),
    /// Reserves room for this many bytes, and holds it until it is used or the power fails.
    Reserve(usize),
    /// Cancels the oldest reservation.
    Cancel,
    Set(Name, Blob),
    /// Replaces the newest record of the first name with one of the second.
    Update(Name, Name, Blob),
    /// Deletes the newest record of the name.
    Delete(Name),
    Remove(Name),
    DeleteFile(u16),
    Gc,
    Maintain,
    /// Stock firmware runs, and gets as far as copying one page to the swap page.
    StockCopy(usize),
}

impl Op {
    fn payload(&self) -> Option<(Name, &Blob)> {
        match self {
            Self::Write(name, blob)
            | Self::WriteReserved(name, blob)
            | Self::Set(name, blob)
            | Self::Update(_, name, blob) => Some((*name, blob)),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub struct Volume {
    flavor: Flavor,
    flash: FlashConfig,
    /// The partition.
    range: Range<u32>,
    /// The partition of the firmware before this one, if boots call `mount_or_grow`.
    old_range: Option<Range<u32>>,
    config: Config,
    index_len: usize,
    start_up: StartUp,
    /// Whether the last mount gave `NotFormatted`, so that the next format is part of a boot.
    found_no_volume: Cell<bool>,
    watcher: Watcher,
}

impl Volume {
    fn data_pages(&self) -> u32 {
        self.range.len() as u32 / self.config.page_size() - 1
    }

    /// What the partition holds.
    fn image(&self, flash: &SimFlash) -> Vec<u8> {
        let mut image = flash.image();
        image.truncate(self.range.end as usize);
        image.drain(..self.range.start as usize);
        image
    }

    /// Makes a call that may write, and then undoes any coincidence that `limits` knows.
    fn watch<T, E>(&self, flash: &SimFlash, call: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let programs = flash.counters().programs;
        let result = call();
        if result.is_err() && flash.counters().programs == programs {
            limits::spoil_restored_tag(self, flash, &self.watcher.image());
        } else if result.is_err() {
            limits::spoil_chance_commit(self, flash);
        }
        self.watcher.remember(self, flash);
        result
    }

    /// The live records in an image of the partition.
    fn count_records(&self, image: &[u8]) -> Option<usize> {
        let flash = SimFlash::new(self.flash).ok()?;
        flash.load(self.range.start, image);
        let mut fds =
            norfds::blocking::Fds::mount(flash, self.range.clone(), self.config, []).ok()?;
        Some(fds.stats().ok()?.records as usize)
    }

    /// Runs `op`, as if no room were reserved.
    fn run(&self, store: &mut Store, op: &Op) -> Result<Effect, Stop> {
        let usable = |&(_, len): &(Reservation, usize)| match op {
            Op::WriteReserved(_, blob) => len >= blob.len(),
            op => matches!(op, Op::Cancel),
        };
        let held = store.held.iter().position(usable).map(|index| store.held.remove(index).0);
        let may_reserve = store.held.len() < MAX_HELD;
        let fds = store.handle(self)?;
        let ((file, key), data) =
            op.payload().map_or(((0, 0), Vec::new()), |(name, blob)| (name, blob.bytes()));
        let (file, key) = (FileId(file), Key(key));
        match *op {
            Op::Write(..) => call!(fds, fds => fds.write(file, key, &data)).map(drop),
            Op::WriteReserved(..) => {
                let room = match held {
                    Some(room) => room,
                    None => call!(fds, fds => fds.reserve(data.len())).map_err(stop)?,
                };
                match call!(fds, fds => fds.write_reserved(room, file, key, &data)) {
                    Err(Error::Full) => return Err(Stop::Broken("a reservation failed".into())),
                    other => other.map(drop),
                }
            }
            Op::Reserve(len) => {
                if may_reserve {
                    let room = call!(fds, fds => fds.reserve(len)).map_err(stop)?;
                    store.held.push((room, len));
                }
                return Ok(Effect::Unchanged);
            }
            Op::Cancel => {
                match (fds, held) {
                    (Either::Blocking(fds), Some(room)) => fds.cancel(room),
                    (Either::Async(fds), Some(room)) => fds.cancel(room),
                    (_, None) => {}
                }
                return Ok(Effect::Unchanged);
            }
            Op::Set(..) => call!(fds, fds => fds.set(file, key, &data)),
            Op::Update(old, ..) => match newest(fds, old)? {
                Some(old) => call!(fds, fds => fds.update(&old, file, key, &data)).map(drop),
                // The store is not called, so it has acknowledged nothing.
                None => return Ok(Effect::Unchanged),
            },
            Op::Delete(name) => match newest(fds, name)? {
                Some(record) => call!(fds, fds => fds.delete(&record)),
                None => return Ok(Effect::Unchanged),
            },
            Op::Remove((file, key)) => {
                call!(fds, fds => fds.remove(FileId(file), Key(key))).map(drop)
            }
            Op::DeleteFile(file) => call!(fds, fds => fds.delete_file(FileId(file))).map(drop),
            Op::Gc => call!(fds, fds => fds.gc()),
            Op::StockCopy(page) => {
                if !call!(fds, fds => fds.stats()).map_err(stop)?.needs_repair {
                    store.handle = None;
                    store.held.clear();
                    stock::copy(self, &store.flash, page)?;
                }
                return Ok(Effect::Unchanged);
            }
            Op::Maintain => {
                return call!(fds, fds => fds.maintain()).map(|_| Effect::Unchanged).map_err(stop);
            }
        }
        .map(|()| Effect::Written)
        .map_err(stop)
    }
}

type Handle = Either<
    norfds::blocking::Fds<SimFlash, Vec<IndexEntry>>,
    norfds::asynch::Fds<SimFlash, Vec<IndexEntry>>,
>;

/// The store can hold reservations in four pages, and `WriteReserved` may need one more.
const MAX_HELD: usize = 3;

pub struct Store {
    flash: SimFlash,
    /// `None` once other firmware has written to the flash.
    handle: Option<Handle>,
    /// The handle's reservations, each with the length that it is for.
    held: Vec<(Reservation, usize)>,
    /// Where a bit flipped just before this boot, if that is known.
    flip: Option<Flip>,
}

impl Store {
    fn handle(&mut self, volume: &Volume) -> Result<&mut Handle, Stop> {
        let handle = match self.handle.take() {
            Some(handle) => handle,
            None => {
                let (flash, index) =
                    (self.flash.clone(), vec![IndexEntry::EMPTY; volume.index_len]);
                let (range, config) = (volume.range.clone(), volume.config);
                let stop = |error| match error {
                    Error::CrcMismatch if limits::has_chance_crc(volume, &self.flash) => {
                        Stop::Failed(limits::CHANCE_CRC.into())
                    }
                    error => stop(error),
                };
                match volume.old_range.clone() {
                    None => open!(volume.flavor, norfds, |api, hal| api::Fds::mount(
                        flash, range, config, index
                    ))
                    .map_err(stop)?,
                    Some(old) => volume.watch(&self.flash, || {
                        open!(volume.flavor, norfds, |api, hal| api::Fds::mount_or_grow(
                            flash, range, old, config, index
                        ))
                        .map_err(stop)
                    })?,
                }
            }
        };
        Ok(self.handle.insert(handle))
    }

    fn reserved(&self) -> u32 {
        self.held.iter().map(|&(_, len)| model::size_of_record(len)).sum()
    }
}

fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Full => Stop::Refused,
        Error::ForeignData => {
            Stop::Broken("an unfinished format was taken for foreign data".into())
        }
        Error::Device(_) => Stop::device(error),
        Error::WornOut | Error::EraseFailed => Stop::worn(error),
        error => Stop::failed(error),
    }
}

/// The records that `filter` admits, oldest first.
fn list(fds: &mut Handle, filter: Filter) -> Result<Vec<Record>, Stop> {
    let (mut cursor, mut records) = (Cursor::new(filter), Vec::new());
    while let Some(record) = call!(fds, fds => fds.find(&mut cursor)).map_err(stop)? {
        records.push(record);
    }
    records.sort_by_key(Record::id);
    Ok(records)
}

fn newest(fds: &mut Handle, (file, key): Name) -> Result<Option<Record>, Stop> {
    Ok(list(fds, Filter::ALL.with_file(FileId(file)).with_key(Key(key)))?.pop())
}

impl Subject for Volume {
    type Device = SimFlash;
    type Store = Store;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimFlash {
        let flash = SimFlash::new(self.flash).expect("the matrix holds valid geometries");
        flash.confine(self.range.clone()).expect("the partition is whole sectors");
        flash
    }

    /// The format rules out weak bits and ECC; `docs/norfds-format.md` shows why.
    fn faults(&self) -> Vec<Fault> {
        let mut faults = super::flash_faults(&self.flash);
        faults.retain(|&fault| !fault.leaves_weak_bits() && fault != Fault::EccRead);
        faults
    }

    /// A mixed volume gets records with CRCs until its first reboot, and none with them after.
    fn format(&self, flash: SimFlash) -> Result<Store, Stop> {
        let (chip, range, index) =
            (flash.clone(), self.range.clone(), vec![IndexEntry::EMPTY; self.index_len]);
        let config = match self.config.crc() {
            CrcMode::Mixed => self.config.with_crc(CrcMode::On),
            _ => self.config,
        };
        let is_boot = self.found_no_volume.take();
        let handle = self.watch(&flash, || {
            if is_boot && self.start_up == StartUp::MountOrFormat {
                open!(self.flavor, norfds, |api, hal| api::Fds::mount_or_format(
                    chip, range, config, index
                ))
            } else {
                open!(self.flavor, norfds, |api, hal| api::Fds::format(chip, range, config, index))
            }
            .map_err(stop)
        });
        Ok(Store { flash, handle: Some(handle?), held: Vec::new(), flip: None })
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    fn mount(&self, flash: SimFlash) -> Result<Store, Stop> {
        let flip = self.watcher.at_boot(self, &flash);
        let mut store = Store { flash, handle: None, held: Vec::new(), flip };
        let result = store.handle(self).map(drop);
        self.found_no_volume.set(result == Err(Stop::Unformatted));
        result.map(|()| store)
    }

    fn apply(&self, store: &mut Store, op: &Op) -> Result<Effect, Stop> {
        let result = self.watch(&store.flash.clone(), || self.run(store, op));
        let is_reserving = matches!(op, Op::Reserve(_));
        if result != Err(Stop::Refused) || store.held.is_empty() && !is_reserving {
            return result;
        }
        // Reservations live in RAM, so the model knows nothing of them.
        let stats = call!(store.handle(self)?, fds => fds.stats()).map_err(stop)?;
        if model::is_full(self, op, stats.bytes_used + store.reserved()) {
            Ok(Effect::Unchanged)
        } else {
            Err(Stop::Broken(format!("{op:?} was refused with {stats:?}")))
        }
    }

    fn observe(&self, store: &mut Store) -> Result<View, Stop> {
        let fds = store.handle(self)?;
        let mut buffer = vec![0; self.config.page_size() as usize];
        let (mut records, mut ids) = (Vec::new(), Vec::new());
        for record in list(fds, Filter::ALL)? {
            ids.push(record.id());
            let data = call!(fds, fds => fds.read(&record, &mut buffer)).map_err(stop)?.into();
            records.push(Item { name: (record.file().0, record.key().0), data });
        }
        for name in FILES.into_iter().flat_map(|file| KEYS.map(|key| (file, key))) {
            let got = call!(fds, fds => fds.get(FileId(name.0), Key(name.1), &mut buffer));
            let wanted = records.iter().rfind(|item| item.name == name);
            if got.map_err(stop)? != wanted.map(|item| &item.data[..]) {
                return Err(Stop::Broken(format!("get of {name:x?} is not the newest record")));
            }
        }
        let stats = call!(fds, fds => fds.stats()).map_err(stop)?;
        let health = call!(fds, fds => fds.check()).map_err(stop)?;
        if stats.bytes_reserved != store.reserved() {
            return Err(Stop::Broken(format!(
                "{} bytes are held, not {stats:?}",
                store.reserved()
            )));
        }
        let for_stock = stock::read(self, &store.flash, &health);
        let with_tag_flip =
            if stats.needs_repair { tag_flip::check(self, &store.flash, &ids) } else { Ok(()) };
        Ok(View { records, ids, stats, health, for_stock, with_tag_flip, flip: store.flip })
    }

    fn empty(&self) -> Model {
        Model::new()
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        let mut name = || (FILES[rng.below(3) * rng.below(2)], KEYS[rng.below(4)]);
        let (name, other) = (name(), name());
        let max = self.config.page_size() as usize - 20;
        let blob = Blob::up_to(if rng.one_in(4) { max } else { max / 8 }, rng);
        match rng.below(36) {
            0 => Op::Gc,
            1 => Op::DeleteFile(name.0),
            2 => Op::WriteReserved(name, blob),
            3..=4 => Op::Maintain,
            5..=7 => Op::Remove(name),
            8..=10 => Op::Delete(name),
            11..=14 => Op::Write(name, blob),
            15..=18 => Op::Update(name, name, blob),
            19 => Op::Update(other, name, blob),
            20 => Op::StockCopy(rng.below(self.data_pages() as usize)),
            21..=22 => Op::Reserve(blob.len()),
            23 => Op::WriteReserved(name, Blob::up_to(max / 8, rng)),
            24 => Op::Cancel,
            _ => Op::Set(name, blob),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        model.update(op);
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        model.compare(self, view)
    }

    fn may_refuse(&self, model: &Model, op: &Op) -> bool {
        model.may_refuse(self, op)
    }

    /// These commit before their last write, which deletes the old record or disarms a note.
    fn may_apply_when_worn(&self, op: &Op) -> bool {
        matches!(
            op,
            Op::Set(..) | Op::Update(..) | Op::Delete(_) | Op::Remove(_) | Op::DeleteFile(_)
        )
    }

    fn note_fault(&self, model: &mut Model, op: &Op, fault: Fault) {
        if fault != Fault::BadRead {
            // A chip model may tear its work as late as the next power-up.
            let is_over = fault.is_silent() || fault.ruins_a_sector();
            model.interrupt(op, || is_over.then(|| self.count_records(&self.watcher.image()))?);
        }
    }

    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        match seen {
            Ok(view) => model.salvage(self, view),
            Err(Stop::Failed(why)) if why == limits::CHANCE_CRC => Ok(None),
            Err(stop) => Err(format!("one flipped bit gave {stop:?}")),
        }
    }
}
