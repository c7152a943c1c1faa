//! A log that is given more pages. Every boot calls `mount_or_grow`, so the faults strike the move
//! and its resumption, and whatever boot succeeds must show the log exactly as it was.

use std::fmt;
use std::ops::Range;

use nor_sim::{
    Device, Effect, Fault, FlashConfig, Harness, Injection, Rng, SimError, SimFlash, Stop, Subject,
};
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor, Item, Seq, WhenFull};

use super::handle::CompressedLog as Log;
use super::model::Context;
use super::spy::Spy;
use super::stop;
use crate::fuzz::blob::Blob;
use crate::fuzz::flavor::{Either, Flavor};
use crate::fuzz::runner::{Outcome, Target};

pub const TARGET: Target = Target { name: "ringlog-grow", rows: MATRIX.len(), quota: 2_000, run };

/// Word size, erase size, page size, and the pages before and after.
const MATRIX: &[[u32; 5]] =
    &[[1, 256, 256, 3, 5], [1, 128, 256, 4, 8], [4, 512, 512, 4, 7], [16, 512, 512, 3, 9]];

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let [word, erase, page, old_pages, pages] = MATRIX[case as usize % MATRIX.len()];
    let mut subject = Growing {
        flavor: Flavor::of_case(case, MATRIX.len()),
        flash: FlashConfig::new(page * pages + 2 * erase)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_aligned_buffers(true),
        config: Config::new()
            .with_page_size(page)
            .with_window_size(512)
            .with_context_capacity(16)
            .with_when_full(if rng.one_in(3) { WhenFull::Refuse } else { WhenFull::Overwrite })
            .with_first_seq(Seq(if rng.one_in(3) { u64::MAX - 20 } else { 0 })),
        old_range: erase..erase + page * old_pages,
        range: erase..erase + page * pages,
        image: Vec::new(),
        content: Content::default(),
    };
    subject.live_a_while(rng).expect("the smaller log works");
    Outcome::of(Harness::strict(rng.u64()).with_steps(1).with_tears(2), &subject)
}

/// All that a user can read from a log.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Content {
    /// Each record, or `None` for a gap, with its number.
    items: Vec<(Seq, Option<Vec<u8>>)>,
    context: Context,
    next_seq: Seq,
    next_upload: Seq,
}

pub struct Growing {
    flavor: Flavor,
    flash: FlashConfig,
    config: Config,
    old_range: Range<u32>,
    range: Range<u32>,
    /// The flash before the new firmware first runs, and what its log holds.
    image: Vec<u8>,
    content: Content,
}

impl fmt::Debug for Growing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { flavor, flash, config, old_range, range, .. } = self;
        write!(f, "{old_range:?} to {range:?}, {flavor:?}, {flash:?}, {config:?}")
    }
}

impl Growing {
    fn memory(&self) -> Vec<u8> {
        vec![0xA5; self.config.memory()]
    }

    /// Gives the smaller log a history of writes and power cuts.
    fn live_a_while(&mut self, rng: &mut Rng) -> Result<(), Stop> {
        let flash = self.device();
        let open = || {
            let spy = Spy { flash: flash.clone(), seen: Default::default() };
            let flash = nor_hal::blocking::Ecc::new(spy, SimError::is_ecc);
            RingLog::mount_or_format(flash, self.old_range.clone(), self.config, self.memory())
        };
        for _ in 0..rng.below(self.old_range.len() / 16) {
            let mut log = open().map_err(stop)?;
            let next = log.stats().map_err(stop)?.next_seq;
            if rng.one_in(8) {
                let skip = rng.below(8) as u32;
                flash.arm(Injection { fault: Fault::TornProgram, skip, seed: rng.u64() });
            }
            // A full log refuses some of these, and the cut fails others.
            let _ = match rng.below(32) {
                0 => log.clear(),
                1 => log.seal(),
                2 => log.maintain().map(drop),
                3..=5 => log.set_context(&[rng.byte() % 2], &rng.bytes(3)),
                6..=9 => log.mark_uploaded(Seq(next.0.wrapping_sub(1 + rng.below(12) as u64))),
                _ => log.append(&Blob::up_to(60, rng).bytes()).map(drop),
            };
            flash.disarm();
            flash.power_cycle(rng.u64());
        }
        self.content = self.observe(&mut Either::Blocking(open().map_err(stop)?))?;
        if rng.one_in(3) {
            let added = self.range.len() - self.old_range.len();
            flash.load(self.old_range.end, &rng.bytes(added));
        }
        self.image = flash.image();
        Ok(())
    }
}

impl Subject for Growing {
    type Device = SimFlash;
    type Store = Log;
    type Op = ();
    type Model = ();
    type View = Content;

    fn device(&self) -> SimFlash {
        let flash = SimFlash::new(self.flash).expect("the matrix holds valid geometries");
        flash.load(0, &self.image);
        flash.confine(self.range.clone()).expect("the range is whole sectors");
        flash
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = crate::fuzz::flash_faults(&self.flash);
        // The harness has these strike only a store that has been written to.
        faults.retain(|fault| !fault.strikes_at_rest());
        faults
    }

    fn format(&self, _: SimFlash) -> Result<Log, Stop> {
        Err(Stop::Broken("the log is gone".into()))
    }

    fn mount(&self, flash: SimFlash) -> Result<Log, Stop> {
        open!(self.flavor, ringlog, |api, hal| api::RingLog::mount_or_grow(
            hal::Ecc::new(Spy { flash, seen: Default::default() }, SimError::is_ecc),
            self.range.clone(),
            self.old_range.clone(),
            self.config,
            self.memory()
        ))
        .map_err(stop)
    }

    fn apply(&self, _: &mut Log, (): &()) -> Result<Effect, Stop> {
        Ok(Effect::Unchanged)
    }

    fn observe(&self, log: &mut Log) -> Result<Content, Stop> {
        let context = call!(log, log => log.context()).map_err(stop)?;
        let context = context.map(|(key, value)| (key.to_vec(), value.to_vec())).collect();
        let stats = call!(log, log => log.stats()).map_err(stop)?;
        let (mut cursor, mut buffer) = (Cursor::oldest([0; 512]), [0; 64]);
        let mut items = Vec::new();
        while let Some(item) =
            call!(log, log => log.read(&mut cursor, &mut buffer)).map_err(stop)?
        {
            items.push(match item {
                Item::Record { seq, data } => (seq, Some(data.to_vec())),
                Item::Gap(gap) => (gap.start, None),
            });
        }
        Ok(Content { items, context, next_seq: stats.next_seq, next_upload: stats.next_upload })
    }

    fn empty(&self) {}

    fn generate(&self, (): &(), _: &mut Rng) {}

    fn update(&self, (): &mut (), (): &()) {}

    fn compare(&self, (): &(), view: &Content) -> Result<(), String> {
        let outline = |Content { items, context, next_seq, next_upload }: &Content| {
            let lengths = items.iter().map(|(seq, data)| (seq.0, data.as_ref().map(Vec::len)));
            format!(
                "{:?}, next {next_seq}, mark {next_upload}, {context:?}",
                Vec::from_iter(lengths)
            )
        };
        if *view == self.content {
            return Ok(());
        }
        Err(format!("the log holds {}\nand held {}", outline(view), outline(&self.content)))
    }
}
