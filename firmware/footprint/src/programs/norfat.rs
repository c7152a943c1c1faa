//! `norfat` with 32 files in 4 MiB, one open at a time: format, mount, create, append, write,
//! close, open, read, rename, remove and list.
#![no_std]
#![no_main]

use core::hint::black_box;

use footprint::{Data, Flash, apart, ok, same};
use norfat::Config;
use norfat::blocking::{NorFat, Writer};

const CONFIG: Config = Config::new();
type Memory = [u8; CONFIG.memory(Flash::SIZE, 4096, 32)];

fn work(data: &mut Data) -> usize {
    let mut memory: Memory = [0; _];
    apart(|| _ = ok(NorFat::format(Flash, .., CONFIG, &mut memory)));
    let mounted = apart(|| NorFat::mount(Flash, .., &mut memory));
    let fs = ok(mounted.as_ref());
    for round in 0..1000 {
        let name = footprint::file_name(round).0;
        let payload = footprint::file_content(&data.source, round);
        let (head, tail) = payload.split_at(payload.len() / 2);
        for (append, part) in [(false, head), (true, tail)] {
            apart(|| {
                let mut file = ok(if append { fs.append("new") } else { fs.create("new") });
                ok(file.write_all(part));
                ok(file.close());
            });
        }
        apart(|| ok(fs.rename("new", name)));
        apart(|| {
            let mut file = ok(fs.open(name));
            let mut len = 0;
            while let count @ 1.. = ok(file.read(&mut data.sink[len..])) {
                len += count;
            }
            same(data.sink.get(..len), payload);
        });
        if round % 101 == 0 {
            apart(|| ok(fs.remove(name)));
        }
    }
    apart(|| {
        let mut listing = fs.list(black_box(""));
        while let Some(entry) = ok(listing.next_entry()) {
            black_box(&entry);
        }
    });
    size_of_val(fs) + size_of::<Memory>() + size_of::<Writer<'_, Flash, &mut Memory>>()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("use", work)])
}
