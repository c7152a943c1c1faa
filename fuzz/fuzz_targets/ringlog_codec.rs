//! A log must read back whatever the encoder writes, at every window size.
#![no_main]

use nor_sim::{FlashConfig, SimFlash};
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor, Item};

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, &[u8])>)| {
    let (window, pieces) = input;
    let config = Config::new().with_page_size(16 * 1024).with_window_size(512 << (window % 7));
    let flash = SimFlash::new(FlashConfig::new(64 * 1024)).unwrap();
    let mut log = RingLog::format(flash.clone(), .., config, vec![0; config.memory()]).unwrap();
    let (mut cursor, mut buffer) =
        (Cursor::oldest(vec![0; config.window_size()]), vec![0; 16 * 1024]);
    for (control, piece) in pieces {
        let mut record = piece.repeat(1 << (control % 4 * 2));
        record.truncate(8000);
        if control > 240 {
            log = RingLog::mount(flash.clone(), .., log.release().1).unwrap();
        }
        let seq = log.append(&record).unwrap();
        assert_eq!(
            log.read(&mut cursor, &mut buffer),
            Ok(Some(Item::Record { seq, data: &record }))
        );
    }
});
