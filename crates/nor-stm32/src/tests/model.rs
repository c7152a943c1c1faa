//! A model of an STM32's flash controller, its cache, and the core's exceptions.
//!
//! It spells out its own addresses and bits, and shares none with the code that it tests. It panics
//! where a chip would hang in a fault handler, and on any register that the chip does not have.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::vec;
use std::vec::Vec;

use embedded_storage::nor_flash::{self, ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

pub const SECTOR: usize = 2048;
pub const SIZE: usize = 8 * SECTOR;

const ECCD: u32 = 0x8000_0000;
const ECCC: u32 = 0x4000_0000;
pub const ECCIE: u32 = 0x0100_0000;
const DBECCERR: u32 = 0x0400_0000;
const SNECCERR: u32 = 0x0200_0000;
const SCB_CCR: usize = 0xE000_ED14;
const BFHFNMIGN: u32 = 0x100;
const DCIMVAC: usize = 0xE000_EF5C;

/// Where a family keeps its flags and the controls of its cache.
#[derive(Clone, Copy)]
pub struct Layout {
    /// The status register for the lower and for the upper half of the flash.
    pub status: [usize; 2],
    pub cache_control: usize,
    pub cache_enable: u32,
    /// Without one, turning the cache off empties it.
    pub cache_reset: Option<u32>,
}

impl Layout {
    fn is_h7(&self) -> bool {
        self.cache_control == SCB_CCR
    }
}

pub struct Chip {
    layout: Layout,
    word_size: usize,
    pub cells: Vec<u8>,
    /// The offsets of the words with two bad bits.
    pub torn: BTreeSet<usize>,
    /// The offsets of the words with one bad bit.
    pub correctable: BTreeSet<usize>,
    pub registers: BTreeMap<usize, u32>,
    cache: BTreeMap<usize, Vec<u8>>,
    /// The word in the controller's read buffer, which reports no error when it is read again.
    buffered: Option<usize>,
    /// How many register accesses pass between an error and its NMI. `None` masks the NMI.
    pub nmi_delay: Option<u32>,
    nmi_due_in: Option<u32>,
    pub nmis: u32,
    faults_masked: bool,
    /// How many more words or sectors change before the power is cut.
    pub cut_after: Option<u32>,
    is_off: bool,
}

std::thread_local! {
    static CHIP: RefCell<Option<Chip>> = const { RefCell::new(None) };
}

pub fn chip<T>(work: impl FnOnce(&mut Chip) -> T) -> T {
    CHIP.with_borrow_mut(|chip| work(chip.as_mut().unwrap()))
}

/// Gives this thread a blank chip. The crate has statics, so one test at a time holds the guard.
pub fn install(layout: Layout, word_size: usize) -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    CHIP.set(Some(Chip {
        layout,
        word_size,
        cells: vec![0xFF; SIZE],
        torn: BTreeSet::new(),
        correctable: BTreeSet::new(),
        registers: BTreeMap::new(),
        cache: BTreeMap::new(),
        buffered: None,
        nmi_delay: Some(0),
        nmi_due_in: None,
        nmis: 0,
        faults_masked: false,
        cut_after: None,
        is_off: false,
    }));
    chip(Chip::power_up);
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets time pass, and runs the NMI handler if it is due.
pub fn tick() {
    let is_due = chip(|chip| {
        let is_due = chip.nmi_due_in == Some(0);
        chip.nmi_due_in = chip.nmi_due_in.and_then(|ticks| ticks.checked_sub(1));
        chip.nmis += u32::from(is_due);
        is_due
    });
    if is_due {
        assert!(crate::handle_nmi(), "the chip hangs in an NMI");
        assert!(!chip(|chip| chip.has_flags(ECCD)), "the handler has left ECCD set");
    }
}

impl Chip {
    /// Starts with the cache on, and with two wait states in the register that controls it.
    pub fn power_up(&mut self) {
        let Layout { status, cache_control, cache_enable, .. } = self.layout;
        self.registers = [(status[0], 0), (status[1], 0), (cache_control, cache_enable | 2)].into();
        self.cache.clear();
        (self.buffered, self.cut_after, self.is_off) = (None, None, false);
    }

    fn has_flags(&self, flags: u32) -> bool {
        self.layout.status.iter().any(|status| self.registers[status] & flags != 0)
    }

    fn cache_is_on(&self) -> bool {
        self.registers[&self.layout.cache_control] & self.layout.cache_enable != 0
    }

    fn store(&mut self, address: usize, value: u32) {
        let layout = self.layout;
        if address == layout.cache_control {
            let was_on = self.cache_is_on();
            self.registers.insert(address, value);
            let is_off = !self.cache_is_on();
            if is_off && layout.cache_reset.is_none_or(|reset| !was_on && value & reset != 0) {
                self.cache.clear();
            }
        } else if layout.is_h7() && address == DCIMVAC {
            self.cache.remove(&((value as usize - 0x0800_0000) / 32 * 32));
        } else if layout.is_h7() {
            // The status registers are read-only. The register after each one clears its flags.
            *self.registers.get_mut(&(address - 4)).expect("no such register") &= !value;
        } else {
            let status = self.registers.get_mut(&address).expect("no such register");
            *status = *status & (ECCD | ECCC) & !value | value & ECCIE;
        }
    }

    /// Reads a word as the core would. A torn word gives what its cells hold.
    fn fetch(&mut self, word: usize) -> Vec<u8> {
        if let Some(bytes) = self.cache.get(&word).filter(|_| self.cache_is_on()) {
            return bytes.clone();
        }
        if self.buffered.replace(word) != Some(word) {
            self.check_code(word);
        }
        let bytes = self.cells[word..][..self.word_size].to_vec();
        if self.cache_is_on() {
            self.cache.insert(word, bytes.clone());
        }
        bytes
    }

    fn check_code(&mut self, word: usize) {
        let (is_torn, is_correctable) =
            (self.torn.contains(&word), self.correctable.contains(&word));
        let ignores_bus_faults =
            self.faults_masked && self.registers[&self.layout.cache_control] & BFHFNMIGN != 0;
        let status = self.registers.get_mut(&self.layout.status[word * 2 / SIZE]).unwrap();
        if self.layout.is_h7() {
            assert!(!is_torn || ignores_bus_faults, "the chip hangs in a bus fault");
            *status |= if is_torn { DBECCERR } else { SNECCERR * u32::from(is_correctable) };
        } else if *status & (ECCD | ECCC) == 0 {
            *status |= if is_torn { ECCD } else { ECCC * u32::from(is_correctable) };
            self.nmi_due_in = if is_torn { self.nmi_delay } else { self.nmi_due_in };
        }
    }

    /// Gives the cells at `at` their new `bytes`. The cache is not told.
    fn change(&mut self, at: usize, bytes: &[u8]) -> Result<(), NorFlashErrorKind> {
        // `embassy-stm32` takes the H7's ECC flags for a failed write.
        if self.is_off || self.layout.is_h7() && self.has_flags(DBECCERR | SNECCERR) {
            return Err(NorFlashErrorKind::Other);
        }
        self.buffered = None;
        self.is_off = self.cut_after == Some(0);
        self.cut_after = self.cut_after.and_then(|changes| changes.checked_sub(1));
        for word in (at..at + bytes.len()).step_by(self.word_size) {
            self.correctable.remove(&word);
            _ = if self.is_off { self.torn.insert(word) } else { self.torn.remove(&word) };
        }
        if self.is_off {
            // The worst case: only the code shows that a word which looks blank cannot be used.
            return Err(NorFlashErrorKind::Other);
        }
        self.cells[at..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}

/// A driver that, like `embassy-stm32`'s, reads by copying and knows nothing of ECC.
pub struct Driver<const WORD: usize>;

impl<const WORD: usize> ErrorType for Driver<WORD> {
    type Error = NorFlashErrorKind;
}

impl<const WORD: usize> ReadNorFlash for Driver<WORD> {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        nor_flash::check_read(self, offset, bytes.len())?;
        for (at, byte) in (offset as usize..).zip(bytes) {
            *byte = chip(|chip| chip.fetch(at - at % WORD))[at % WORD];
        }
        tick();
        if chip(|chip| chip.is_off) { Err(NorFlashErrorKind::Other) } else { Ok(()) }
    }

    fn capacity(&self) -> usize {
        SIZE
    }
}

impl<const WORD: usize> NorFlash for Driver<WORD> {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = SECTOR;

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        nor_flash::check_write(self, offset, bytes.len())?;
        (offset as usize..).step_by(WORD).zip(bytes.chunks(WORD)).try_for_each(|(at, word)| {
            chip(|chip| {
                let is_erased =
                    chip.cells[at..][..WORD] == [0xFF; WORD] && !chip.torn.contains(&at);
                assert!(is_erased || chip.is_off, "a second write to the word at {at}");
                chip.change(at, word)
            })
        })
    }

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        nor_flash::check_erase(self, from, to)?;
        let mut sectors = (from as usize..to as usize).step_by(SECTOR);
        sectors.try_for_each(|at| chip(|chip| chip.change(at, &[0xFF; SECTOR])))
    }
}

/// Takes the place of the crate's own `cpu` module.
pub mod cpu {
    use std::mem::replace;

    use super::{chip, tick};

    #[derive(Clone, Copy)]
    pub struct Register(pub usize);

    impl Register {
        pub fn read(self) -> u32 {
            tick();
            chip(|chip| *chip.registers.get(&self.0).expect("no such register"))
        }

        pub fn write(self, value: u32) {
            tick();
            chip(|chip| chip.store(self.0, value));
        }
    }

    pub fn barrier() {}

    pub fn without_interrupts<T>(work: impl FnOnce() -> T) -> T {
        work()
    }

    pub fn at_fault_priority(work: &mut dyn FnMut()) {
        let before = chip(|chip| replace(&mut chip.faults_masked, true));
        work();
        chip(|chip| chip.faults_masked = before);
    }
}
