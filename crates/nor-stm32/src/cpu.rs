//! All access to the hardware. The tests put a model in the place of this module.

/// A memory-mapped register.
///
/// This crate makes one only for a register of the family that was named to `EccFlash::new`, and
/// the caller of that function vouches for the family.
#[derive(Clone, Copy)]
pub struct Register(pub usize);

impl Register {
    pub fn read(self) -> u32 {
        // SAFETY: the chip has this register. See the type.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    pub fn write(self, value: u32) {
        // SAFETY: as for `read`.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }
}

/// Runs instructions on a Cortex-M. On a host, where the crate only has to compile, it does nothing.
macro_rules! instructions {
    ($($arguments:tt)*) => {
        #[cfg(all(target_arch = "arm", target_os = "none"))]
        // SAFETY: the instructions only order memory accesses, or mask exceptions until the
        // function that they are in puts the mask back.
        unsafe { core::arch::asm!($($arguments)*, options(nostack, preserves_flags)) };
    };
}

/// Completes every access so far, before the next instruction runs.
pub fn barrier() {
    instructions!("dsb", "isb");
}

/// Runs `work` with PRIMASK set. An NMI still gets through.
pub fn without_interrupts<T>(work: impl FnOnce() -> T) -> T {
    let mask = &mut 0_u32;
    instructions!("mrs {}, PRIMASK", "cpsid i", out(reg) * mask);
    let result = work();
    instructions!("msr PRIMASK, {}", in(reg) *mask);
    let _ = mask;
    result
}

/// Runs `work` with FAULTMASK set, which masks interrupts too. A Cortex-M0+ has no FAULTMASK.
#[cfg(target_has_atomic = "32")]
pub fn at_fault_priority(work: &mut dyn FnMut()) {
    let mask = &mut 0_u32;
    instructions!("mrs {}, FAULTMASK", "cpsid f", out(reg) * mask);
    work();
    instructions!("msr FAULTMASK, {}", in(reg) *mask);
    let _ = mask;
}
