//! The API without faults.

use norfat::{MAX_NAME, Timestamp};
use proptest::prelude::{ProptestConfig, any, prop_assert, proptest};
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn metadata_and_prefix_listing_survive_a_rename_and_a_reboot() {
    let flash = chip(16);
    let fs = format(&flash);
    fs.set_time(Timestamp(u64::MAX));
    for name in ["net/old", "net/ß", "network", "/"] {
        fs.write(name, b"123456789").unwrap();
    }
    fs.set_time(Timestamp(5));
    fs.write("net/new", b"").unwrap();
    fs.rename("net/old", "net/new").unwrap();
    fs.rename("/", "/").unwrap();
    let fs = reboot(&flash);
    let metadata = fs.metadata("net/new").unwrap();
    assert_eq!(
        (metadata.len, metadata.crc, metadata.timestamp),
        (9, 0xE306_9283, Timestamp(u64::MAX))
    );
    let mut listing = fs.list("net/");
    let names: Vec<String> = std::iter::from_fn(|| listing.next_entry().unwrap())
        .map(|entry| entry.name().into())
        .collect();
    assert_eq!(names, ["net/new", "net/ß"]);
    assert_eq!((fs.exists("net/old"), fs.exists("/")), (Ok(false), Ok(true)));
}

#[test]
fn each_refusal_is_distinct_and_writes_nothing() {
    let flash = chip(16);
    assert_eq!(mount(&flash).err(), Some(Error::NotFormatted));
    let memory = Config::new().memory(16 * BLOCK, BLOCK, 2);
    let fs = NorFat::format(flash.clone(), .., Config::new(), vec![0; memory]).unwrap();
    fs.write(&"n".repeat(MAX_NAME), b"longest").unwrap();
    fs.write("a", b"data").unwrap();
    let before = flash.mutations();
    assert_eq!(fs.write(&"n".repeat(MAX_NAME + 1), b""), Err(Error::NameTooLong));
    assert_eq!(fs.rename("a", ""), Err(Error::EmptyName));
    assert_eq!(fs.write("a", &[0; 20_000]), Err(Error::Full));
    assert_eq!(fs.write("third", b"x"), Err(Error::TooManyFiles));
    assert_eq!((fs.remove("b"), fs.rename("b", "a")), (Err(Error::NotFound), Err(Error::NotFound)));
    assert_eq!(fs.read("a", &mut [0; 3]), Err(Error::BufferTooSmall { needed: 4 }));
    assert_eq!(
        NorFat::mount(flash.clone(), .., vec![0; memory - 1]).err(),
        Some(Error::MemoryTooSmall { needed: memory })
    );
    assert_eq!((flash.mutations(), files(&fs).len()), (before, 2));
}

#[test]
fn a_transaction_applies_its_steps_in_order_or_not_at_all() {
    let flash = chip(32);
    let fs = format(&flash);
    fs.write("a", b"A").unwrap();
    fs.write("b", b"B").unwrap();
    let before = files(&fs);
    for missing in [true, false] {
        let mut swap = fs.transaction::<6>();
        swap.rename("a", "tmp").unwrap();
        swap.rename("b", "a").unwrap();
        swap.rename("tmp", "b").unwrap();
        swap.write("c", b"first").unwrap();
        swap.write("c", &noise(1, 3000)).unwrap();
        swap.remove(if missing { "tmp" } else { "a" }).unwrap();
        assert_eq!(swap.remove("b"), Err(Error::TransactionFull));
        assert_eq!(files(&fs), before);
        assert_eq!(swap.commit(), if missing { Err(Error::NotFound) } else { Ok(()) });
    }
    assert_eq!(
        files(&reboot(&flash)),
        [("b".into(), b"A".to_vec()), ("c".into(), noise(1, 3000))].into()
    );
}

#[test]
fn thousands_of_small_files_fit_4_mib_in_the_stated_memory() {
    let flash = SimFlash::new(FlashConfig::new(4 << 20)).unwrap();
    assert_eq!(Config::new().memory(4 << 20, 4096, 3000), 26_112);
    let fs = NorFat::format(flash.clone(), .., Config::new(), vec![0; 26_112]).unwrap();
    let expected: Files = (0..3000).map(|n| (format!("sensor/{n}.cal"), noise(n, 700))).collect();
    expected.iter().for_each(|(name, data)| fs.write(name, data).unwrap());
    assert!(files(&reboot(&flash)) == expected);
}

#[test]
fn wipe_leaves_no_trace_of_removed_data_or_names() {
    let flash =
        SimFlash::new(FlashConfig::new(40 * BLOCK).with_erase_size(BLOCK).with_word_size(16))
            .unwrap();
    let fs = format(&flash);
    for n in 0..30 {
        fs.write(&format!("kept{n}"), &noise(n, n * 9)).unwrap();
        fs.write("SECRET name", &b"SECRET".repeat(1 + n * n / 3)).unwrap();
    }
    let mut abandoned = fs.append("kept29").unwrap();
    abandoned.write_all(&b"SECRET".repeat(100)).unwrap();
    assert_eq!(fs.wipe(), Err(Error::Busy));
    drop(abandoned);
    fs.remove("SECRET name").unwrap();
    let (kept, has_secret) =
        (files(&fs), || flash.image().windows(6).any(|bytes| bytes == b"SECRET"));
    assert!(has_secret());
    fs.wipe().unwrap();
    assert!(!has_secret() && files(&reboot(&flash)) == kept);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_volume_agrees_with_a_map(seed in any::<u64>(), word in 0..6u32, erase in 9..14u32, blocks in 8..80u32) {
        let flash = SimFlash::new(FlashConfig::new(blocks << erase).with_erase_size(1 << erase).with_word_size(1 << word)).unwrap();
        let (mut fs, mut model, mut rng) = (format(&flash), Files::new(), Rng::new(seed));
        for _ in 0..600 {
            let (name, other) = (format!("f{}", rng.below(blocks as usize)), format!("f{}", rng.below(9)));
            let scale = rng.below(erase as usize + 3);
            let (data, free) = (noise(rng.below(999), rng.below(1 << scale)), fs.stats().unwrap().free as usize);
            match rng.below(12) {
                0..=4 => match fs.write(&name, &data) {
                    Ok(()) => drop(model.insert(name, data)),
                    Err(error) => prop_assert!(error == Error::Full && (data.len() > free || free == 0)),
                },
                5..=6 => match append(&fs, &other, &data) {
                    Ok(()) => model.entry(other).or_default().extend(data),
                    Err(error) => prop_assert!(error == Error::Full),
                },
                7..=8 => prop_assert!(fs.remove(&name) == model.remove(&name).map(drop).ok_or(Error::NotFound)),
                9 => match fs.rename(&name, &other) {
                    Ok(()) => drop(model.remove(&name).map(|data| model.insert(other, data)).unwrap()),
                    Err(error) => prop_assert!(error == Error::Full || !model.contains_key(&name)),
                },
                10 => prop_assert!((0..4 * blocks).any(|_| !fs.maintain().unwrap())),
                _ => fs = reboot(&flash),
            }
        }
        prop_assert!(files(&fs) == model && fs.check().unwrap().is_healthy());
    }
}
