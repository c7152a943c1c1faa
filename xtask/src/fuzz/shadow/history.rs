//! What the faults of one trial have done. The limits in docs/shadow-format.md depend on these
//! facts.
//!
//! They are the same for every state that the harness allows, and some come from the device, so
//! they are kept beside the models and not in them.

use nor_sim::Fault;

use super::model::Payload;

/// How often each block has been erased.
type Wear = [u32; 2];

#[derive(Debug, Default)]
pub struct History {
    /// The payloads of all saves that failed.
    pub failed: Vec<Payload>,
    /// Those that failed as worn since the last acknowledged save.
    pub worn: Vec<Payload>,
    /// Those that were cut with unstable bits since the last acknowledged save.
    pub unstable: Vec<Payload>,
    /// How many of `failed` came before the last acknowledged save.
    superseded: usize,
    /// How many of `failed` came before the last call that erased and met a fault.
    before_bad_erase: usize,
    /// Whether such a call came after the last acknowledged save.
    pub spare_erase_failed: bool,
    /// Whether such a call left weak bits.
    pub spare_is_weak: bool,
    /// Whether those bits change from read to read.
    pub spare_is_unstable: bool,
    /// Whether the last acknowledged save met a write that did not stick, so that its commit word
    /// or flag may be a single bit.
    pub commit_is_partial: bool,
    pub has_faint_tear: bool,
    /// Whether a call met a fault after a faint tear.
    pub fault_follows_faint_tear: bool,
    /// Whether the trial was ended before a notice could go into a half-erased sector.
    pub has_ended: bool,
    faint_commit: Option<FaintCommit>,
    call: Call,
}

/// A commit word with a faint tear, with no acknowledged save since.
#[derive(Debug)]
struct FaintCommit {
    wear: Wear,
    bad_erase_followed: bool,
}

/// The latest call to the store.
#[derive(Debug, Default)]
struct Call {
    wear_before: Wear,
    failed_before: usize,
    acknowledged: bool,
    fault: Option<Fault>,
    follows_faint_commit: bool,
}

impl History {
    pub fn begin_call(&mut self, wear: Wear) {
        self.call = Call {
            wear_before: wear,
            failed_before: self.failed.len(),
            follows_faint_commit: self.faint_commit.is_some(),
            ..Call::default()
        };
    }

    pub fn acknowledge(&mut self) {
        self.call.acknowledged = true;
        self.superseded = self.failed.len();
        (self.spare_erase_failed, self.spare_is_weak, self.commit_is_partial) =
            (false, false, false);
        (self.faint_commit, self.spare_is_unstable) = (None, false);
        self.worn.clear();
        self.unstable.clear();
    }

    pub fn note_fault(&mut self, fault: Fault, wear: Wear) {
        self.fault_follows_faint_tear |= self.has_faint_tear && fault != Fault::BadRead;
        self.has_faint_tear |= fault == Fault::FaintTear;
        if fault == Fault::UnstableBits {
            self.unstable.extend_from_slice(&self.failed[self.call.failed_before..]);
        }
        if self.call.acknowledged {
            self.commit_is_partial |= fault.is_silent();
        } else if fault != Fault::BadRead {
            self.call.fault = Some(fault);
            self.note_wear(wear);
        }
    }

    pub fn note_faint_commit(&mut self, wear: Wear) {
        self.faint_commit.get_or_insert(FaintCommit { wear, bad_erase_followed: false });
    }

    /// Notes that the latest call was stopped in its first erase. If an earlier swap had failed too,
    /// the noise can do what a faint commit word does.
    pub fn note_stopped_erase(&mut self) {
        if self.spare_erase_failed {
            let wear = self.call.wear_before;
            self.faint_commit.get_or_insert(FaintCommit { wear, bad_erase_followed: true });
        }
    }

    /// Finds out whether a call that met a fault has erased. A chip model may do so only when its
    /// power goes.
    pub fn note_wear(&mut self, wear: Wear) {
        let Some(fault) = self.call.fault.filter(|_| wear != self.call.wear_before) else { return };
        self.spare_erase_failed = true;
        self.spare_is_weak |= fault.leaves_weak_bits();
        self.spare_is_unstable |= fault == Fault::UnstableBits;
        self.before_bad_erase = self.call.failed_before;
        if let Some(commit) = &mut self.faint_commit {
            commit.bad_erase_followed |= self.call.follows_faint_commit;
        }
    }

    /// The saves that failed since the last acknowledged one, and whose commit word the noise of a
    /// failed erase may have begun.
    pub fn under_erase_noise(&self) -> &[Payload] {
        self.failed.get(self.superseded..self.before_bad_erase).unwrap_or_default()
    }

    /// Whether two scans in one boot can find different versions, or different damage.
    pub fn may_read_differently(&self) -> bool {
        self.spare_is_weak || !self.unstable.is_empty()
    }

    /// Whether an erase met a fault after a faint tear in a commit word.
    pub fn bad_erase_follows_faint_commit(&self) -> bool {
        self.faint_commit.as_ref().is_some_and(|commit| commit.bad_erase_followed)
    }

    /// Whether, on top of that, boots that disagreed about the commit word have erased both blocks.
    pub fn both_blocks_are_given_up(&self, wear: Wear) -> bool {
        let both_erased =
            |commit: &FaintCommit| commit.wear[0] < wear[0] && commit.wear[1] < wear[1];
        self.bad_erase_follows_faint_commit() && self.faint_commit.as_ref().is_some_and(both_erased)
    }
}
