//! The memory array: everything that survives a power cut.

use std::ops::Range;

use super::FlashConfig;
use super::weak::{Redraw, WeakBits};
use crate::injector::Shortfall;
use crate::{Rng, Violation, tear};

/// How far a program or erase gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// All of it.
    Whole,
    /// None, some or all.
    Torn,
    /// Some firmly, the rest weakly.
    Weak(Redraw),
    /// Some or all weakly, and none firmly.
    Faint,
    /// As `Torn`, leaving words that cannot be read.
    Unreadable,
    /// Never all, although the power stays on.
    Short(Shortfall),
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
    dead: Option<Shortfall>,
}

#[derive(Clone)]
pub(super) struct Cells {
    config: FlashConfig,
    /// The addresses that the code under test may use.
    pub allowed: Range<u32>,
    /// What each byte reads as at present.
    bytes: Vec<u8>,
    weak: WeakBits,
    words: Vec<Word>,
    sectors: Vec<Sector>,
}

impl Cells {
    pub fn new(config: FlashConfig) -> Self {
        let geometry = config.geometry;
        Self {
            config,
            allowed: 0..geometry.capacity,
            bytes: vec![config.erased_value; geometry.capacity as usize],
            weak: WeakBits::new(),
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

    /// How writes fail in `range`, if it touches a dead sector.
    pub fn dead(&self, range: Range<usize>) -> Option<Shortfall> {
        self.sectors[self.sectors_of(&range)].iter().find_map(|sector| sector.dead)
    }

    pub fn kill(&mut self, address: usize, shortfall: Shortfall) {
        let index = address / self.erase_size();
        if let Some(sector) = self.sectors.get_mut(index) {
            sector.dead = Some(shortfall);
        }
    }

    /// What a read of `range` gives.
    pub fn read(&mut self, range: Range<usize>) -> &[u8] {
        self.weak.draw_for_read(&mut self.bytes, range.clone());
        &self.bytes[range]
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
        self.weak.remove(range.clone());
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
        tear::rot(
            &mut self.bytes[self.allowed.start as usize..self.allowed.end as usize],
            self.config.erased_value,
            rng,
        );
    }

    pub fn make_foreign(&mut self, rng: &mut Rng) {
        let mut image = self.bytes.clone();
        tear::make_foreign(&mut image, self.erase_size(), rng);
        self.load(0, &image);
    }

    pub fn power_up(&mut self, rng: &mut Rng) {
        self.weak.draw_at_power_up(&mut self.bytes, rng);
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

    /// Returns whether any cell changed.
    pub fn program(
        &mut self,
        address: usize,
        data: &[u8],
        progress: Progress,
        rng: &mut Rng,
    ) -> bool {
        let range = address..address + data.len();
        let mut wanted: Vec<u8> =
            self.bytes[range.clone()].iter().zip(data).map(|(old, new)| old & !new).collect();
        for (at, mask) in self.weak.within(range.clone()) {
            wanted[at - address] |= mask & !data[at - address];
        }
        if progress == Progress::Faint {
            let touched = if rng.one_in(2) { wanted } else { tear::subset(&wanted, rng) };
            self.weak.add(address, &touched, &vec![0; data.len()], Redraw::EachBoot);
            return touched.iter().any(|&bits| bits != 0);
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
            // A failure that no read-back could see is no failure, so some bit that reads
            // as 1 every time must stay so.
            Progress::Short(_) if self.weak.within(range.clone()).any(|(_, bits)| bits != 0) => {
                let mut firm_ones = wanted.clone();
                self.weak
                    .within(range.clone())
                    .for_each(|(at, bits)| firm_ones[at - address] &= !bits);
                match tear::any_bit(&firm_ones, rng) {
                    Some(_) => firm_part(&firm_ones, progress, rng),
                    None => wanted.clone(),
                }
            }
            _ => firm_part(&wanted, progress, rng),
        };
        if progress != Progress::Whole && cleared.iter().all(|&bits| bits == 0) {
            // No store could tell that this call began, so it did not.
            return false;
        }
        for (byte, bits) in self.bytes[range.clone()].iter_mut().zip(&cleared) {
            *byte &= !bits;
        }
        self.weak.make_firm(address, &cleared);
        if let Progress::Weak(redraw) = progress {
            self.weak.add(address, &wanted, &cleared, redraw);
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
        true
    }

    /// Returns whether any cell changed.
    pub fn erase(&mut self, address: usize, progress: Progress, rng: &mut Rng) -> bool {
        let range = address..address + self.erase_size();
        if progress == Progress::Whole {
            self.erase_sector(address, progress, rng);
            return true;
        }
        let state = |cells: &Self| {
            (cells.bytes[range.clone()].to_vec(), Vec::from_iter(cells.weak.within(range.clone())))
        };
        let before = state(self);
        self.erase_sector(address, progress, rng);
        state(self) != before
    }

    fn erase_sector(&mut self, address: usize, progress: Progress, rng: &mut Rng) {
        let range = address..address + self.erase_size();
        let index = self.sectors_of(&range).start;
        let words = self.words_of(&range);
        self.sectors[index].erases += 1;
        self.sectors[index].half_erased |= progress != Progress::Short(Shortfall::NoBits);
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
                tear::tear_erase(&mut self.bytes[range], rng);
                if progress == Progress::Unreadable {
                    let odds = 1 << rng.below(8);
                    self.words[words]
                        .iter_mut()
                        .for_each(|word| word.unreadable = rng.one_in(odds));
                }
                return;
            }
            Progress::Weak(_) | Progress::Faint | Progress::Short(_) => {
                let zeros: Vec<u8> = self.bytes[range.clone()].iter().map(|byte| !byte).collect();
                let raised = firm_part(&zeros, progress, rng);
                for (byte, bits) in self.bytes[range.clone()].iter_mut().zip(&raised) {
                    *byte |= bits;
                }
                match progress {
                    Progress::Weak(redraw) => {
                        return self.weak.add(address, &zeros, &raised, redraw);
                    }
                    Progress::Faint => {
                        return self.weak.add(address, &zeros, &raised, Redraw::EachBoot);
                    }
                    _ if self.failed_erase_shows(range.clone()) => return,
                    // A failure that no read-back could see is no failure.
                    _ => {}
                }
            }
        }
        self.bytes[range.clone()].fill(self.config.erased_value);
        self.weak.remove(range.clone());
        self.words[words].fill(Word::default());
        self.sectors[index].half_erased = false;
    }

    /// Whether a read-back can see that the erase of the sector `range` did not stick.
    ///
    /// If only unstable bits are left, any number of reads can show a blank sector, so no store
    /// can be blamed for programming it. A worn sector then keeps those bits, and the store is
    /// judged by its data: it must notice that its programs do not stick either. Any other
    /// sector would take data on top of them, so there they keep their present value.
    fn failed_erase_shows(&mut self, range: Range<usize>) -> bool {
        let may_read_blank = self.weak.any_unstable(range.clone())
            && range
                .clone()
                .all(|at| self.bytes[at] | self.weak.unstable(at) == nor_hal::for_stores::ERASED);
        if may_read_blank && self.is_worn(range.clone()) {
            let (index, words) = (self.sectors_of(&range).start, self.words_of(&range));
            self.sectors[index].half_erased = false;
            self.words[words].iter_mut().for_each(|word| word.writes = 0);
            return true;
        }
        if may_read_blank {
            self.weak.stop_changing_on_read(range.clone());
        }
        !self.reads_erased(range)
    }
}

/// Which of the `wanted` bits unfinished work changes for good.
fn firm_part(wanted: &[u8], progress: Progress, rng: &mut Rng) -> Vec<u8> {
    match progress {
        Progress::Short(Shortfall::SomeBits) => return tear::proper_subset(wanted, rng),
        Progress::Short(Shortfall::NoBits) | Progress::Faint => return vec![0; wanted.len()],
        _ => {}
    }
    let mut firm = tear::subset(wanted, rng);
    if matches!(progress, Progress::Weak(_))
        && firm.iter().all(|&bits| bits == 0)
        && let Some((index, bit)) = tear::any_bit(wanted, rng)
    {
        firm[index] = bit;
    }
    firm
}
