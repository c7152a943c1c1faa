//! Decides whether the driver's errors are one sector's fault or the whole device's.

/// Errors in this many sectors in a row are taken for a fault of the whole device.
const DEVICE_FAULT: u8 = 3;

/// The sectors that have given errors since the last program or erase that worked.
#[derive(Clone, Copy, Default)]
pub(crate) struct FailingSectors {
    latest: u32,
    /// The sector before it, if `count` is 2 or more.
    previous: u32,
    count: u8,
}

impl FailingSectors {
    /// Records that `sector` keeps failing, and tells whether the sector is to blame. It is not
    /// if others have just failed too, as they do on a write-protected chip.
    pub fn blame(&mut self, sector: u32) -> bool {
        // Going back and forth between two bad sectors says nothing about the device.
        let is_known =
            self.count > 0 && sector == self.latest || self.count == 2 && sector == self.previous;
        if !is_known {
            *self = Self {
                latest: sector,
                previous: self.latest,
                count: self.count % DEVICE_FAULT + 1,
            };
        }
        self.count < DEVICE_FAULT
    }
}

#[test]
fn two_sectors_are_blamed_however_often_they_take_turns_and_a_third_is_not() {
    let mut failing = FailingSectors::default();
    assert_eq!(
        [5, 0, 5, 0, 5, 4].map(|sector| failing.blame(sector)),
        [true, true, true, true, true, false]
    );
}
