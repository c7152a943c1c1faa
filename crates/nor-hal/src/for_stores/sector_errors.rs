//! Decides whether the driver's errors are one sector's fault or the whole device's.

/// Errors in this many sectors in a row are taken for a fault of the whole device.
const DEVICE_FAULT: u8 = 3;

/// The sectors that have given errors since the last program or erase that worked.
#[derive(Clone, Copy, Default)]
pub(crate) struct FailingSectors {
    latest: u32,
    count: u8,
}

impl FailingSectors {
    /// Records that `sector` keeps failing, and tells whether the sector is to blame. It is not
    /// if others have just failed too, as they do on a write-protected chip.
    pub fn blame(&mut self, sector: u32) -> bool {
        if self.count == 0 || sector != self.latest {
            *self = Self { latest: sector, count: self.count % DEVICE_FAULT + 1 };
        }
        self.count < DEVICE_FAULT
    }
}
