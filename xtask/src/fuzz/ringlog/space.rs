//! How much of the ring the writes and the faults so far can have used. Each allowance is one
//! that the format page states.

use nor_sim::Fault;
use ringlog::WritePolicy;

use super::{Op, Ring};

#[derive(Clone, Copy)]
enum Spent {
    Bytes(u32),
    /// The head takes no more entries.
    RestOfPage,
}

#[derive(Clone, Default)]
pub struct Space {
    /// Each cost, with how many records preceded its end.
    spent: Vec<(usize, Spent)>,
    bad_sectors: u32,
    /// Pages that were skipped or lost, although their sectors work.
    skipped_pages: u32,
    /// How many faults have struck.
    pub faults: u32,
    /// Whether a page may have been unable to take its claim.
    may_lack_claim: bool,
    /// Whether a page may have been erased without a claim and not replaced, which shows as damage.
    pub may_show_half_erased: bool,
    /// Whether writes have failed when a page had no word left to test the supply with.
    has_run_out_of_tests: bool,
}

impl Space {
    /// What is left of this after a `format`.
    pub fn after_format(&self) -> Self {
        Self { spent: Vec::new(), may_show_half_erased: false, ..*self }
    }

    pub fn spend(&mut self, records: usize, bytes: u32) {
        self.spent.push((records, Spent::Bytes(bytes)));
    }

    pub fn close_page(&mut self, records: usize) {
        self.spent.push((records, Spent::RestOfPage));
    }

    pub fn seal(&mut self, records: usize) {
        self.close_page(records);
        self.may_lack_claim = true;
    }

    pub fn note_rot(&mut self) {
        self.skipped_pages += 1;
        self.faults += 1;
        self.may_lack_claim = true;
    }

    /// Whether the head may be unable to take a word in its trailer.
    pub fn may_have_unwritable_head(&self) -> bool {
        self.may_lack_claim || self.faults > 0
    }

    pub fn has_bad_sector(&self) -> bool {
        self.bad_sectors > 0
    }

    pub fn lose_page(&mut self) {
        self.skipped_pages += 1;
        self.may_show_half_erased = true;
    }

    /// Accounts for `fault` in `op`, or in `mount` or `format`.
    pub fn note_fault(&mut self, ring: &Ring, records: usize, op: Option<&Op>, fault: Fault) {
        let seen = ring.seen.get();
        if fault == Fault::BadRead && seen.failure_runs == 0 {
            return;
        }
        self.bad_sectors += u32::from(fault.ruins_a_sector());
        if seen.failure_runs > 0 {
            let is_untested = ring.has_page_without_spare_word()
                || ring.policy == WritePolicy::EraseFirst && self.faults > 0;
            self.has_run_out_of_tests |= is_untested;
            // Two passing failures around the test write look just like a bad page.
            let is_mimicked = seen.failure_runs > 1
                && (ring.was_sagging.get() || self.faults > 0)
                && (self.bad_sectors == 0 || ring.was_sagging.get() || fault == Fault::SupplySag);
            self.skipped_pages += u32::from(is_untested || is_mimicked);
            self.may_lack_claim |= self.bad_sectors + self.skipped_pages > 0;
        }
        self.may_show_half_erased |= seen.has_erased && self.may_lack_claim;
        // A faint claim can read blank again, and a page with a torn self-commit flag takes none.
        self.may_lack_claim |= ring.policy == WritePolicy::EraseFirst || self.faults > 0;
        if let Some(op) = op {
            // Each attempt leaves its junk, the rest of its chunk, and a resume marker.
            let junk = ring.cost(op) + ring.chunk() + ring.word().max(8) + ring.entry(8);
            for _ in 0..if seen.failure_runs > 0 { 3 } else { 1 } {
                self.spend(records + 1, junk);
            }
            // Several whole entries behind a blank tag end the page: a batch, a record with
            // its table or its witness, or an entry and a torn marker.
            let has_several_entries =
                matches!(op, Op::Append(blobs) if blobs.len() > 1 || ring.learns_codes());
            if has_several_entries || self.faults > 0 || self.may_lack_claim {
                self.close_page(records + ring.records_in(op));
            }
        }
        self.faults += 1;
    }

    /// The most pages that the writes after the first `skip` records, and then `more`, can take.
    pub fn most_pages(&self, ring: &Ring, skip: usize, more: u32) -> u32 {
        let costs = self.spent.iter().filter(|(records, _)| *records >= skip);
        let (mut pages, mut used) = (1, 0);
        for cost in costs.map(|(_, cost)| *cost).chain([Spent::Bytes(more)]) {
            match cost {
                Spent::Bytes(0) => {}
                Spent::Bytes(bytes) if used > 0 && used + bytes > ring.least_room() => {
                    (pages, used) = (pages + 1, bytes);
                }
                Spent::Bytes(bytes) => used += bytes,
                Spent::RestOfPage => used = ring.least_room(),
            }
        }
        pages + self.bad_sectors + self.skipped_pages
    }

    /// A ring needs three good pages, and a way to tell a bad one from a low supply.
    pub fn may_wear_out(&self, ring: &Ring, bad_sectors: u32) -> bool {
        // With two bad pages, one good page must be left for the test write.
        let needed = 3 + u32::from(bad_sectors > 1);
        ring.pages() < needed + bad_sectors + self.skipped_pages || self.has_run_out_of_tests
    }
}
