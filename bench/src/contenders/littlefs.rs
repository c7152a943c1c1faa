//! littlefs, the C library, through `littlefs2`.

use littlefs2::consts::{U16, U256};
use littlefs2::driver::Storage;
use littlefs2::fs::Filesystem;
use littlefs2::io::{Error, Result, SeekFrom};
use littlefs2::path::PathBuf;
use nor_hal::blocking::Flash;
use nor_sim::{SimError, SimFlash};

use super::{Append, Contender, Edit, Get, Put, Reboot, chip, file_name, journal_limit};

/// Byte reads, programs of one word, a cache that inlines files of up to 256 B, and a lookahead of
/// 1,024 blocks.
pub struct Device<const BLOCK: usize, const BLOCKS: usize, const WORD: usize = 1>(pub SimFlash);

impl<const BLOCK: usize, const BLOCKS: usize, const WORD: usize> Storage
    for Device<BLOCK, BLOCKS, WORD>
{
    const READ_SIZE: usize = 1;
    const WRITE_SIZE: usize = WORD;
    const BLOCK_SIZE: usize = BLOCK;
    const BLOCK_COUNT: usize = BLOCKS;
    const BLOCK_CYCLES: isize = 500;
    type CACHE_SIZE = U256;
    type LOOKAHEAD_SIZE = U16;

    fn read(&mut self, offset: usize, bytes: &mut [u8]) -> Result<usize> {
        self.0.read_aligned(offset as u32, bytes).map(|()| bytes.len()).map_err(|_| Error::IO)
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<usize> {
        self.0.program(offset as u32, bytes).map(|()| bytes.len()).map_err(write_error)
    }

    fn erase(&mut self, offset: usize, len: usize) -> Result<usize> {
        self.0
            .erase_sectors(offset as u32, (offset + len) as u32)
            .map(|()| len)
            .map_err(write_error)
    }
}

/// littlefs asks its driver to report a bad block as `CORRUPTION`, and then goes round it.
fn write_error(error: SimError) -> Error {
    if error == SimError::Driver { Error::CORRUPTION } else { Error::IO }
}

/// A mounted file system borrows its state for good, so each mount leaks about a kilobyte.
pub fn mount<S: Storage>(device: S) -> Result<Filesystem<'static, S>> {
    Filesystem::mount(Box::leak(Box::new(Filesystem::allocate())), Box::leak(Box::new(device)))
}

pub fn path(key: usize) -> PathBuf {
    PathBuf::try_from(file_name(key).as_str()).unwrap()
}

pub struct Littlefs<const BLOCKS: usize, const BLOCK: usize = 4096, const WORD: usize = 1> {
    flash: SimFlash,
    fs: Filesystem<'static, Device<BLOCK, BLOCKS, WORD>>,
}

impl<const BLOCKS: usize, const BLOCK: usize, const WORD: usize> Littlefs<BLOCKS, BLOCK, WORD> {
    pub fn new() -> Self {
        let flash = chip((BLOCKS * BLOCK) as u32, BLOCK as u32, WORD as u32);
        Filesystem::format(&mut Device::<BLOCK, BLOCKS, WORD>(flash.clone())).unwrap();
        Self { fs: mount(Device(flash.clone())).unwrap(), flash }
    }
}

impl<const BLOCKS: usize, const BLOCK: usize, const WORD: usize> Contender
    for Littlefs<BLOCKS, BLOCK, WORD>
{
    fn flash(&self) -> &SimFlash {
        &self.flash
    }
}

impl<const BLOCKS: usize> Reboot for Littlefs<BLOCKS> {
    fn reboot(&mut self) {
        self.fs = mount(Device(self.flash.clone())).unwrap();
    }
}

impl<const BLOCKS: usize, const BLOCK: usize, const WORD: usize> Put
    for Littlefs<BLOCKS, BLOCK, WORD>
{
    fn put(&mut self, key: usize, value: &[u8]) {
        self.fs.write(&path(key), value).unwrap();
    }
}

impl<const BLOCKS: usize> Get for Littlefs<BLOCKS> {
    fn get(&mut self, key: usize, buffer: &mut [u8]) {
        self.fs.open_file_and_then(&path(key), |file| file.read(buffer)).unwrap();
    }
}

impl<const BLOCKS: usize, const BLOCK: usize, const WORD: usize> Append
    for Littlefs<BLOCKS, BLOCK, WORD>
{
    fn append(&mut self, record: &[u8]) {
        let len = self.fs.open_file_with_options_and_then(
            |options| options.write(true).create(true).append(true),
            &path(0),
            |file| file.write(record).and_then(|_| file.len()),
        );
        if len.unwrap() >= journal_limit(&self.flash) {
            self.fs.remove(&path(0)).unwrap();
        }
    }
}

impl<const BLOCKS: usize> Edit for Littlefs<BLOCKS> {
    fn overwrite(&mut self, key: usize, at: u32, bytes: &[u8]) {
        let written = self.fs.open_file_with_options_and_then(
            |options| options.write(true),
            &path(key),
            |file| file.seek(SeekFrom::Start(at)).and_then(|_| file.write(bytes)),
        );
        assert_eq!(written.unwrap(), bytes.len());
    }

    fn truncate(&mut self, key: usize, len: u32) {
        let result = self.fs.open_file_with_options_and_then(
            |options| options.write(true),
            &path(key),
            |file| file.set_len(len as usize),
        );
        result.unwrap();
    }
}
