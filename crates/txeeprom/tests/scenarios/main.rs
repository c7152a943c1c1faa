//! txeeprom through its public API.

mod cuts;
mod damage;
mod everyday;
mod field;
mod headers;
mod maintenance;
mod named_cases;

use nor_sim::{Device, Fault, Injection, SimEeprom, SimError};
use txeeprom::{Condition, Config, blocking::TxEeprom};

type Store = TxEeprom<SimEeprom, Vec<u8>>;
type Error = txeeprom::Error<SimError>;

/// A simulated part, and addresses worked out from the format page.
struct Part {
    sim: SimEeprom,
    page: u32,
    size: u32,
    pages: u32,
    buffers: u32,
}

impl Part {
    fn with(size: u32, page: u32, config: Config) -> (Self, Store) {
        let sim = SimEeprom::new(size, page).unwrap();
        let mut store = Store::format(sim.clone(), .., config, memory()).unwrap();
        let stats = store.stats().unwrap();
        (Self { sim, page, size, pages: stats.pages, buffers: stats.buffers.into() }, store)
    }

    /// 43 pages of 32 B under three check pages, and 5 buffers.
    fn small() -> (Self, Store) {
        Self::with(2016, 32, Config::new())
    }

    /// The part of the application note.
    fn large() -> (Self, Store) {
        Self::with(16 << 10, 32, Config::new())
    }

    fn mount(&self) -> Result<Store, Error> {
        self.sim.disarm();
        self.sim.power_cycle(0);
        Store::mount(self.sim.clone(), .., memory())
    }

    fn reboot(&self) -> Store {
        self.mount().unwrap()
    }

    fn arm(&self, fault: Fault, skip: u32, seed: u64) {
        self.sim.arm(Injection { fault, skip, seed });
    }

    fn main(&self, page: u32) -> u32 {
        self.page.max(16) + page * self.page
    }

    fn check(&self, page: u32) -> u32 {
        self.main(self.pages + page / (self.page / 2 - 1))
    }

    fn buffer(&self, buffer: u32) -> u32 {
        self.size - self.page.max(16) - 3 * (self.buffers - buffer) * self.page
    }

    fn record(&self, buffer: u32) -> u32 {
        self.buffer(buffer) + 2 * self.page
    }

    fn flip(&self, address: u32, bit: u32) {
        self.sim.flip(address + bit / 8, 1 << (bit % 8));
    }

    fn bytes(&self, address: u32) -> Vec<u8> {
        self.sim.image()[address as usize..][..self.page as usize].to_vec()
    }
}

fn memory() -> Vec<u8> {
    vec![0xA5; Config::new().memory(256)]
}

/// Fills each of `pages` with `value`, in one transaction.
fn fill(store: &mut Store, pages: &[u32], value: u8) -> Result<(), Error> {
    let data = vec![value; store.page_size()];
    let mut transaction = store.begin()?;
    pages.iter().try_for_each(|&page| transaction.write(page, &data))?;
    transaction.commit()
}

/// The one value that fills `page`.
#[track_caller]
fn value(store: &mut Store, page: u32) -> Result<u8, Error> {
    let mut data = vec![0; store.page_size()];
    store.read(page, &mut data)?;
    assert!(data.iter().all(|&byte| byte == data[0]), "page {page} reads {data:02x?}");
    Ok(data[0])
}

fn condition(store: &mut Store) -> Condition {
    store.check().unwrap().condition
}
