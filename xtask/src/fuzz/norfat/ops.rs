//! The operations, and how a scenario chooses them.

use nor_sim::Rng;

use super::model::Model;
use super::{Focus, Fs};
use crate::fuzz::blob::Blob;

/// Changes through one editor: a write, perhaps a truncation, and a second, short write.
#[derive(Clone, Copy, Debug)]
pub struct Patch {
    pub blob: Blob,
    pub at: [usize; 2],
    pub truncate: Option<usize>,
}

impl Patch {
    /// The bytes of the two writes. Neither is empty.
    pub fn pieces(&self) -> [Vec<u8>; 2] {
        let bytes = self.blob.bytes();
        [bytes.clone(), bytes.into_iter().rev().take(16).collect()]
    }
}

/// A change to files, whose names are numbered.
#[derive(Clone, Debug)]
pub enum Edit {
    /// In one call.
    Write(u8, Blob),
    /// Through a writer.
    Create(u8, Blob),
    Append(u8, Blob),
    /// An append by a writer that has synced before, and that writes more and is then dropped.
    AppendBetweenSyncs(u8, Blob),
    /// This and `Truncate` are refused if the file is damaged.
    Patch(u8, Patch),
    /// It is refused if the file has that length already, because it would write nothing.
    Truncate(u8, usize),
    Rename(u8, u8),
    Remove(u8),
}

#[derive(Clone, Debug)]
pub enum Op {
    Single(Edit),
    Transaction(Vec<Edit>),
    /// A transaction that is dropped.
    Abandon(Vec<Edit>),
    /// An edit while a reader has this file open.
    UnderReader(u8, Edit),
    /// Stages exactly the reported free size, and drops it.
    StageFree,
    /// The same through a writer, in pieces of this length.
    StreamFree(usize),
    /// Streams this into [`Fs::RECORDING`] until the volume is full, and keeps what was taken.
    Record(Blob),
    /// Grows the volume to the whole partition.
    Grow,
    /// Up to this many steps.
    Maintain(u8),
    Wipe,
    Seal,
}

impl Op {
    pub fn edits(&self) -> &[Edit] {
        match self {
            Self::Single(edit) | Self::UnderReader(_, edit) => std::slice::from_ref(edit),
            Self::Transaction(edits) | Self::Abandon(edits) => edits,
            _ => &[],
        }
    }
}

impl Fs {
    fn edit(&self, model: &Model, rng: &mut Rng) -> Edit {
        let name = rng.below(self.names) as u8;
        let names: Vec<u8> =
            model.files.keys().copied().filter(|&name| name != Self::RECORDING).collect();
        let existing = rng.pick(&names).map_or(name, |name| *name);
        let block = self.block_size as usize;
        let len = match rng.below(12) {
            0 => 0,
            // Around the end of a block.
            1 => block / 512 * 508 * rng.within(1..=2) - 3 + rng.below(7),
            2 => rng.below(3 * block),
            3..=5 => rng.below(block * 2 / 3),
            _ => rng.below(100),
        };
        if self.focus == Focus::Editing && rng.one_in(2) {
            return self.change_in_place(model, existing, Blob::new(len.max(1), rng), rng);
        }
        match rng.below(16) {
            0..=5 => Edit::Write(name, Blob::new(len, rng)),
            6..=7 => Edit::Create(name, Blob::new(len, rng)),
            8..=10 => Edit::Append(name % 3, Blob::new(len.max(1), rng)),
            11 => Edit::AppendBetweenSyncs(name % 3, Blob::new(len.max(1), rng)),
            12 => Edit::Rename(existing, name),
            _ => Edit::Remove(existing),
        }
    }

    fn change_in_place(&self, model: &Model, name: u8, blob: Blob, rng: &mut Rng) -> Edit {
        let len = model.files.get(&name).map_or(0, |file| file.data.len());
        let block = self.block_size as usize / 512 * 508;
        let place = |rng: &mut Rng| match rng.below(6) {
            // Around the end of a block, or past the end of the file.
            0 => (rng.within(0..=len / block) * block + rng.below(3)).saturating_sub(1),
            1 => len + rng.below(block),
            _ => rng.within(0..=len),
        };
        let at = [place(rng), place(rng)];
        if rng.one_in(3) {
            return Edit::Truncate(name, at[0]);
        }
        Edit::Patch(name, Patch { blob, at, truncate: rng.one_in(3).then(|| place(rng)) })
    }

    /// A writer reads the file as it is when opened, so only the first edit appends or streams.
    fn edits(&self, model: &Model, rng: &mut Rng) -> Vec<Edit> {
        let mut edits: Vec<Edit> = (0..rng.within(1..=4)).map(|_| self.edit(model, rng)).collect();
        if let Edit::AppendBetweenSyncs(name, blob) = edits[0] {
            edits[0] = Edit::Append(name, blob);
        }
        for edit in &mut edits[1..] {
            if let Edit::Truncate(name, _) = *edit {
                *edit = Edit::Remove(name);
            }
            if let Edit::Append(name, blob)
            | Edit::AppendBetweenSyncs(name, blob)
            | Edit::Patch(name, Patch { blob, .. })
            | Edit::Create(name, blob) = *edit
            {
                *edit = Edit::Write(name, blob);
            }
        }
        edits
    }

    pub(super) fn op(&self, model: &Model, rng: &mut Rng) -> Op {
        // The scenario's model cannot know which writes the volume will refuse, so it is only a
        // guide.
        let size = (self.full_blocks * self.block_size) as usize;
        match rng.below(100) {
            60.. if self.focus == Focus::Editing && model.files.contains_key(&Self::RECORDING) => {
                Op::Single(Edit::Remove(Self::RECORDING))
            }
            // Filling a large volume takes too many calls to try a fault in each.
            95.. if self.focus == Focus::Editing && size <= 24 * 1024 => match rng.one_in(2) {
                true => Op::Record(Blob::new(size + rng.below(100), rng)),
                false => Op::StreamFree([7, 64, 700][rng.below(3)]),
            },
            75.. if self.focus == Focus::Growth && !model.is_grown && model.files.len() > 1 => {
                Op::Grow
            }
            97.. if self.focus == Focus::Growth => Op::Grow,
            50.. if self.focus == Focus::CutsInSwaps => Op::Seal,
            20.. if self.focus == Focus::CutsInAppends => {
                Op::Single(Edit::Append(rng.below(2) as u8, Blob::new(rng.within(1..=40), rng)))
            }
            0 => Op::Wipe,
            1..=2 => Op::Seal,
            3 => Op::StageFree,
            4..=13 => Op::Maintain(1 << rng.below(3)),
            14..=17 => Op::Abandon(self.edits(model, rng)),
            18..=27 => Op::Transaction(self.edits(model, rng)),
            28..=35 => Op::UnderReader(rng.below(self.names.min(3)) as u8, self.edit(model, rng)),
            _ => Op::Single(self.edit(model, rng)),
        }
    }
}
