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
    pub is_grown: bool,
    /// How many blocks may be retired.
    worn_blocks: u32,
    /// Whether a write has failed for a passing reason.
    has_failed_before: bool,
    /// The operations since the last acknowledged one in which a write did not stick.
    unstuck: Vec<Op>,
}

#[derive(Clone)]
pub struct File {
    /// For the recording, all that was offered, of which the file holds the start.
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
    pub fn with_two_files() -> Self {
        let file = |data: &[u8]| File { data: data.into(), timestamp: 0, damaged: false };
        Self { files: [(0, file(&[0x3C; 70])), (1, file(b"second"))].into(), ..Self::default() }
    }

    /// The case, at the size that the volume has in this state.
    fn sized(&self, fs: &Fs) -> Fs {
        if self.is_grown { fs.grown() } else { *fs }
    }

    fn len_of(&self, name: u8) -> usize {
        self.files.get(&name).map_or(0, |file| file.data.len())
    }

    /// `None` if the edit names a file that does not exist, or is refused for another reason.
    fn edit(&mut self, edit: &Edit) -> Option<()> {
        match edit {
            Edit::Write(name, blob) | Edit::Create(name, blob) => {
                self.files.insert(
                    *name,
                    File {
                        data: blob.bytes().into(),
                        timestamp: Fs::time(blob.len()),
                        damaged: false,
                    },
                );
            }
            Edit::Append(name, blob) | Edit::AppendBetweenSyncs(name, blob) => {
                let old = self.files.get(name);
                let data = [old.map_or(&[][..], |old| &old.data), &blob.bytes()].concat().into();
                self.files.insert(
                    *name,
                    File {
                        data,
                        timestamp: Fs::time(blob.len()),
                        damaged: old.is_some_and(|old| old.damaged),
                    },
                );
            }
            Edit::Patch(name, patch) => {
                let mut data = match self.files.get(name) {
                    Some(old) => (!old.damaged).then(|| old.data.to_vec())?,
                    None => Vec::new(),
                };
                let lens = [patch.truncate, None];
                for ((at, piece), len) in patch.at.into_iter().zip(patch.pieces()).zip(lens) {
                    data.resize(data.len().max(at + piece.len()), 0);
                    data[at..][..piece.len()].copy_from_slice(&piece);
                    data.resize(len.unwrap_or(data.len()), 0);
                }
                let timestamp = Fs::time(patch.blob.len());
                self.files.insert(*name, File { data: data.into(), timestamp, damaged: false });
            }
            Edit::Truncate(name, len) => {
                let file = self.files.get_mut(name);
                let file = file.filter(|file| !file.damaged && file.data.len() != *len)?;
                let mut data = file.data.to_vec();
                data.resize(*len, 0);
                (file.data, file.timestamp) = (data.into(), Fs::time(*len));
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
        model.is_grown |= matches!(op, Op::Grow);
        if let Op::Record(blob) = op {
            model.edit(&Edit::Create(Fs::RECORDING, *blob));
        }
        op.edits().iter().try_for_each(|edit| model.edit(edit)).map(|()| model)
    }

    pub fn update(&mut self, op: &Op) {
        if let (Some(model), false) = (self.after(op), matches!(op, Op::Abandon(_))) {
            *self = Self { unstuck: Vec::new(), ..model };
        }
    }

    pub fn formatted(&self) -> Self {
        Self { worn_blocks: self.worn_blocks, ..Self::default() }
    }

    pub fn note_fault(&mut self, op: Option<&Op>, fault: Fault) {
        // A sag that follows an earlier failure can look just like wear, as the format page says.
        let is_second_sag = fault == Fault::SupplySag && self.has_failed_before;
        self.worn_blocks += u32::from(fault.ruins_a_sector() || is_second_sag);
        self.has_failed_before |= matches!(fault, Fault::SupplySag | Fault::SilentFailure);
        self.unstuck.extend(op.filter(|_| fault.is_silent() || fault.ruins_a_sector()).cloned());
    }

    /// The blocks that stay free even if no two files share one, with `more` bytes of records.
    fn least_free(&self, fs: &Fs, more: u32) -> i64 {
        let fs = &self.sized(fs);
        let blocks: u32 = self.files.values().map(|file| fs.blocks_for(file.data.len())).sum();
        let records: u32 =
            self.files.iter().map(|(&name, file)| fs.records_for(name, file.data.len())).sum();
        i64::from(fs.pool())
            - i64::from(
                blocks + self.worn_blocks + fs.reserve(records + more + 8 * self.worn_blocks),
            )
    }

    /// At most the blocks and the bytes of records that `op` takes.
    fn need(&self, fs: &Fs, op: &Op) -> (i64, u32) {
        let (mut blocks, mut records) = match op {
            Op::Record(blob) => (2, fs.records_for(Fs::RECORDING, blob.len())),
            _ => (0, 0),
        };
        for edit in op.edits() {
            match edit {
                // A streamed tail may have to move, and is in two places while it does.
                Edit::Write(name, blob) | Edit::Create(name, blob) | Edit::Append(name, blob) => {
                    blocks +=
                        fs.blocks_for(blob.len()) + 2 * u32::from(!matches!(edit, Edit::Write(..)));
                    records += fs.records_for(*name, blob.len());
                }
                // It writes the whole file anew.
                Edit::AppendBetweenSyncs(name, blob) => {
                    let len = self.len_of(*name) + blob.len();
                    blocks += fs.blocks_for(len) + 2;
                    records += fs.records_for(*name, len);
                }
                // An editor that goes back holds the version that it has made, and the next.
                Edit::Patch(name, patch) => {
                    let furthest = patch.at.into_iter().chain(patch.truncate).max().unwrap_or(0);
                    let len = self.len_of(*name).max(furthest + patch.blob.len());
                    blocks += 2 * (fs.blocks_for(len) + 2);
                    records += fs.records_for(*name, len);
                }
                Edit::Truncate(name, len) => {
                    let copies = *len > self.len_of(*name) || matches!(op, Op::UnderReader(..));
                    blocks += if copies { fs.blocks_for(*len) + 2 } else { 0 };
                    records += fs.records_for(*name, *len);
                }
                Edit::Rename(_, to) => records += fs.records_for(*to, 0),
                Edit::Remove(_) => {}
            }
        }
        (blocks.into(), records)
    }

    pub fn may_refuse(&self, fs: &Fs, op: &Op) -> bool {
        let (blocks, records) = self.need(fs, op);
        match self.after(op) {
            Some(grown) if grown.is_grown != self.is_grown => grown.least_free(fs, 0) < 0,
            Some(_) => records > 0 && self.least_free(fs, records) < blocks,
            None => true,
        }
    }

    /// A swap needs a sound anchor pair beside the current one, and the reserve must not have
    /// worn out. `wipe` reports any block that it cannot erase, and `grow` any anchor.
    pub fn may_wear_out(&self, fs: &Fs, op: &Op, bad_sectors: u32) -> bool {
        let (blocks, records) = self.need(fs, op);
        matches!(op, Op::Wipe | Op::Grow)
            || bad_sectors + 2 > self.sized(fs).pairs()
            || self.least_free(fs, records) < blocks
    }

    pub fn compare(&self, fs: &Fs, view: &View) -> Result<(), String> {
        let fs = &self.sized(fs);
        if view.stats.blocks != fs.blocks {
            return Err(format!("{} blocks, expected {}", view.stats.blocks, fs.blocks));
        }
        if !self.files.keys().eq(view.files.keys()) {
            return Err(format!("files {:?}, expected {:?}", view.files.keys(), self.files.keys()));
        }
        for ((name, file), (data, timestamp)) in self.files.iter().zip(view.files.values()) {
            let recorded = data.as_ref().filter(|_| *name == Fs::RECORDING).map(Vec::len);
            let expected = file.data.get(..recorded.unwrap_or(file.data.len()));
            if data.as_deref() != expected.filter(|_| !file.damaged) || *timestamp != file.timestamp
            {
                return Err(format!(
                    "file {name} is {}",
                    if data.is_some() { "wrong" } else { "damaged" }
                ));
            }
        }
        if view.stats.blocks_retired > self.worn_blocks {
            return Err(format!("{} blocks are retired", view.stats.blocks_retired));
        }
        let longest_name = fs.records_for(Fs::LONGEST_NAME, (fs.pool() * fs.block_size) as usize);
        let least = self.least_free(fs, longest_name) * i64::from(fs.block_size / 512 * 508);
        if i64::from(view.stats.free) < least {
            return Err(format!("{} bytes are free, expected at least {least}", view.stats.free));
        }
        Ok(())
    }

    /// One flipped bit may damage one file. Or it may commit, whole, a write that stuck in copy A
    /// of the table and failed in copy B, if no write has been acknowledged since.
    pub fn salvage(&self, fs: &Fs, view: &View) -> Result<Self, String> {
        self.with_one_damaged_file(fs, view).or_else(|complaint| {
            let mut outcomes = self.unstuck.iter().map(|op| {
                let mut model = self.clone();
                model.update(op);
                model
            });
            outcomes.find(|model| model.compare(fs, view).is_ok()).ok_or(complaint)
        })
    }

    fn with_one_damaged_file(&self, fs: &Fs, view: &View) -> Result<Self, String> {
        let mut model = self.clone();
        let damaged = view.files.iter().find(|(_, (data, _))| data.is_none());
        if let Some(file) = damaged.and_then(|(name, _)| model.files.get_mut(name)) {
            file.damaged = true;
        }
        model.compare(fs, view).map(|()| model)
    }
}
