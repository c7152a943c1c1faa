//! The caches in front of the flash, in the families that raise an NMI.
//!
//! A read that hits a cache raises no exception, so a torn word would go unnoticed. A cache can
//! also hide what a write or an erase really did, and `embassy-stm32` does not reset it in every
//! family. So every access runs with the cache off, and leaves it empty.

use crate::cpu::{self, Register};

#[derive(Clone, Copy)]
pub struct Cache {
    control: Register,
    enable: u32,
    /// The bit that empties the cache while it is off, or 0 if turning it off does that.
    reset: u32,
}

impl Cache {
    /// The only cache of a G0: ICEN and ICRST in `FLASH_ACR`.
    pub const fn instruction(acr: usize) -> Self {
        Self { control: Register(acr), enable: 1 << 9, reset: 1 << 11 }
    }

    /// DCEN and DCRST in `FLASH_ACR`.
    pub const fn data(acr: usize) -> Self {
        Self { control: Register(acr), enable: 1 << 10, reset: 1 << 12 }
    }

    /// EN in `ICACHE_CR`. Despite its name, this cache holds data from the flash too.
    pub const ICACHE: Self = Self { control: Register(0x4003_0400), enable: 1, reset: 0 };

    /// Runs `work` with the cache off.
    pub fn bypass<T>(self, work: impl FnOnce() -> T) -> T {
        let before = self.change(self.enable, 0);
        let result = work();
        if self.reset != 0 {
            self.change(0, self.reset);
            self.change(self.reset, 0);
        }
        self.change(0, before & self.enable);
        result
    }

    /// Clears and sets bits of the control register, and gives its old value. The register has
    /// other bits, such as the wait states, that an interrupt handler may change.
    fn change(self, clear: u32, set: u32) -> u32 {
        cpu::without_interrupts(|| {
            let before = self.control.read();
            self.control.write(before & !clear | set);
            cpu::barrier();
            before
        })
    }
}
