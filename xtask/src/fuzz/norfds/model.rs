//! What a volume should hold.

use std::rc::Rc;

use norfds::{CrcMode, Health, RecordId, Stats};

use super::limits::Flip;
use super::{Name, Op, Volume};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    pub name: Name,
    pub data: Rc<[u8]>,
}

impl Item {
    pub fn new(name: Name, mut data: Vec<u8>) -> Self {
        data.resize(data.len().next_multiple_of(4), 0);
        Self { name, data: data.into() }
    }

    fn size(&self) -> u32 {
        size_of_record(self.data.len())
    }
}

pub fn size_of_record(data_len: usize) -> u32 {
    12 + data_len.next_multiple_of(4) as u32
}

/// Whether `op` may be refused when `taken` bytes are live or reserved. A refusal means that no
/// page has room, so each page must hold at least a certain number of bytes.
pub fn is_full(volume: &Volume, op: &Op, taken: u32) -> bool {
    let len = match (op, op.payload()) {
        (Op::Reserve(len), _) => *len,
        (_, Some((_, blob))) => blob.len(),
        (_, None) => return false,
    };
    let has_note = matches!(op, Op::Update(..))
        || (matches!(op, Op::Set(..)) && volume.config.crc() != CrcMode::On);
    let size = size_of_record(len) + if has_note { 12 } else { 0 };
    taken >= (volume.config.page_size() - 8 + 4).saturating_sub(size) * volume.data_pages()
}

/// The records, oldest first.
type State = Vec<Item>;

#[derive(Clone)]
pub struct Model {
    /// More than one only after a cut between the deletes of `set`, `remove` or `delete_file`.
    states: Vec<State>,
    /// Everything ever written.
    history: Vec<Item>,
    flip: Option<Flip>,
}

pub struct View {
    pub records: State,
    pub ids: Vec<RecordId>,
    pub stats: Stats,
    pub health: Health,
    /// The records that stock firmware would find, or `None` if it would have to repair first.
    pub for_stock: Option<State>,
    /// What went wrong in a copy of the volume with a flipped bit in a tag.
    pub with_tag_flip: Result<(), String>,
    /// Where a bit flipped just before this boot, if that is known.
    pub flip: Option<Flip>,
}

impl View {
    /// Whether the ids are unique, and among those that a scenario gives out.
    fn has_sound_ids(&self) -> bool {
        self.ids.is_sorted_by(|a, b| a < b)
            && self.ids.iter().all(|id| id.0.wrapping_add(64) < 4096)
    }
}

/// The states that `op` passes through, each of which a cut may leave.
fn stages(state: &State, op: &Op) -> Vec<State> {
    let mut now = state.clone();
    let newest = |name: &Name| state.iter().rposition(|item| item.name == *name);
    let mut stages = Vec::new();
    let mut delete_matching = |now: &mut State, keep: usize, is_deleted: &dyn Fn(&Item) -> bool| {
        while let Some(oldest) = now[..now.len() - keep].iter().position(is_deleted) {
            stages.push(now.clone());
            now.remove(oldest);
        }
    };
    match op {
        Op::Write(name, blob) | Op::WriteReserved(name, blob) => {
            now.push(Item::new(*name, blob.bytes()));
        }
        Op::Set(name, blob) => {
            now.push(Item::new(*name, blob.bytes()));
            delete_matching(&mut now, 1, &|item| item.name == *name);
        }
        Op::Update(old, name, blob) => {
            if let Some(index) = newest(old) {
                now.remove(index);
                now.push(Item::new(*name, blob.bytes()));
            }
        }
        Op::Delete(name) => drop(newest(name).map(|index| now.remove(index))),
        Op::Remove(name) => delete_matching(&mut now, 0, &|item| item.name == *name),
        Op::DeleteFile(file) => delete_matching(&mut now, 0, &|item| item.name.0 == *file),
        Op::Gc | Op::Maintain | Op::Reserve(_) | Op::Cancel | Op::StockCopy(_) => {}
    }
    stages.push(now);
    stages
}

fn used(state: &State) -> u32 {
    state.iter().map(Item::size).sum()
}

impl Model {
    pub fn new() -> Self {
        Self { states: vec![Vec::new()], history: Vec::new(), flip: None }
    }

    fn set_states(&mut self, mut states: Vec<State>) {
        states.sort();
        states.dedup();
        self.states = states;
    }

    pub fn update(&mut self, op: &Op) {
        self.set_states(self.states.iter().filter_map(|state| stages(state, op).pop()).collect());
        self.history.extend(op.payload().map(|(name, blob)| Item::new(name, blob.bytes())));
    }

    /// Allows the states that `op` passes through on its way. `left` may tell how many records
    /// it did leave, which keeps a long run of failed writes from multiplying the states.
    pub fn interrupt(&mut self, op: &Op, left: impl FnOnce() -> Option<usize>) {
        let on_the_way = |state| stages(state, op).into_iter().rev().skip(1);
        let mut states: Vec<State> = self.states.iter().flat_map(on_the_way).collect();
        states.retain(|state| !self.states.contains(state));
        if !states.is_empty()
            && let Some(count) = left()
        {
            states.retain(|state| state.len() == count);
        }
        states.append(&mut self.states);
        self.set_states(states);
        self.history.extend(op.payload().map(|(name, blob)| Item::new(name, blob.bytes())));
    }

    pub fn may_refuse(&self, volume: &Volume, op: &Op) -> bool {
        self.states.iter().any(|state| is_full(volume, op, used(state)))
    }

    pub fn compare(&self, volume: &Volume, view: &View) -> Result<(), String> {
        let brief = |state: &State| -> Vec<_> {
            state
                .iter()
                .map(|item| (item.name, item.data.len(), item.data.first().copied()))
                .collect()
        };
        if !self.states.contains(&view.records) {
            let (found, wanted) = (brief(&view.records), brief(&self.states[0]));
            return Err(format!("found {found:x?}, not {wanted:x?}"));
        }
        if !view.has_sound_ids() {
            return Err(format!("the record ids are {:x?}", view.ids));
        }
        let capacity = volume.data_pages() * (volume.config.page_size() - 8);
        let taken = used(&view.records) + view.stats.bytes_reserved;
        let fair_share = capacity.saturating_sub(taken) / volume.data_pages();
        let free = view.stats.free.map_or(8, |free| free as u32 + 12);
        if view.stats.bytes_used != used(&view.records) || free < fair_share / 4 * 4 {
            return Err(format!("space has leaked: {:?}", view.stats));
        }
        let is_tidy = !view.stats.needs_repair && matches!(self.flip, None | Some(Flip::InTag));
        if is_tidy && view.for_stock.as_ref() != Some(&view.records) {
            let found = view.for_stock.as_ref().map(brief);
            return Err(format!("stock firmware would find {found:x?}"));
        }
        // One flipped bit is all that is promised. A flip just before this boot counts too, though
        // the model has yet to learn of it. Otherwise a flip that is still hidden would seem to
        // have had its cost already.
        if self.flip.or(view.flip).is_none() { view.with_tag_flip.clone() } else { Ok(()) }
    }

    /// Judges what a volume holds after one bit has flipped.
    pub fn salvage(&self, volume: &Volume, view: &View) -> Result<Option<Self>, String> {
        let flip = self.flip.or(view.flip).or(Some(Flip::Elsewhere));
        let is_sound = flip != Some(Flip::OverEraseNote);
        if self.states.contains(&view.records) && view.has_sound_ids() {
            let model = Self { flip, ..self.clone() };
            return model.compare(volume, view).map(|()| is_sound.then_some(model));
        }
        if flip == Some(Flip::InTag) {
            return Err("a flipped bit in a tag changed the records".into());
        }
        let mut verdicts = self.states.iter().map(|state| self.judge_cost(volume, state, view));
        let first = verdicts.next().unwrap_or(Err("the model has no state".into()));
        let can_go_on = verdicts.fold(first, |best, verdict| best.or(verdict))?;
        let states = vec![view.records.clone()];
        Ok((can_go_on && is_sound).then(|| Self { states, flip, history: self.history.clone() }))
    }

    /// Whether one flipped bit can turn `state` into `view`, and if so whether the model can go
    /// on from there. A flip costs one page at most, and with CRCs it gives no record that was
    /// never written.
    fn judge_cost(&self, volume: &Volume, state: &State, view: &View) -> Result<bool, String> {
        let (lost, gained) = (difference(state, &view.records), difference(&view.records, state));
        if used(&lost) > volume.config.page_size() - 8 {
            return Err("one flipped bit cost more than a page".into());
        }
        if volume.config.crc() != CrcMode::On {
            // Nothing in the format can notice.
            return Ok(false);
        }
        // A flipped length changes which bytes the CRC covers, and it is then right by chance.
        let is_resized = |new: &Item, old: &Item| {
            let common = new.data.len().min(old.data.len());
            new.name == old.name
                && (new.data.len() ^ old.data.len()).is_power_of_two()
                && new.data[..common] == old.data[..common]
        };
        if let [new] = &gained[..]
            && lost.iter().any(|old| is_resized(new, old))
        {
            return Ok(false);
        }
        if let Some(item) = gained.iter().find(|item| !self.history.contains(item)) {
            return Err(format!("one flipped bit gave {item:x?}, which was never written"));
        }
        let replaced = view.ids.iter().zip(&view.records).find_map(|(&id, item)| {
            (self.flip.or(view.flip) == Some(Flip::OverReplaceNote(id))).then_some(item)
        });
        match &gained[..] {
            [] => {}
            // The flip has hidden the only sign that an interrupted update replaced this record.
            [item] if replaced == Some(item) => {}
            // A deleted record whose key had one bit is whole again once that bit rises, and so
            // is an unfinished one whose file id has one zero once that bit falls.
            [item] if item.name.1.is_power_of_two() || (!item.name.0).is_power_of_two() => {
                return Ok(false);
            }
            _ => return Err(format!("{gained:x?} came back")),
        }
        // Records under the length of a deleted one are covered by no CRC. The ones
        // that end the last of them are blank flash, and count as free.
        let is_reported = view.health.damaged + view.health.torn > 0;
        let ones = |item: &Item| item.data.iter().rev().take_while(|&&byte| byte == 0xFF).count();
        let blank = lost.iter().map(ones).max().unwrap_or(0) as u32;
        // `check` does not read a page that a cut collection is about to erase.
        let may_be_unread = view.stats.needs_repair;
        if !is_reported && !may_be_unread && view.stats.bytes_dirty + blank < used(&lost) {
            return Err("records vanished without a trace".into());
        }
        Ok(is_reported && gained.is_empty() && view.has_sound_ids())
    }
}

/// The items of `ours` that are left once each of `theirs` has taken away an equal one.
fn difference(ours: &State, theirs: &State) -> State {
    let mut left = ours.clone();
    for item in theirs {
        if let Some(index) = left.iter().position(|it| it == item) {
            left.remove(index);
        }
    }
    left
}
