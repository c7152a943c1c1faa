//! Mounts, reads and writes arbitrary FDS images.
#![no_main]

use std::sync::LazyLock;

use nor_sim::{FlashConfig, SimFlash};
use norfds::blocking::Fds;
use norfds::{Config, CrcMode, Cursor, FileId, Filter, Key, Slot};
use norkit_fuzz::{Input, base};

const MODES: [CrcMode; 3] = [CrcMode::On, CrcMode::Off, CrcMode::Mixed];
const CONFIG: Config = Config::new().with_page_size(256);

static BASES: LazyLock<Vec<(FlashConfig, Vec<u8>)>> = LazyLock::new(|| {
    let build = |(pages, crc): (u32, CrcMode)| {
        let chip = FlashConfig::new(pages * 256).with_erase_size(256).with_word_size(4);
        base(chip.with_writes_per_word(Some(2)), |flash| {
            let mut fds = Fds::format(flash, .., CONFIG.with_crc(crc), []).unwrap();
            for n in 0..25 {
                fds.set(FileId(n % 2), Key(1 + n % 3), &[n as u8; 8]).unwrap();
            }
        })
    };
    [(2, CrcMode::On), (4, CrcMode::On), (2, CrcMode::Off), (4, CrcMode::Off)].map(build).into()
});

fn exercise(flash: SimFlash, crc: CrcMode) {
    let Ok(mut fds) = Fds::mount(flash, .., CONFIG.with_crc(crc), [Slot::EMPTY; 4]) else { return };
    for _ in 0..2 {
        let _ = fds.check();
        let (mut cursor, mut last) = (Cursor::new(Filter::ALL), None);
        while let Ok(Some(record)) = fds.find(&mut cursor) {
            let _ = fds.read(&record, &mut [0; 64]);
            let _ = fds.get(record.file(), record.key(), &mut [0; 256]);
            last = Some(record);
        }
        if let Some(record) = last {
            let _ = fds.update(&record, FileId(1), Key(2), b"next");
        }
        let _ = fds.set(FileId(0), Key(1), b"value");
        let _ = fds.maintain();
        if let Ok(Some(free)) = fds.stats().map(|stats| stats.free) {
            let _ = fds.write(FileId(1), Key(1), &vec![7; free]);
        }
        let _ = fds.remove(FileId(0), Key(3));
        let _ = fds.delete_file(FileId(1));
        let _ = fds.gc();
    }
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    for crc in MODES {
        exercise(input.flash(&BASES), crc);
    }
});
