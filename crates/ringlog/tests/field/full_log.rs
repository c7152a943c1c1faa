use ringlog::WhenFull;

use super::*;

fn full(flash: &SimFlash, config: Config) -> (Log, u64) {
    let mut log = format(flash, config.with_when_full(WhenFull::Refuse)).unwrap();
    let stored = (0..).take_while(|_| log.append(b"door opened!").is_ok()).count();
    (log, stored as u64)
}

#[test]
fn every_mark_succeeds_and_is_durable() {
    for (word, page) in [(1, 32 * KIB), (1, 4 * KIB), (4, 4 * KIB), (8, 4 * KIB)] {
        let flash = SimFlash::new(FlashConfig::new(128 * KIB).with_word_size(word)).unwrap();
        let (mut log, stored) = full(&flash, Config::new().with_page_size(page));
        println!("{stored} records");
        assert!(word > 1 || stored > 16_000);
        for seq in 0..stored {
            assert_eq!(log.mark_uploaded(Seq(seq)), Ok(()), "{word} {page}: {seq}");
            if seq % 1999 == 0 {
                log = boot(&flash, 0).unwrap();
                assert_eq!(log.stats().unwrap().next_upload, Seq(seq + 1));
            }
        }
        assert_eq!(log.append(b"more"), Ok(Seq(stored)));
    }
}

#[test]
fn every_mark_succeeds_although_each_is_cut_once() {
    let flash = small_chip(4);
    let (mut log, stored) = full(&flash, SMALL);
    for seq in 0..stored {
        arm(&flash, Fault::WeakBits, seq as u32 % 2, seq);
        log.mark_uploaded(Seq(seq)).unwrap_err();
        log = boot(&flash, seq).unwrap();
        let stats = log.stats().unwrap();
        assert!((seq..=seq + 1).contains(&stats.next_upload.0) && stats.first_seq.0 <= seq + 1);
        assert_eq!(log.mark_uploaded(Seq(seq)), Ok(()), "{seq}");
        log = boot(&flash, seq + 1).unwrap();
        assert_eq!(log.stats().unwrap().next_upload, Seq(seq + 1));
    }
}

#[test]
fn a_seal_that_is_refused_drops_no_record() {
    let flash = small_chip(4);
    let (_, stored) = full(&flash, SMALL);
    let needing_a_new_page = || {
        let mut log = boot(&flash, 0).unwrap();
        log.set_write_policy(ringlog::WritePolicy::EraseFirst);
        log
    };
    // The mark takes the page that appends leave free.
    needing_a_new_page().mark_uploaded(Seq(0)).unwrap();
    let mut log = needing_a_new_page();
    assert_eq!(log.seal(), Err(Error::Full));
    assert_eq!(read_all(&mut boot(&flash, 0).unwrap()).0.len() as u64, stored);
}
