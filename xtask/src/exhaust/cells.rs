//! What a flash holds while the power is off, as a value that can be compared and hashed.
//!
//! `nor-sim` draws its tears and readings at random. The search has to list them, and to
//! recognise a state that it has met before, so it has this small model with the same rules.

use std::ops::Range;

use nor_hal::{ERASED, Geometry};
use nor_sim::Violation;

/// One call that changes the flash.
#[derive(Clone)]
pub enum Write {
    Program { address: usize, bytes: Vec<u8> },
    Erase { address: usize },
}

/// The bits that one cut left weak. At each boot they read as all ones or as all zeros.
#[derive(Clone, Hash)]
struct WeakBits {
    address: usize,
    mask: Vec<u8>,
}

#[derive(Clone, Hash)]
pub struct Cells {
    word_size: usize,
    erase_size: usize,
    /// What the bytes read as, if every weak bit reads as one.
    bytes: Vec<u8>,
    weak: Vec<WeakBits>,
    /// For each word, 1 if it has been programmed since its erase. Bytes hash faster than `bool`s.
    written: Vec<u8>,
    /// For each sector, whether its last erase was cut.
    half_erased: Vec<bool>,
}

impl Cells {
    pub fn erased(geometry: Geometry) -> Self {
        let [word_size, erase_size, capacity] =
            [geometry.word_size, geometry.erase_size, geometry.capacity].map(|size| size as usize);
        Self {
            word_size,
            erase_size,
            bytes: vec![ERASED; capacity],
            weak: Vec::new(),
            written: vec![0; capacity / word_size],
            half_erased: vec![false; capacity / erase_size],
        }
    }

    pub fn word_size(&self) -> usize {
        self.word_size
    }

    /// How many cuts have left bits that are still weak.
    pub fn weak_places(&self) -> usize {
        self.weak.len()
    }

    /// What one boot reads. The weak bits of place `n` are zeros if bit `n` of `reading` is set.
    pub fn read(&self, reading: usize) -> Vec<u8> {
        let mut bytes = self.bytes.clone();
        for (_, weak) in self.weak.iter().enumerate().filter(|(n, _)| reading >> n & 1 == 1) {
            bytes[weak.address..]
                .iter_mut()
                .zip(&weak.mask)
                .for_each(|(byte, mask)| *byte &= !mask);
        }
        bytes
    }

    pub fn sector(&self, address: usize) -> Range<usize> {
        address..address + self.erase_size
    }

    /// The bytes in `range`, with their weak bits as ones.
    pub fn firm(&self, range: Range<usize>) -> &[u8] {
        &self.bytes[range]
    }

    fn words(&self, range: &Range<usize>) -> Range<usize> {
        range.start / self.word_size..range.end / self.word_size
    }

    /// Whether the device's rules allow a program of `range`.
    pub fn check_program(&self, range: Range<usize>) -> Result<(), Violation> {
        let sectors = range.start / self.erase_size..range.end.div_ceil(self.erase_size);
        if self.half_erased[sectors].contains(&true) {
            return Err(Violation::NotErased { address: range.start as u32 });
        }
        match self.words(&range).find(|&word| self.written[word] != 0) {
            Some(word) => Err(Violation::Rewritten { address: (word * self.word_size) as u32 }),
            None => Ok(()),
        }
    }

    /// Carries out all of `write`.
    pub fn complete(&mut self, write: &Write) {
        match *write {
            Write::Program { address, ref bytes } => self.program(address, bytes),
            Write::Erase { address } => {
                let (sector, words) = (self.sector(address), self.words(&self.sector(address)));
                self.overwrite(sector, |_| ERASED);
                self.written[words].fill(0);
                self.half_erased[address / self.erase_size] = false;
            }
        }
    }

    /// Clears for good the bits that are zero in `bytes`, and uses up their words.
    pub fn program(&mut self, address: usize, bytes: &[u8]) {
        let range = address..address + bytes.len();
        self.bytes[range.clone()].iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
        self.make_firm(range.clone(), |at| !bytes[at - address]);
        let words = self.words(&range);
        self.written[words].fill(1);
    }

    /// Gives each byte in `range` a firm value, which `byte` computes from its address.
    pub fn overwrite(&mut self, range: Range<usize>, byte: impl Fn(usize) -> u8) {
        range.clone().for_each(|at| self.bytes[at] = byte(at));
        self.make_firm(range, |_| 0xFF);
    }

    /// Makes weak the bits from `address` on that are set in `mask`.
    pub fn weaken(&mut self, address: usize, mask: Vec<u8>) {
        self.bytes[address..].iter_mut().zip(&mask).for_each(|(byte, mask)| *byte |= mask);
        if mask.iter().any(|&bits| bits != 0) {
            self.weak.push(WeakBits { address, mask });
        }
    }

    /// Forbids programs in the sector at `address`, until an erase of it finishes.
    pub fn mark_half_erased(&mut self, address: usize) {
        self.half_erased[address / self.erase_size] = true;
        // Forgetting which words were written merges states that no store can tell apart.
        let words = self.words(&self.sector(address));
        self.written[words].fill(0);
    }

    fn make_firm(&mut self, range: Range<usize>, bits: impl Fn(usize) -> u8) {
        self.weak.retain_mut(|weak| {
            let end = range.end.min(weak.address + weak.mask.len());
            for at in range.start.max(weak.address)..end {
                weak.mask[at - weak.address] &= !bits(at);
            }
            weak.mask.iter().any(|&bits| bits != 0)
        });
    }
}
