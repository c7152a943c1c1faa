//! Transactions, with what a caller may do in the middle of one and after one of its calls fails.

use nor_sim::{Rng, SimEeprom, SimError, Stop, block_on};
use txeeprom::{Condition, Error, Integrity, asynch, blocking};

use super::image::Layout;
use super::store::{Cells, Store, ensure, stop};
use crate::fuzz::blob::Blob;
use crate::fuzz::flavor::Either;

type Transaction<'a> =
    Either<blocking::Transaction<'a, SimEeprom>, asynch::Transaction<'a, SimEeprom>>;

#[derive(Clone, Debug)]
pub struct Script {
    /// Offsets in the main array, and what to write there.
    pub writes: Vec<(usize, Blob)>,
    /// What follows the writes, even if one of them has failed.
    pub aside: Option<Aside>,
    pub end: End,
}

#[derive(Clone, Copy, Debug)]
pub enum Aside {
    Read,
    Check,
    /// Writes that must be refused, and must spare the transaction.
    Misuse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Commit,
    /// Damages a staged buffer first, so that the commit must be refused.
    SpoiledCommit,
    Rollback,
    Drop,
}

impl Script {
    /// Writes that fit one transaction. Many hit the same pages with the same
    /// bytes, so that buffers come to hold what they held before.
    pub fn generate(layout: &Layout, rng: &mut Rng) -> Self {
        let mut room = if rng.one_in(2) { 1 } else { rng.within(1..=layout.limit) };
        let mut writes = Vec::new();
        while room > 0 {
            let count = rng.within(1..=room.min(layout.pages));
            let first = if rng.one_in(2) { 0 } else { rng.within(0..=layout.pages - count) };
            let len = count * layout.page_size;
            let span = if rng.one_in(3) { rng.span(len) } else { 0..len };
            let mut source = Rng::new(if rng.one_in(2) { rng.u64() % 2 } else { rng.u64() });
            let offset = first * layout.page_size + span.start;
            writes.push((offset, Blob::new(span.len(), &mut source)));
            room -= count;
        }
        let aside = [Aside::Read, Aside::Check, Aside::Misuse].get(rng.below(12)).copied();
        let end = [End::SpoiledCommit, End::Rollback, End::Drop].get(rng.below(14)).copied();
        Self { writes, aside, end: end.unwrap_or(End::Commit) }
    }

    /// Changes `bytes`, a model of the main array, as the script should.
    pub fn update(&self, bytes: &mut [u8]) {
        for (offset, blob) in self.writes.iter().filter(|_| self.end == End::Commit) {
            bytes[*offset..][..blob.len()].copy_from_slice(&blob.bytes());
        }
    }

    /// Runs the script. `on_record` is called if it fails after its record reached the device,
    /// whole or in all but one bit.
    pub fn run(&self, store: &mut Store, on_record: impl FnOnce()) -> Result<(), Stop> {
        let cells = &store.cells;
        let mut transaction = match &mut store.api {
            Either::Blocking(api) => Either::Blocking(api.begin().map_err(stop)?),
            Either::Async(api) => Either::Async(block_on(api.begin())?.map_err(stop)?),
        };
        ensure(cells.image().is_settled(), "begin left the last transaction unsettled")?;
        let first = (cells.newest_record() + 1) % cells.layout.buffers;
        if let Err(failure) = self.stage(&mut transaction, cells, first) {
            // The harness must hear of a bus error or a cut, even if a worn page came first.
            return Err(match self.go_on_after_failure(transaction, cells) {
                Ok(()) | Err(Stop::Worn(_)) => failure,
                Err(_) if matches!(failure, Stop::Broken(_)) => failure,
                Err(later) => later,
            });
        }
        self.step_aside(&mut transaction, cells)?;
        if let Some(Aside::Check) = self.aside {
            let health = call!(&mut transaction, it => it.check()).map_err(stop)?;
            ensure(health.condition == Condition::PendingWrite, "check missed a pending write")?;
        }
        if self.end == End::SpoiledCommit {
            cells.corrupt(cells.layout.data(first));
            return match self.finish(transaction)? {
                Ok(()) => Err(Stop::Broken("a damaged buffer was committed".into())),
                Err(Error::DataCorruption) => Ok(()),
                Err(error) => Err(stop(error)),
            };
        }
        let outcome = self.finish(transaction)?;
        if outcome.is_err() && cells.newest_record() == first {
            on_record();
        }
        outcome.map_err(stop)?;
        ensure(self.end == End::Drop || cells.image().is_settled(), "Ok left work undone")
    }

    fn stage(
        &self,
        transaction: &mut Transaction,
        cells: &Cells,
        first: usize,
    ) -> Result<(), Stop> {
        let record = cells.layout.record(first);
        let cycles = cells.write_cycles(record);
        for (offset, blob) in &self.writes {
            let bytes = blob.bytes();
            let outcome = call!(transaction, it => it.write_at(*offset as u32, &bytes));
            if let Err(Error::WornOut | Error::Device(SimError::Driver)) = outcome {
                let moved_on = cells.write_cycles(record) > cycles;
                ensure(moved_on, "the next transaction would start at the same bad buffer")?;
            }
            outcome.map_err(stop)?;
        }
        Ok(())
    }

    fn step_aside(&self, transaction: &mut Transaction, cells: &Cells) -> Result<(), Stop> {
        let layout = cells.layout;
        let mut bytes = vec![0; layout.capacity()];
        match self.aside {
            Some(Aside::Read) => {
                let integrity = call!(transaction, it => it.read(0, &mut bytes)).map_err(stop)?;
                let image = cells.image();
                let pairs = bytes.iter().zip(image.main_array());
                let flips: u32 = pairs.map(|(read, raw)| (read ^ raw).count_ones()).sum();
                let allowed = u32::from(integrity == Integrity::Corrected);
                ensure(flips <= allowed, "a read in a transaction did not give the old bytes")
            }
            Some(Aside::Misuse) => {
                let past_end = call!(transaction, it => it.write(1, &bytes));
                let too_large = call!(transaction, it => it.write(0, &bytes));
                ensure(past_end.is_err() && too_large.is_err(), "a misuse was accepted")
            }
            Some(Aside::Check) | None => Ok(()),
        }
    }

    /// A transaction with a failed write still reads the old data, and can never be committed.
    fn go_on_after_failure(&self, mut transaction: Transaction, cells: &Cells) -> Result<(), Stop> {
        let retry = call!(&mut transaction, it => it.write_at(0, &[0]));
        ensure(retry == Err(Error::WriteSequence), "a write followed one that failed")?;
        self.step_aside(&mut transaction, cells)?;
        let outcome = self.finish(transaction)?;
        match self.end {
            End::Commit | End::SpoiledCommit => {
                ensure(outcome == Err(Error::WriteSequence), "a failed write was committed")
            }
            End::Rollback | End::Drop => outcome.map_err(stop),
        }
    }

    /// The outer error is a cancellation.
    pub fn finish(&self, transaction: Transaction) -> Result<Result<(), Error<SimError>>, Stop> {
        Ok(match (self.end, transaction) {
            (End::Drop, _) => Ok(()),
            (End::Rollback, Either::Blocking(it)) => it.rollback(),
            (End::Rollback, Either::Async(it)) => block_on(it.rollback())?,
            (_, Either::Blocking(it)) => it.commit(),
            (_, Either::Async(it)) => block_on(it.commit())?,
        })
    }
}
