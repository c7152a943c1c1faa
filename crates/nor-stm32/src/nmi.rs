//! Reading a word in the families where a torn one raises an NMI.

use core::ptr;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicBool, AtomicPtr};

use crate::cpu::{self, Register};
use crate::protection::Word;

/// ECCD, and ECCD2 where there is one: an error that cannot be corrected.
const DETECTED: u32 = 1 << 31 | 1 << 29;
/// ECCC, and ECCC2 where there is one: an error that was corrected.
const CORRECTED: u32 = 1 << 30 | 1 << 28;

/// How often a read looks at the flags while it waits for the NMI, which takes a few cycles.
const POLLS: u32 = 256;

/// The registers with a family's ECC flags.
pub struct Flags(pub &'static [Register]);

/// The flags of the read that is in progress, or null if there is none.
static READING: AtomicPtr<Flags> = AtomicPtr::new(ptr::null_mut());
/// Whether that read has raised an NMI.
static CAUGHT: AtomicBool = AtomicBool::new(false);

impl Flags {
    fn show_torn_word(&self) -> bool {
        self.0.iter().any(|register| register.read() & DETECTED != 0)
    }

    fn clear(&self) {
        for register in self.0 {
            // Writing a one clears a flag. Writing back the rest keeps the interrupt enable bit.
            let value = register.read();
            if value & (DETECTED | CORRECTED) != 0 {
                register.write(value);
            }
        }
        cpu::barrier();
    }
}

/// Call this first in the NMI handler, in every family but the H7.
///
/// It returns `true` if a read through [`EccFlash`](crate::EccFlash) raised the NMI. The handler
/// should then return. Otherwise it changes nothing and returns `false`: the cause is a failed
/// clock, a RAM parity error, or a bad word that other code has read or tried to run.
#[must_use = "an NMI with another cause still needs handling"]
pub fn handle_nmi() -> bool {
    // SAFETY: the pointer is null, or `read_word` made it from a `&'static Flags`.
    let Some(flags) = (unsafe { READING.load(SeqCst).as_ref() }) else { return false };
    let is_ours = flags.show_torn_word();
    if is_ours {
        CAUGHT.store(true, SeqCst);
        flags.clear();
    }
    is_ours
}

/// Runs `read`, which reads from one word, and tells whether that word is torn.
pub fn read_word(flags: &'static Flags, read: &mut dyn FnMut()) -> Word {
    // With interrupts masked, an error that other code meets cannot be blamed on this word.
    cpu::without_interrupts(|| {
        // While the flag for a corrected error is set, the controller reports no new error.
        flags.clear();
        CAUGHT.store(false, SeqCst);
        READING.store(ptr::from_ref(flags).cast_mut(), SeqCst);
        read();
        cpu::barrier();
        // The NMI can come a little after the read. If the flag were cleared before that, the
        // handler would find no cause. It never comes if it is masked, as an H5 allows.
        let is_unhandled = (0..POLLS).all(|_| flags.show_torn_word());
        READING.store(ptr::null_mut(), SeqCst);
        if is_unhandled {
            flags.clear();
        }
        if is_unhandled || CAUGHT.load(SeqCst) { Word::Torn } else { Word::Sound }
    })
}
