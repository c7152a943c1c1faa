//! The STM32 families, as types for [`EccFlash`](crate::EccFlash).

use crate::cache::Cache;
use crate::cpu::Register;
use crate::nmi::{self, Flags};
use crate::protection::{Protection, Word};

/// One of the types in this module.
pub trait Family: Protection {}

macro_rules! nmi_families {
    ($($(#[$doc:meta])* $name:ident: flags at [$($flags:literal),+], $cache:expr;)*) => {$(
        $(#[$doc])*
        pub enum $name {}

        impl Family for $name {}

        impl Protection for $name {
            fn access<T>(work: impl FnOnce() -> T) -> T {
                $cache.bypass(work)
            }

            fn read_word(_offset: u32, read: &mut dyn FnMut()) -> Word {
                nmi::read_word(&Flags(&[$(Register($flags)),+]), read)
            }
        }
    )*};
}

// The flags are in `FLASH_ECCR`, which the H5 calls `FLASH_ECCDETR`.
nmi_families! {
    /// STM32G0 with one bank: G030 to G081.
    G0: flags at [0x4002_2018], Cache::instruction(0x4002_2000);
    /// STM32G0B0, G0B1 and G0C1, which have flags for each of two banks.
    G0DualBank: flags at [0x4002_2018, 0x4002_201C], Cache::instruction(0x4002_2000);
    /// STM32G4.
    G4: flags at [0x4002_2018], Cache::data(0x4002_2000);
    /// STM32L4 and L4+.
    L4: flags at [0x4002_2018], Cache::data(0x4002_2000);
    /// STM32WB, but not WB0 or WBA.
    Wb: flags at [0x5800_4018], Cache::data(0x5800_4000);
    /// STM32WL5 and WLE, on the Cortex-M4.
    Wl: flags at [0x5800_4018], Cache::data(0x5800_4000);
    /// STM32U5.
    U5: flags at [0x4002_2030], Cache::ICACHE;
    /// STM32H5.
    H5: flags at [0x4002_2104], Cache::ICACHE;
}

/// STM32H7 on the Cortex-M7, but not H7R or H7S. It needs no NMI handler.
///
/// The driver's offset 0 must be the start of flash, as it is for `embassy_stm32::flash::Flash`.
#[cfg(target_has_atomic = "32")]
pub enum H7 {}

#[cfg(target_has_atomic = "32")]
impl Family for H7 {}

#[cfg(target_has_atomic = "32")]
impl Protection for H7 {
    fn access<T>(work: impl FnOnce() -> T) -> T {
        crate::bus_fault::take_flags();
        work()
    }

    fn read_word(offset: u32, read: &mut dyn FnMut()) -> Word {
        crate::bus_fault::read_word(offset, read)
    }
}
