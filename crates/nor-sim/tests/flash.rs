//! The simulated device does what the fault model says.

use std::collections::BTreeSet;
use std::time::Duration;

use nor_hal::Aligned;
use nor_hal::blocking::Flash;
use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash, Violation};

const SECTOR: u32 = 256;

fn small() -> FlashConfig {
    FlashConfig::new(2 * SECTOR).with_erase_size(SECTOR)
}

/// A device after `fault` struck a program of eight zero bytes.
fn struck_program(
    config: FlashConfig,
    fault: Fault,
    seed: u64,
) -> (SimFlash, Result<(), SimError>) {
    let mut flash = SimFlash::new(config).unwrap();
    flash.arm(Injection { fault, skip: 0, seed });
    let result = flash.program(0, &[0; 8]);
    (flash, result)
}

fn zero_bits(flash: &SimFlash) -> u32 {
    flash.image().iter().map(|byte| byte.count_zeros()).sum()
}

#[test]
fn time_follows_the_model() {
    let mut flash = SimFlash::new(FlashConfig::new(8192)).unwrap();
    let mut cost = |call: &dyn Fn(&mut SimFlash) -> Result<(), SimError>| {
        let before = flash.counters();
        call(&mut flash).unwrap();
        (flash.counters() - before).time
    };
    assert_eq!(cost(&|flash| flash.read_aligned(0, &mut [0; 96])), Duration::from_micros(16));
    // 20 bytes in one program page, and 256 in the next.
    assert_eq!(
        cost(&|flash| flash.program(236, &[0; 276])),
        Duration::from_nanos(4_000 + 77_500 + 41_760 + 400_000)
    );
    assert_eq!(cost(&|flash| flash.erase_sectors(0, 8192)), Duration::from_millis(90));
    assert_eq!(flash.wear(), [1, 1]);
}

#[test]
fn each_broken_rule_is_recorded() {
    let violation = |call: &dyn Fn(&mut SimFlash) -> Result<(), SimError>| {
        let mut flash =
            SimFlash::new(small().with_read_size(4).with_word_size(4).with_aligned_buffers(true))
                .unwrap();
        flash.program(0, &Aligned([0xFF; 4])).unwrap();
        call(&mut flash).unwrap_err();
        flash.violation().unwrap()
    };
    let buffer = Aligned([0; 8]);
    assert_eq!(
        violation(&|flash| flash.program(0, &buffer[..4])),
        Violation::Rewritten { address: 0 }
    );
    assert_eq!(
        violation(&|flash| flash.program(6, &buffer[..4])),
        Violation::Unaligned { address: 6 }
    );
    assert_eq!(
        violation(&|flash| flash.program(4, &buffer[1..5])),
        Violation::UnalignedBuffer { address: 4 }
    );
    assert_eq!(
        violation(&|flash| flash.program(508, &buffer)),
        Violation::OutOfBounds { address: 508 }
    );
    assert_eq!(
        violation(&|flash| flash.read_aligned(0, &mut Aligned([0; 3]))),
        Violation::Unaligned { address: 0 }
    );
    assert_eq!(
        violation(&|flash| flash.erase_sectors(0, 100)),
        Violation::Unaligned { address: 0 }
    );
}

#[test]
fn two_writes_a_word_are_allowed_and_a_third_is_not() {
    let mut flash = SimFlash::new(small().with_word_size(4).with_writes_per_word(Some(2))).unwrap();
    flash.program(0, &[0xF0; 4]).unwrap();
    flash.program(0, &[0x3F; 4]).unwrap();
    assert_eq!(flash.image()[0], 0x30);
    assert_eq!(
        flash.program(0, &[0; 4]),
        Err(SimError::Violation(Violation::Rewritten { address: 0 }))
    );
}

#[test]
fn tears_reach_none_one_all_but_one_and_all_bits() {
    let mut seen = BTreeSet::new();
    for seed in 0..100 {
        let (mut flash, result) = struck_program(small(), Fault::TornProgram, seed);
        assert_eq!(
            (result, flash.read_aligned(0, &mut [0])),
            (Err(SimError::PowerLoss), Err(SimError::PowerLoss))
        );
        flash.power_cycle(0);
        let zeros = zero_bits(&flash);
        // Only a cut that changed no bit leaves the words unwritten.
        assert_eq!(flash.program(7, &[0]).is_ok(), zeros == 0);
        seen.insert(zeros);
    }
    assert!([0, 1, 63, 64].iter().all(|zeros| seen.contains(zeros)) && seen.len() > 15, "{seen:?}");
}

#[test]
fn a_torn_erase_can_read_blank_or_keep_a_header_over_a_ruined_body() {
    let (mut deceptive, mut header_kept) = (0, 0);
    for seed in 0..100 {
        let mut flash = SimFlash::new(small()).unwrap();
        flash.program(0, &[0x55; SECTOR as usize]).unwrap();
        flash.arm(Injection { fault: Fault::TornErase, skip: 0, seed });
        flash.erase_sectors(0, SECTOR).unwrap_err();
        flash.power_cycle(0);
        let image = flash.image();
        header_kept += u32::from(image[..16] == [0x55; 16] && image[255] != 0x55);
        deceptive += u32::from(nor_hal::is_erased(&image) && flash.program(0, &[0]).is_err());
    }
    assert!(deceptive > 0 && header_kept > 0);
}

#[test]
fn weak_bits_change_between_boots_until_they_are_programmed_or_erased() {
    let mut flapped = 0;
    for seed in 0..20 {
        let (mut flash, _) =
            struck_program(small().with_writes_per_word(None), Fault::WeakBits, seed);
        let readings = |flash: &SimFlash| -> BTreeSet<u32> {
            (0..20).inspect(|&boot| flash.power_cycle(boot)).map(|_| zero_bits(flash)).collect()
        };
        let weak = readings(&flash);
        assert!(weak.contains(&64) && !weak.contains(&0), "{weak:?}");
        flapped += u32::from(weak.len() > 1);
        let settled = if seed % 2 == 0 {
            flash.program(0, &[0; 8]).map(|()| 64)
        } else {
            flash.erase_sectors(0, SECTOR).map(|()| 0)
        };
        assert_eq!(readings(&flash), [settled.unwrap()].into());
    }
    assert!(flapped > 10);
}

#[test]
fn a_silent_failure_returns_ok_and_a_worn_sector_never_recovers() {
    for (fault, recovers) in [(Fault::SilentFailure, true), (Fault::WornSector, false)] {
        let (mut flash, result) = struck_program(small(), fault, 3);
        assert!(result.is_ok() && zero_bits(&flash) < 64);
        flash.program(8, &[0; 8]).unwrap();
        flash.program(SECTOR, &[0; 8]).unwrap();
        let image = flash.image();
        assert_eq!((image[8..16] == [0; 8], &image[256..264]), (recovers, &[0; 8][..]));
    }
}

#[test]
fn a_bus_error_does_none_some_or_all_of_the_work_and_leaves_the_power_on() {
    let outcomes: BTreeSet<u32> = (0..50)
        .map(|seed| struck_program(small(), Fault::BusError, seed))
        .inspect(|(flash, result)| assert!(*result == Err(SimError::Bus) && flash.is_powered()))
        .map(|(flash, _)| zero_bits(&flash).div_ceil(63))
        .collect();
    assert_eq!(outcomes, [0, 1, 2].into());
}
