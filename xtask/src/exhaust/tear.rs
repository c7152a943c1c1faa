//! The classes of tear: the ways in which the search lets a cut end a program or an erase.
//!
//! A tear whose unfinished bits stay as they were needs no class of its own. It is the same tear
//! with weak bits, at boots that all read them as unchanged.

use nor_hal::ERASED;
use nor_sim::Rng;

use super::cells::{Cells, Write};

/// What `nor_hal`'s `Ecc` adapter makes of a word that cannot be read.
const ECC_JUNK: u8 = 0x5A;

/// Whether a cut may change bits without changing any for good.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tears {
    Firm,
    FirmAndFaint,
}

/// Which of the bits that a write should change are changed for good. The others become weak.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Firm {
    None,
    FirstBit,
    LastBit,
    FirstHalf,
    AllButLastBit,
}

#[derive(Clone, Copy)]
enum Class {
    /// The write is complete, but the store does not learn of it.
    Finished,
    Weak(Firm),
    /// A program changes its first bit for good, and never reaches its second half.
    HalfBegun,
    /// The last word that a program changes has an ECC fault.
    UnreadableWord,
    LooksUntouched,
    LooksBlank,
    /// An erase blanks the first half of the programmed bytes, which include any header.
    FrontBlank,
    BackBlank,
    BackNoise,
    Zeros,
}

/// One class of tear, and its description for a report.
#[derive(Clone, Copy)]
pub struct Tear(Class, pub &'static str);

const FINISHED: Tear = Tear(Class::Finished, "it finishes");
const FIRST_BIT: Tear = Tear(Class::Weak(Firm::FirstBit), "its first bit is firm, the rest weak");
const LAST_BIT: Tear = Tear(Class::Weak(Firm::LastBit), "its last bit is firm, the rest weak");
const FAINT: Tear = Tear(Class::Weak(Firm::None), "all its bits are weak");

const PROGRAM: &[Tear] = &[
    FINISHED,
    FIRST_BIT,
    LAST_BIT,
    Tear(Class::Weak(Firm::FirstHalf), "its first half is firm, the rest weak"),
    Tear(Class::Weak(Firm::AllButLastBit), "only its last bit is weak"),
    Tear(Class::HalfBegun, "its first bit is firm, its first half weak, the rest blank"),
    Tear(Class::UnreadableWord, "its last word has an ECC fault"),
    FAINT,
];

const ERASE: &[Tear] = &[
    FINISHED,
    FIRST_BIT,
    LAST_BIT,
    Tear(Class::LooksUntouched, "the sector looks untouched"),
    Tear(Class::LooksBlank, "the sector looks blank"),
    Tear(Class::FrontBlank, "the first half of its data is blank"),
    Tear(Class::BackBlank, "the second half of its data is blank"),
    Tear(Class::BackNoise, "noise follows the first half of its data"),
    Tear(Class::Zeros, "the sector is all zeros"),
    FAINT,
];

impl Tears {
    /// Every class of tear for `write`.
    pub fn of(self, write: &Write) -> impl Iterator<Item = Tear> + use<> {
        let all = if matches!(write, Write::Program { .. }) { PROGRAM } else { ERASE };
        let is_faint = |tear: &Tear| matches!(tear.0, Class::Weak(Firm::None));
        all.iter().copied().filter(move |tear| self == Self::FirmAndFaint || !is_faint(tear))
    }
}

impl Firm {
    /// This part of the set bits in `bits`.
    fn of(self, bits: &[u8]) -> Vec<u8> {
        let total: u32 = bits.iter().map(|byte| byte.count_ones()).sum();
        let chosen = match self {
            Self::None => 0..0,
            Self::FirstBit => 0..1,
            Self::LastBit => total.saturating_sub(1)..total,
            Self::FirstHalf => 0..total.div_ceil(2),
            Self::AllButLastBit => 0..total.saturating_sub(1).max(1),
        };
        let mut numbers = 0..;
        let mut is_chosen = || numbers.next().is_some_and(|number| chosen.contains(&number));
        let masks = |byte: u8| (0..8).map(|bit| 1 << bit).filter(move |mask| byte & mask != 0);
        bits.iter().map(|&byte| masks(byte).filter(|_| is_chosen()).sum()).collect()
    }
}

fn inverted(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().map(|byte| !byte).collect()
}

fn without(bits: &[u8], others: &[u8]) -> Vec<u8> {
    bits.iter().zip(others).map(|(bits, others)| bits & !others).collect()
}

/// How many of `bytes` there are up to the last one that is not blank.
fn programmed_len(bytes: &[u8]) -> usize {
    bytes.iter().rposition(|&byte| byte != ERASED).map_or(0, |last| last + 1)
}

impl Tear {
    /// What `cells` become if this tear ends `write`.
    pub fn apply(self, cells: &Cells, write: &Write) -> Cells {
        let mut cells = cells.clone();
        match (self.0, write) {
            (Class::Finished, _) => cells.complete(write),
            (class, Write::Program { address, bytes }) => {
                tear_program(&mut cells, class, *address, bytes);
            }
            (class, Write::Erase { address }) => tear_erase(&mut cells, class, *address),
        }
        cells
    }
}

fn tear_program(cells: &mut Cells, class: Class, address: usize, bytes: &[u8]) {
    let zeros = inverted(bytes);
    let (firm, touched) = match class {
        Class::Weak(Firm::None) => return cells.weaken(address, zeros),
        Class::Weak(firm) => (firm.of(&zeros), zeros),
        Class::HalfBegun => (Firm::FirstBit.of(&zeros), Firm::FirstHalf.of(&zeros)),
        Class::UnreadableWord => {
            let size = cells.word_size();
            let word = address + programmed_len(bytes).saturating_sub(1) / size * size;
            cells.program(address, bytes);
            return cells.overwrite(word..word + size, |_| ECC_JUNK);
        }
        _ => unreachable!("this class is for erases"),
    };
    cells.program(address, &inverted(&firm));
    cells.weaken(address, without(&touched, &firm));
}

fn tear_erase(cells: &mut Cells, class: Class, address: usize) {
    let sector = cells.sector(address);
    let old = cells.firm(sector.clone()).to_vec();
    let middle = address + programmed_len(&old) / 2;
    cells.mark_half_erased(address);
    match class {
        Class::Weak(firm) => {
            let zeros = inverted(&old);
            let raised = firm.of(&zeros);
            if let Some(at) = raised.iter().position(|&bits| bits != 0) {
                cells.overwrite(address + at..address + at + 1, |_| old[at] | raised[at]);
            }
            cells.weaken(address, without(&zeros, &raised));
        }
        Class::LooksUntouched => {}
        Class::LooksBlank => cells.overwrite(sector, |_| ERASED),
        Class::FrontBlank => cells.overwrite(address..middle, |_| ERASED),
        Class::BackBlank => cells.overwrite(middle..sector.end, |_| ERASED),
        Class::BackNoise => {
            let noise = Rng::new(1).bytes(sector.len());
            cells.overwrite(middle..sector.end, |at| noise[at - address]);
        }
        Class::Zeros => cells.overwrite(sector, |_| 0),
        _ => unreachable!("this class is for programs"),
    }
}
