//! Bit rot, worn pages and foreign content.

use nor_hal::Crc32c;
use ringlog::Loss;

use super::*;

#[test]
fn any_flipped_bit_costs_at_most_the_rest_of_its_page_and_is_reported() {
    let flash = chip(5);
    let mut log = format(&flash, SMALL);
    let mut homes = Vec::new();
    for _ in 0..130 {
        append(&mut log, line, 1);
        homes.push(log.stats().unwrap().pages_opened as u32);
    }
    let intact = flash.snapshot();
    for address in 0..5 * PAGE {
        flash.restore(&intact);
        flash.flip(address, 1 << (address % 8));
        let mut log = reboot(&flash);
        let (records, gaps) = read_all(&mut log);
        assert!(records.iter().all(|(seq, data)| *data == line(seq.0) && seq.0 < 130), "{address}");
        for seq in (0..130).map(Seq).filter(|seq| !records.iter().any(|(found, _)| found == seq)) {
            assert_eq!(homes[seq.0 as usize], address / PAGE, "{address}");
            let [gap] = gaps[..] else { panic!("{address}: {gaps:?}") };
            assert!((gap.start.0..gap.end.0).contains(&seq.0));
            assert!(
                matches!(gap.loss, Loss::Damaged { offset } if offset <= address && address - offset < 200)
            );
        }
        assert_eq!(log.check(&mut [0; 512]).unwrap().gaps as usize, gaps.len());
        assert!(log.append(b"next").unwrap().0 >= 130, "{address}: a number was used again");
    }
}

#[test]
fn a_wiped_page_is_reported_wherever_it_lies() {
    for (slot, fill) in (1..=4).flat_map(|slot| [(slot, 0x00), (slot, 0xFF)]) {
        let flash = chip(6);
        append(&mut format(&flash, SMALL), noise, 90);
        flash.load(slot * PAGE, &[fill; PAGE as usize]);
        let mut log = reboot(&flash);
        let (records, gaps) = read_all(&mut log);
        assert!(records.len() >= 65, "slot {slot}");
        assert_eq!(
            gaps.iter().map(|gap| gap.loss).collect::<Vec<_>>(),
            [Loss::Damaged { offset: slot * PAGE }]
        );
        let seq = log.append(b"next").unwrap();
        assert!(seq.0 >= 90);
        assert_eq!(read_all(&mut reboot(&flash)).0.pop(), Some((seq, b"next".to_vec())));
    }
}

#[test]
fn a_damaged_context_falls_back_to_the_previous_page_and_says_so() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    log.set_context(b"id", b"vm-42").unwrap();
    append(&mut log, noise, 30);
    flash.flip(2 * PAGE + 133, 1);
    let mut log = reboot(&flash);
    assert!(log.stats().unwrap().head_damaged);
    log.append(b"next").unwrap();
    assert_eq!(reboot(&flash).context().unwrap().get(b"id"), Some(&b"vm-42"[..]));
}

#[test]
fn worn_pages_are_skipped_lap_after_lap() {
    for first_worn in 0..7 {
        let flash = chip(8);
        append(&mut format(&flash, SMALL), noise, 250);
        flash.wear_out(first_worn * PAGE);
        flash.wear_out((first_worn + 1) * PAGE + 512);
        for _ in 0..100 {
            let mut log = reboot(&flash);
            log.maintain().unwrap();
            append(&mut log, noise, 7);
            assert!(assert_series(&mut log, noise) >= 48, "{first_worn}");
        }
    }
}

#[test]
fn a_worn_out_ring_refuses_writes_and_keeps_its_records() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    append(&mut log, noise, 10);
    (0..8).for_each(|sector| flash.wear_out(sector * 512));
    assert_eq!(log.append(b"more"), Err(Error::WornOut));
    assert_eq!(assert_series(&mut reboot(&flash), noise), 10);
}

#[test]
fn foreign_content_is_not_mounted_and_not_touched() {
    for content in [vec![0; 4096], vec![0xFF; 4096], Rng::new(1).bytes(4096), b"RLOG".repeat(1024)]
    {
        let flash = chip(4);
        flash.load(0, &content);
        assert_eq!(
            RingLog::mount(flash.clone(), .., vec![0; MEMORY]).err(),
            Some(Error::NotFormatted)
        );
        assert_eq!(flash.mutations(), 0);
    }
}

#[test]
fn an_unknown_version_is_refused_untouched() {
    let flash = chip(4);
    format(&flash, SMALL);
    for address in [PAGE, PAGE + 64] {
        let mut header = flash.image()[address as usize..][..56].to_vec();
        header[4] = 2;
        header.extend(Crc32c::of(&header).to_le_bytes());
        flash.load(address, &header);
    }
    let before = flash.mutations();
    assert_eq!(
        RingLog::mount(flash.clone(), .., vec![0; MEMORY]).err(),
        Some(Error::UnsupportedVersion(2))
    );
    assert_eq!(flash.mutations(), before);
}

#[test]
fn a_flipped_bit_where_the_next_mark_would_go_is_not_a_lost_record() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    append(&mut log, noise, 3);
    flash.flip(PAGE + log.stats().unwrap().bytes_used, 0x40);
    let mut log = reboot(&flash);
    append(&mut log, noise, 1);
    assert_eq!(assert_series(&mut reboot(&flash), noise), 4);
}

#[test]
fn rot_in_a_blank_link_does_not_commit_a_page_with_a_weak_header() {
    for (skip, seed) in (3..9).flat_map(|skip| (0..20).map(move |seed| (skip, seed))) {
        let flash = chip(4);
        append(&mut format(&flash, SMALL), noise, 25);
        flash.flip(2 * PAGE - 1, 1);
        let mut log = reboot(&flash);
        arm(&flash, Fault::WeakBits, skip, seed);
        let _ = log.append(&noise(25));
        let mut log = reboot(&flash);
        append(&mut log, noise, 1);
        let count = assert_series(&mut log, noise);
        for boot in 0..6 {
            flash.power_cycle(boot);
            assert_eq!(
                assert_series(
                    &mut RingLog::mount(flash.clone(), .., vec![0; MEMORY]).unwrap(),
                    noise
                ),
                count
            );
        }
    }
}
