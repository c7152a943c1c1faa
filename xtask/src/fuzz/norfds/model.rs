//! What a volume should hold.

use norfds::{CrcMode, Health, RecordId, Stats};

use super::{Name, Op, Volume};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    pub name: Name,
    pub data: Vec<u8>,
}

impl Item {
    fn new(name: Name, mut data: Vec<u8>) -> Self {
        data.resize(data.len().next_multiple_of(4), 0);
        Self { name, data }
    }

    fn size(&self) -> u32 {
        12 + self.data.len() as u32
    }
}

/// The records, oldest first.
type State = Vec<Item>;

#[derive(Clone)]
pub struct Model {
    /// More than one only after a cut between the deletes of `set`, `remove` or `delete_file`.
    states: Vec<State>,
    /// Everything ever written.
    history: Vec<Item>,
}

pub struct View {
    pub records: State,
    pub ids: Vec<RecordId>,
    pub stats: Stats,
    pub health: Health,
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
    let mut purge = |now: &mut State, keep: usize, doomed: &dyn Fn(&Item) -> bool| {
        while let Some(oldest) = now[..now.len() - keep].iter().position(doomed) {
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
            purge(&mut now, 1, &|item| item.name == *name);
        }
        Op::Update(old, name, blob) => {
            if let Some(index) = newest(old) {
                now.remove(index);
                now.push(Item::new(*name, blob.bytes()));
            }
        }
        Op::Delete(name) => drop(newest(name).map(|index| now.remove(index))),
        Op::Remove(name) => purge(&mut now, 0, &|item| item.name == *name),
        Op::DeleteFile(file) => purge(&mut now, 0, &|item| item.name.0 == *file),
        Op::Gc | Op::Maintain | Op::StockCopy(_) => {}
    }
    stages.push(now);
    stages
}

fn used(state: &State) -> u32 {
    state.iter().map(Item::size).sum()
}

impl Model {
    pub fn new() -> Self {
        Self { states: vec![Vec::new()], history: Vec::new() }
    }

    fn settle(&mut self, mut states: Vec<State>) {
        states.sort();
        states.dedup();
        self.states = states;
    }

    pub fn update(&mut self, op: &Op) {
        self.settle(self.states.iter().filter_map(|state| stages(state, op).pop()).collect());
        self.history.extend(op.payload().map(|(name, blob)| Item::new(name, blob.bytes())));
    }

    pub fn interrupt(&mut self, op: &Op) {
        let mut states = self.states.clone();
        for state in &self.states {
            states.extend(stages(state, op).into_iter().rev().skip(1));
        }
        self.settle(states);
    }

    /// A refusal means that no page has room, which sets a least total.
    pub fn may_refuse(&self, volume: &Volume, op: &Op) -> bool {
        let Some((name, blob)) = op.payload() else { return false };
        let has_note = matches!(op, Op::Update(..))
            || (matches!(op, Op::Set(..)) && volume.config.crc() != CrcMode::On);
        let size = Item::new(name, blob.bytes()).size() + if has_note { 12 } else { 0 };
        let least = (volume.config.page_size() - 8 + 4).saturating_sub(size) * volume.data_pages();
        self.states.iter().any(|state| used(state) >= least)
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
        let fair_share = (capacity - used(&view.records)) / volume.data_pages();
        let free = view.stats.free.map_or(8, |free| free as u32 + 12);
        if view.stats.bytes_used != used(&view.records) || free < fair_share / 4 * 4 {
            return Err(format!("space has leaked: {:?}", view.stats));
        }
        Ok(())
    }

    /// With CRCs, one flipped bit gives no record that was never written, and costs one page at most.
    pub fn salvage(&self, volume: &Volume, view: &View) -> Result<Option<Self>, String> {
        if self.states.contains(&view.records) && view.has_sound_ids() {
            return Ok(Some(self.clone()));
        }
        if volume.config.crc() != CrcMode::On {
            // Nothing in the format can notice.
            return Ok(None);
        }
        if let Some(item) = view.records.iter().find(|item| !self.history.contains(item)) {
            return Err(format!("one flipped bit gave {item:x?}, which was never written"));
        }
        let (before, after) = (used(&self.states[0]), used(&view.records));
        if before > after + volume.config.page_size() {
            return Err("one flipped bit cost more than a page".into());
        }
        let is_reported = view.health.damaged + view.health.torn > 0;
        let is_last_key_bit =
            |item: &Item| item.name.1.is_power_of_two() || (!item.name.0).is_power_of_two();
        if after > before {
            // A deleted record whose key had one bit is whole again once that bit rises.
            let mut others = view.records.iter().filter(|item| !self.states[0].contains(item));
            return if others.all(is_last_key_bit) {
                Ok(None)
            } else {
                Err("a record came back".into())
            };
        }
        // Records under the length of a deleted one are covered by no CRC. The ones
        // that end the last of them are blank flash, and count as free.
        let lost = self.states[0].iter().filter(|item| !view.records.contains(item));
        let ones = |item: &Item| item.data.iter().rev().take_while(|&&byte| byte == 0xFF).count();
        let blank = lost.map(ones).max().unwrap_or(0) as u32;
        if !is_reported && view.stats.bytes_dirty + blank < before - after {
            return Err("records vanished without a trace".into());
        }
        Ok(is_reported.then(|| Self { states: vec![view.records.clone()], ..self.clone() }))
    }
}
