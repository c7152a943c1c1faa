//! The API without faults.

use proptest::prelude::{ProptestConfig, any, prop_assert, proptest};
use proptest::test_runner::RngSeed;
use ringlog::{Loss, WhenFull};

use super::*;

#[test]
fn the_context_and_the_mark_survive_wrapping() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    log.set_context(b"id", b"vm-7").unwrap();
    log.set_context(b"gone", b"x").unwrap();
    log.set_context(b"id", b"vm-42").unwrap();
    assert_eq!([(); 2].map(|()| log.remove_context(b"gone")), [Ok(true), Ok(false)]);
    append(&mut log, noise, 5);
    log.mark_uploaded(Seq(3)).unwrap();
    append(&mut log, noise, 500);
    let mut log = reboot(&flash);
    assert_eq!(log.context().unwrap().collect::<Vec<_>>(), [(&b"id"[..], &b"vm-42"[..])]);
    assert_eq!(log.stats().unwrap().next_upload, Seq(4));
    assert!((72..100).contains(&assert_series(&mut log, noise)));
}

#[test]
fn bad_input_is_refused_and_writes_nothing() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    append(&mut log, noise, 2);
    let (max, before) = (log.stats().unwrap().max_record, flash.mutations());
    assert_eq!(log.append(&vec![0; max + 1]), Err(Error::TooLarge { max }));
    assert_eq!(log.append(&vec![0; 1 << 20]), Err(Error::TooLarge { max }));
    assert_eq!(log.append_batch(&[&vec![0; max], b""]), Err(Error::TooLarge { max }));
    assert_eq!(log.set_context(b"", b"x"), Err(Error::InvalidKey));
    assert_eq!(log.set_context(&[1; 256], b"x"), Err(Error::InvalidKey));
    assert_eq!(log.set_context(b"k", &[0; 29]), Err(Error::ContextFull));
    assert_eq!(log.mark_uploaded(Seq(2)), Err(Error::NotYetAppended));
    assert_eq!(
        log.read(&mut Cursor::oldest([0; 511]), &mut []),
        Err(Error::MemoryTooSmall { needed: 512 })
    );
    let mounted = RingLog::mount(flash.clone(), .., vec![0; SMALL.memory() - 1]);
    assert_eq!(mounted.err(), Some(Error::MemoryTooSmall { needed: SMALL.memory() }));
    assert_eq!((flash.mutations(), assert_series(&mut log, noise)), (before, 2));
}

#[test]
fn a_short_buffer_leaves_the_cursor_where_it_was() {
    let mut log = format(&chip(4), SMALL);
    append(&mut log, line, 2);
    let mut cursor = Cursor::at(Seq(1), [0; 512]);
    assert_eq!(
        log.read(&mut cursor, &mut [0; 5]),
        Err(Error::BufferTooSmall { needed: line(1).len() })
    );
    assert_eq!(
        log.read(&mut cursor, &mut [0; 99]),
        Ok(Some(Item::Record { seq: Seq(1), data: &line(1) }))
    );
}

#[test]
fn a_cursor_follows_appends_and_reports_being_overtaken() {
    let mut log = format(&chip(4), SMALL);
    let (mut cursor, mut buffer) = (Cursor::oldest([0; 512]), [0; 99]);
    for seq in 0..400 {
        assert_eq!(log.read(&mut cursor, &mut buffer), Ok(None));
        append(&mut log, line, 1);
        assert_eq!(
            log.read(&mut cursor, &mut buffer),
            Ok(Some(Item::Record { seq: Seq(seq), data: &line(seq) }))
        );
    }
    append(&mut log, line, 1000);
    let first = log.stats().unwrap().first_seq;
    let Ok(Some(Item::Gap(gap))) = log.read(&mut cursor, &mut buffer) else { panic!("no gap") };
    assert_eq!((gap.start, gap.end, gap.loss), (Seq(400), first, Loss::Dropped));
    assert_eq!(
        log.read(&mut cursor, &mut buffer),
        Ok(Some(Item::Record { seq: first, data: &line(first.0) }))
    );
}

#[test]
fn clear_drops_records_and_keeps_the_numbering_and_the_context() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    log.set_context(b"id", b"7").unwrap();
    append(&mut log, line, 100);
    log.clear().unwrap();
    append(&mut log, line, 1);
    let mut log = reboot(&flash);
    assert_eq!(read_all(&mut log), (vec![(Seq(100), line(100))], vec![]));
    assert_eq!(log.context().unwrap().get(b"id"), Some(&b"7"[..]));
}

#[test]
fn a_full_log_is_drained_one_mark_at_a_time() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL.with_when_full(WhenFull::Refuse));
    let stored = (0..).take_while(|&seq| log.append(&noise(seq)).is_ok()).count() as u64;
    assert_eq!(assert_series(&mut log, noise), stored);
    for seq in 0..stored {
        log.mark_uploaded(Seq(seq)).unwrap();
    }
    log.mark_uploaded(Seq(0)).unwrap();
    assert_eq!(reboot(&flash).stats().unwrap().next_upload, Seq(stored));
}

#[test]
fn a_log_keeps_to_its_range() {
    let flash = chip(6);
    flash.load(0, &[0x11; 512]);
    flash.load(4608, &[0x22; 1536]);
    let mut log = RingLog::format(flash.clone(), 512..4608, SMALL, vec![0; MEMORY]).unwrap();
    append(&mut log, noise, 300);
    assert_series(&mut RingLog::mount(flash.clone(), 512..4608, vec![0; MEMORY]).unwrap(), noise);
    let image = flash.image();
    assert!(image[..512] == [0x11; 512] && image[4608..] == [0x22; 1536]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn records_of_any_size_and_texture_come_back(seed in any::<u64>(), window in 9..=15u32, word in 0..6u32, tight in any::<bool>()) {
        let flash = SimFlash::new(FlashConfig::new(1 << 20).with_word_size(1 << word)).unwrap();
        let config = Config::new().with_page_size(128 * 1024).with_window_size(1 << window);
        let memory = if tight { config.memory() } else { MEMORY * 2 };
        let mut log = RingLog::format(flash.clone(), .., config, vec![0; memory]).unwrap();
        let (mut rng, mut written, mut stream) = (Rng::new(seed), Vec::new(), vec![0]);
        for seq in 0..60 {
            let len = rng.below(17);
            let (len, alphabet, start) = (rng.below(1 << len), 1 << rng.below(9), stream.len());
            while stream.len() < start + len {
                // Literals, and copies of every distance and length, overlapping ones too.
                let from = stream.len() - 1 - rng.below(stream.len()) / (1 << rng.below(12));
                for at in from..from + rng.below(400) * rng.below(2) {
                    stream.push(stream[at]);
                }
                stream.extend((0..rng.below(20)).map(|_| rng.below(alphabet) as u8));
            }
            log.append(&stream[start..start + len]).unwrap();
            written.push((Seq(seq), stream[start..start + len].to_vec()));
            if rng.one_in(20) {
                log = RingLog::mount(flash.clone(), .., log.release().1).unwrap();
            }
        }
        prop_assert!(read_all(&mut log) == (written, vec![]));
    }
}
