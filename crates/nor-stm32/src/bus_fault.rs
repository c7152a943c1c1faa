//! Reading a word on the H7, where a torn one is a bus fault.
//!
//! Code that runs at the priority of a fault handler can have the core ignore bus faults. The read
//! then completes with meaningless data, and the flash controller's flag tells what happened.

use crate::cpu::{self, Register};
use crate::protection::Word;

const FLASH_START: u32 = 0x0800_0000;

/// `FLASH_SR` and `FLASH_CCR` of each bank. A one in the second clears that flag in the first.
const BANKS: [(Register, Register); 2] = [
    (Register(0x5200_2010), Register(0x5200_2014)),
    (Register(0x5200_2110), Register(0x5200_2114)),
];
/// SNECCERR: an error that was corrected.
const CORRECTED: u32 = 1 << 25;
/// DBECCERR: an error that cannot be corrected.
const DETECTED: u32 = 1 << 26;

/// The core's configuration and control register.
const CCR: Register = Register(0xE000_ED14);
/// BFHFNMIGN.
const IGNORE_BUS_FAULTS: u32 = 1 << 8;
const DATA_CACHE_ON: u32 = 1 << 16;
/// Writing an address here drops its line from the data cache.
const DCIMVAC: Register = Register(0xE000_EF5C);

/// Clears the ECC flags of both banks, and gives those that were set.
///
/// `embassy-stm32` fails every write and erase while either flag is set, and never clears them.
pub fn take_flags() -> u32 {
    let mut all = 0;
    for (status, clear) in BANKS {
        let flags = status.read() & (CORRECTED | DETECTED);
        if flags != 0 {
            clear.write(flags);
        }
        all |= flags;
    }
    cpu::barrier();
    all
}

/// Runs `read`, which reads from the one word at `offset`, and tells whether that word is torn.
pub fn read_word(offset: u32, read: &mut dyn FnMut()) -> Word {
    let mut flags = 0;
    cpu::at_fault_priority(&mut || {
        let before = CCR.read();
        CCR.write(before | IGNORE_BUS_FAULTS);
        // The cache may hold what the word was before a write or an erase.
        if before & DATA_CACHE_ON != 0 {
            DCIMVAC.write(FLASH_START.wrapping_add(offset));
        }
        take_flags();
        read();
        cpu::barrier();
        flags = take_flags();
        CCR.write(before);
        cpu::barrier();
    });
    if flags & DETECTED != 0 { Word::Torn } else { Word::Sound }
}
