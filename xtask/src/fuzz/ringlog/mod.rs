//! ringlog under the harness.

#[macro_use]
mod handle;
pub mod growth;
mod model;
mod space;
mod spy;
mod torn_word;
mod upload;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use nor_hal::for_stores::is_erased;
use nor_sim::{
    Device, Effect, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, SpiModel, Stop, Subject,
};
use ringlog::{Config, Cursor, Error, Item, Loss, Seq, WhenFull, WritePolicy};

use super::blob::Blob;
use super::flavor::{Either, Flavor};
use super::notice::check_foreign;
use super::runner::{Outcome, Target};
use handle::{Log, Variant};
use model::{Model, View};
use spy::{Seen, Spy};

pub const TARGET: Target = Target { name: "ringlog", rows: MATRIX.len(), quota: 20_000, run };

pub const UNCOMPRESSED: Target =
    Target { name: "ringlog-raw", rows: MATRIX.len(), quota: 5_000, run: run_uncompressed };

/// The default run makes two cases a row, and so meets each chip model once.
pub const ON_CHIP: Target = Target {
    name: "ringlog-spi",
    rows: SpiModel::ALL.len().div_ceil(2),
    quota: 300,
    run: run_on_chip,
};

/// Read size, word size, erase size, page size, pages and window.
type Row = (u32, u32, u32, u32, u32, u32);

const MATRIX: &[Row] = &[
    (1, 1, 256, 256, 4, 512),
    (1, 1, 512, 512, 3, 512),
    (4, 1, 256, 512, 5, 512),
    (1, 1, 1024, 1024, 4, 1024),
    (1, 1, 128, 384, 12, 512),
    (1, 2, 256, 512, 4, 512),
    (4, 4, 512, 512, 6, 512),
    (1, 8, 512, 1024, 3, 512),
    (4, 16, 1024, 1024, 4, 512),
    (1, 32, 512, 1024, 5, 512),
    (1, 1, 4096, 4096, 3, 4096),
];

fn run(case: u64, rng: &mut Rng) -> Outcome {
    run_variant(Variant::Compressed, case, rng)
}

fn run_uncompressed(case: u64, rng: &mut Rng) -> Outcome {
    run_variant(Variant::Uncompressed, case, rng)
}

fn run_variant(variant: Variant, case: u64, rng: &mut Rng) -> Outcome {
    let row = MATRIX[case as usize % MATRIX.len()];
    let (harness, mut ring) = set_up(row, Flavor::of_case(case, MATRIX.len()), rng);
    ring.variant = variant;
    ring.uploads = case % 4 == 3;
    ring.uses_mount_or_format = case.is_multiple_of(3);
    Outcome::of(harness.with_steps(8).with_tears(2), &ring)
}

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let (harness, ring) = set_up((1, 1, 4096, 4096, 3, 512), flavor, rng);
    Outcome::on_chip(harness.with_steps(3).with_tears(1), &ring, case)
}

fn set_up(row: Row, flavor: Flavor, rng: &mut Rng) -> (Harness, Ring) {
    let (read, word, erase, page, pages, window) = row;
    let first_seq = Seq(if rng.one_in(3) { u64::MAX - rng.below(60) as u64 } else { 0 });
    // Chip models have fixed sizes, which the log fills.
    let margin = if erase < 4096 && rng.one_in(3) { erase } else { 0 };
    let ring = Ring {
        flavor,
        variant: Variant::Compressed,
        uploads: false,
        policy: if rng.one_in(3) { WritePolicy::EraseFirst } else { WritePolicy::TrustBlank },
        range: margin..margin + page * pages,
        device: Handle::default(),
        seen: Rc::default(),
        was_sagging: Cell::new(false),
        is_formatting: Cell::new(false),
        uses_mount_or_format: false,
        found_no_log: Cell::new(false),
        must_avoid_notice: Cell::new(false),
        flash: FlashConfig::new(page * pages + 2 * margin)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_aligned_buffers(true),
        config: Config::new()
            .with_page_size(page)
            .with_window_size(window)
            .with_context_capacity(32)
            .with_when_full(if rng.one_in(3) { WhenFull::Refuse } else { WhenFull::Overwrite })
            .with_first_seq(first_seq),
        first_seq,
    };
    let warm_up = if rng.one_in(3) { 0 } else { rng.below((page * pages / 48) as usize) };
    (Harness::strict(rng.u64()).with_warm_up(warm_up), ring)
}

#[derive(Clone, Debug)]
pub enum Op {
    Append(Vec<Blob>),
    SetContext(u8, Blob),
    RemoveContext(u8),
    /// Marks all but the last `keep` records.
    MarkUploaded {
        keep: usize,
    },
    Clear,
    Maintain,
    Seal,
}

/// The device of the latest `mount` or `format`.
#[derive(Default)]
struct Handle(RefCell<Option<SimFlash>>);

impl std::fmt::Debug for Handle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

#[derive(Debug)]
pub struct Ring {
    flavor: Flavor,
    variant: Variant,
    /// Whether each look at the log also uploads its newest records.
    uploads: bool,
    flash: FlashConfig,
    config: Config,
    first_seq: Seq,
    policy: WritePolicy,
    range: Range<u32>,
    device: Handle,
    /// What happened in the latest call to the store, and how that call began.
    seen: Rc<Cell<Seen>>,
    was_sagging: Cell<bool>,
    is_formatting: Cell<bool>,
    /// Whether a boot that finds no log calls `mount_or_format`, and not `format`.
    uses_mount_or_format: bool,
    found_no_log: Cell<bool>,
    /// Whether the last sector may be half erased, so that a notice there would break a rule.
    must_avoid_notice: Cell<bool>,
}

impl Ring {
    fn begin_call(&self) {
        self.seen.take();
        let sagging = self.device.0.borrow().as_ref().is_some_and(|flash| flash.trouble().sagging);
        self.was_sagging.set(sagging);
    }

    fn watch(&self, flash: SimFlash) -> Spy {
        self.device.0.replace(Some(flash.clone()));
        self.begin_call();
        Spy { flash, seen: self.seen.clone() }
    }

    fn with_policy(&self, mut log: Log) -> Log {
        match &mut log {
            Log::Compressed(Either::Blocking(log)) => log.set_write_policy(self.policy),
            Log::Compressed(Either::Async(log)) => log.set_write_policy(self.policy),
            Log::Uncompressed(Either::Blocking(log)) => log.set_write_policy(self.policy),
            Log::Uncompressed(Either::Async(log)) => log.set_write_policy(self.policy),
        }
        log
    }

    fn memory(&self) -> Vec<u8> {
        match self.variant {
            Variant::Compressed => vec![0xA5; self.config.memory()],
            Variant::Uncompressed => vec![0xA5; self.config.memory_uncompressed()],
        }
    }

    /// The log's range, as it reads now.
    fn image(&self) -> Vec<u8> {
        let image = self.device.0.borrow().as_ref().map(SimFlash::image).unwrap_or_default();
        image[self.range.start as usize..self.range.end as usize].to_vec()
    }

    /// Whether the newest page has a header, and a predecessor whose link is blank.
    fn has_abandoned_page(&self) -> bool {
        let image = self.image();
        let pages: Vec<&[u8]> = image.chunks(self.config.page_size() as usize).collect();
        let newest = pages.iter().filter(|page| page.starts_with(b"RLOG"));
        newest.max_by_key(|page| page_number(page)).is_some_and(|page| {
            let frame = page_number(page).wrapping_sub(page[22].into()) % pages.len() as u64;
            is_erased(&pages[frame as usize][page.len() - self.word().max(4) as usize..])
        })
    }

    /// The page that holds `address`, if it has a header and no other page has a higher number.
    fn newest_page_at(&self, address: u32) -> Option<Vec<u8>> {
        let (image, size) = (self.image(), self.config.page_size());
        let number = |page: &[u8]| {
            [page, &page[64..]]
                .into_iter()
                .find(|header| header.starts_with(b"RLOG"))
                .map(page_number)
        };
        let page =
            image.chunks(size as usize).nth(((address - self.range.start) / size) as usize)?;
        let newest = image.chunks(size as usize).filter_map(number).max();
        (number(page) >= Some(newest?)).then(|| page.to_vec())
    }

    /// Ruins the headers of a retiring anchor that the log has passed but could not erase.
    fn spoil_stranded_anchor(&self) {
        let starts = self.range.clone().step_by(self.config.page_size() as usize);
        let is_anchor =
            |&at: &u32| self.newest_page_at(at).is_some_and(|page| page[22..24] == [0, 0]);
        if let (Some(at), Some(flash)) =
            (starts.into_iter().find(is_anchor), &*self.device.0.borrow())
        {
            flash.load(at, &[0; 128]);
        }
    }

    fn has_self_commit(&self, page: &[u8]) -> bool {
        let word = self.word() as usize;
        !is_erased(&page[page.len() - 5 * word - word.max(4)..][..word])
    }

    /// Whether the latest call was cut in the link of an anchor.
    fn has_torn_link_of_anchor(&self) -> bool {
        let (image, page_size) = (self.image(), self.config.page_size() as usize);
        self.seen.get().torn_words.into_iter().flatten().any(|(address, len)| {
            let end = (address - self.range.start) as usize + len;
            end.is_multiple_of(page_size) && image[end - page_size + 22..][..2] == [0, 0]
        })
    }

    /// Whether some page is sealed, or has used the last word that can test the supply.
    fn has_page_without_spare_word(&self) -> bool {
        let word = self.word() as usize;
        self.image().chunks(self.config.page_size() as usize).any(|page| {
            let (flags, link) = page[page.len() - 5 * word - word.max(4)..].split_at(5 * word);
            page.starts_with(b"RLOG") && (!is_erased(&flags[..word]) || link[0] | link[2] == 0)
        })
    }
}

/// Sizes from the format page, worked out apart from the store's own code.
impl Ring {
    fn word(&self) -> u32 {
        self.flash.geometry().word_size
    }

    fn pages(&self) -> u32 {
        self.range.len() as u32 / self.config.page_size()
    }

    fn chunk(&self) -> u32 {
        (self.config.page_size() / 16).clamp(32, 256)
    }

    fn learns_codes(&self) -> bool {
        self.variant == Variant::Compressed && self.config.page_size() >= 1024
    }

    fn records_in(&self, op: &Op) -> usize {
        if let Op::Append(blobs) = op { blobs.len() } else { 0 }
    }

    fn entry(&self, body: usize) -> u32 {
        self.word() + (body as u32 + 6).next_multiple_of(self.word())
    }

    /// The room in a page beside its headers, trailer and context.
    fn room(&self) -> u32 {
        let trailer = 5 * self.word() + self.word().max(4);
        self.config.page_size() - 128 - trailer - self.entry(self.config.context_capacity().into())
    }

    /// The same, less a table of Huffman codes.
    fn least_room(&self) -> u32 {
        self.room() - if self.learns_codes() { self.entry(158) } else { 0 }
    }

    fn cost(&self, op: &Op) -> u32 {
        match op {
            Op::Append(blobs) => blobs.iter().map(|blob| self.entry(blob.len())).sum(),
            Op::SetContext(..) | Op::RemoveContext(_) => {
                self.entry(self.config.context_capacity().into())
            }
            Op::MarkUploaded { .. } | Op::Clear => self.entry(2),
            Op::Seal => self.entry(0),
            Op::Maintain => 0,
        }
    }
}

fn page_number(page: &[u8]) -> u64 {
    page[24..32].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Full | Error::ContextFull => Stop::Refused,
        Error::Device(_) => Stop::device(error),
        Error::WornOut | Error::EraseFailed => Stop::worn(error),
        error => Stop::failed(error),
    }
}

impl Subject for Ring {
    type Device = SimFlash;
    type Store = Log;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimFlash {
        let flash = SimFlash::new(self.flash).expect("the matrix holds valid geometries");
        flash.confine(self.range.clone()).expect("the range is whole sectors");
        flash
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = super::flash_faults(&self.flash);
        faults.extend((self.policy == WritePolicy::EraseFirst).then_some(Fault::FaintTear));
        faults
    }

    fn format(&self, flash: SimFlash) -> Result<Log, Stop> {
        self.is_formatting.set(true);
        if self.must_avoid_notice.get() && flash.image()[self.range.start as usize] == 0xFF {
            // A range that is not blank gets no notice.
            flash.load(self.range.start, &[0]);
        }
        if self.found_no_log.take() && self.uses_mount_or_format {
            let before = flash.mutations();
            match open_log!(self, |api, hal| api::RingLog::mount_or_format(
                hal::Ecc::new(self.watch(flash.clone()), SimError::is_ecc),
                self.range.clone(),
                self.config,
                self.memory()
            )) {
                // This is what remains of an old log, or of a format whose notice did not stick.
                Err(Error::ForeignData) => {
                    check_foreign(&flash, self.range.clone(), self.flash.geometry().erase_size)?
                }
                // An unstable link has read differently, and the old log was mounted after all.
                Ok(_) if flash.mutations() == before => {}
                result => return result.map(|log| self.with_policy(log)).map_err(stop),
            }
        }
        let memory = self.memory();
        open_log!(self, |api, hal| api::RingLog::format(
            hal::Ecc::new(self.watch(flash), SimError::is_ecc),
            self.range.clone(),
            self.config,
            memory
        ))
        .map(|log| self.with_policy(log))
        .map_err(stop)
    }

    fn mount(&self, flash: SimFlash) -> Result<Log, Stop> {
        self.found_no_log.set(false);
        self.is_formatting.set(false);
        let memory = self.memory();
        open_log!(self, |api, hal| api::RingLog::mount(
            hal::Ecc::new(self.watch(flash), SimError::is_ecc),
            self.range.clone(),
            memory
        ))
        .inspect_err(|error| self.found_no_log.set(*error == Error::NotFormatted))
        .map(|log| self.with_policy(log))
        .map_err(stop)
    }

    fn apply(&self, log: &mut Log, op: &Op) -> Result<Effect, Stop> {
        self.begin_call();
        match op {
            Op::Append(blobs) => {
                let records: Vec<Vec<u8>> = blobs.iter().map(Blob::bytes).collect();
                let records: Vec<&[u8]> = records.iter().map(Vec::as_slice).collect();
                call_log!(log, log => log.append_batch(&records)).map(drop)
            }
            Op::SetContext(key, value) => {
                call_log!(log, log => log.set_context(&[*key], &value.bytes()))
            }
            Op::RemoveContext(key) => call_log!(log, log => log.remove_context(&[*key])).map(drop),
            Op::MarkUploaded { keep } => {
                let next = call_log!(log, log => log.stats()).map_err(stop)?.next_seq;
                call_log!(log, log => log.mark_uploaded(Seq(next.0.wrapping_sub(*keep as u64 + 1))))
            }
            Op::Clear => call_log!(log, log => log.clear()),
            Op::Seal => call_log!(log, log => log.seal()),
            Op::Maintain => {
                return call_log!(log, log => log.maintain())
                    .map(|_| Effect::Unchanged)
                    .map_err(stop);
            }
        }
        .map(|()| Effect::Written)
        .map_err(stop)
    }

    fn observe(&self, log: &mut Log) -> Result<View, Stop> {
        let context = call_log!(log, log => log.context()).map_err(stop)?;
        let context = context.map(|(key, value)| (key.to_vec(), value.to_vec())).collect();
        let stats = call_log!(log, log => log.stats()).map_err(stop)?;
        let mut buffer = vec![0; stats.max_record];
        let mut cursor = Cursor::oldest(vec![0; self.config.window_size()]);
        let (mut first, mut records) = (None, Vec::new());
        while let Some(item) =
            call_log!(log, log => log.read(&mut cursor, &mut buffer)).map_err(stop)?
        {
            let (seq, count, record) = match item {
                Item::Record { seq, data } => (seq, 1, Some(data.to_vec())),
                Item::Gap(gap) if gap.loss == Loss::Dropped => {
                    return Err(Stop::Broken(format!("{gap:?} from the oldest")));
                }
                Item::Gap(gap) => (gap.start, gap.end.since(gap.start).min(1 << 16), None),
            };
            if seq != first.get_or_insert(seq).plus(records.len() as u64) {
                return Err(Stop::Broken(format!("record {seq} is out of order")));
            }
            records.resize(records.len() + count as usize, record);
        }
        let first = first.unwrap_or(stats.next_seq);
        // A seek must agree with reading in order.
        let at = records.len() / 3;
        let mut cursor = Cursor::at(first.plus(at as u64), cursor.release());
        let sought =
            match call_log!(log, log => log.read(&mut cursor, &mut buffer)).map_err(stop)? {
                Some(Item::Record { data, .. }) => Some(data),
                _ => None,
            };
        let sought = (at, sought.map(<[u8]>::to_vec));

        let uploaded = self.uploads.then(|| upload::newest_records(log, at)).transpose()?;

        Ok(View { stats, context, records, first, sought, uploaded })
    }

    fn empty(&self) -> Model {
        Model::default()
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        let longest = |room: u32| (room / self.word() * self.word() - self.word() - 6) as usize;
        match rng.below(48) {
            0 => Op::Clear,
            1..=3 => Op::Maintain,
            4..=6 => Op::SetContext(rng.byte() % 3, Blob::new(rng.below(12), rng)),
            7 => Op::RemoveContext(rng.byte() % 3),
            8..=11 => Op::MarkUploaded { keep: rng.below(4) * rng.below(12) },
            12..=16 => {
                Op::Append((0..3).map(|_| Blob::up_to(longest(self.room() / 3), rng)).collect())
            }
            17 if self.policy == WritePolicy::TrustBlank && rng.one_in(3) => Op::Seal,
            _ => Op::Append(vec![Blob::up_to(longest(self.room()), rng)]),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        model.update(self, op);
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        model.compare(self, view)
    }

    fn may_refuse(&self, model: &Model, op: &Op) -> bool {
        model.may_refuse(self, op)
    }

    fn note_fault(&self, model: &mut Model, op: &Op, fault: Fault) {
        model.note_fault(self, op, fault);
    }

    fn note_fault_in_open(&self, model: &mut Model, fault: Fault) {
        model.note_fault_in_open(self, fault);
    }

    fn note_boot(&self, model: &mut Model) {
        model.note_boot(self);
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    fn after_format(&self, model: &Model) -> Model {
        model.after_format()
    }

    fn may_wear_out(&self, model: &Model, _: &Op, bad_sectors: u32) -> bool {
        model.may_wear_out(self, bad_sectors)
    }

    /// A cut while the link is being sealed commits the page that the failed write abandoned.
    fn may_apply_when_worn(&self, _: &Op) -> bool {
        self.policy == WritePolicy::EraseFirst && self.has_abandoned_page()
    }

    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        let view = seen.map_err(|stop| format!("one flipped bit gave {stop:?}"))?;
        match (model.salvage(self, view), model.flipped_torn_word(self)) {
            (Err(_), Some(_)) => Ok(None),
            // What such a word has committed may be weak, and read differently at each boot.
            (_, Some(word)) if word.was_blank() => Ok(None),
            (verdict, _) => verdict.map(Some),
        }
    }
}
