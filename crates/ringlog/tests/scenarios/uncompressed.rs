//! The log without compression, beside the log with it.

use ringlog::uncompressed::blocking::RingLog as Uncompressed;
use ringlog::upload::{Received, Receiver, Upload};

use super::*;

type Plain = Uncompressed<SimFlash, [u8; SMALL.memory_uncompressed()]>;

fn mount(flash: &SimFlash) -> Result<Plain, Error> {
    Uncompressed::mount_or_format(flash.clone(), .., SMALL.with_window_size(4096), [0; _])
}

fn filled(count: u64) -> (SimFlash, Plain) {
    let flash = chip(5);
    let mut log = mount(&flash).unwrap();
    log.set_context(b"id", b"7").unwrap();
    (0..count).for_each(|seq| assert_eq!(log.append(&line(seq)), Ok(Seq(seq))));
    (flash, log)
}

fn assert_refused(flash: &SimFlash) {
    let before = flash.mutations();
    assert_eq!(mount(flash).err(), Some(Error::Compressed));
    assert_eq!(Uncompressed::mount(flash.clone(), .., [0; 999]).err(), Some(Error::Compressed));
    assert_eq!(flash.mutations(), before);
}

#[test]
fn both_variants_read_a_wrapped_log_without_compression() {
    let (flash, _) = filled(200);
    let mut full = reboot(&flash);
    assert!(assert_series(&mut full, line) > 40);
    assert_eq!(full.config().window_size(), 512);

    let (mut log, mut cursor) = (mount(&flash).unwrap(), Cursor::oldest([]));
    for (seq, data) in read_all(&mut full).0 {
        let needed = data.len();
        assert_eq!(log.read(&mut cursor, &mut [0; 8]), Err(Error::BufferTooSmall { needed }));
        assert_eq!(
            log.read(&mut cursor, &mut [0; 99]),
            Ok(Some(Item::Record { seq, data: &data }))
        );
    }
    assert_eq!(log.check(&mut []), full.check(&mut [0; 512]));
    assert_eq!(log.context().unwrap().get(b"id"), Some(&b"7"[..]));
    assert_eq!(log.newest(3, []).unwrap().position(), Some(Seq(197)));
}

#[test]
fn its_upload_sends_no_history() {
    let (_, mut log) = filled(10);
    log.mark_uploaded(Seq(8)).unwrap();
    let (mut receiver, mut buffer) = (Receiver::new([0; 600]), [0; 100]);
    let piece = log.upload(&mut Upload::new(), &mut buffer).unwrap().unwrap();
    let mut delivery = receiver.receive(piece.bytes).unwrap();
    assert_eq!(delivery.next_item(), Some(Received::Record { seq: Seq(9), data: &line(9) }));
}

#[test]
fn it_refuses_a_compressed_log_whatever_the_head_holds_until_it_formats() {
    let flash = chip(5);
    let mut full = format(&flash, SMALL);
    assert_refused(&flash);
    for series in [line, noise] {
        append(&mut full, series, 50);
        assert_refused(&flash);
    }
    Uncompressed::format(flash.clone(), .., SMALL, [0; 99]).unwrap();
    assert_eq!(mount(&flash).unwrap().append(b"first"), Ok(Seq(0)));
}

#[test]
fn it_refuses_its_own_log_once_the_other_variant_has_compressed_or_opened_a_page() {
    for (series, count) in [(line as fn(u64) -> Vec<u8>, 1), (noise, 30)] {
        let (flash, _) = filled(3);
        append(&mut reboot(&flash), series, count);
        assert_refused(&flash);
        assert_eq!(read_all(&mut reboot(&flash)).0.len() as u64, 3 + count);
    }
}

#[test]
fn damage_to_the_stamps_does_not_lock_it_out() {
    let stamps = [2 * PAGE + 60, 2 * PAGE + 124];
    let damages: [&dyn Fn(&SimFlash); 4] = [
        &|flash| flash.load(stamps[0], &[0; 4]),
        &|flash| flash.load(stamps[1], &[0; 4]),
        &|flash| stamps.iter().for_each(|&stamp| flash.flip(stamp, 3)),
        &|flash| {
            flash.load(2 * PAGE, &[0; 64]);
            flash.load(stamps[1], &[0xFF; 4]);
        },
    ];
    for damage in damages {
        let (flash, mut log) = filled(20);
        assert_eq!(log.stats().unwrap().pages_opened, 2);
        damage(&flash);
        assert_eq!(mount(&flash).unwrap().append(b"next"), Ok(Seq(20)));
    }
}

#[test]
fn it_grows_its_own_log_and_no_compressed_one() {
    let (flash, old) = (chip(8), ..4 * PAGE);
    let grow = || Uncompressed::mount_or_grow(flash.clone(), .., old, SMALL, [0; 99]);
    append(&mut RingLog::format(flash.clone(), old, SMALL, vec![0; MEMORY]).unwrap(), line, 30);
    let before = flash.mutations();
    assert_eq!((grow().err(), flash.mutations()), (Some(Error::Compressed), before));

    let mut log = Uncompressed::format(flash.clone(), old, SMALL, [0; 99]).unwrap();
    (0..30).for_each(|seq| _ = log.append(&line(seq)).unwrap());
    assert_eq!(grow().unwrap().stats().unwrap().pages, 8);
    assert_eq!(assert_series(&mut reboot(&flash), line), 30);
}

#[test]
fn a_header_copy_that_was_torn_only_in_its_stamp_is_not_programmed_again() {
    let (flash, _) = filled(3);
    flash.load(PAGE + 64, &[0xFF; 62]);
    mount(&flash).unwrap().append(b"next").unwrap();
    assert_eq!(flash.image()[PAGE as usize + 64..][..62], [0xFF; 62]);
}
