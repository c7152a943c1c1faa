//! Format version 2, and the move to it, through the public API.

mod cuts;
mod damage;
mod everyday;
mod upgrade;
mod wear;

use nor_sim::{Device, Fault, Injection, SimEeprom, SimError};
use txeeprom::{Condition, Config, FormatVersion, blocking::TxEeprom};

type Store = TxEeprom<SimEeprom, Vec<u8>>;
type Error = txeeprom::Error<SimError>;

const V2: Config = Config::new().with_format_version(FormatVersion::V2);
const PAGE: u32 = 32;

/// A simulated part with 32-byte pages, and addresses worked out from the format page.
struct Part {
    sim: SimEeprom,
    size: u32,
    pages: u32,
    buffers: u32,
}

impl Part {
    fn with(size: u32, config: Config) -> (Self, Store) {
        let sim = SimEeprom::new(size, PAGE).unwrap();
        let mut store = Store::format(sim.clone(), .., config, memory()).unwrap();
        let stats = store.stats().unwrap();
        (Self { sim, size, pages: stats.pages, buffers: stats.buffers.into() }, store)
    }

    /// 37 data pages under five check pages, 6 buffers and 8 records.
    fn small() -> (Self, Store) {
        Self::with(2048, V2)
    }

    /// The part of the application note.
    fn large() -> (Self, Store) {
        Self::with(16 << 10, V2)
    }

    /// `seed` decides how weak pages read.
    fn mount(&self, seed: u64) -> Result<Store, Error> {
        self.sim.disarm();
        self.sim.power_cycle(seed);
        Store::mount(self.sim.clone(), .., memory())
    }

    fn reboot(&self) -> Store {
        self.mount(0).unwrap()
    }

    fn arm(&self, fault: Fault, skip: u32, seed: u64) {
        self.sim.arm(Injection { fault, skip, seed });
    }

    fn home(&self, page: u32) -> u32 {
        (1 + page) * PAGE
    }

    fn check(&self, page: u32) -> u32 {
        self.home(self.pages + page / 8)
    }

    fn buffer(&self, buffer: u32) -> u32 {
        self.size - PAGE - 2 * (self.buffers - buffer) * PAGE
    }

    fn records(&self) -> impl Iterator<Item = u32> {
        (1..=self.buffers.max(8)).rev().map(|back| self.buffer(0) - back * PAGE)
    }

    fn newest_record(&self) -> u32 {
        let sequence = |&at: &u32| u32::from_le_bytes(*self.bytes(at).first_chunk().unwrap()) << 1;
        self.records().max_by_key(sequence).unwrap()
    }

    fn flip(&self, address: u32, bit: u32) {
        self.sim.flip(address + bit / 8, 1 << (bit % 8));
    }

    fn bytes(&self, address: u32) -> Vec<u8> {
        self.sim.image()[address as usize..][..PAGE as usize].to_vec()
    }

    /// The write cycles that `work` takes.
    fn cycles(&self, work: impl FnOnce()) -> u64 {
        let before = self.sim.mutations();
        work();
        self.sim.mutations() - before
    }

    /// The write cycles that `work` costs the page that it wears most.
    fn hottest(&self, work: impl FnOnce()) -> u32 {
        let before = self.sim.wear();
        work();
        self.sim.wear().iter().zip(before).map(|(now, before)| now - before).max().unwrap()
    }
}

fn memory() -> Vec<u8> {
    vec![0xA5; V2.memory(256)]
}

/// Fills each of `pages` with `value`, in one transaction.
fn fill(store: &mut Store, pages: &[u32], value: u8) -> Result<(), Error> {
    let data = vec![value; store.page_size()];
    let mut transaction = store.begin()?;
    pages.iter().try_for_each(|&page| transaction.write(page, &data))?;
    transaction.commit()
}

/// Fills each page with its own number.
fn number_pages(store: &mut Store) {
    (0..store.pages()).for_each(|page| fill(store, &[page], page as u8).unwrap());
}

/// The one value that fills `page`.
#[track_caller]
fn value(store: &mut Store, page: u32) -> Result<u8, Error> {
    let mut data = vec![0; store.page_size()];
    store.read(page, &mut data)?;
    assert!(data.iter().all(|&byte| byte == data[0]), "page {page} reads {data:02x?}");
    Ok(data[0])
}

#[track_caller]
fn assert_numbered(store: &mut Store, pages: std::ops::Range<u32>) {
    pages.for_each(|page| assert_eq!(value(store, page), Ok(page as u8), "page {page}"));
}

fn condition(store: &mut Store) -> Condition {
    store.check().unwrap().condition
}
