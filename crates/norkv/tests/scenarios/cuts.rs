//! Power cuts and dropped futures that have been bugs, here or in other stores.

use norkv::{Transaction, WritePolicy};

use super::*;

#[test]
fn a_write_torn_at_every_amount_of_room_hides_no_later_one() {
    // The padding moves the end of the log through all of the sector's last 70 bytes.
    for padding in 300..=370 {
        let (flash, mut store) = fresh(chip(2, 1));
        store.set(1, &vec![1; padding - 30]).unwrap();
        store.set(1, &[1; 30]).unwrap();
        let start = flash.snapshot();
        for (skip, seed) in (0..3).flat_map(|skip| (0..4).map(move |seed| (skip, seed))) {
            flash.restore(&start);
            let mut store = reboot(&flash, 0);
            arm(&flash, Fault::TornProgram, skip, seed);
            let _ = store.set(2, b"torn");
            reboot(&flash, seed).set(3, b"acknowledged").unwrap();
            let found = contents(&mut reboot(&flash, seed));
            assert_eq!((&found["1"][..], &found["3"][..]), (&[1; 30][..], &b"acknowledged"[..]));
            assert!(found.get("2").is_none_or(|value| value == b"torn"));
        }
    }
}

#[test]
fn a_transaction_is_whole_or_absent_and_the_next_write_fixes_which() {
    let (flash, mut store) = fresh(chip(2, 8));
    store.set(1, b"old").unwrap();
    store.set(2, b"old").unwrap();
    let mut outcomes = std::collections::BTreeSet::new();
    sweep(&flash, Fault::WeakBits, 100, |arm, seed| {
        let (mut store, mut buffer) = (reboot(&flash, 0), [0; 128]);
        let mut transaction = Transaction::new(&mut buffer);
        transaction.set(1, &[7; 70]).remove(2);
        arm();
        let was_cut = store.commit(transaction).is_err();
        let mut store = reboot(&flash, seed);
        // Even a write that changes nothing must settle it.
        assert_eq!(store.remove(3), Ok(false));
        let shown = contents(&mut store);
        (1..9).for_each(|boot| assert_eq!(contents(&mut reboot(&flash, seed + boot)), shown));
        outcomes.insert(shown.into_values().collect::<Vec<_>>());
        was_cut
    });
    assert_eq!(outcomes, [vec![b"old".to_vec(); 2], vec![vec![7; 70]]].into());
}

#[test]
fn a_cut_erase_of_a_compacted_sector_never_brings_it_back() {
    for seed in 0..300 {
        let (flash, mut store) = fresh(chip(2, 4));
        (0..2).for_each(|n| store.set(1, &[n; 250]).unwrap());
        arm(&flash, [Fault::TornErase, Fault::WeakBits][seed as usize % 2], 0, seed);
        assert!(store.set(1, &[2; 250]).is_err());
        assert_eq!(value(&mut reboot(&flash, seed), 1).unwrap(), [1; 250]);
    }
}

#[test]
fn the_same_step_can_be_cut_300_times_running() {
    for (fault, skip) in
        (0..6).map(|skip| (Fault::TornProgram, skip)).chain([(Fault::TornErase, 0)])
    {
        let (flash, mut store) = fresh(chip(2, 8));
        let room = fill(&mut store, 20);
        for seed in 0..300 {
            let mut store = reboot(&flash, seed);
            arm(&flash, fault, skip, seed);
            assert!(store.set(100, &[0xEE; 20]).is_err());
        }
        let mut store = reboot(&flash, 0);
        assert_eq!(contents(&mut store).len() as u32, room);
        store.set(100, &[0xEE; 20]).unwrap();
    }
}

/// Header B of an import's last sector is a faint tear. A boot that does not see it must not erase
/// the import's earlier sectors, or a later boot that does see it finds half a log.
#[test]
fn an_import_that_may_still_come_to_count_keeps_its_sectors() {
    let (flash, mut store) = fresh(chip(3, 16));
    store.set("kept", b"old").unwrap();
    let boot = |seed| {
        let mut store = reboot(&flash, seed);
        store.set_write_policy(WritePolicy::EraseFirst);
        store
    };
    sweep(&flash, Fault::FaintTear, 40, |arm_tear, seed| {
        let mut store = boot(0);
        arm_tear();
        let imported = store.import().and_then(|mut import| {
            (0..2).try_for_each(|key| import.set(key, &[1; 250]))?;
            import.commit()
        });
        let mut store = boot(seed);
        arm(&flash, Fault::TornProgram, 1, seed);
        assert!(store.set("next", b"").is_err());
        for later in 1..6 {
            let found = contents(&mut boot(seed + 100 * later));
            assert!(found["kept"] == b"old" && found.contains_key("0") == found.contains_key("1"));
        }
        imported.is_err()
    });
}

#[test]
fn only_erase_first_survives_faint_tears() {
    let losses = |policy| {
        let lost = |&seed: &u64| {
            let (flash, mut store) = fresh(chip(2, 8));
            store.set(1, b"old").unwrap();
            arm(&flash, Fault::FaintTear, 0, seed);
            assert!(store.set(2, b"torn").is_err());
            let mut store = reboot(&flash, seed);
            store.set_write_policy(policy);
            let is_acknowledged = store.set(1, b"new").is_ok();
            is_acknowledged
                && (1..=8).any(|boot| {
                    flash.power_cycle(seed + 1000 * boot);
                    let mut store = Kv::mount(flash.clone(), .., index()).unwrap();
                    value(&mut store, 1).unwrap() != b"new" || store.fell_back()
                })
        };
        (0..1000).filter(lost).count()
    };
    let [default, erase_first] = [WritePolicy::TrustBlank, WritePolicy::EraseFirst].map(losses);
    println!(
        "of 1,000 faint tears, {default} do harm by default and {erase_first} with EraseFirst"
    );
    assert!(default > 0 && erase_first == 0);
}

#[cfg(feature = "async")]
#[test]
fn a_cancelled_set_and_a_cancelled_remove_leave_the_handle_usable() {
    use nor_sim::block_on;
    let (flash, mut store) = fresh(chip(2, 8));
    store.set(1, b"old").unwrap();
    sweep(&flash, Fault::Cancellation, 60, |arm_first, seed| {
        let mut store = block_on(norkv::asynch::Kv::mount(flash.clone(), .., [])).unwrap().unwrap();
        arm_first();
        let was_cancelled = block_on(store.set(1, b"new")).is_err();
        arm(&flash, Fault::Cancellation, seed as u32, seed);
        let _ = block_on(store.remove(1));
        flash.disarm();
        let mut buffer = [0; 3];
        let shown = block_on(store.get(1, &mut buffer)).unwrap().unwrap().map(<[u8]>::to_vec);
        assert!(shown.as_ref().is_none_or(|value| value == b"old" || value == b"new"));
        block_on(store.set(2, b"later")).unwrap().unwrap();
        assert_eq!(value(&mut reboot(&flash, seed), 1), shown);
        was_cancelled
    });
}

/// A commit and its repeat both have unstable bits. Whatever the mount made of them must hold for
/// every later read, even one that finds them blank.
#[test]
fn an_unstable_commit_and_an_unstable_repeat_are_never_taken_for_damage() {
    for seed in 0..2000 {
        let (flash, mut store) = fresh(chip(2, 16));
        arm(&flash, Fault::UnstableBits, 1, seed);
        assert!(store.set(1, &[7; 110]).is_err());
        let mut store = reboot(&flash, seed);
        arm(&flash, Fault::UnstableBits, 0, seed + 1);
        assert!(store.set(2, b"").is_err());
        let mut store = reboot(&flash, seed + 2);
        let shown = value(&mut store, 1);
        assert_eq!(store.check().map(|health| health.is_healthy()), Ok(true), "seed {seed}");
        assert_eq!(value(&mut store, 1), shown);
    }
}

/// A boot misses the weak header of an unfinished sector, and gives its sequence number to another.
#[test]
fn an_unfinished_sector_that_reappears_does_not_outrank_a_later_head() {
    let (flash, mut store) = fresh(chip(4, 8));
    store.set(1, b"old").unwrap();
    let before = flash.snapshot();
    store.seal().unwrap();
    // Sector 1 as a cut leaves it just after header B: without its last checkpoint.
    let mut unfinished = flash.image()[SECTOR as usize..][..SECTOR as usize].to_vec();
    let end = unfinished.iter().rposition(|&byte| byte != 0xFF).unwrap() / 8 * 8;
    unfinished[end..].fill(0xFF);

    flash.restore(&before);
    let mut store = reboot(&flash, 0);
    store.set_write_policy(WritePolicy::EraseFirst);
    store.set(1, b"new").unwrap();
    // The copy goes to a sector that wins a tie of sequence numbers.
    unfinished[10] = 2;
    let crc = nor_hal::for_stores::Crc32c::of(&unfinished[..28]).value();
    unfinished[28..32].copy_from_slice(&crc.to_le_bytes());
    unfinished.copy_within(..32, 32);
    for has_second_header in [true, false] {
        if !has_second_header {
            unfinished[32..64].fill(0xFF);
        }
        flash.load(2 * SECTOR, &unfinished);
        let mut store = reboot(&flash, 0);
        assert!(store.found_torn_write());
        assert_eq!(value(&mut store, 1).unwrap(), b"new");
    }
}
