//! `norfat` with 32 files in 4 MiB, one open at a time: format, mount, create, append, write,
//! close, open, read, rename, remove and list.

use core::hint::black_box;

use footprint::{Data, Flash, apart, ok, same};
use norfat::Config;

use crate::api::{NorFat, Writer};

const CONFIG: Config = Config::new();
type Memory = [u8; CONFIG.memory(Flash::SIZE, 4096, 32)];

fn work(data: &mut Data) -> usize {
    let mut memory: Memory = [0; _];
    apart(|| _ = ok(wait!(NorFat::format(Flash, .., CONFIG, &mut memory))));
    let mounted = apart(|| wait!(NorFat::mount(Flash, .., &mut memory)));
    let fs = ok(mounted.as_ref());
    for round in 0..1000 {
        let name = footprint::file_name(round).0;
        let payload = footprint::file_content(&data.source, round);
        let (head, tail) = payload.split_at(payload.len() / 2);
        for (append, part) in [(false, head), (true, tail)] {
            apart(|| {
                let mut file =
                    ok(if append { wait!(fs.append("new")) } else { wait!(fs.create("new")) });
                ok(wait!(file.write_all(part)));
                ok(wait!(file.close()));
            });
        }
        apart(|| ok(wait!(fs.rename("new", name))));
        apart(|| {
            let mut file = ok(wait!(fs.open(name)));
            let mut len = 0;
            while let count @ 1.. = ok(wait!(file.read(&mut data.sink[len..]))) {
                len += count;
            }
            same(data.sink.get(..len), payload);
        });
        if round % 101 == 0 {
            apart(|| ok(wait!(fs.remove(name))));
        }
    }
    apart(|| {
        let mut listing = fs.list(black_box(""));
        while let Some(entry) = ok(wait!(listing.next_entry())) {
            black_box(&entry);
        }
    });
    size_of_val(fs) + size_of::<Memory>() + size_of::<Writer<'_, Flash, &mut Memory>>()
}

pub fn main() -> ! {
    footprint::run(&[("use", work)])
}
