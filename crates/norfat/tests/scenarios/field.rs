//! Faults that devices meet in the field: bad reads, sags, dead sectors and faint tears.

use std::cell::Cell;

use nor_hal::blocking::Flash;
use norfat::WritePolicy;

use super::*;

/// A device with 4 KiB sectors.
pub fn spi(size: u32) -> SimFlash {
    SimFlash::new(FlashConfig::new(size)).unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outage {
    /// Programs and erases return `Ok` and do nothing.
    Sag,
    WritesFail,
    AllCallsFail,
}

/// A device that suffers `outage` for the next `calls` calls that it applies to.
struct Unreliable<'a> {
    flash: SimFlash,
    outage: Outage,
    calls: &'a Cell<u32>,
}

impl Unreliable<'_> {
    fn strikes(&self) -> bool {
        self.calls.replace(self.calls.get().saturating_sub(1)) > 0
    }

    fn failed_write(&self) -> Result<(), SimError> {
        if self.outage == Outage::Sag { Ok(()) } else { Err(SimError::Bus) }
    }
}

impl Flash for Unreliable<'_> {
    type Error = SimError;

    fn geometry(&self) -> nor_hal::Geometry {
        self.flash.geometry()
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        if self.outage == Outage::AllCallsFail && self.strikes() {
            return Err(SimError::Bus);
        }
        self.flash.read_aligned(address, bytes)
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        if self.strikes() { self.failed_write() } else { self.flash.program(address, bytes) }
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), SimError> {
        if self.strikes() { self.failed_write() } else { self.flash.erase_sectors(from, to) }
    }
}

/// Replaces 20 files of 1 to 4 KB, `rounds` times over.
fn churn(fs: &Fs, rounds: usize) {
    (0..20 * rounds).for_each(|n| {
        fs.write(&format!("f{}", n % 20), &noise(n, 1000 + n % 20 * 150)).unwrap();
    });
}

#[test]
fn an_outage_of_300_writes_costs_no_blocks() {
    for outage in [Outage::Sag, Outage::WritesFail, Outage::AllCallsFail] {
        let (flash, calls) = (spi(1 << 20), Cell::new(0));
        churn(&format(&flash), 16);
        let mut expected = files(&reboot(&flash));
        let device = Unreliable { flash: flash.clone(), outage, calls: &calls };
        let fs = NorFat::mount(device, .., vec![0; MEMORY]).unwrap();
        let before = fs.stats().unwrap();
        calls.set(u32::MAX);
        for n in 0..300 {
            let error = fs.write(&format!("f{}", n % 20), &noise(n, 3000)).unwrap_err();
            assert!(matches!(error, Error::WornOut | Error::Device(_)), "{outage:?}: {error}");
        }
        calls.set(0);
        (0..500).for_each(|n| fs.write("tiny", &[n as u8]).unwrap());
        expected.insert("tiny".into(), vec![499u32 as u8]);
        for after in [fs.stats().unwrap(), reboot(&flash).stats().unwrap()] {
            assert!(after.blocks_retired == 0 && after.free + 2 * 4096 >= before.free, "{after:?}");
        }
        let fs = reboot(&flash);
        assert!(files(&fs) == expected);
        fs.write("rest", &noise(1, before.free as usize - 2 * 4096)).unwrap();
    }
}

#[test]
fn an_outage_of_any_length_retires_nothing() {
    let (flash, calls) = (chip(40), Cell::new(0));
    let fs = format(&flash);
    (0..80).for_each(|n| fs.write("a", &noise(n, 900)).unwrap());
    let start = flash.snapshot();
    for outage in [Outage::Sag, Outage::WritesFail] {
        for length in 1..80 {
            flash.restore(&start);
            let device = Unreliable { flash: flash.clone(), outage, calls: &calls };
            let fs = NorFat::mount(device, .., vec![0; MEMORY]).unwrap();
            calls.set(length);
            while calls.get() > 0 {
                let _ = (fs.write("a", &noise(1, 900)), fs.maintain());
            }
            fs.write("a", b"after").unwrap();
            let fs = reboot(&flash);
            assert_eq!(read(&fs, "a").unwrap(), b"after");
            assert_eq!(fs.stats().unwrap().blocks_retired, 0, "{outage:?} {length}");
        }
    }
}

#[test]
fn a_sag_and_then_one_failed_write_retire_no_block() {
    // The seed decides when the sag ends. It must end in the test of a suspect block.
    for (skip, seed) in (4..32).flat_map(|skip| (0..100).map(move |seed| (skip, seed))) {
        let flash = chip(14);
        let fs = format(&flash);
        arm(&flash, Fault::SupplySag, 0, seed);
        let _ = fs.write("a", &noise(1, 42));
        arm(&flash, Fault::SilentFailure, skip, seed);
        let _ = fs.write("a", &noise(1, 42));
        assert_eq!(fs.stats().unwrap().blocks_retired, 0, "{skip} {seed}");
    }
}

/// The first release wrote this image of 256 blocks, and retired 214 of them in a sag.
/// Before the sag it reported 221,488 bytes free.
#[test]
fn a_volume_that_the_first_release_shrank_in_a_sag_has_its_blocks_back() {
    let content = |len: usize| (0..len).map(|at| (at * at / 7 + len) as u8).collect::<Vec<u8>>();
    let flash = chip(256);
    flash.load(0, include_bytes!("../golden/sagged-v1.img"));
    let fs = reboot(&flash);
    let stats = fs.stats().unwrap();
    assert!(stats.blocks_retired == 0 && stats.free >= 221_488 - 2 * BLOCK, "{stats:?}");
    fs.write("rest", &noise(1, stats.free as usize)).unwrap();
    let mut expected: Files = (0..20).map(|n| (format!("f{n}"), content(250 + n * 38))).collect();
    expected.extend([("tiny".into(), content(1)), ("rest".into(), noise(1, stats.free as usize))]);
    assert!(files(&reboot(&flash)) == expected);
}

#[test]
fn one_bad_read_at_any_position_loses_nothing() {
    let flash = chip(20);
    let fs = format(&flash);
    let count = fill(&fs, "f", 330);
    (0..count).step_by(2).for_each(|n| fs.remove(&format!("f{n}")).unwrap());
    let (mut expected, start) = (files(&fs), flash.snapshot());
    let (collections, swaps) = fs.stats().map(|stats| (stats.collections, stats.swaps)).unwrap();
    let len = |n: usize| if n == 0 { 2500 } else { 400 };
    expected.extend([("new".into(), noise(19, 400)), ("log".into(), vec![7; 20 * 20])]);
    for position in 0.. {
        flash.restore(&start);
        // Half of the simulator's bad reads are all ones. The others are zeros or noise.
        arm(&flash, Fault::BadRead, position, position.into());
        let fs = mount(&flash).unwrap();
        for n in 0..20 {
            fs.write("new", &noise(n, len(n))).unwrap();
            append(&fs, "log", &[7; 20]).unwrap();
        }
        let has_struck = flash.disarm();
        let fs = reboot(&flash);
        assert!(files(&fs) == expected && fs.check().unwrap().is_healthy(), "{position}");
        if !has_struck {
            let stats = fs.stats().unwrap();
            assert!(stats.collections > collections && stats.swaps > swaps, "{stats:?}");
            break;
        }
    }
}

#[test]
fn writes_go_round_a_dead_sector_wherever_it_is() {
    for (sector, reboots) in (0..32).flat_map(|sector| [(sector, false), (sector, true)]) {
        let flash = spi(128 << 10);
        let mut fs = format(&flash);
        fs.write("kept", &noise(0, 5000)).unwrap();
        flash.kill_sector(sector * 4096);
        let mut failures = 0;
        for n in 0..700 {
            while fs.write("hot", &noise(n, 300)).is_err() {
                failures += 1;
                assert!(failures <= 2, "sector {sector}");
                fs = if reboots { reboot(&flash) } else { fs };
            }
            fs = if reboots && n % 50 == 0 { reboot(&flash) } else { fs };
        }
        let fs = reboot(&flash);
        let expected = [("hot".into(), noise(699, 300)), ("kept".into(), noise(0, 5000))];
        let stats = fs.stats().unwrap();
        assert!(files(&fs) == expected.into() && stats.swaps >= 3, "sector {sector}");
        assert!(stats.blocks_retired <= 1, "sector {sector}");
    }
}

/// Of 3,000 trials, how many lose a write that was acknowledged after a faint tear.
fn losses_after_a_faint_tear(policy: WritePolicy) -> usize {
    let boot = |flash: &SimFlash, seed: u64| {
        flash.power_cycle(seed);
        mount(flash).inspect(|fs| fs.set_write_policy(policy))
    };
    let loses = |&seed: &u64| {
        let (flash, mut rng) = (chip(16), Rng::new(seed));
        let fs = format(&flash);
        fs.write("kept", b"kept").unwrap();
        let torn = noise(1, rng.within(1..=200));
        arm(&flash, Fault::FaintTear, rng.below(3) as u32, seed);
        fs.write("torn", &torn).unwrap_err();
        let data = noise(2, rng.within(1..=200));
        boot(&flash, rng.u64()).unwrap().write("next", &data).unwrap();
        let fs = boot(&flash, rng.u64()).unwrap();
        assert_eq!((read(&fs, "kept").unwrap(), flash.violation()), (b"kept".to_vec(), None));
        assert!(read(&fs, "torn").map_or_else(|error| error == Error::NotFound, |it| it == torn));
        read(&fs, "next").map(|found| assert!(found == data, "wrong bytes")).is_err()
    };
    (0..3000).filter(loses).count()
}

#[test]
fn erase_first_loses_nothing_to_a_faint_tear() {
    assert_eq!(losses_after_a_faint_tear(WritePolicy::EraseFirst), 0);
}

#[test]
fn by_default_a_faint_tear_can_lose_a_write_but_gives_no_wrong_bytes() {
    let losses = losses_after_a_faint_tear(WritePolicy::TrustBlank);
    println!("{losses} of 3,000 trials lost the next write");
    assert!((1..300).contains(&losses), "{losses}");
}

#[test]
fn erase_first_programs_only_sectors_that_this_boot_erased() {
    let flash = chip(40);
    format(&flash);
    for n in 0..60 {
        let fs = reboot(&flash);
        fs.set_write_policy(WritePolicy::EraseFirst);
        let (image, wear) = (flash.image(), flash.wear());
        if n % 3 == 0 {
            fs.write("small", &noise(n, 30)).unwrap();
        }
        append(&fs, "log", &noise(n, 30)).unwrap();
        fs.write("small", &noise(n, 30)).unwrap();
        while n % 2 == 0 && fs.maintain().unwrap() {}
        let (new_image, new_wear) = (flash.image(), flash.wear());
        let sectors = image.chunks(BLOCK as usize).zip(new_image.chunks(BLOCK as usize));
        for (sector, (old, new)) in sectors.enumerate() {
            assert!(old == new || new_wear[sector] > wear[sector], "boot {n}, sector {sector}");
        }
    }
    let log: Vec<u8> = (0..60).flat_map(|n| noise(n, 30)).collect();
    assert!(read(&reboot(&flash), "log").unwrap() == log);
}
