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

/// Makes every other public call, so that the search for panics covers the whole crate.
#[cfg(feature = "find-panics")]
fn other_calls() {
    use footprint::keep;
    use norfat::{SeekFrom, Timestamp, WritePolicy};

    let (mut memory, mut buffer): (Memory, _) = ([0; _], [0; 600]);
    let (name, number, bytes) = (black_box("a"), black_box(0), black_box(&mut buffer[..]));
    let config = black_box(CONFIG.with_block_size(number));
    keep((config.block_size(number, black_box(0)), norfat::probe(bytes)));
    keep(config.memory(number, black_box(0), black_box(0)));
    let memory = black_box(&mut memory[..]);
    let fs = ok(wait!(NorFat::mount_or_format(Flash, number..black_box(0), config, memory)));
    fs.set_time(black_box(Timestamp(0)));
    fs.set_write_policy(black_box(WritePolicy::EraseFirst));
    keep(wait!(fs.write(name, bytes)));
    keep(wait!(fs.read(name, bytes)));
    keep((wait!(fs.exists(name)), wait!(fs.metadata(name)), wait!(fs.stats())));
    keep((wait!(fs.maintain()), wait!(fs.wipe()), wait!(fs.seal())));
    keep((ok(wait!(fs.check())).is_healthy(), wait!(fs.check_with(|damage| keep(damage)))));
    let entry = {
        let mut listing = fs.list(name);
        ok(wait!(listing.next_entry()))
    };
    keep(entry.map(|entry| keep((entry.name(), entry.metadata()))));
    {
        let mut reader = ok(wait!(fs.open(name)));
        keep((wait!(reader.seek(black_box(SeekFrom::End(0)))), reader.metadata()));
        keep(wait!(reader.read(bytes)));
        for mut writer in [ok(wait!(fs.create_owned(name))), ok(wait!(fs.append_owned(name)))] {
            keep((wait!(writer.write(bytes)), wait!(writer.sync()), writer.position()));
        }
        keep(wait!(ok(wait!(fs.create(name))).close_partial()));
        keep(wait!(fs.truncate(name, number)));
        let mut editor = ok(wait!(fs.edit(name)));
        keep((wait!(editor.seek(black_box(SeekFrom::End(0)))), wait!(editor.write_all(bytes))));
        let mut transaction = fs.transaction::<4>();
        keep(wait!(transaction.close_editor(editor)));
        keep(wait!(transaction.write(name, bytes)));
        keep(wait!(transaction.close(ok(wait!(fs.create(name))))));
        keep((transaction.rename(name, black_box("b")), transaction.remove(name)));
        keep(wait!(black_box(transaction).commit()));
    }
    let (flash, memory) = fs.release();
    keep(wait!(NorFat::grow(flash, number..black_box(0), memory)).is_ok());
}

pub fn main() -> ! {
    #[cfg(feature = "find-panics")]
    other_calls();
    footprint::run(&[("use", work)])
}
