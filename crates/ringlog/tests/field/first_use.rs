use nor_hal::blocking::Ecc;

use super::*;

fn mount_or_format(flash: &SimFlash, config: Config) -> Result<Log, Error> {
    RingLog::mount_or_format(flash.clone(), .., config, vec![0; MEMORY])
}

#[test]
fn a_blank_range_is_formatted_once_and_then_mounted() {
    let (flash, formatted) = (small_chip(4), small_chip(4));
    let mut log = mount_or_format(&flash, SMALL).unwrap();
    format(&formatted, SMALL).unwrap();
    assert!(flash.image() == formatted.image());
    assert!(flash.image()[3 * KIB as usize..].iter().all(|&byte| byte == 0xFF));

    append_next(&mut log).unwrap();
    let before = flash.mutations();
    let mut log = mount_or_format(&flash, Config::new()).unwrap();
    assert_eq!((log.config(), held(&mut log), flash.mutations()), (SMALL, 0..1, before));
}

#[test]
fn other_data_is_never_written_to_even_after_a_bad_read() {
    let strays = [0, 700, 3 * KIB, 4 * KIB - 90, 4 * KIB - 1].map(|address| (address, vec![0]));
    let others = [(8, b"littlefs".to_vec()), (0, vec![0; 4096]), (0, Rng::new(1).bytes(4096))];
    for (address, data) in strays.into_iter().chain(others) {
        let flash = small_chip(4);
        flash.load(address, &data);
        assert_eq!(boot(&flash, 0).err(), Some(Error::NotFormatted));
        assert_eq!(mount_or_format(&flash, SMALL).err(), Some(Error::ForeignData));
        for (skip, seed) in (0..320).flat_map(|skip| (0..4).map(move |seed| (skip, seed))) {
            arm(&flash, Fault::BadRead, skip, seed);
            assert_eq!(mount_or_format(&flash, SMALL).err(), Some(Error::ForeignData));
        }
        assert_eq!(flash.mutations(), 0);
    }
}

#[test]
fn a_bad_read_does_not_make_a_blank_range_foreign() {
    for skip in 0..400 {
        let flash = small_chip(4);
        arm(&flash, Fault::BadRead, skip, skip.into());
        assert_eq!(held(&mut mount_or_format(&flash, SMALL).unwrap()), 0..0);
    }
}

#[test]
fn the_other_errors_of_mount_pass_through() {
    let flash = small_chip(4);
    format(&flash, SMALL).unwrap();
    let before = flash.mutations();
    let shorter = RingLog::mount_or_format(flash.clone(), ..3 * KIB, SMALL, vec![0; MEMORY]);
    assert_eq!((shorter.err(), flash.mutations()), (Some(Error::WrongGeometry), before));
}

#[test]
fn a_first_format_can_be_cut_any_number_of_times() {
    let faults =
        [Fault::TornProgram, Fault::TornErase, Fault::WeakBits, Fault::EccRead, Fault::BusError];
    for seed in 0..1500 {
        let mut rng = Rng::new(seed);
        let (pages, word) = (3 + rng.below(2) as u32, [1, 8, 32][rng.below(3)]);
        let chip = FlashConfig::new(pages * KIB).with_erase_size(512 << rng.below(2));
        let flash = SimFlash::new(chip.with_word_size(word)).unwrap();
        let ecc = || Ecc::new(flash.clone(), SimError::is_ecc);
        for cut in 0..6 {
            let fault = faults[rng.below(faults.len())];
            let calls = if fault == Fault::BusError { 400 } else { 14 };
            arm(&flash, fault, rng.below(calls) as u32, rng.u64());
            let result = if cut == 0 && seed % 2 == 0 {
                RingLog::format(ecc(), .., SMALL, vec![0; MEMORY])
            } else {
                RingLog::mount_or_format(ecc(), .., SMALL, vec![0; MEMORY])
            };
            assert!(matches!(result, Ok(_) | Err(Error::Device(_))), "seed {seed}: {result:?}");
            flash.disarm();
            flash.power_cycle(rng.u64());
        }
        let mut log = RingLog::mount_or_format(ecc(), .., SMALL, vec![0; MEMORY]).unwrap();
        (0..80).for_each(|_| _ = log.append(&noise(0)).unwrap());
        assert!(log.check(&mut [0; 512]).unwrap().is_healthy(), "seed {seed}");
        assert_eq!(flash.violation(), None, "seed {seed}");
    }
}
