//! The device trait for EEPROM.

use core::fmt::Debug;

use super::flavor;
use crate::EepromGeometry;

/// EEPROM that is written a page at a time, with no erase.
///
/// Stores need to know the pages because a power cut in a write can ruin the
/// whole physical page, bytes that the call did not address included. It leaves
/// every other page as it was.
#[flavor(AFIT)]
#[allow(async_fn_in_trait, reason = "as in embedded-storage-async")]
pub trait Eeprom {
    /// The driver's error.
    type Error: Debug;

    /// The device's sizes. They never change.
    fn geometry(&self) -> EepromGeometry;

    /// Fills `bytes` from `address`. A read may cross pages.
    ///
    /// # Errors
    /// The driver's. `bytes` is then undefined.
    async fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Self::Error>;

    /// Writes `bytes`, which lie within one page, and returns when the write has ended.
    /// It takes one write cycle, unless the bus cannot carry so much at once.
    ///
    /// # Errors
    /// The driver's. The whole page is then undefined.
    async fn write_page(&mut self, address: u32, bytes: &[u8]) -> Result<(), Self::Error>;
}

#[flavor(AFIT)]
impl<E: Eeprom> Eeprom for &mut E {
    type Error = E::Error;

    fn geometry(&self) -> EepromGeometry {
        E::geometry(self)
    }

    async fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), E::Error> {
        E::read_bytes(self, address, bytes).await
    }

    async fn write_page(&mut self, address: u32, bytes: &[u8]) -> Result<(), E::Error> {
        E::write_page(self, address, bytes).await
    }
}
