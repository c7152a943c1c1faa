//! ekv, with byte alignment and its checksums on.

use ekv::flash::PageID;
use ekv::{Config, Database};
use embassy_sync::blocking_mutex::raw::NoopRawMutex;
use nor_hal::blocking::Flash;
use nor_sim::{SimError, SimFlash, block_on};

use super::{Contender, Put, w25q};

struct Device(SimFlash);

fn address(page: PageID, offset: usize) -> u32 {
    (page.index() * 4096 + offset) as u32
}

impl ekv::flash::Flash for Device {
    type Error = SimError;

    fn page_count(&self) -> usize {
        self.0.geometry().capacity as usize / 4096
    }

    async fn erase(&mut self, page: PageID) -> Result<(), SimError> {
        self.0.erase_sectors(address(page, 0), address(page, 4096))
    }

    async fn read(
        &mut self,
        page: PageID,
        offset: usize,
        bytes: &mut [u8],
    ) -> Result<(), SimError> {
        self.0.read_aligned(address(page, offset), bytes)
    }

    async fn write(&mut self, page: PageID, offset: usize, bytes: &[u8]) -> Result<(), SimError> {
        self.0.program(address(page, offset), bytes)
    }
}

pub struct Ekv {
    flash: SimFlash,
    database: Database<Device, NoopRawMutex>,
}

impl Ekv {
    pub fn new(size: u32) -> Self {
        let flash = w25q(size);
        let database = Database::new(Device(flash.clone()), Config::default());
        block_on(database.format()).unwrap().unwrap();
        Self { flash, database }
    }
}

impl Contender for Ekv {
    fn flash(&self) -> &SimFlash {
        &self.flash
    }
}

impl Put for Ekv {
    fn put(&mut self, key: usize, value: &[u8]) {
        let mut transaction = block_on(self.database.write_transaction()).unwrap();
        block_on(transaction.write(&[key as u8], value)).unwrap().unwrap();
        block_on(transaction.commit()).unwrap().unwrap();
    }
}
