//! norkv and sequential-storage's map, with 16-bit keys, on flash of any geometry.
//!
//! Each has an index or cache with a place for every key.

use nor_hal::blocking::Flash;
use nor_sim::{SimFlash, TypedFlash, block_on};
use norkv::IndexEntry;
use norkv::blocking::Kv;
use sequential_storage::cache::Cache;
use sequential_storage::cache::key_pointers::HeapKeyPointers;
use sequential_storage::cache::page_pointers::HeapPagePointers;
use sequential_storage::cache::page_states::HeapPageStates;
use sequential_storage::map::{MapConfig, MapStorage};

use super::{Contender, Get, Put, Reboot};

/// The most keys in any workload.
const KEYS: usize = 32;

/// Spreads the workloads' key numbers over all 16 bits, so that no store gains from small keys.
fn wide(key: usize) -> u16 {
    (key as u16 + 1).wrapping_mul(40_503)
}

pub struct NorKv {
    flash: SimFlash,
    store: Kv<SimFlash, [IndexEntry; KEYS]>,
}

impl NorKv {
    pub fn new(flash: SimFlash) -> Self {
        let index = [IndexEntry::EMPTY; KEYS];
        Self { store: Kv::format(flash.clone(), .., index).unwrap(), flash }
    }
}

impl Contender for NorKv {
    fn flash(&self) -> &SimFlash {
        &self.flash
    }
}

impl Reboot for NorKv {
    fn reboot(&mut self) {
        self.store = Kv::mount(self.flash.clone(), .., [IndexEntry::EMPTY; KEYS]).unwrap();
    }
}

impl Put for NorKv {
    fn put(&mut self, key: usize, value: &[u8]) {
        self.store.set(u32::from(wide(key)), value).unwrap();
    }
}

impl Get for NorKv {
    fn get(&mut self, key: usize, buffer: &mut [u8]) {
        self.store.get(u32::from(wide(key)), buffer).unwrap().unwrap();
    }
}

type Caches = Cache<HeapPageStates, HeapPagePointers, HeapKeyPointers<u16>, u16>;

pub struct SsKeyed<const WORD: usize, const SECTOR: usize> {
    flash: SimFlash,
    map: MapStorage<u16, TypedFlash<1, WORD, SECTOR>, Caches>,
}

impl<const WORD: usize, const SECTOR: usize> SsKeyed<WORD, SECTOR> {
    pub fn new(flash: SimFlash) -> Self {
        let size = flash.geometry().capacity;
        let pages = size as usize / SECTOR;
        let caches = Cache::new(
            HeapPageStates::new(pages),
            HeapPagePointers::new(pages),
            HeapKeyPointers::new(KEYS),
        );
        let typed = TypedFlash::new(flash.clone()).unwrap();
        Self { map: MapStorage::new(typed, MapConfig::new(0..size), caches), flash }
    }
}

impl<const WORD: usize, const SECTOR: usize> Contender for SsKeyed<WORD, SECTOR> {
    fn flash(&self) -> &SimFlash {
        &self.flash
    }
}

impl<const WORD: usize, const SECTOR: usize> Reboot for SsKeyed<WORD, SECTOR> {
    fn reboot(&mut self) {
        *self = Self::new(self.flash.clone());
    }
}

impl<const WORD: usize, const SECTOR: usize> Put for SsKeyed<WORD, SECTOR> {
    fn put(&mut self, key: usize, value: &[u8]) {
        block_on(self.map.store_item(&mut [0; 128], &wide(key), &value)).unwrap().unwrap();
    }
}

impl<const WORD: usize, const SECTOR: usize> Get for SsKeyed<WORD, SECTOR> {
    fn get(&mut self, key: usize, buffer: &mut [u8]) {
        let mut scratch = [0; 128];
        let found = block_on(self.map.fetch_item::<&[u8]>(&mut scratch, &wide(key)));
        buffer.copy_from_slice(found.unwrap().unwrap().unwrap());
    }
}
