//! Where the store lies, and what can be seen of it on the device itself.

use std::ops::Range;

use nor_hal::{ERASED, is_erased};
use shadow::blocking::Shadow;
use shadow::{Config, PROBE_LEN};

use super::chip::Chip;

/// Which power cuts a case makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tears {
    /// Each changes a bit firmly, or nothing. The write policy changes at random.
    Firm,
    /// Some are faint, and the write policy is always `EraseFirst`.
    Faint,
}

/// How many modes and slot sizes the store has in the course of a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Modes {
    One,
    /// Operations migrate the store, and every boot migrates it back.
    Several,
}

#[derive(Debug)]
pub struct Setup<C> {
    pub chip: C,
    pub range: Range<u32>,
    pub config: Config,
    /// What the store may be migrated to. It is empty in a case with one mode.
    pub migrations: Vec<Config>,
    /// The longest payload that fits every mode.
    pub max_payload: usize,
}

impl<C: Chip> Setup<C> {
    /// `config` must name its block size.
    pub fn new(chip: C, range: Range<u32>, config: Config) -> Self {
        let store = Shadow::format(C::blocking(chip.device(range.clone())), range.clone(), config);
        let max_payload = store.expect("the matrix holds valid shapes").max_payload();
        Self { chip, range, config, migrations: Vec::new(), max_payload }
    }

    /// `slot` is the slot size of the row. One of the others differs from it in a single bit.
    pub fn with_modes(mut self, modes: Modes, slot: u16) -> Self {
        if modes == Modes::Several {
            let classic = Config::new().with_block_size(self.blocks()[0].len() as u32);
            let slots = [slot, slot ^ 1, slot + slot / 2].map(|size| classic.with_slots(size));
            self.migrations = [&[classic][..], &slots].concat();
            self.max_payload = usize::from(slot & !1);
        }
        self
    }

    fn blocks(&self) -> [Range<u32>; 2] {
        let (Range { start, end }, size) = (self.range.clone(), self.config.block_size());
        let size = size.expect("the matrix names its block sizes");
        [start..start + size, end - size..end]
    }

    pub fn wear(&self, device: &C::Device) -> [u32; 2] {
        self.blocks().map(|block| self.chip.wear(device, block))
    }

    /// Whether a block of flash has its ready bit and a blank commit word. Just after a faint tear,
    /// that shows that the tear is in the commit word.
    pub fn lacks_only_a_commit_word(&self, device: &C::Device) -> bool {
        let (image, word) = (C::image(device), self.chip.word_size() as usize);
        self.blocks().into_iter().any(|block| {
            let ready = block.start as usize + PROBE_LEN.next_multiple_of(word);
            let commit = ready + word.max(2);
            image[ready] == 0xFE && is_erased(&image[commit..commit + 4])
        })
    }

    pub fn is_blank(&self, device: &C::Device) -> bool {
        let image = C::image(device);
        self.blocks()
            .iter()
            .all(|block| is_erased(&image[block.start as usize..block.end as usize]))
    }

    /// Whether each block has a version that would be read if the other block were blank.
    pub fn each_block_mounts_alone(&self, device: &C::Device) -> bool {
        self.blocks().into_iter().all(|block| {
            let (mut image, copy) = (C::image(device), self.chip.device(self.range.clone()));
            image[block.start as usize..block.end as usize].fill(ERASED);
            C::load(&copy, &image);
            std::iter::once(&self.config).chain(&self.migrations).any(|&config| {
                Shadow::mount(C::blocking(copy.clone()), self.range.clone(), config).is_ok()
            })
        })
    }
}
