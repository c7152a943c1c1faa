//! What a volume should hold, and when it may call itself full.

use std::collections::BTreeMap;
use std::rc::Rc;

use nor_sim::Fault;
use norfat::Stats;

use super::{Edit, Fs, Op};

#[derive(Clone, Default)]
pub struct Model {
    /// By the number of their name.
    pub files: BTreeMap<u8, File>,
    worn_blocks: u32,
}

#[derive(Clone)]
pub struct File {
    pub data: Rc<[u8]>,
    timestamp: u64,
    pub damaged: bool,
}

pub struct View {
    pub stats: Stats,
    /// Each file's content, unless it is damaged, and its timestamp.
    pub files: BTreeMap<u8, (Option<Vec<u8>>, u64)>,
}

impl Model {
    /// `None` if the edit names a file that does not exist.
    fn edit(&mut self, edit: &Edit) -> Option<()> {
        match edit {
            Edit::Write(name, blob) | Edit::Create(name, blob) => {
                self.files.insert(
                    *name,
                    File { data: blob.bytes().into(), timestamp: Fs::time(blob), damaged: false },
                );
            }
            Edit::Append(name, blob) => {
                let old = self.files.get(name);
                let data = [old.map_or(&[][..], |old| &old.data), &blob.bytes()].concat().into();
                self.files.insert(
                    *name,
                    File {
                        data,
                        timestamp: Fs::time(blob),
                        damaged: old.is_some_and(|old| old.damaged),
                    },
                );
            }
            Edit::Rename(from, to) => {
                let file = self.files.remove(from)?;
                self.files.insert(*to, file);
            }
            Edit::Remove(name) => drop(self.files.remove(name)?),
        }
        Some(())
    }

    fn after(&self, op: &Op) -> Option<Self> {
        let mut model = self.clone();
        op.edits().iter().try_for_each(|edit| model.edit(edit)).map(|()| model)
    }

    pub fn update(&mut self, op: &Op) {
        if let (Some(model), false) = (self.after(op), matches!(op, Op::Abandon(_))) {
            *self = model;
        }
    }

    pub fn note_fault(&mut self, fault: Fault) {
        self.worn_blocks += u32::from(fault == Fault::WornSector);
    }

    /// The blocks that stay free even if no two files share one, with `more` bytes of records.
    fn least_free(&self, fs: &Fs, more: u32) -> i64 {
        let blocks: u32 = self.files.values().map(|file| fs.blocks_for(file.data.len())).sum();
        let records: u32 =
            self.files.iter().map(|(&name, file)| fs.records_for(name, file.data.len())).sum();
        i64::from(fs.pool())
            - i64::from(
                blocks + self.worn_blocks + fs.reserve(records + more + 8 * self.worn_blocks),
            )
    }

    pub fn may_refuse(&self, fs: &Fs, op: &Op) -> bool {
        let (mut blocks, mut records) = (0, 0);
        for edit in op.edits() {
            match edit {
                // A streamed tail may have to move, and is in two places while it does.
                Edit::Write(name, blob) | Edit::Create(name, blob) | Edit::Append(name, blob) => {
                    blocks +=
                        fs.blocks_for(blob.len()) + 2 * u32::from(!matches!(edit, Edit::Write(..)));
                    records += fs.records_for(*name, blob.len());
                }
                Edit::Rename(_, to) => records += fs.records_for(*to, 0),
                Edit::Remove(_) => {}
            }
        }
        self.after(op).is_none() || records > 0 && self.least_free(fs, records) < blocks.into()
    }

    pub fn compare(&self, fs: &Fs, view: &View) -> Result<(), String> {
        if !self.files.keys().eq(view.files.keys()) {
            return Err(format!("files {:?}, expected {:?}", view.files.keys(), self.files.keys()));
        }
        for ((name, file), (data, timestamp)) in self.files.iter().zip(view.files.values()) {
            if data.as_deref() != (!file.damaged).then_some(&file.data)
                || *timestamp != file.timestamp
            {
                return Err(format!(
                    "file {name} is {}",
                    if data.is_some() { "wrong" } else { "damaged" }
                ));
            }
        }
        let longest_name = fs.records_for(Fs::LONGEST_NAME, (fs.pool() * fs.block_size) as usize);
        let least = self.least_free(fs, longest_name) * i64::from(fs.block_size / 512 * 508);
        if i64::from(view.stats.free) < least {
            return Err(format!("{} bytes are free, expected at least {least}", view.stats.free));
        }
        Ok(())
    }

    /// One flipped bit may damage one file.
    pub fn salvage(&self, fs: &Fs, view: &View) -> Result<Self, String> {
        let mut model = self.clone();
        let damaged = view.files.iter().find(|(_, (data, _))| data.is_none());
        if let Some(file) = damaged.and_then(|(name, _)| model.files.get_mut(name)) {
            file.damaged = true;
        }
        model.compare(fs, view).map(|()| model)
    }
}
