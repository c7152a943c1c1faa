//! The memory array: everything that survives a power cut.

use std::collections::BTreeMap;
use std::ops::Range;

use super::FlashConfig;
use crate::{Rng, Violation, tear};

/// How far a program or erase gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// All of it.
    Whole,
    /// None, some or all.
    Torn,
    /// Some firmly, the rest weakly.
    Weak,
    /// As `Torn`, leaving words that cannot be read.
    Unreadable,
    /// None or some, never all.
    Short,
}

#[derive(Clone, Copy, Default)]
struct Word {
    writes: u8,
    unreadable: bool,
}

#[derive(Clone, Copy, Default)]
struct Sector {
    erases: u32,
    half_erased: bool,
    worn: bool,
}

#[derive(Clone)]
pub(super) struct Cells {
    config: FlashConfig,
    /// What each byte reads as in this power-up.
    bytes: Vec<u8>,
    /// The bits, by address, that are drawn anew at each power-up.
    weak: BTreeMap<usize, u8>,
    words: Vec<Word>,
    sectors: Vec<Sector>,
}

impl Cells {
    pub fn new(config: FlashConfig) -> Self {
        let geometry = config.geometry;
        Self {
            config,
            bytes: vec![config.erased_value; geometry.capacity as usize],
            weak: BTreeMap::new(),
            words: vec![Word::default(); (geometry.capacity / geometry.word_size) as usize],
            sectors: vec![Sector::default(); (geometry.capacity / geometry.erase_size) as usize],
        }
    }

    pub fn config(&self) -> &FlashConfig {
        &self.config
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn wear(&self) -> Vec<u32> {
        self.sectors.iter().map(|sector| sector.erases).collect()
    }

    fn word_size(&self) -> usize {
        self.config.geometry.word_size as usize
    }

    fn erase_size(&self) -> usize {
        self.config.geometry.erase_size as usize
    }

    fn words_of(&self, range: &Range<usize>) -> Range<usize> {
        range.start / self.word_size()..range.end.div_ceil(self.word_size())
    }

    fn sectors_of(&self, range: &Range<usize>) -> Range<usize> {
        range.start / self.erase_size()..range.end.div_ceil(self.erase_size())
    }

    pub fn is_readable(&self, range: Range<usize>) -> bool {
        !self.words[self.words_of(&range)].iter().any(|word| word.unreadable)
    }

    pub fn is_worn(&self, range: Range<usize>) -> bool {
        self.sectors[self.sectors_of(&range)].iter().any(|sector| sector.worn)
    }

    pub fn wear_out(&mut self, address: usize) {
        let index = address / self.erase_size();
        if let Some(sector) = self.sectors.get_mut(index) {
            sector.worn = true;
        }
    }

    pub fn flip(&mut self, address: usize, mask: u8) {
        if let Some(byte) = self.bytes.get_mut(address) {
            *byte ^= mask;
        }
    }

    pub fn load(&mut self, address: usize, bytes: &[u8]) {
        let start = address.min(self.bytes.len());
        let range = start..start + bytes.len().min(self.bytes.len() - start);
        self.bytes[range.clone()].copy_from_slice(&bytes[..range.len()]);
        self.weak.retain(|at, _| !range.contains(at));
        let size = self.word_size();
        for index in self.words_of(&range) {
            let blank = self.reads_erased(index * size..(index + 1) * size);
            self.words[index] = Word { writes: u8::from(!blank), unreadable: false };
        }
    }

    fn reads_erased(&self, range: Range<usize>) -> bool {
        self.bytes[range].iter().all(|&byte| byte == self.config.erased_value)
    }

    pub fn rot(&mut self, rng: &mut Rng) {
        tear::rot(&mut self.bytes, self.config.erased_value, rng);
    }

    pub fn estrange(&mut self, rng: &mut Rng) {
        let mut image = self.bytes.clone();
        tear::estrange(&mut image, self.erase_size(), rng);
        self.load(0, &image);
    }

    /// Draws the weak bits. They often agree, or no long record would ever read as whole.
    pub fn power_up(&mut self, rng: &mut Rng) {
        let all = rng.pick(&[Some(0x00), Some(0xFF), None]).copied().flatten();
        for (&address, &mask) in &self.weak {
            let drawn = all.unwrap_or_else(|| rng.byte());
            self.bytes[address] = self.bytes[address] & !mask | drawn & mask;
        }
    }

    pub fn check_program(&self, range: Range<usize>) -> Result<(), Violation> {
        if !self.config.half_erased_ok
            && self.sectors[self.sectors_of(&range)].iter().any(|sector| sector.half_erased)
        {
            return Err(Violation::NotErased { address: range.start as u32 });
        }
        let Some(limit) = self.config.writes_per_word else { return Ok(()) };
        match self.words_of(&range).find(|&index| self.words[index].writes >= limit) {
            Some(index) => Err(Violation::Rewritten { address: (index * self.word_size()) as u32 }),
            None => Ok(()),
        }
    }

    pub fn program(&mut self, address: usize, data: &[u8], progress: Progress, rng: &mut Rng) {
        let range = address..address + data.len();
        let mut wanted: Vec<u8> =
            self.bytes[range.clone()].iter().zip(data).map(|(old, new)| old & !new).collect();
        for (&at, &mask) in self.weak.range(range.clone()) {
            wanted[at - address] |= mask & !data[at - address];
        }
        let cleared = match progress {
            Progress::Whole => wanted.clone(),
            Progress::Torn if self.config.tears_in_order => {
                let done = rng.within(0..=wanted.len());
                wanted
                    .iter()
                    .enumerate()
                    .map(|(at, &bits)| if at < done { bits } else { 0 })
                    .collect()
            }
            _ => firm_part(&wanted, progress, rng),
        };
        if progress != Progress::Whole && cleared.iter().all(|&bits| bits == 0) {
            // No store could tell that this call began, so it did not.
            return;
        }
        for (byte, bits) in self.bytes[range.clone()].iter_mut().zip(&cleared) {
            *byte &= !bits;
        }
        for (&at, mask) in self.weak.range_mut(range.clone()) {
            *mask &= !cleared[at - address];
        }
        if progress == Progress::Weak {
            self.weaken(address, &wanted, &cleared);
        }
        let size = self.word_size();
        let words = self.words_of(&range);
        let pieces = wanted.chunks(size).zip(cleared.chunks(size));
        for (word, (wanted, cleared)) in self.words[words].iter_mut().zip(pieces) {
            word.writes = word.writes.saturating_add(1);
            if progress == Progress::Unreadable {
                // The check bits are cells too, so a word can fail with its data whole.
                let partial = wanted != cleared && cleared.iter().any(|&bits| bits != 0);
                word.unreadable |= partial || rng.one_in(4);
            }
        }
    }

    fn weaken(&mut self, address: usize, touched: &[u8], firm: &[u8]) {
        for (index, (touched, firm)) in touched.iter().zip(firm).enumerate() {
            if touched != firm {
                *self.weak.entry(address + index).or_default() |= touched & !firm;
            }
        }
    }

    pub fn erase(&mut self, address: usize, progress: Progress, rng: &mut Rng) {
        let range = address..address + self.erase_size();
        let index = self.sectors_of(&range).start;
        let words = self.words_of(&range);
        self.sectors[index].erases += 1;
        self.sectors[index].half_erased = true;
        match progress {
            Progress::Whole => {}
            Progress::Torn if self.config.tears_in_order => {
                self.bytes[address..address + rng.within(0..=range.len())]
                    .fill(self.config.erased_value);
                if !self.reads_erased(range.clone()) {
                    return;
                }
            }
            // The cut came just after the last cell was done.
            Progress::Torn if rng.one_in(12) => {}
            Progress::Torn | Progress::Unreadable => {
                tear::half_erase(&mut self.bytes[range], rng);
                if progress == Progress::Unreadable {
                    let odds = 1 << rng.below(8);
                    self.words[words]
                        .iter_mut()
                        .for_each(|word| word.unreadable = rng.one_in(odds));
                }
                return;
            }
            Progress::Weak | Progress::Short => {
                let zeros: Vec<u8> = self.bytes[range.clone()].iter().map(|byte| !byte).collect();
                let raised = firm_part(&zeros, progress, rng);
                for (byte, bits) in self.bytes[range.clone()].iter_mut().zip(&raised) {
                    *byte |= bits;
                }
                if progress == Progress::Weak {
                    return self.weaken(address, &zeros, &raised);
                }
                // A failure that no read-back could see is no failure.
                if !self.reads_erased(range.clone()) {
                    return;
                }
            }
        }
        self.bytes[range.clone()].fill(self.config.erased_value);
        self.weak.retain(|at, _| !range.contains(at));
        self.words[words].fill(Word::default());
        self.sectors[index].half_erased = false;
    }
}

/// Which of the `wanted` bits unfinished work changes for good.
fn firm_part(wanted: &[u8], progress: Progress, rng: &mut Rng) -> Vec<u8> {
    if progress == Progress::Short {
        return tear::proper_subset(wanted, rng);
    }
    let mut firm = tear::subset(wanted, rng);
    if progress == Progress::Weak
        && firm.iter().all(|&bits| bits == 0)
        && let Some((index, bit)) = tear::any_bit(wanted, rng)
    {
        firm[index] = bit;
    }
    firm
}
