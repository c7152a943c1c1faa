//! The SPI NOR driver against the chip models.

use std::time::Duration;

use embedded_hal::spi::{Operation, SpiDevice};
use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use nor_hal::blocking::SpiNor;
use nor_hal::spi_nor::{Addressing, Config, Error, Family, JedecId, Part};
use nor_sim::SpiModel::{self, *};
use nor_sim::{Device, FlashConfig, Rng, SimDelay, SimError, SimFlash, SpiNorChip};

const KIB: u32 = 1024;
const SIZE: u32 = 256 * KIB;

type Driver = SpiNor<SpiNorChip, SimDelay>;

/// A chip with its cells at the top of the part, or across the 16 MiB line.
struct Bench {
    chip: SpiNorChip,
    cells: SimFlash,
    base: u32,
}

impl Bench {
    fn new(model: SpiModel) -> Self {
        let cells = SimFlash::new(FlashConfig::new(SIZE).with_writes_per_word(None)).unwrap();
        let base = (model.capacity() - SIZE).min((16 << 20) - SIZE / 2);
        Self { chip: SpiNorChip::at(model, cells.clone(), base).unwrap(), cells, base }
    }

    fn start(&self, config: Config) -> Result<Driver, Error<SimError>> {
        SpiNor::new(self.chip.clone(), self.chip.delay(), config)
    }

    fn driver(&self) -> Driver {
        self.start(Config::new()).unwrap()
    }

    fn send(&self, commands: &[&[u8]]) {
        commands.iter().for_each(|command| self.chip.clone().write(command).unwrap());
    }

    /// Writes and erases with every erase size, and checks the cells themselves.
    fn exercise(&self, flash: &mut Driver) {
        let data = Rng::new(1).bytes(700);
        let at = SIZE / 2 - 333;
        self.cells.load(0, &vec![0; SIZE as usize]);
        flash.erase(self.base + 28 * KIB, self.base + 196 * KIB).unwrap();
        flash.write(self.base + at, &data).unwrap();
        let mut expected = vec![0; SIZE as usize];
        expected[28 << 10..196 << 10].fill(0xFF);
        expected[at as usize..][..data.len()].copy_from_slice(&data);
        assert!(self.cells.image() == expected);
        let mut found = vec![0; data.len()];
        flash.read(self.base + at, &mut found).unwrap();
        assert_eq!((found, self.cells.violation()), (data, None));
    }
}

#[test]
fn every_part_is_identified() {
    for (model, family, addressing) in [
        (At25df321a, Family::At25df, Addressing::ThreeByte),
        (W25q128, Family::W25q, Addressing::ThreeByte),
        (W25q256fv, Family::W25q, Addressing::FourByteMode),
        (W25q256jv, Family::W25q, Addressing::FourByteOpcodes),
        (Mx25r6435f, Family::Mx25r, Addressing::ThreeByte),
        (Sst26vf032b, Family::Sst26, Addressing::ThreeByte),
        (N25q256a, Family::Micron, Addressing::FourByteMode),
        (Sfdp4m, Family::Generic, Addressing::ThreeByte),
        (Sfdp64m, Family::Generic, Addressing::FourByteOpcodes),
    ] {
        let part = *Bench::new(model).driver().part();
        assert_eq!(
            (part.capacity(), part.page_size(), part.family(), part.addressing()),
            (model.capacity(), 256, family, addressing)
        );
    }
}

#[test]
fn every_part_works_at_its_slowest_and_with_fast_read() {
    for &model in SpiModel::ALL {
        for odd in [false, true] {
            let bench = Bench::new(model);
            bench.chip.set_slow(odd);
            bench.exercise(&mut bench.start(Config::new().with_fast_read(odd)).unwrap());
        }
    }
}

#[test]
fn erase_uses_the_largest_blocks_that_fit() {
    let bench = Bench::new(At25df321a);
    let mut flash = bench.driver();
    let mut time = |from, to| {
        let before = bench.chip.elapsed();
        flash.erase(from, to).unwrap();
        (bench.chip.elapsed() - before).as_millis()
    };
    // 4 + 32 + 64 + 64 + 4 KiB take 1,150 ms; sector by sector they would take 2,100.
    assert!((1150..1230).contains(&time(bench.base + 28 * KIB, bench.base + 196 * KIB)));
    assert!((25_000..25_100).contains(&time(0, 4 << 20)));
}

#[test]
fn starts_a_chip_that_is_asleep_or_in_four_byte_mode() {
    let states: [&[&[u8]]; 3] = [&[&[0xB9]], &[&[0x06], &[0xB7]], &[&[0x06], &[0xB7], &[0xB9]]];
    for &model in SpiModel::ALL {
        for commands in states {
            let bench = Bench::new(model);
            bench.send(commands);
            bench.exercise(&mut bench.driver());
        }
    }
}

#[test]
fn start_up_lets_the_longest_chip_erase_finish() {
    let bench = Bench::new(W25q128);
    bench.cells.load(0, &[0; 64]);
    bench.chip.set_slow(true);
    bench.send(&[&[0x06], &[0xC7]]);
    bench.driver();
    assert!(bench.chip.elapsed() > Duration::from_secs(200));
    assert!(nor_hal::is_erased(&bench.cells.image()));
}

#[test]
fn any_call_wakes_a_sleeping_chip() {
    for model in [At25df321a, W25q256fv, Mx25r6435f] {
        let bench = Bench::new(model);
        let mut flash = bench.driver();
        flash.power_down().unwrap();
        assert!(bench.chip.is_asleep());
        flash.wake().unwrap();
        assert!(!bench.chip.is_asleep());
        flash.power_down().unwrap();
        bench.exercise(&mut flash);
    }
}

#[test]
fn lifting_protection_keeps_the_other_bits() {
    for (model, before, after) in [
        (Mx25r6435f, [0x7C, 0, 0], [0x40, 0, 0]),
        (W25q128, [0x1C, 0x02, 0], [0, 0x02, 0]),
        (W25q128, [0, 0x42, 0], [0, 0x02, 0]),
        (W25q128, [0, 0, 0x04], [0, 0, 0x04]),
        (W25q256jv, [0, 0, 0x06], [0, 0, 0x06]),
        (N25q256a, [0x7C, 0, 0], [0x20, 0, 0]),
        (Sfdp4m, [0x9C, 0, 0], [0x80, 0, 0]),
    ] {
        let bench = Bench::new(model);
        bench.chip.set_status(before);
        bench.exercise(&mut bench.driver());
        assert_eq!(bench.chip.status(), after, "{model:?}");
    }
}

#[test]
fn locked_protection_is_an_error_until_the_pin_is_released() {
    for model in [At25df321a, W25q128, Mx25r6435f, N25q256a] {
        let bench = Bench::new(model);
        bench.send(&[&[0x06], &[0x01, 0xBC]]);
        bench.chip.set_write_protect(true);
        assert_eq!(bench.start(Config::new()).err(), Some(Error::Protected), "{model:?}");
        bench.chip.set_write_protect(false);
        bench.exercise(&mut bench.driver());
    }
}

#[test]
fn refused_work_is_never_reported_as_done() {
    for &model in SpiModel::ALL {
        let bench = Bench::new(model);
        bench.chip.set_status([0x7C, 0, 0]);
        let mut flash = bench.start(Config::new().with_unprotect(false)).unwrap();
        assert_eq!(flash.write(bench.base, &[1]), Err(Error::Protected), "{model:?}");
        // Even where the sector reads as blank.
        assert_eq!(flash.erase(bench.base, bench.base + 4096), Err(Error::Protected), "{model:?}");
        assert_eq!(bench.cells.mutations(), 0);
        flash.unprotect().unwrap();
        bench.exercise(&mut flash);
    }
}

#[test]
fn kept_protection_leaves_the_rest_writable() {
    let bench = Bench::new(W25q256jv);
    bench.chip.set_status([0x04, 0, 0]);
    let mut flash = bench.start(Config::new().with_unprotect(false)).unwrap();
    flash.erase(bench.base, bench.base + 4096).unwrap();
    flash.write(bench.base, &[1]).unwrap();
    assert_eq!(flash.write(16 << 20, &[1]), Err(Error::Protected));
}

#[test]
fn survives_the_chip_alone_losing_power() {
    let bench = Bench::new(At25df321a);
    let mut flash = bench.driver();
    bench.chip.power_cycle(0);
    assert_eq!(flash.write(bench.base, &[1]), Err(Error::Protected));
    bench.exercise(&mut flash);

    let bench = Bench::new(W25q256fv);
    let mut flash = bench.driver();
    bench.exercise(&mut flash);
    bench.chip.power_cycle(0);
    bench.exercise(&mut flash);
}

#[test]
fn failure_flags_are_reported_once() {
    for model in [At25df321a, Mx25r6435f, N25q256a] {
        let bench = Bench::new(model);
        let (mut flash, base) = (bench.driver(), bench.base);
        bench.cells.load(0, &[0; 64]);
        bench.cells.wear_out(0);
        assert_eq!(flash.write(base + 100, &[0; 8]), Err(Error::ProgramFailed));
        assert_eq!(flash.erase(base, base + 4096), Err(Error::EraseFailed));
        flash.write(base + 4096, &[1]).unwrap();
        let mut quiet = bench.start(Config::new().with_failure_flags(false)).unwrap();
        bench.cells.wear_out(8192);
        quiet.write(base + 8192, &[0; 8]).unwrap();
    }
}

#[test]
fn an_absent_chip_is_told_quickly() {
    for line in [0x00, 0xFF] {
        for &model in SpiModel::ALL {
            let bench = Bench::new(model);
            let mut flash = bench.driver();
            bench.chip.set_absent(Some(line));
            assert_eq!(bench.start(Config::new()).err(), Some(Error::Absent));
            assert_eq!(flash.write(bench.base, &[0]), Err(Error::Absent));
            assert_eq!(flash.erase(bench.base, bench.base + 4096), Err(Error::Absent), "{model:?}");
            assert!(bench.chip.elapsed() < Duration::from_secs(1));
            bench.chip.set_absent(None);
            bench.exercise(&mut flash);
        }
    }
}

/// A bus on which the chip sticks as it takes on a program.
struct Sticking(SpiNorChip);

impl embedded_hal::spi::ErrorType for Sticking {
    type Error = SimError;
}

impl SpiDevice for Sticking {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), SimError> {
        self.0.transaction(operations)?;
        if let [Operation::Write([0x02, ..]), ..] = operations {
            self.0.set_stuck(true);
        }
        Ok(())
    }
}

#[test]
fn a_stuck_chip_times_out() {
    let Bench { chip, base, .. } = Bench::new(At25df321a);
    let mut flash = SpiNor::new(Sticking(chip.clone()), chip.delay(), Config::new()).unwrap();
    assert_eq!(flash.write(base, &[1]), Err(Error::Timeout));
    assert!((10..15).contains(&chip.elapsed().as_millis()));
    assert_eq!(flash.read(base, &mut [0]), Err(Error::Timeout));
    let config = Config::new().with_start_timeout_ms(1000);
    assert_eq!(SpiNor::new(chip.clone(), chip.delay(), config).err(), Some(Error::Timeout));
    assert!((1000..1100).contains(&chip.elapsed().as_millis()));
    chip.set_stuck(false);
    flash.read(base, &mut [0]).unwrap();
}

#[test]
fn an_unknown_chip_works_once_described() {
    let bench = Bench::new(Sfdp4m);
    bench.chip.set_identity([1, 2, 3], &[]);
    assert_eq!(bench.start(Config::new()).err(), Some(Error::Unknown(JedecId([1, 2, 3]))));
    let part = Part::new(4 << 20).with_erase(4096, 0x20, 400).with_erase(64 * KIB, 0xD8, 2000);
    bench.exercise(&mut bench.start(Config::new().with_part(part)).unwrap());
}

#[test]
fn a_part_with_only_large_erases_needs_large_sectors() {
    let Bench { chip, cells, base } = Bench::new(Sfdp4m);
    chip.set_identity([0x20, 0x20, 0x16], &[]);
    let small = SpiNor::new(chip.clone(), chip.delay(), Config::new());
    assert_eq!(small.err(), Some(Error::Unsupported));
    let mut flash =
        SpiNor::<_, _, 65536>::with_sector_size(chip.clone(), chip.delay(), Config::new()).unwrap();
    assert_eq!(flash.erase(base, base + 4096), Err(Error::NotAligned));
    flash.erase(base, base + 65536).unwrap();
    assert_eq!(cells.counters().erases, 16);
}

#[test]
fn bad_descriptions_and_arguments_are_refused() {
    let bench = Bench::new(W25q128);
    let erasing = |capacity| Part::new(capacity).with_erase(4096, 0x20, 400);
    for part in [
        Part::new(1 << 20),
        erasing(0),
        erasing(5000),
        erasing(1 << 20).with_page(0, 1),
        erasing(1 << 20).with_erase(3000, 0x52, 1),
        erasing(32 << 20).with_addressing(Addressing::ThreeByte),
        (0..4).fold(erasing(1 << 20), |part, _| part.with_erase(65536, 0xD8, 1)),
    ] {
        assert_eq!(bench.start(Config::new().with_part(part)).err(), Some(Error::Unsupported));
    }
    let (mut flash, end) = (bench.driver(), 16 << 20);
    assert_eq!(flash.write(end - 1, &[0; 2]), Err(Error::OutOfBounds));
    assert_eq!(flash.read(u32::MAX, &mut [0; 2]), Err(Error::OutOfBounds));
    assert_eq!(flash.erase(4096, 0), Err(Error::OutOfBounds));
    assert_eq!(flash.erase(end, end + 4096), Err(Error::OutOfBounds));
    assert_eq!(flash.erase(1, 4096), Err(Error::NotAligned));
    assert_eq!((flash.write(end, &[]), flash.erase(end, end)), (Ok(()), Ok(())));
    assert_eq!(bench.cells.mutations(), 0);
}

#[test]
fn mangled_sfdp_gives_a_usable_part_or_an_error() {
    let Bench { chip, .. } = Bench::new(Sfdp64m);
    let (good, mut rng, mut refused) = (chip.sfdp(), Rng::new(7), 0);
    for _ in 0..5000 {
        let mut sfdp = good.clone();
        for _ in 0..rng.within(1..=12) {
            let noise = rng.byte();
            sfdp[rng.below(good.len())] = *rng.pick(&[0, 0xFF, 0x80, noise]).unwrap();
        }
        chip.set_identity([1, 2, 3], &sfdp);
        match SpiNor::new(chip.clone(), chip.delay(), Config::new()) {
            Ok(flash) => assert!(flash.capacity() >= 4096 && flash.capacity().is_multiple_of(4096)),
            Err(Error::Unknown(_) | Error::Unsupported) => refused += 1,
            Err(error) => panic!("{error}"),
        }
    }
    assert!((500..4500).contains(&refused));
}

#[cfg(feature = "async")]
mod asynch {
    use std::pin::pin;
    use std::task::{Context, Waker};

    use embedded_storage_async::nor_flash::{NorFlash, ReadNorFlash};
    use nor_hal::asynch::SpiNor;
    use nor_sim::{Fault, Injection, block_on};

    use super::{Bench, Config, Device, SpiModel};

    #[test]
    fn a_wait_yields_and_the_next_call_finishes_it() {
        let Bench { chip, cells, base } = Bench::new(SpiModel::W25q128);
        let start = SpiNor::new(chip.clone(), chip.delay(), Config::new());
        let mut flash = block_on(start).unwrap().unwrap();
        cells.load(0, &[0; 4]);
        let context = &mut Context::from_waker(Waker::noop());
        assert!(pin!(flash.erase(base, base + 4096)).poll(context).is_pending());
        assert!(chip.is_busy());
        block_on(flash.write(base, &[7])).unwrap().unwrap();
        assert_eq!(cells.image()[..2], [7, 0xFF]);
    }

    #[test]
    fn a_write_cancelled_anywhere_changes_only_its_own_bytes() {
        let Bench { chip, cells, base } = Bench::new(SpiModel::At25df321a);
        let (blank, mut cancelled) = (chip.snapshot(), 0);
        for (skip, seed) in (0..6).flat_map(|skip| (0..40).map(move |seed| (skip, seed))) {
            chip.restore(&blank);
            let start = SpiNor::new(chip.clone(), chip.delay(), Config::new());
            let mut flash = block_on(start).unwrap().unwrap();
            chip.arm(Injection { fault: Fault::Cancellation, skip, seed });
            cancelled += usize::from(block_on(flash.write(base, &[0x55; 8])).is_err());
            let mut found = [0; 16];
            block_on(flash.read(base, &mut found)).unwrap().unwrap();
            assert_eq!(found, cells.image()[..16]);
            assert!(found[..8].iter().all(|byte| [0x55, 0xFF].contains(byte)));
            assert_eq!(found[8..], [0xFF; 8]);
        }
        assert_eq!(cancelled, 240);
    }
}
