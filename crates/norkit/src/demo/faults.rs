//! Chooses the faults that the board suffers, and counts those that strike.

use std::collections::BTreeMap;

use nor_sim::{Device, Fault, Injection, Rng};

use super::board::{Board, LOG, RECORDS, Store};

/// How many sectors may die in each store that can write somewhere else.
const DEAD_SECTORS: u32 = 2;

pub struct Faults<'a> {
    board: &'a Board,
    rng: Rng,
    /// How many more times the power is to be cut.
    pub cuts_left: u32,
    /// How often each fault has struck.
    pub struck: BTreeMap<Fault, u32>,
    dead_sectors: BTreeMap<Store, u32>,
}

/// What the board went through during one write.
pub struct Suffered {
    /// The power cut that ended it, if one did.
    pub cut: Option<Fault>,
    /// Whether there was any reason for the write to fail.
    pub excuses_an_error: bool,
}

/// The power cuts that `store` promises to survive, as the board has set it up.
fn cuts(store: Store) -> &'static [Fault] {
    use Fault::{
        CommandCut, FaintTear, McuReset, TornErase, TornPage, TornProgram, UnstableBits, WeakBits,
        WeakPage,
    };
    match store {
        Store::Journal => &[TornProgram, TornErase, WeakBits, UnstableBits, CommandCut, McuReset],
        Store::Files | Store::Settings => {
            &[TornProgram, TornErase, WeakBits, UnstableBits, FaintTear, CommandCut, McuReset]
        }
        // The microcontroller's own flash is on no bus.
        Store::Options => &[TornProgram, TornErase, WeakBits, UnstableBits, FaintTear],
        // The FDS format makes no promise under weak bits.
        Store::Records => &[TornProgram, TornErase, CommandCut, McuReset],
        Store::Counters => &[TornPage, WeakPage, CommandCut, McuReset],
    }
}

impl<'a> Faults<'a> {
    pub fn new(board: &'a Board, cuts: u32, seed: u64) -> Self {
        let rng = Rng::from_parts(&[seed]);
        Self { board, rng, cuts_left: cuts, struck: BTreeMap::new(), dead_sectors: BTreeMap::new() }
    }

    /// Now and then, a fault for the next write to `store`.
    fn choose(&mut self, store: Store, lines_left: Option<usize>) -> Option<Fault> {
        let odds = match (store, lines_left) {
            // A log of a known length gets its cuts from its first line to its last.
            (Store::Journal, Some(lines)) => (lines / (2 * self.cuts_left as usize + 1)).max(2),
            (Store::Journal, None) => 120,
            _ => 5,
        };
        if self.cuts_left > 0 && self.rng.one_in(odds) {
            return self.rng.pick(cuts(store)).copied();
        }
        let may_die = matches!(store, Store::Journal | Store::Files)
            && self.dead_sectors.get(&store).is_none_or(|&dead| dead < DEAD_SECTORS);
        match self.rng.below(16 * odds.min(120)) {
            0..=7 => Some(Fault::BadRead),
            8 | 9 => Some(Fault::SupplySag),
            10 if may_die => Some(Fault::DeadSector),
            _ => None,
        }
    }

    fn arm(&mut self, store: Store, fault: Fault, reach: usize) {
        let reach = self.rng.within(1..=reach);
        let injection =
            Injection { fault, skip: self.rng.below(reach) as u32, seed: self.rng.u64() };
        match store {
            Store::Counters => self.board.i2c.arm(injection),
            Store::Options => self.board.mcu.arm(injection),
            _ => self.board.spi.arm(injection),
        }
    }

    /// Withdraws the armed `fault`, and gives it back if it struck.
    fn disarm(&mut self, fault: Option<Fault>) -> Option<Fault> {
        let struck = self.board.spi.disarm() | self.board.i2c.disarm() | self.board.mcu.disarm();
        fault.filter(|_| struck).inspect(|&fault| *self.struck.entry(fault).or_default() += 1)
    }

    /// How many programs and erases have failed on any chip.
    fn failed_writes(&self) -> u64 {
        let chips = [self.board.spi.trouble(), self.board.i2c.trouble(), self.board.mcu.trouble()];
        chips.iter().map(|chip| chip.ignored_writes + chip.rejected_writes).sum()
    }

    /// Runs a `write` to `store`, perhaps under a fault. `lines_left` is what remains of the
    /// user's log, if there is one.
    pub fn during_write<T>(
        &mut self,
        store: Store,
        lines_left: Option<usize>,
        write: impl FnOnce() -> T,
    ) -> (T, Suffered) {
        if self.rng.one_in(4) {
            self.end_sag();
        }
        let (fault, failed_before) = (self.choose(store, lines_left), self.failed_writes());
        if let Some(fault) = fault {
            self.arm(store, fault, if Fault::BUS.contains(&fault) { 24 } else { 6 });
        }
        let result = write();
        let fault = self.disarm(fault);
        let cut = fault.filter(|fault| fault.cuts_power());
        self.cuts_left -= u32::from(cut.is_some());
        if fault == Some(Fault::DeadSector) {
            *self.dead_sectors.entry(store).or_default() += 1;
        }
        let excuses_an_error = fault.is_some() || self.failed_writes() > failed_before;
        (result, Suffered { cut, excuses_an_error })
    }

    /// Runs `mount`, and lets one of its reads be bad in one boot of four.
    pub fn during_mount<T>(&mut self, mount: impl FnOnce() -> T) -> T {
        let fault = self.rng.one_in(4).then_some(Fault::BadRead);
        if let Some(fault) = fault {
            self.arm(Store::Journal, fault, 400);
        }
        let result = mount();
        self.disarm(fault);
        result
    }

    pub fn end_sag(&mut self) {
        self.board.spi.end_sag();
        self.board.i2c.end_sag();
        self.board.mcu.end_sag();
    }

    /// Turns the board off and on. In one boot of eight a bit has flipped meanwhile, and the
    /// result is then `true`.
    pub fn power_cycle(&mut self) -> bool {
        self.end_sag();
        self.board.spi.power_cycle(self.rng.u64());
        self.board.i2c.power_cycle(self.rng.u64());
        self.board.mcu.power_cycle(self.rng.u64());
        let flipped = self.rng.one_in(8) && self.flip_a_bit();
        if flipped {
            *self.struck.entry(Fault::BitRot).or_default() += 1;
        }
        flipped
    }

    /// Flips a bit where the format has redundancy. Anywhere else a flipped bit costs the data
    /// that it lies in, which a store can report but not prevent.
    fn flip_a_bit(&mut self) -> bool {
        let (board, rng) = (self.board, &mut self.rng);
        let mask = 1 << rng.below(8);
        match rng.below(3) {
            0 => board.eeprom.flip(rng.below(board.eeprom.image().len()) as u32, mask),
            1 => {
                let page = RECORDS.start + 4096 * rng.below(RECORDS.len() / 4096) as u32;
                board.flash.flip(page + rng.below(8) as u32, mask);
            }
            _ => {
                // One of the two headers of a journal page, if both are there.
                let page_size = LOG.page_size() as usize;
                let page = rng.below(board.journal.len() / page_size) * page_size;
                let image = board.flash.image();
                let (first, second) = image[page..page + 128].split_at(64);
                if first != second || nor_hal::is_erased(first) {
                    return false;
                }
                board.flash.flip((page + rng.below(60)) as u32, mask);
            }
        }
        true
    }
}
