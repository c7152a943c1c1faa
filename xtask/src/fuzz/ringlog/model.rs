//! What a ring log should hold, and how much of it the ring may drop.

use std::collections::BTreeMap;
use std::rc::Rc;

use nor_sim::Fault;
use ringlog::{Seq, Stats, WhenFull, WritePolicy};

use super::space::Space;
use super::torn_word::TornWord;
use super::{Op, Ring};

pub type Context = BTreeMap<Vec<u8>, Vec<u8>>;

/// Positions count records from the first since `format`.
#[derive(Clone, Default)]
pub struct Model {
    /// `None` is lost to bit rot.
    records: Vec<Option<Rc<[u8]>>>,
    floor: usize,
    upload: usize,
    /// Every context so far; the last is current.
    contexts: Vec<Rc<Context>>,
    space: Space,
    /// Records that an interrupted mark or clear has given up.
    released: usize,
    /// Whether a `format` that could not retire the log first has taken its oldest page.
    may_lack_oldest_page: bool,
    torn_words: Vec<TornWord>,
    /// Every program that did not finish, whatever its length.
    torn_programs: Vec<TornWord>,
    has_rot: bool,
    /// Whether the link that commits a new log has a faint tear, with no write since.
    has_faint_first_link: bool,
    /// The pages whose erase did not finish, with no write since.
    half_erased: Vec<u32>,
    /// Whether one of those erases has left words that read as junk.
    has_ecc_noise: bool,
    /// Whether a seal over an abandoned page did not finish, with no write since.
    has_torn_seal: bool,
    /// Whether there has been a faint tear, with no write since.
    has_faint_tear: bool,
    has_damaged_head: bool,
    /// Whether a `format` has left an old page with weak bits.
    has_weak_old_page: bool,
    /// Whether a `format` over this log has had a faint tear, and whether a write has followed.
    has_faint_format: bool,
    has_outlived_faint_format: bool,
    /// Whether a `format` has failed to erase the sector that takes the notice.
    may_weaken_notice: bool,
    /// Whether one of the coincidences at the end of the format page has happened.
    is_beyond_format: bool,
}

pub struct View {
    pub stats: Stats,
    pub context: Context,
    /// From `first` on; `None` is inside a damaged gap.
    pub records: Vec<Option<Vec<u8>>>,
    pub first: Seq,
    /// A place in `records`, and what a seek to it gave.
    pub sought: (usize, Option<Vec<u8>>),
    /// An upload of the newest records, as many as that place is from the start.
    pub uploaded: Option<Vec<Option<Vec<u8>>>>,
}

impl Model {
    fn context(&self) -> Rc<Context> {
        self.contexts.last().cloned().unwrap_or_default()
    }

    fn edited_context(&self, op: &Op) -> Context {
        let mut context = Context::clone(&self.context());
        match op {
            Op::SetContext(key, value) => context.insert(vec![*key], value.bytes()),
            Op::RemoveContext(key) => context.remove(&vec![*key]),
            _ => None,
        };
        context
    }

    pub fn update(&mut self, ring: &Ring, op: &Op) {
        (self.has_faint_first_link, self.has_torn_seal) = (false, false);
        (self.has_ecc_noise, self.has_faint_tear) = (false, false);
        self.half_erased.clear();
        self.has_outlived_faint_format |= self.has_faint_format;
        match op {
            Op::Append(blobs) => {
                self.records.extend(blobs.iter().map(|blob| Some(blob.bytes().into())))
            }
            Op::SetContext(..) | Op::RemoveContext(_) => {
                self.contexts.push(Rc::new(self.edited_context(op)))
            }
            Op::MarkUploaded { keep } => {
                self.upload = self.upload.max(self.records.len().saturating_sub(*keep))
            }
            Op::Clear => self.floor = self.records.len(),
            // After a fault it may open a page, and another if that one does not take the seal.
            Op::Seal if self.space.faults > 0 => {
                self.space.close_page(self.records.len());
                self.space.spend(self.records.len(), ring.cost(op));
                self.space.close_page(self.records.len());
            }
            Op::Seal => {}
            Op::Maintain => return,
        }
        self.space.spend(self.records.len(), ring.cost(op));
        self.note_closed_page(ring, op);
    }

    /// A seal ends the head, and so can a mark in the last page of a full log.
    fn note_closed_page(&mut self, ring: &Ring, op: &Op) {
        match op {
            Op::Seal => self.space.seal(self.records.len()),
            Op::MarkUploaded { .. }
                if ring.config.when_full() == WhenFull::Refuse
                    && self.space.most_pages(ring, self.upload.max(self.floor), 0)
                        >= ring.pages() =>
            {
                self.space.close_page(self.records.len());
            }
            _ => {}
        }
    }

    fn forget_undone_programs(&self, ring: &Ring) {
        for program in self.torn_programs.iter().filter(|_| self.has_rot) {
            program.forget_if_undone(ring);
        }
    }

    fn look_for_coincidences(&mut self, ring: &Ring) {
        let may_count = |&at: &u32| {
            ring.newest_page_at(at).is_some_and(|page| {
                self.has_torn_seal || self.has_ecc_noise || ring.has_self_commit(&page)
            })
        };
        self.is_beyond_format |= self.has_damaged_head
            && (self.has_torn_seal || self.has_faint_tear)
            || self.half_erased.iter().any(may_count);
    }

    pub fn note_boot(&mut self, ring: &Ring) {
        if self.has_outlived_faint_format && self.space.has_bad_sector() {
            ring.spoil_stranded_anchor();
        }
        ring.must_avoid_notice.set(self.may_weaken_notice);
        self.look_for_coincidences(ring);
        self.forget_undone_programs(ring);
        if ring.policy == WritePolicy::EraseFirst {
            self.space.close_page(self.records.len());
        }
    }

    pub fn note_fault(&mut self, ring: &Ring, op: &Op, fault: Fault) {
        self.space.note_fault(ring, self.records.len(), Some(op), fault);
        self.torn_words.extend(TornWord::of_latest_call(ring));
        self.torn_programs.extend(TornWord::of_unfinished_programs(ring));
        self.half_erased.extend(ring.seen.get().torn_erase);
        self.has_ecc_noise |= fault == Fault::EccRead && ring.seen.get().torn_erase.is_some();
        self.has_faint_tear |= fault == Fault::FaintTear;
        self.has_torn_seal |=
            ring.seen.get().has_torn_seal && ring.policy == WritePolicy::EraseFirst;
        self.look_for_coincidences(ring);
        self.note_closed_page(ring, op);
        match op {
            Op::MarkUploaded { keep } => {
                self.released = self.released.max(self.records.len().saturating_sub(*keep))
            }
            Op::Clear => self.released = self.records.len(),
            _ => {}
        }
    }

    pub fn note_fault_in_open(&mut self, ring: &Ring, fault: Fault) {
        if !ring.is_formatting.get() {
            return;
        }
        self.torn_programs.extend(TornWord::of_unfinished_programs(ring));
        let last_sector = ring.range.end - ring.flash.geometry().erase_size;
        self.may_weaken_notice |= ring.seen.get().torn_erase == Some(last_sector);
        self.has_faint_format |= fault == Fault::FaintTear;
        // This `format` may have erased the page that the link names, and not the link.
        self.is_beyond_format |= self.has_faint_first_link && ring.seen.get().has_erased;
        self.has_faint_first_link |= fault == Fault::FaintTear && ring.has_torn_link_of_anchor();
        if self.space.may_have_unwritable_head() || ring.seen.get().failure_runs > 0 {
            self.may_lack_oldest_page |= !self.records.is_empty();
            if !self.records.is_empty() {
                self.space.lose_page();
            }
        }
        self.space.note_fault(ring, self.records.len(), None, fault);
        self.has_weak_old_page |= fault.leaves_weak_bits() && ring.seen.get().torn_erase.is_some();
        self.is_beyond_format |= self.has_weak_old_page && self.space.has_bad_sector();
        self.space.close_page(self.records.len());
    }

    pub fn flipped_torn_word(&self, ring: &Ring) -> Option<&TornWord> {
        self.torn_words.iter().find(|word| word.has_flipped(ring))
    }

    pub fn after_format(&self) -> Self {
        Self {
            space: self.space.after_format(),
            may_weaken_notice: self.may_weaken_notice,
            ..Self::default()
        }
    }

    pub fn may_wear_out(&self, ring: &Ring, bad_sectors: u32) -> bool {
        self.is_beyond_format || self.space.may_wear_out(ring, bad_sectors)
    }

    pub fn may_refuse(&self, ring: &Ring, op: &Op) -> bool {
        let context_len: usize =
            self.edited_context(op).values().map(|value| 4 + value.len()).sum();
        let pending = self.upload.max(self.floor);
        // The last page is kept for the operations that drain the log.
        let (may_be_full, usable) = match op {
            Op::Append(_) | Op::SetContext(..) => (true, ring.pages() - 1),
            Op::RemoveContext(_) | Op::Seal => (true, ring.pages()),
            // Marks alone never fill the last page.
            Op::MarkUploaded { keep: 1.. } => (
                self.space.may_have_unwritable_head()
                    || ring.policy == WritePolicy::EraseFirst
                    || self.contexts.len() > 1,
                ring.pages(),
            ),
            _ => (false, 0),
        };
        self.is_beyond_format
            || context_len > ring.config.context_capacity().into()
            || ring.config.when_full() == WhenFull::Refuse
                && may_be_full
                && pending < self.records.len()
                && self.space.most_pages(ring, pending, ring.cost(op)) >= usable
    }

    pub fn compare(&self, ring: &Ring, view: &View) -> Result<(), String> {
        if self.is_beyond_format {
            // The sequence numbers may have skipped any amount, so nothing can be compared.
            return Ok(());
        }
        let index = |seq: Seq| seq.since(ring.first_seq) as usize;
        let (first, next) = (index(view.first), index(view.stats.next_seq));
        if next != self.records.len() || first.checked_add(view.records.len()) != Some(next) {
            return Err(format!(
                "records {first}..{next} ({} read), expected {}",
                view.records.len(),
                self.records.len()
            ));
        }
        if index(view.stats.next_upload) != self.upload {
            return Err(format!(
                "upload mark {}, expected {}",
                index(view.stats.next_upload),
                self.upload
            ));
        }
        if view.context != *self.context() {
            return Err(format!("context {:?}, expected {:?}", view.context, self.context()));
        }
        // Records in a page that was being erased count as dropped, if the ring may drop them.
        let is_lost =
            |&at: &usize| view.records[at].is_none() && self.records[first + at].is_some();
        let last_lost = (0..view.records.len()).rfind(is_lost);
        let excused = last_lost.filter(|_| self.space.may_show_half_erased).map_or(0, |at| at + 1);
        for (at, found) in (first..).zip(&view.records) {
            if found.as_deref() != self.records[at].as_deref()
                && (found.is_some() || at >= first + excused)
            {
                return Err(format!(
                    "record {at} is {}",
                    if found.is_some() { "wrong" } else { "missing" }
                ));
            }
        }
        // A half-erased page can read whole once, and damaged the next time.
        let (at, sought) = (view.sought.0, view.sought.1.as_deref());
        let is_right = sought.is_none_or(|found| {
            self.records.get(first + at).is_some_and(|due| due.as_deref() == Some(found))
        });
        if sought != view.records.get(at).and_then(Option::as_deref)
            && !(is_right && self.space.may_show_half_erased)
        {
            return Err(format!("seeking to record {} gives something else", first + at));
        }
        if let Some(uploaded) = &view.uploaded {
            let is_right = (uploaded.iter().rev().zip(self.records.iter().rev()))
                .all(|(found, due)| found.is_none() || found.as_deref() == due.as_deref());
            let is_whole = view.records.ends_with(uploaded)
                && uploaded.iter().flatten().count()
                    == view.records.iter().flatten().count().min(at);
            if !(is_whole || is_right && self.space.may_show_half_erased) {
                return Err(format!("uploading the newest {at} records gives something else"));
            }
        }
        let needed = self.upload.max(self.floor).max(self.released);
        let dropped = (first + excused).min(self.records.len());
        if first < self.floor {
            Err(format!("cleared record {first} is back"))
        } else if ring.config.when_full() == WhenFull::Refuse
            && !self.may_lack_oldest_page
            && self.records.iter().take(dropped).skip(needed).any(Option::is_some)
        {
            Err(format!("record {needed} was dropped before it was uploaded"))
        } else if dropped > self.floor && self.space.most_pages(ring, dropped, 0) < ring.pages() - 1
        {
            Err(format!("records before {first} were dropped while the ring had room"))
        } else {
            Ok(())
        }
    }

    /// The model after one flipped bit, which may cost one run of records, and
    /// the head's later changes if the log says that the head is damaged.
    pub fn salvage(&self, ring: &Ring, view: &View) -> Result<Self, String> {
        let index = |seq: Seq| seq.since(ring.first_seq) as usize;
        let mut model = self.clone();
        model.space.note_rot();
        model.has_rot = true;
        model.forget_undone_programs(ring);
        let skipped = index(view.stats.next_seq).saturating_sub(model.records.len());
        if let Some(gap) = view.records.iter().position(Option::is_none)
            && !view.stats.head_damaged
            && skipped > 0
        {
            // The head was damaged, and a write has left it before any read could show that.
            let at = (index(view.first) + gap).min(model.records.len());
            model.records.splice(at..at, std::iter::repeat_n(None, skipped));
        }
        if view.stats.head_damaged {
            model.has_damaged_head = true;
            model.records.resize(model.records.len().max(index(view.stats.next_seq)), None);
            model.upload = model.upload.min(index(view.stats.next_upload));
            model.floor = model.floor.min(index(view.first));
            model.released = self.upload.max(self.floor);
            if view.context.is_empty()
                || self.contexts.iter().any(|context| **context == view.context)
            {
                model.contexts.push(Rc::new(view.context.clone()));
            }
        }
        let lost = view
            .records
            .iter()
            .enumerate()
            // An earlier run can only be a half-erased page, which `compare` judges.
            .rev()
            .skip_while(|(_, record)| record.is_some())
            .take_while(|(_, record)| record.is_none());
        for (at, _) in lost {
            *model.records.get_mut(index(view.first) + at).ok_or("a gap past the end")? = None;
        }
        model.compare(ring, view).map(|()| model)
    }
}
