//! littlefs, through `littlefs2`, on the workload of the `norfat` program.
#![no_std]
#![no_main]

use core::hint::black_box;

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use footprint::{Data, Flash, apart, ok, same};
use littlefs2::consts::{U16, U256};
use littlefs2::driver::Storage;
use littlefs2::fs::{Allocation, FileAllocation, Filesystem};
use littlefs2::io::{Error, Result, Write};
use littlefs2::path;
use littlefs2::path::Path;
use tinyrlibc as _;

struct Device;

impl Storage for Device {
    const READ_SIZE: usize = 1;
    const WRITE_SIZE: usize = 1;
    const BLOCK_SIZE: usize = 4096;
    const BLOCK_COUNT: usize = Flash::SIZE as usize / 4096;
    const BLOCK_CYCLES: isize = 500;
    type CACHE_SIZE = U256;
    type LOOKAHEAD_SIZE = U16;

    fn read(&mut self, offset: usize, bytes: &mut [u8]) -> Result<usize> {
        Flash.read(offset as u32, bytes).map(|()| bytes.len()).map_err(|_| Error::IO)
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<usize> {
        Flash.write(offset as u32, bytes).map(|()| bytes.len()).map_err(|_| Error::IO)
    }

    fn erase(&mut self, offset: usize, len: usize) -> Result<usize> {
        Flash.erase(offset as u32, (offset + len) as u32).map(|()| len).map_err(|_| Error::IO)
    }
}

/// A phase of its own, because `format` brings its own allocation.
fn format(_: &mut Data) -> usize {
    ok(Filesystem::format(&mut Device));
    0
}

fn work(data: &mut Data) -> usize {
    let (mut allocation, mut device) = (apart(Allocation::new), Device);
    let mounted = apart(|| Filesystem::mount(&mut allocation, &mut device));
    let fs = ok(mounted.as_ref());
    for round in 0..1000 {
        let name = ok(Path::from_cstr(footprint::file_name(round).1));
        let payload = footprint::file_content(&data.source, round);
        let (head, tail) = payload.split_at(payload.len() / 2);
        for (append, part) in [(false, head), (true, tail)] {
            apart(|| {
                ok(fs.open_file_with_options_and_then(
                    |options| options.write(true).create(true).append(append).truncate(!append),
                    path!("new"),
                    |file| file.write_all(part),
                ));
            });
        }
        apart(|| ok(fs.rename(path!("new"), name)));
        apart(|| {
            let len = ok(fs.open_file_and_then(name, |file| file.read(&mut data.sink)));
            same(data.sink.get(..len), payload);
        });
        if round % 101 == 0 {
            apart(|| ok(fs.remove(name)));
        }
    }
    apart(|| {
        ok(fs.read_dir_and_then(path!("/"), |listing| {
            listing.for_each(|entry| _ = black_box(&ok(entry)));
            Ok(())
        }));
    });
    size_of_val(fs) + size_of::<Allocation<Device>>() + size_of::<FileAllocation<Device>>()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("format", format), ("use", work)])
}
