//! What operations may cost in flash work. These count; nothing here is timed.

use super::*;

fn growth(log: &mut Log, body: impl FnOnce(&mut Log)) -> u32 {
    let before = log.stats().unwrap().bytes_used;
    body(log);
    log.stats().unwrap().bytes_used - before
}

#[test]
fn an_incompressible_record_costs_its_length_and_its_framing() {
    let mut log = format(&chip(96), Config::new());
    assert_eq!(growth(&mut log, |log| append(log, noise, 500)), 500 * 35);
    assert_eq!(growth(&mut log, |log| append(log, |_| vec![], 1)), 5);
    assert_eq!(growth(&mut log, |log| append(log, |seq| Rng::new(seq).bytes(5000), 1)), 5007);
}

#[test]
fn a_reboot_goes_on_in_the_same_page_with_the_same_window_and_codes() {
    let used = |reboots: bool| {
        let flash = chip(96);
        let mut log = format(&flash, Config::new());
        append(&mut log, line, 600);
        for _ in 0..100 {
            if reboots {
                log = reboot(&flash);
            }
            append(&mut log, line, 1);
        }
        log.stats().unwrap().bytes_used
    };
    assert!(used(true).abs_diff(used(false)) < 100);
}

#[test]
fn a_batch_takes_fewer_program_calls() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    let (records, before) = ((0..10).map(noise).collect::<Vec<_>>(), flash.counters());
    assert_eq!(
        log.append_batch(&records.iter().map(Vec::as_slice).collect::<Vec<_>>()),
        Ok(Seq(0))
    );
    assert!((flash.counters() - before).programs <= 8);
    assert_eq!(assert_series(&mut log, noise), 10);
}

#[test]
fn mounting_and_seeking_read_one_page_and_a_few_headers() {
    let flash = chip(512);
    let mut log = format(&flash, SMALL);
    append(&mut log, noise, 15_000);
    let before = flash.counters();
    let mut log = reboot(&flash);
    let mounted = flash.counters();
    let mut cursor = Cursor::at(Seq(9_000), [0; 512]);
    assert_eq!(
        log.read(&mut cursor, &mut [0; 30]),
        Ok(Some(Item::Record { seq: Seq(9_000), data: &noise(9_000) }))
    );
    for cost in [mounted - before, flash.counters() - mounted] {
        assert!(cost.bytes_read <= u64::from(PAGE) + 24 * 60, "{cost:?}");
    }
}

#[test]
fn after_maintain_an_append_erases_nothing_even_across_a_reboot() {
    let flash = chip(4);
    format(&flash, SMALL);
    for _ in 0..300 {
        reboot(&flash).maintain().unwrap();
        let before = flash.counters().erases;
        let mut log = reboot(&flash);
        assert_eq!(log.maintain(), Ok(false));
        append(&mut log, noise, 1);
        assert_eq!(flash.counters().erases, before);
    }
}
