//! A mounted store, with access to the raw bytes under it.

use nor_sim::{SimEeprom, SimError, Stop};
use txeeprom::{Condition, Error, Integrity, asynch, blocking};

use super::image::{Image, Layout};
use crate::fuzz::flavor::Either;

pub type Api = Either<blocking::TxEeprom<SimEeprom, Vec<u8>>, asynch::TxEeprom<SimEeprom, Vec<u8>>>;

pub struct Store {
    pub api: Api,
    pub cells: Cells,
}

/// The store's partition, reached without a call that a fault could strike.
pub struct Cells {
    pub eeprom: SimEeprom,
    pub start: usize,
    pub layout: Layout,
}

pub struct View {
    pub bytes: Vec<u8>,
    pub integrity: Integrity,
    pub condition: Condition,
    pub image: Image,
}

/// No fault that the store promises to survive accounts for any other error.
pub fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Device(_) => Stop::device(error),
        Error::WornOut => Stop::worn(error),
        error => Stop::Broken(format!("{error:?}")),
    }
}

pub fn ensure(holds: bool, complaint: &str) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(Stop::Broken(complaint.into())) }
}

impl Cells {
    pub fn image(&self) -> Image {
        let bytes = self.eeprom.image()[self.start..][..self.layout.size].to_vec();
        Image { layout: self.layout, bytes }
    }

    pub fn flip(&self, address: usize, mask: u8) {
        self.eeprom.flip((self.start + address) as u32, mask);
    }

    /// Damages the page at `address` beyond correction. A second call undoes it.
    pub fn corrupt(&self, address: usize) {
        self.flip(address, 0x5A);
    }

    pub fn write_cycles(&self, address: usize) -> u32 {
        self.eeprom.wear()[(self.start + address) / self.layout.page_size]
    }

    pub fn newest_record(&self) -> usize {
        self.image().newest_record().map_or(0, |record| record.buffer)
    }
}

impl Store {
    pub fn condition(&mut self) -> Result<Condition, Stop> {
        Ok(call!(&mut self.api, api => api.check()).map_err(stop)?.condition)
    }

    /// It reads before it checks, because `check` discards what the handle remembers.
    pub fn view(&mut self) -> Result<View, Stop> {
        let mut bytes = vec![0; self.cells.layout.capacity()];
        let integrity = call!(&mut self.api, api => api.read(0, &mut bytes)).map_err(stop)?;
        Ok(View { bytes, integrity, condition: self.condition()?, image: self.cells.image() })
    }
}
