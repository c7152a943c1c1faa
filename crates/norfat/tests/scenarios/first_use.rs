//! `mount_or_format` formats a range that nobody has used, and no other.

use nor_hal::blocking::Ecc;

use super::*;

fn boot(flash: &SimFlash) -> Result<NorFat<Ecc<SimFlash>, Vec<u8>>, Error> {
    let flash = Ecc::new(flash.clone(), SimError::is_ecc);
    NorFat::mount_or_format(flash, .., Config::new(), vec![0; 512])
}

#[test]
fn a_blank_range_is_formatted_once() {
    let flash = chip(16);
    let memory: &'static mut [u8] = Vec::leak(vec![0; 512]);
    let fs = NorFat::mount_or_format(flash.clone(), .., Config::new(), memory).unwrap();
    assert!(flash.image()[2 * BLOCK as usize..].iter().all(|&byte| byte == 0xFF));
    fs.write("a", b"kept").unwrap();
    let ((flash, memory), before) = (fs.release(), flash.mutations());
    let unusable = Config::new().with_block_size(3);
    let fs = NorFat::mount_or_format(flash.clone(), .., unusable, memory).unwrap();
    assert_eq!(fs.read("a", &mut [0; 4]), Ok(&b"kept"[..]));
    assert_eq!(flash.mutations(), before);
}

#[test]
fn a_first_format_may_be_cut_anywhere_and_again_and_again() {
    use Fault::*;
    let faults = [TornProgram, TornErase, WeakBits, UnstableBits, FaintTear, EccRead, BusError];
    for (fault, seed) in faults.into_iter().flat_map(|fault| (0..240).map(move |n| (fault, n))) {
        let (flash, mut rng) = (chip(12), Rng::new(seed));
        // A bus error can strike any call, and most calls are reads.
        let calls = if fault == BusError { 900 } else { 16 };
        arm(&flash, fault, rng.below(calls) as u32, seed);
        if seed % 2 == 0 {
            _ = NorFat::format(flash.clone(), .., Config::new(), vec![0; 512]);
        } else {
            _ = boot(&flash);
        }
        for _ in 0..seed % 4 {
            flash.disarm();
            flash.power_cycle(rng.u64());
            arm(&flash, [fault, TornErase][rng.below(2)], rng.below(12) as u32, rng.u64());
            assert_ne!(boot(&flash).err(), Some(Error::ForeignData), "{fault} {seed}");
        }
        flash.disarm();
        flash.power_cycle(seed);
        let written = boot(&flash).and_then(|fs| {
            // Only this policy promises anything about writes after a faint tear.
            if fault == FaintTear {
                fs.set_write_policy(norfat::WritePolicy::EraseFirst);
            }
            fs.write("a", b"first")
        });
        assert_eq!((written, flash.violation()), (Ok(()), None), "{fault} {seed}");
    }
}

#[test]
fn a_first_format_in_a_supply_sag_leaves_no_foreign_data() {
    for seed in 0..400 {
        let flash = chip(12);
        arm(&flash, Fault::SupplySag, seed as u32 % 8, seed);
        for _ in 0..2 {
            assert_ne!(boot(&flash).err(), Some(Error::ForeignData), "{seed}");
        }
        flash.disarm();
        flash.end_sag();
        flash.power_cycle(seed);
        let written = boot(&flash).and_then(|fs| fs.write("a", b"first"));
        assert_eq!((written, flash.violation()), (Ok(()), None), "{seed}");
    }
}

#[test]
fn a_notice_that_does_not_stick_is_written_again() {
    for seed in 0..100 {
        let flash = chip(12);
        arm(&flash, Fault::SilentFailure, 0, seed);
        assert_eq!((boot(&flash).err(), flash.violation()), (None, None), "{seed}");
    }
}

#[test]
fn format_does_without_a_last_sector_that_is_dead() {
    let flash = chip(12);
    flash.kill_sector(11 * BLOCK);
    format(&flash).write("a", b"first").unwrap();
    assert_eq!(boot(&flash).unwrap().exists("a"), Ok(true));
}

#[test]
fn other_data_is_refused_with_no_write_even_after_a_bad_read() {
    let littlefs = b"\x01\0\0\0\xf0\x0f\xff\xf7littlefs\x2f\xe0\0\x10".to_vec();
    let size = 8 * BLOCK;
    let contents = [
        (0, littlefs),
        (0, vec![0; size as usize]),
        (0, noise(1, size as usize)),
        (5 * BLOCK + 7, vec![0xFE]),
        (size - 1, vec![0x7F]),
    ];
    for (address, data) in contents {
        let flash = chip(8);
        flash.load(address, &data);
        for skip in 0.. {
            arm(&flash, Fault::BadRead, skip, skip.into());
            let before = flash.counters().reads;
            assert_eq!(boot(&flash).err(), Some(Error::ForeignData), "{address} {skip}");
            if flash.counters().reads - before <= skip.into() {
                break;
            }
        }
        flash.disarm();
        assert_eq!(mount(&flash).err(), Some(Error::NotFormatted));
        assert_eq!(flash.mutations(), 0);
        format(&flash);
        assert!(boot(&flash).is_ok());
    }
}

#[test]
fn other_errors_of_mount_pass_through() {
    let flash = chip(16);
    format(&flash);
    let before = flash.mutations();
    let shorter = NorFat::mount_or_format(flash.clone(), ..8 * BLOCK, Config::new(), [0; 512]);
    assert_eq!(shorter.err(), Some(Error::WrongGeometry));
    let cramped = NorFat::mount_or_format(flash.clone(), .., Config::new(), [0; 8]);
    assert!(matches!(cramped, Err(Error::MemoryTooSmall { .. })));
    assert_eq!(flash.mutations(), before);
}
