//! The adapter that lets a long call to a store feed a watchdog.

use super::{Eeprom, Flash, MultiwriteFlash, flavor};
use crate::{EepromGeometry, Geometry};

/// Calls a function of yours before every read, program and erase of a flash or an EEPROM.
///
/// One call to a store can take seconds, for example to format or to collect garbage. With this
/// adapter between the store and the device, `feed` runs before each device operation. An erase
/// of several sectors is split, so the longest gap between two calls of `feed` is one sector
/// erase. Set the watchdog's period above the datasheet's maximum for that.
///
/// The split keeps a driver from using its faster commands for large blocks.
///
/// ```
/// use nor_hal::blocking::{FeedWatchdog, Flash};
/// # let chip = nor_sim::TypedFlash::<1, 1, 4096>::blank(64 * 1024)?;
/// let mut feeds = 0;
/// let mut flash = FeedWatchdog::new(chip, || feeds += 1);
/// // Give `flash`, or `&mut flash`, to a store in place of the chip.
/// flash.erase_sectors(0, 64 * 1024)?;
/// assert_eq!(feeds, 16);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct FeedWatchdog<D, W> {
    device: D,
    feed: W,
}

impl<D, W: FnMut()> FeedWatchdog<D, W> {
    /// Wraps `device`, which is a flash, a partition or an EEPROM.
    pub const fn new(device: D, feed: W) -> Self {
        Self { device, feed }
    }

    /// Gives back the device and the function.
    pub fn release(self) -> (D, W) {
        (self.device, self.feed)
    }
}

#[flavor(AFIT)]
impl<F: Flash, W: FnMut()> Flash for FeedWatchdog<F, W> {
    type Error = F::Error;

    fn geometry(&self) -> Geometry {
        self.device.geometry()
    }

    async fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
        (self.feed)();
        self.device.read_aligned(address, bytes).await
    }

    async fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), F::Error> {
        (self.feed)();
        self.device.program(address, bytes).await
    }

    async fn erase_sectors(&mut self, mut from: u32, to: u32) -> Result<(), F::Error> {
        let Geometry { erase_size, capacity, .. } = self.device.geometry();
        // A range that the driver will refuse goes to it whole, so that none of it is erased.
        let is_valid = erase_size != 0 && to.is_multiple_of(erase_size) && to <= capacity;
        loop {
            let end = if is_valid { from.saturating_add(erase_size).min(to) } else { to };
            (self.feed)();
            self.device.erase_sectors(from, end).await?;
            if end == to {
                return Ok(());
            }
            from = end;
        }
    }
}

borrowed_flash!([F: Flash, W: FnMut()] FeedWatchdog<F, W>);

impl<F: MultiwriteFlash, W: FnMut()> MultiwriteFlash for FeedWatchdog<F, W> {}
impl<F: MultiwriteFlash, W: FnMut()> MultiwriteFlash for &mut FeedWatchdog<F, W> {}

#[flavor(AFIT)]
impl<E: Eeprom, W: FnMut()> Eeprom for FeedWatchdog<E, W> {
    type Error = E::Error;

    fn geometry(&self) -> EepromGeometry {
        self.device.geometry()
    }

    async fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), E::Error> {
        (self.feed)();
        self.device.read_bytes(address, bytes).await
    }

    async fn write_page(&mut self, address: u32, bytes: &[u8]) -> Result<(), E::Error> {
        (self.feed)();
        self.device.write_page(address, bytes).await
    }
}
