//! A note in RAM that outlasts a reset, but not a loss of power.

use core::mem::MaybeUninit;

/// Two copies, each with a check word. A reset can tear only the one that is being written.
///
/// `cortex-m-rt` leaves this section as it finds it.
#[unsafe(link_section = ".uninit.soak")]
static mut COPIES: MaybeUninit<[[u32; 3]; 2]> = MaybeUninit::uninit();

fn copies() -> [*mut [u32; 3]; 2] {
    let first = (&raw mut COPIES).cast::<[u32; 3]>();
    [first, first.wrapping_add(1)]
}

#[derive(Clone, Copy, Default)]
pub struct Note {
    /// How many steps have returned `Ok`.
    pub acknowledged: u32,
    /// The resets since power-up. They vary the timeout, even if no step was added.
    pub resets: u32,
}

impl Note {
    /// The note from before the reset. After a loss of power there is none.
    pub fn load() -> Option<Self> {
        copies().into_iter().find_map(|copy| {
            // SAFETY: the RAM holds some bits, and any will do. A volatile read keeps the compiler
            // from assuming anything about them. Only the soak test's one task comes here.
            let [acknowledged, resets, check] = unsafe { copy.read_volatile() };
            Some(Self { acknowledged, resets }).filter(|note| note.check() == check)
        })
    }

    /// Saves the note, with at least `steps` acknowledged.
    pub fn acknowledge(&mut self, steps: u32) {
        self.acknowledged = self.acknowledged.max(steps);
        for copy in copies() {
            // SAFETY: only the soak test's one task comes here.
            unsafe { copy.write_volatile([self.acknowledged, self.resets, self.check()]) };
        }
    }

    fn check(self) -> u32 {
        fastrand::Rng::with_seed(u64::from(self.resets) << 32 | u64::from(self.acknowledged))
            .u32(..)
    }
}
