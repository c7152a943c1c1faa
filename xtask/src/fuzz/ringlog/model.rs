//! What a ring log should hold, and how much of it the ring may drop.

use std::collections::BTreeMap;
use std::rc::Rc;

use nor_sim::Fault;
use ringlog::{Seq, Stats, WhenFull};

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
    /// For each write, how many records preceded its end, and the most flash that it took.
    spent: Vec<(usize, u32)>,
    /// Pages that faults may have cost.
    lost_pages: u32,
    may_have_skipped: bool,
    /// Records that an interrupted mark or clear has given up.
    released: usize,
}

pub struct View {
    pub stats: Stats,
    pub context: Context,
    /// From `first` on; `None` is inside a damaged gap.
    pub records: Vec<Option<Vec<u8>>>,
    pub first: Seq,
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
            Op::Maintain => return,
        }
        self.spent.push((self.records.len(), ring.cost(op)));
    }

    pub fn note_fault(&mut self, ring: &Ring, op: &Op, fault: Fault) {
        // The junk, the rest of its chunk, and a resume marker.
        let chunk = (ring.config.page_size() / 16).clamp(32, 256);
        self.spent.push((self.records.len() + 1, ring.cost(op) + chunk + ring.word().max(8)));
        self.may_have_skipped |= fault.is_silent();
        self.lost_pages += match fault {
            Fault::WornSector => ring.pages(),
            Fault::SilentFailure => 2,
            _ => 0,
        };
        match op {
            Op::MarkUploaded { keep } => {
                self.released = self.released.max(self.records.len().saturating_sub(*keep))
            }
            Op::Clear => self.released = self.records.len(),
            _ => {}
        }
    }

    /// The most pages that the writes after the first `skip` records, and then `more`, can take.
    fn most_pages(&self, ring: &Ring, skip: usize, more: u32) -> u32 {
        let costs =
            self.spent.iter().filter(|(records, _)| *records >= skip).map(|(_, cost)| *cost);
        let (mut pages, mut used) = (1, 0);
        for cost in costs.chain([more]) {
            if used > 0 && used + cost > ring.least_room() {
                (pages, used) = (pages + 1, 0);
            }
            used += cost;
        }
        pages + self.lost_pages
    }

    pub fn may_refuse(&self, ring: &Ring, op: &Op) -> bool {
        let context_len: usize =
            self.edited_context(op).values().map(|value| 4 + value.len()).sum();
        let pending = self.upload.max(self.floor);
        // The last page is kept for the operations that drain the log.
        let (may_be_full, usable) = match op {
            Op::Append(_) | Op::SetContext(..) => (true, ring.pages() - 1),
            Op::RemoveContext(_) | Op::MarkUploaded { keep: 1.. } => (true, ring.pages()),
            _ => (false, 0),
        };
        context_len > ring.config.context_capacity().into()
            || ring.config.when_full() == WhenFull::Refuse
                && may_be_full
                && pending < self.records.len()
                && self.most_pages(ring, pending, ring.cost(op)) >= usable
    }

    pub fn compare(&self, ring: &Ring, view: &View) -> Result<(), String> {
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
        // Skipping a worn page erases the oldest without a claim, which a cut shows as damage.
        let gap = view.records.iter().position(Option::is_none).filter(|_| self.may_have_skipped);
        let excused = gap.map_or(0, |at| {
            at + view.records[at..].iter().take_while(|record| record.is_none()).count()
        });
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
        let needed = self.upload.max(self.floor).max(self.released);
        let dropped = (first + excused).min(self.records.len());
        if first < self.floor {
            Err(format!("cleared record {first} is back"))
        } else if ring.config.when_full() == WhenFull::Refuse
            && self.records.iter().take(dropped).skip(needed).any(Option::is_some)
        {
            Err(format!("record {needed} was dropped before it was uploaded"))
        } else if dropped > self.floor && self.most_pages(ring, dropped, 0) < ring.pages() - 1 {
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
        model.lost_pages += 1;
        if view.stats.head_damaged {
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
            .skip_while(|(_, record)| record.is_some())
            .take_while(|(_, record)| record.is_none());
        for (at, _) in lost {
            *model.records.get_mut(index(view.first) + at).ok_or("a gap past the end")? = None;
        }
        model.compare(ring, view).map(|()| model)
    }
}
