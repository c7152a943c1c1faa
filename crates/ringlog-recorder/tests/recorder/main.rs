//! The recorder, used as firmware would use it. A thread stands in for an interrupt.

mod back_ends;
mod draining;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};
use embedded_storage_async::nor_flash as asynch;
use nor_sim::{SimError, TypedFlash};
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor, Item};
use ringlog_recorder::{Queue, Reader};

const CONFIG: Config = Config::new().with_page_size(4096).with_window_size(512);
const MEMORY: usize = CONFIG.memory();

type Chip = TypedFlash<1, 1, 256>;

fn thread_number() -> usize {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(std::thread::current().id()) as usize
}

fn started(memory: usize) -> (&'static Queue, Reader<'static>) {
    let queue: &Queue = Box::leak(Box::default());
    (queue, queue.start(vec![0xA5; memory].leak(), thread_number).unwrap())
}

fn formatted(config: Config, pages: u32) -> Chip {
    let chip = Chip::blank(pages * config.page_size()).unwrap();
    RingLog::format(chip.clone(), .., config, [0; MEMORY]).unwrap();
    chip
}

fn mount<F: NorFlash>(flash: F) -> RingLog<F, [u8; MEMORY]> {
    RingLog::mount(flash, .., [0; MEMORY]).unwrap()
}

fn records(chip: &Chip) -> Vec<Vec<u8>> {
    let (mut log, mut records) = (mount(chip.clone()), Vec::new());
    let (mut cursor, mut buffer) = (Cursor::oldest([0; 512]), [0; 256]);
    while let Some(item) = log.read(&mut cursor, &mut buffer).unwrap() {
        let Item::Record { data, .. } = item else { panic!("{item:?}") };
        records.push(data.to_vec());
    }
    records
}

fn lines(chip: &Chip) -> Vec<String> {
    records(chip).into_iter().map(|record| String::from_utf8(record).unwrap()).collect()
}

/// Runs `work` as an interrupt would: in another context, while the caller stands still.
fn interrupt(work: impl FnOnce() + Send) {
    std::thread::scope(|scope| drop(scope.spawn(work)));
}

/// A driver that calls a function at each write. An async write waits once before that.
struct Hooked(Chip, Rc<dyn Fn()>);

impl ErrorType for Hooked {
    type Error = SimError;
}

impl ReadNorFlash for Hooked {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        ReadNorFlash::read(&mut self.0, offset, bytes)
    }

    fn capacity(&self) -> usize {
        ReadNorFlash::capacity(&self.0)
    }
}

impl NorFlash for Hooked {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 256;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), SimError> {
        NorFlash::erase(&mut self.0, from, to)
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), SimError> {
        self.1();
        NorFlash::write(&mut self.0, offset, bytes)
    }
}

impl asynch::ReadNorFlash for Hooked {
    const READ_SIZE: usize = 1;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        ReadNorFlash::read(self, offset, bytes)
    }

    fn capacity(&self) -> usize {
        ReadNorFlash::capacity(self)
    }
}

impl asynch::NorFlash for Hooked {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 256;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), SimError> {
        NorFlash::erase(self, from, to)
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), SimError> {
        embassy_futures::yield_now().await;
        NorFlash::write(self, offset, bytes)
    }
}
