//! The faults that each kind of device meets in the fuzzer.

use nor_sim::{Fault, FlashConfig};

/// Every fault that can strike `flash`, apart from faint tears. A part with ECC can read a
/// word by itself, so that fault is left out where the read size is larger.
pub fn flash_faults(flash: &FlashConfig) -> Vec<Fault> {
    let has_ecc = flash.geometry().word_size >= flash.geometry().read_size;
    let mut faults = [Fault::FLASH, Fault::FIELD_FLASH].concat();
    faults.retain(|&fault| has_ecc || fault != Fault::EccRead);
    faults
}

/// Every fault that can strike an EEPROM.
pub fn eeprom_faults() -> Vec<Fault> {
    [Fault::EEPROM, Fault::FIELD_EEPROM].concat()
}
