//! Mounts, reads and writes arbitrary ring log images.
#![no_main]

use std::sync::LazyLock;

use nor_sim::FlashConfig;
use norkit_fuzz::{Input, base};
use ringlog::blocking::RingLog;
use ringlog::upload::Upload;
use ringlog::{Config, Cursor, Seq, WhenFull};

static BASES: LazyLock<Vec<(FlashConfig, Vec<u8>)>> = LazyLock::new(|| {
    let shapes = [
        (1, 256, 20, WhenFull::Overwrite),
        (1, 1024, 150, WhenFull::Overwrite),
        (8, 512, 30, WhenFull::Refuse),
    ];
    let build = |(word, page, records, when_full)| {
        base(FlashConfig::new(4 * page).with_erase_size(256).with_word_size(word), |flash| {
            let config = Config::new()
                .with_page_size(page)
                .with_window_size(512)
                .with_context_capacity(16)
                .with_when_full(when_full);
            let mut log = RingLog::format(flash, .., config, vec![0; config.memory()]).unwrap();
            log.set_context(b"id", b"7").unwrap();
            for n in 0..records {
                let seq =
                    log.append(format!("reading {n} is {}", n * n * 7919).as_bytes()).unwrap();
                if n % 9 == 0 {
                    log.mark_uploaded(seq).unwrap();
                }
            }
        })
    };
    shapes.map(build).into()
});

libfuzzer_sys::fuzz_target!(|input: Input| {
    let Ok(mut log) = RingLog::mount(input.flash(&BASES), .., vec![0; 20_000]) else { return };
    let mut window = vec![0; log.config().window_size()];
    for _ in 0..2 {
        let _ = log.check(&mut window);
        let _ = log.context().map(Iterator::count);
        let Ok(stats) = log.stats() else { return };
        for from in [Seq(0), stats.next_upload, stats.first_seq.plus(7)] {
            let _ = log.read(&mut Cursor::at(from, &mut window), &mut [0; 64]);
            let mut upload = Upload::at(from);
            while let Ok(Some(_)) = log.upload(&mut upload, &mut [0; 200]) {}
        }
        let _ = log.newest(30, &mut window);
        let _ = log.seek_by_key(b'5', |record| record.get(8).copied(), &mut window, &mut [0; 9]);
        let _ = log.append(b"reading 7 is 49");
        let _ = log.mark_uploaded(stats.first_seq);
        let _ = log.maintain();
        let _ = log.append(&vec![7; stats.max_record]);
        let _ = log.set_context(b"id", b"8");
    }
    let _ = log.clear();
});
