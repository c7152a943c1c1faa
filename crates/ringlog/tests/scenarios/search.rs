//! The newest records, and the first at a key.

use super::*;

/// The numbers of the records from `cursor` on, and how many gaps lie among them.
fn rest(log: &mut Log, mut cursor: Cursor<[u8; 512]>) -> (Vec<u64>, usize) {
    let (mut numbers, mut gaps) = (Vec::new(), 0);
    while let Some(item) = log.read(&mut cursor, &mut [0; 100]).unwrap() {
        match item {
            Item::Record { seq, data } => {
                assert_eq!(data, line(seq.0));
                numbers.push(seq.0);
            }
            Item::Gap(_) => gaps += 1,
        }
    }
    (numbers, gaps)
}

fn assert_newest_agrees_with_reading_all(log: &mut Log) {
    let all: Vec<u64> = read_all(log).0.iter().map(|(seq, _)| seq.0).collect();
    for count in (0..all.len() as u64 + 3).chain([u64::MAX]) {
        let cursor = log.newest(count, [0; 512]).unwrap();
        assert_eq!(rest(log, cursor).0, all[all.len().saturating_sub(count as usize)..], "{count}");
    }
}

fn time_of(record: &[u8]) -> Option<u64> {
    str::from_utf8(record).ok()?.strip_prefix("t=")?.split(' ').next()?.parse().ok()
}

fn seek(log: &mut Log, time: u64) -> Cursor<[u8; 512]> {
    log.seek_by_key(time, time_of, [0; 512], &mut [0; 16]).unwrap()
}

#[test]
fn the_newest_records_are_found_in_an_empty_a_wrapped_and_a_cleared_log() {
    let mut log = format(&chip(4), SMALL.with_first_seq(Seq(u64::MAX - 250)));
    for count in [0, 5, 300] {
        append(&mut log, line, count);
        assert_newest_agrees_with_reading_all(&mut log);
    }
    log.clear().unwrap();
    for count in [0, 3, 60] {
        append(&mut log, line, count);
        assert_newest_agrees_with_reading_all(&mut log);
    }
}

#[test]
fn numbers_that_damage_skipped_do_not_count_among_the_newest() {
    for page in 1..=3 {
        let flash = chip(6);
        let mut log = format(&flash, SMALL);
        while log.stats().unwrap().bytes_used < 2 * PAGE + 600 {
            append(&mut log, line, 1);
        }
        flash.load(page * PAGE + 300, &[0; 4]);
        let mut log = reboot(&flash);
        for count in [0, 4] {
            append(&mut log, line, count);
            assert!(!read_all(&mut log).1.is_empty());
            assert_newest_agrees_with_reading_all(&mut log);
        }
    }
}

#[test]
fn a_seek_finds_the_first_record_at_or_after_any_key() {
    let mut log = format(&chip(7), SMALL);
    assert_eq!(seek(&mut log, 5).position(), Some(Seq(0)));
    for clears in [false, true] {
        append(&mut log, line, 400);
        if clears {
            log.clear().unwrap();
            append(&mut log, line, 70);
        }
        let stats = log.stats().unwrap();
        for time in (0..7 * stats.next_seq.0 + 20).step_by(5) {
            let expected = time.div_ceil(7).clamp(stats.first_seq.0, stats.next_seq.0);
            assert_eq!(seek(&mut log, time).position(), Some(Seq(expected)), "{time}");
        }
    }
}

#[test]
fn a_seek_passes_over_pages_without_keys_and_finds_the_first_of_equal_keys() {
    let mut log = format(&chip(24), SMALL);
    let mut firsts = Vec::new();
    for time in 0..4 {
        append(&mut log, noise, 60);
        firsts.push(log.stats().unwrap().next_seq);
        (0..100).for_each(|_| _ = log.append(format!("t={time}").as_bytes()).unwrap());
    }
    for (time, first) in (0..).zip(firsts) {
        assert_eq!(seek(&mut log, time).position(), Some(first));
    }
}

#[test]
fn a_seek_stops_at_a_gap_that_may_hide_the_key() {
    let flash = chip(8);
    append(&mut format(&flash, SMALL), line, 200);
    flash.flip(3 * PAGE + 130, 1);
    let mut log = reboot(&flash);
    let [gap] = read_all(&mut log).1[..] else { panic!() };
    for seq in 0..200 {
        let expected = if (gap.start.0..=gap.end.0).contains(&seq) { gap.start.0 } else { seq };
        assert_eq!(seek(&mut log, 7 * seq).position(), Some(Seq(expected)));
    }
}

#[test]
fn neither_search_reads_more_than_two_pages_and_a_few_headers() {
    let flash = chip(512);
    let mut log = format(&flash, SMALL);
    append(&mut log, line, 12_000);
    for round in 0..50 {
        append(&mut log, line, 1);
        let before = flash.counters();
        let cursor = log.newest(10, [0; 512]).unwrap();
        assert_eq!(rest(&mut log, cursor).0.len(), 10);
        let between = flash.counters();
        let mut cursor = seek(&mut log, 7 * (5000 + round));
        log.read(&mut cursor, &mut [0; 100]).unwrap();
        for cost in [between - before, flash.counters() - between] {
            assert!(cost.bytes_read <= u64::from(2 * PAGE) + 9 * 700, "{cost:?}");
        }
    }
}
