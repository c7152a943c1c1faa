//! norfds under the harness.

mod model;
mod stock;

use nor_sim::{Effect, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, Stop, Subject};
use norfds::{Config, CrcMode, Cursor, Error, FileId, Filter, Key, Record, RecordId, Slot};

use super::blob::Blob;
use super::flavor::{Either, Flavor};
use super::runner::{Outcome, Target};
use model::{Item, Model, View};

pub const TARGET: Target = Target { name: "norfds", rows: MATRIX.len(), quota: 110_000, run };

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
];

/// Some have the bits of others, so that a torn file id or key lands on one in use.
const FILES: [u16; 3] = [0, 0x0101, 0xFFFE];
const KEYS: [u16; 4] = [1, 3, 0x0103, 0xFFFF];

pub const ON_CHIP: Target = Target { name: "norfds-spi", rows: 2, quota: 1_000, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(80)).with_steps(3).with_tears(1);
    let config = Config::new().with_crc(if rng.one_in(2) { CrcMode::On } else { CrcMode::Off });
    let flash = FlashConfig::new(2 * 4096).with_writes_per_word(Some(2));
    Outcome::on_chip(harness, &Volume { flavor, flash, config, slots: 3 }, rng.u64())
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let (read, word, erase, page, pages, crc) = MATRIX[case as usize % MATRIX.len()];
    let first_id = RecordId(if rng.one_in(3) { u32::MAX - rng.below(40) as u32 } else { 1 });
    let volume = Volume {
        flavor: Flavor::of_case(case, MATRIX.len()),
        flash: FlashConfig::new(page * pages)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_writes_per_word(Some(2))
            .with_aligned_buffers(true),
        config: Config::new().with_page_size(page).with_crc(crc).with_first_id(first_id),
        slots: [0, 3, 12][rng.below(3)],
    };
    let warm_up = if rng.one_in(4) { 0 } else { rng.below(80) };
    let steps = if page > 512 { 6 } else { 20 };
    Outcome::of(
        Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(steps).with_tears(6),
        &volume,
    )
}

/// A file id and a key.
type Name = (u16, u16);

#[derive(Clone, Debug)]
pub enum Op {
    Write(Name, Blob),
    WriteReserved(Name, Blob),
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
    config: Config,
    slots: usize,
}

impl Volume {
    fn data_pages(&self) -> u32 {
        self.flash.geometry().capacity / self.config.page_size() - 1
    }
}

type Handle =
    Either<norfds::blocking::Fds<SimFlash, Vec<Slot>>, norfds::asynch::Fds<SimFlash, Vec<Slot>>>;

pub struct Store {
    flash: SimFlash,
    /// `None` once other firmware has written to the flash.
    handle: Option<Handle>,
}

impl Store {
    fn handle(&mut self, volume: &Volume) -> Result<&mut Handle, Stop> {
        let handle = match self.handle.take() {
            Some(handle) => handle,
            None => {
                let (flash, index) = (self.flash.clone(), vec![Slot::EMPTY; volume.slots]);
                open!(volume.flavor, norfds, |api, hal| api::Fds::mount(
                    flash,
                    ..,
                    volume.config,
                    index
                ))
                .map_err(stop)?
            }
        };
        Ok(self.handle.insert(handle))
    }
}

fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Full => Stop::Refused,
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
        SimFlash::new(self.flash).expect("the matrix holds valid geometries")
    }

    /// The format rules out weak bits and ECC; `docs/norfds.md` shows why.
    fn faults(&self) -> Vec<Fault> {
        let applies = |fault: &Fault| !matches!(fault, Fault::WeakBits | Fault::EccRead);
        Fault::FLASH.iter().copied().filter(applies).collect()
    }

    fn format(&self, flash: SimFlash) -> Result<Store, Stop> {
        let (chip, index) = (flash.clone(), vec![Slot::EMPTY; self.slots]);
        let handle =
            open!(self.flavor, norfds, |api, hal| api::Fds::format(chip, .., self.config, index));
        Ok(Store { flash, handle: Some(handle.map_err(stop)?) })
    }

    fn mount(&self, flash: SimFlash) -> Result<Store, Stop> {
        let mut store = Store { flash, handle: None };
        store.handle(self)?;
        Ok(store)
    }

    fn apply(&self, store: &mut Store, op: &Op) -> Result<Effect, Stop> {
        let fds = store.handle(self)?;
        let ((file, key), data) =
            op.payload().map_or(((0, 0), Vec::new()), |(name, blob)| (name, blob.bytes()));
        let (file, key) = (FileId(file), Key(key));
        match *op {
            Op::Write(..) => call!(fds, fds => fds.write(file, key, &data)).map(drop),
            Op::WriteReserved(..) => {
                let room = call!(fds, fds => fds.reserve(data.len())).map_err(stop)?;
                match call!(fds, fds => fds.write_reserved(room, file, key, &data)) {
                    Err(Error::Full) => return Err(Stop::Broken("a reservation failed".into())),
                    other => other.map(drop),
                }
            }
            Op::Set(..) => call!(fds, fds => fds.set(file, key, &data)),
            Op::Update(old, ..) => match newest(fds, old)? {
                Some(old) => call!(fds, fds => fds.update(&old, file, key, &data)).map(drop),
                None => Ok(()),
            },
            Op::Delete(name) => match newest(fds, name)? {
                Some(record) => call!(fds, fds => fds.delete(&record)),
                None => Ok(()),
            },
            Op::Remove((file, key)) => {
                call!(fds, fds => fds.remove(FileId(file), Key(key))).map(drop)
            }
            Op::DeleteFile(file) => call!(fds, fds => fds.delete_file(FileId(file))).map(drop),
            Op::Gc => call!(fds, fds => fds.gc()),
            Op::StockCopy(page) => {
                if !call!(fds, fds => fds.stats()).map_err(stop)?.needs_repair {
                    store.handle = None;
                    stock::copy(&store.flash, self.config.page_size() as usize, page)?;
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

    fn observe(&self, store: &mut Store) -> Result<View, Stop> {
        let fds = store.handle(self)?;
        let mut buffer = vec![0; self.config.page_size() as usize];
        let (mut records, mut ids) = (Vec::new(), Vec::new());
        for record in list(fds, Filter::ALL)? {
            ids.push(record.id());
            let data = call!(fds, fds => fds.read(&record, &mut buffer)).map_err(stop)?.to_vec();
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
        Ok(View { records, ids, stats, health })
    }

    fn empty(&self) -> Model {
        Model::new()
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        let mut name = || (FILES[rng.below(3) * rng.below(2)], KEYS[rng.below(4)]);
        let (name, other) = (name(), name());
        let max = self.config.page_size() as usize - 20;
        let blob = Blob::up_to(if rng.one_in(4) { max } else { max / 8 }, rng);
        match rng.below(32) {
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

    fn note_fault(&self, model: &mut Model, op: &Op, _: Fault) {
        model.interrupt(op);
    }

    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        match seen {
            Ok(view) => model.salvage(self, view),
            // Without CRCs, a copy that differs from its original cannot be judged, and
            // data behind a flipped length can pass for a record that has one.
            Err(Stop::Failed(why))
                if self.config.crc() == CrcMode::Off
                    && ["Corrupt", "CrcMismatch"].contains(&why.as_str()) =>
            {
                Ok(None)
            }
            Err(stop) => Err(format!("one flipped bit gave {stop:?}")),
        }
    }
}
