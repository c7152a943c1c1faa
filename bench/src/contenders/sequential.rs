//! sequential-storage, with every cache that it has.

use nor_hal::blocking::Flash;
use nor_sim::{SimFlash, TypedFlash, block_on};
use sequential_storage::cache::key_pointers::HeapKeyPointers;
use sequential_storage::cache::page_pointers::HeapPagePointers;
use sequential_storage::cache::page_states::HeapPageStates;
use sequential_storage::cache::{Cache, Uncached};
use sequential_storage::map::{MapConfig, MapStorage};
use sequential_storage::queue::{QueueConfig, QueueStorage};

use super::{Append, Contender, Get, Put, Reboot, w25q};

pub type Map<const SECTOR: usize> = MapStorage<
    u8,
    TypedFlash<1, 1, SECTOR>,
    Cache<HeapPageStates, HeapPagePointers, HeapKeyPointers<u8>, u8>,
>;
type Queue =
    QueueStorage<TypedFlash<1, 1, 4096>, Cache<HeapPageStates, HeapPagePointers, Uncached>>;

pub fn open_map<const SECTOR: usize>(flash: &SimFlash) -> Map<SECTOR> {
    let size = flash.geometry().capacity;
    let pages = size as usize / SECTOR;
    let cache = Cache::new(
        HeapPageStates::new(pages),
        HeapPagePointers::new(pages),
        HeapKeyPointers::new(32),
    );
    MapStorage::new(TypedFlash::new(flash.clone()).unwrap(), MapConfig::new(0..size), cache)
}

fn open_queue(flash: &SimFlash) -> Queue {
    let size = flash.geometry().capacity;
    let pages = size as usize / 4096;
    let cache = Cache::new(HeapPageStates::new(pages), HeapPagePointers::new(pages), Uncached);
    QueueStorage::new(TypedFlash::new(flash.clone()).unwrap(), QueueConfig::new(0..size), cache)
}

pub struct SsMap {
    flash: SimFlash,
    map: Map<4096>,
    buffer: Vec<u8>,
}

impl SsMap {
    pub fn new(size: u32) -> Self {
        let flash = w25q(size);
        Self { map: open_map(&flash), flash, buffer: vec![0; 4096] }
    }
}

impl Contender for SsMap {
    fn flash(&self) -> &SimFlash {
        &self.flash
    }
}

impl Put for SsMap {
    fn put(&mut self, key: usize, value: &[u8]) {
        block_on(self.map.store_item(&mut self.buffer, &(key as u8), &value)).unwrap().unwrap();
    }
}

impl Get for SsMap {
    fn get(&mut self, key: usize, buffer: &mut [u8]) {
        buffer.copy_from_slice(
            block_on(self.map.fetch_item::<&[u8]>(&mut self.buffer, &(key as u8)))
                .unwrap()
                .unwrap()
                .unwrap(),
        );
    }
}

pub struct SsQueue {
    flash: SimFlash,
    queue: Queue,
}

impl SsQueue {
    pub fn new(size: u32) -> Self {
        let flash = w25q(size);
        Self { queue: open_queue(&flash), flash }
    }

    /// How many records it holds.
    pub fn count(&mut self) -> usize {
        let (mut records, mut buffer) = (block_on(self.queue.iter()).unwrap().unwrap(), [0; 4096]);
        (0..)
            .take_while(|_| block_on(records.next(&mut buffer)).unwrap().unwrap().is_some())
            .count()
    }
}

impl Contender for SsQueue {
    fn flash(&self) -> &SimFlash {
        &self.flash
    }
}

impl Reboot for SsQueue {
    fn reboot(&mut self) {
        self.queue = open_queue(&self.flash);
    }
}

impl Append for SsQueue {
    fn append(&mut self, record: &[u8]) {
        block_on(self.queue.push(record, true)).unwrap().unwrap();
    }
}
