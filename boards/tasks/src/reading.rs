//! The data that the examples keep until it is uploaded.

use embassy_time::Duration;

pub const UPLOAD_INTERVAL: Duration = Duration::from_secs(60);

/// Stands in for a measurement.
#[derive(Clone, Copy)]
pub struct Reading {
    pub boot: u32,
    /// Counts from 0 in each boot.
    pub number: u32,
}

impl Reading {
    pub const SIZE: usize = 8;

    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        (u64::from(self.number) << 32 | u64::from(self.boot)).to_le_bytes()
    }

    pub fn from_bytes(bytes: [u8; Self::SIZE]) -> Self {
        let both = u64::from_le_bytes(bytes);
        Self { boot: both as u32, number: (both >> 32) as u32 }
    }

    pub fn log_recorded(self) {
        defmt::info!("recorded reading {=u32} of boot {=u32}", self.number, self.boot);
    }

    /// Stands in for a radio. After a power cut, a reading may be sent a second time.
    pub fn upload(self) {
        defmt::info!("uploaded reading {=u32} of boot {=u32}", self.number, self.boot);
    }
}
