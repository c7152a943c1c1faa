//! The SPI NOR driver on parts where SFDP is not enough.

use embedded_hal::spi::{ErrorType, Operation, SpiDevice};
use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use nor_hal::blocking::SpiNor;
use nor_hal::spi_nor::{Config, Error, Family, Part};
use nor_sim::SpiModel::{self, *};
use nor_sim::{FlashConfig, SimDelay, SimError, SimFlash, SpiNorChip};

const UNLISTED: [u8; 3] = [0x7E, 0x40, 0x18];

// In the second status register.
const QUAD_ENABLE: u8 = 0x02;
const LOCKS: u8 = 0x38;
const COMPLEMENT: u8 = 0x40;

fn bench(model: SpiModel) -> (SimFlash, SpiNorChip) {
    let cells = SimFlash::new(FlashConfig::new(256 << 10).with_writes_per_word(None)).unwrap();
    (cells.clone(), SpiNorChip::new(model, cells).unwrap())
}

fn start(chip: &SpiNorChip) -> Result<SpiNor<SpiNorChip, SimDelay>, Error<SimError>> {
    SpiNor::new(chip.clone(), chip.delay(), Config::new())
}

/// The chip's SFDP area, with word `number` of the basic table replaced.
fn with_word(mut sfdp: Vec<u8>, number: usize, word: u32) -> Vec<u8> {
    sfdp[0x30 + 4 * (number - 1)..][..4].copy_from_slice(&word.to_le_bytes());
    sfdp
}

/// A W25Q under an unlisted id. Its SFDP gives `code` for the place of quad-enable, or is too
/// old to give any.
fn clone_of_w25q(code: Option<u32>) -> SpiNorChip {
    let (_, chip) = bench(W25q128);
    let mut sfdp = with_word(chip.sfdp(), 15, code.unwrap_or(0) << 20);
    if code.is_none() {
        sfdp[11] = 9;
    }
    chip.set_identity(UNLISTED, &sfdp);
    chip
}

/// A bus that lets a test see and change each transaction.
struct Tapped<T>(SpiNorChip, T);

impl<T> ErrorType for Tapped<T> {
    type Error = SimError;
}

fn tapped<T>(chip: &SpiNorChip, tap: T) -> Tapped<T>
where
    T: FnMut(&mut SpiNorChip, &mut [Operation<'_, u8>]) -> Result<(), SimError>,
{
    Tapped(chip.clone(), tap)
}

impl<T> SpiDevice for Tapped<T>
where
    T: FnMut(&mut SpiNorChip, &mut [Operation<'_, u8>]) -> Result<(), SimError>,
{
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), SimError> {
        (self.1)(&mut self.0, operations)
    }
}

#[test]
fn lifting_protection_keeps_quad_enable_and_clears_the_complement() {
    let clones = [None, Some(0), Some(1), Some(4), Some(5), Some(6), Some(7)].map(clone_of_w25q);
    let parts = [W25q128, Gd25q64c, P25q16h, S25fl128l].map(|model| bench(model).1);
    for (index, chip) in clones.iter().chain(&parts).enumerate() {
        for (first, kept) in [(0x1C, 0), (0x04, 0), (0, 0), (0xFC, 0xE0)] {
            for second in [0, COMPLEMENT, LOCKS, COMPLEMENT | LOCKS] {
                chip.set_status([first, second | QUAD_ENABLE, 0]);
                start(chip).unwrap().write(0, &[0]).unwrap();
                let expected = [kept, second & LOCKS | QUAD_ENABLE, 0];
                assert_eq!(chip.status(), expected, "chip {index}: {first:02X} {second:02X}");
            }
        }
    }
}

#[test]
fn a_described_part_keeps_quad_enable_too() {
    let (_, chip) = bench(P25q16h);
    chip.set_status([0x1C, QUAD_ENABLE, 0]);
    let config = Config::new().with_part(Part::new(2 << 20).with_erase(4096, 0x20, 400));
    SpiNor::new(chip.clone(), chip.delay(), config).unwrap();
    assert_eq!(chip.status(), [0, QUAD_ENABLE, 0]);
}

#[test]
fn parts_that_take_35_for_quad_mode_never_get_it() {
    for model in [Is25lp128, Mx25l12835f] {
        let (cells, chip) = bench(model);
        chip.set_status([0x7C, 0x07, 0]);
        start(&chip).unwrap().write(0, &[1]).unwrap();
        assert_eq!((chip.status(), cells.image()[0]), ([0x40, 0x07, 0], 1), "{model:?}");
    }
    // Under an unlisted id, SFDP tells the driver so.
    let (_, chip) = bench(Is25lp128);
    chip.set_identity(UNLISTED, &chip.sfdp());
    start(&chip).unwrap().write(0, &[1]).unwrap();
}

#[test]
fn locked_registers_give_protected_and_stay_as_they_were() {
    for model in [W25q128, Gd25q64c, P25q16h, S25fl128l] {
        for status in [[0x9C, 0x02, 0], [0x80, 0x42, 0], [0x1C, 0x03, 0]] {
            let (_, chip) = bench(model);
            chip.set_status(status);
            chip.set_write_protect(true);
            assert_eq!(start(&chip).err(), Some(Error::Protected), "{model:?} {status:02X?}");
            assert_eq!(chip.status(), status);
        }
    }
}

#[test]
fn a_second_register_that_cannot_be_read_is_not_overwritten() {
    let chip = clone_of_w25q(Some(1));
    chip.set_status([0x1C, QUAD_ENABLE, 0]);
    let bus = tapped(&chip, |chip, operations| {
        chip.transaction(operations)?;
        if let [Operation::Write([0x35]), Operation::Read(value)] = operations {
            value.fill(0xFF);
        }
        Ok(())
    });
    assert_eq!(SpiNor::new(bus, chip.delay(), Config::new()).err(), Some(Error::Protected));
    assert_eq!(chip.status(), [0x1C, QUAD_ENABLE, 0]);
}

#[test]
fn one_bad_read_or_lost_write_changes_no_other_status_bit() {
    for model in [W25q128, Gd25q64c, P25q16h] {
        for (victim, noise) in (0..16).flat_map(|victim| [0, 0xFF, 0xBC].map(|n| (victim, n))) {
            let (_, chip) = bench(model);
            chip.set_status([0x1C, QUAD_ENABLE, 0]);
            let mut count = 0..;
            let bus = tapped(&chip, |chip, operations| {
                let is_idle = !chip.is_busy();
                if matches!(operations, [Operation::Write([0x01]), _])
                    && count.next() == Some(victim)
                {
                    return Ok(());
                }
                chip.transaction(operations)?;
                if let [Operation::Write([0x05 | 0x35]), Operation::Read(value)] = operations
                    && is_idle
                    && count.next() == Some(victim)
                {
                    value.fill(noise);
                }
                Ok(())
            });
            let result = SpiNor::new(bus, chip.delay(), Config::new()).map(drop);
            let expected =
                [if result.is_ok() { 0 } else { chip.status()[0] & 0x1C }, QUAD_ENABLE, 0];
            assert_eq!(chip.status(), expected, "{model:?}, transfer {victim}, {noise:02X}");
        }
    }
}

#[test]
fn the_one_time_locks_are_never_set_whatever_the_reads_say() {
    let (_, chip) = bench(W25q128);
    chip.set_status([0x1C, QUAD_ENABLE, 0]);
    let bus = tapped(&chip, |chip, operations| {
        chip.transaction(operations)?;
        if let [Operation::Write([0x35]), Operation::Read([value])] = operations {
            *value |= LOCKS | 0x01;
        }
        Ok(())
    });
    SpiNor::new(bus, chip.delay(), Config::new()).unwrap();
    assert_eq!(chip.status(), [0, QUAD_ENABLE, 0]);
}

#[test]
fn a_slow_status_write_is_waited_for() {
    let (_, chip) = bench(S25fl128l);
    chip.set_slow(true);
    chip.set_status([0x1C, 0, 0]);
    start(&chip).unwrap();
    assert!(chip.elapsed().as_millis() >= 750);

    // Some chips show the old bits until the write ends, and these can be all ones.
    chip.set_status([0xFC, 0, 0]);
    let bus = tapped(&chip, |chip, operations| {
        chip.transaction(operations)?;
        if let [Operation::Write([0x05]), Operation::Read([value])] = operations
            && *value & 1 != 0
        {
            *value = 0xFF;
        }
        Ok(())
    });
    SpiNor::new(bus, chip.delay(), Config::new()).unwrap();
}

#[test]
fn one_opcode_for_two_erase_sizes_is_refused() {
    // The chip erases 64 KiB with `D8`, and its table says that `D8` erases 32 KiB too.
    let (_, chip) = bench(Sfdp4m);
    chip.set_identity(UNLISTED, &with_word(chip.sfdp(), 8, 0xD80F_200C));
    assert_eq!(start(&chip).err(), Some(Error::Unsupported));

    // The table of 4-byte opcodes lists only the smaller of two such erases.
    let (_, large) = bench(Sfdp64m);
    large.set_identity(UNLISTED, &with_word(large.sfdp(), 8, 0x200F_200C));
    assert_eq!(start(&large).err(), Some(Error::Unsupported));

    let part = Part::new(4 << 20).with_erase(4096, 0xD8, 400).with_erase(65536, 0xD8, 2000);
    let described = SpiNor::new(chip.clone(), chip.delay(), Config::new().with_part(part));
    assert_eq!(described.err(), Some(Error::Unsupported));
}

#[test]
fn uneven_sectors_are_refused_unless_one_erase_works_everywhere() {
    // What this chip's `D8` erases depends on the address.
    let (cells, mut chip) = bench(Sst26vf032b);
    chip.write(&[0x06]).and_then(|()| chip.write(&[0x98])).unwrap();
    let plain = chip.sfdp();
    let mut mapped = plain.clone();
    mapped[6] = 1;
    mapped[16..24].copy_from_slice(&[0x81, 0, 1, 2, 0x80, 0, 0, 0xFF]);
    chip.set_identity(UNLISTED, &mapped);
    cells.load(0, &vec![0; 256 << 10]);
    start(&chip).unwrap().erase(64 << 10, 104 << 10).unwrap();
    assert_eq!(cells.image().iter().filter(|&&byte| byte == 0xFF).count(), 40 << 10);

    // Word 1 now says that the 4 KiB erase works only in places.
    for sfdp in [mapped, with_word(with_word(plain, 8, 0xD810_200C), 9, 0)] {
        chip.set_identity(UNLISTED, &with_word(sfdp, 1, 0xFF80_FFE7));
        assert_eq!(start(&chip).err(), Some(Error::Unsupported));
        let large =
            SpiNor::<_, _, 65536>::with_sector_size(chip.clone(), chip.delay(), Config::new());
        assert_eq!(large.err(), Some(Error::Unsupported));
    }
}

#[test]
fn one_bad_read_does_not_change_what_the_part_is_taken_for() {
    let (_, chip) = bench(Mx25l12835f);
    let expected = *start(&chip).unwrap().part();
    for victim in 0..24 {
        let mut count = 0..;
        let bus = tapped(&chip, |chip, operations| {
            chip.transaction(operations)?;
            if let [Operation::Write([0x9F | 0x5A, ..]), Operation::Read(bytes)] = operations
                && count.next() == Some(victim)
            {
                bytes.iter_mut().for_each(|byte| *byte ^= 0x01);
            }
            Ok(())
        });
        let flash = SpiNor::new(bus, chip.delay(), Config::new()).unwrap();
        assert_eq!((*flash.part(), flash.id().0), (expected, [0xC2, 0x20, 0x18]));
    }
}

#[test]
fn parts_whose_ecc_forbids_a_second_write_are_refused() {
    // S25FS256T, S25HL512T and S28HS512T, even with tables that look harmless.
    for id in [[0x34, 0x2B, 0x19], [0x34, 0x2A, 0x1A], [0x34, 0x5B, 0x1A]] {
        let (_, chip) = bench(Sfdp64m);
        chip.set_identity(id, &chip.sfdp());
        assert_eq!(start(&chip).err(), Some(Error::Unsupported));
    }
}

fn reports_failures_and_goes_on(
    cells: &SimFlash,
    flash: &mut SpiNor<impl SpiDevice<Error = SimError>, SimDelay>,
) {
    cells.load(0, &[0; 64]);
    cells.wear_out(0);
    assert_eq!(flash.write(100, &[0; 8]), Err(Error::ProgramFailed));
    assert_eq!(flash.erase(0, 4096), Err(Error::EraseFailed));
    flash.write(4096, &[1]).unwrap();
    let mut found = [0];
    flash.read(4096, &mut found).unwrap();
    assert_eq!(found, [1]);
}

#[test]
fn an_s25fl_l_is_brought_out_of_its_error_state() {
    let (cells, chip) = bench(S25fl128l);
    reports_failures_and_goes_on(&cells, &mut start(&chip).unwrap());
}

#[test]
fn an_s25fl_s_is_too_and_keeps_its_configuration() {
    // That family has its failure flags in the first status register.
    let (cells, chip) = bench(S25fl128l);
    chip.set_identity([0x01, 0x20, 0x18], &chip.sfdp());
    let bus = || {
        tapped(&chip, |chip, operations| {
            chip.transaction(operations)?;
            let mut flags = [0x07, 0];
            match operations {
                [Operation::Write([0x05]), Operation::Read([status])] => {
                    chip.transfer_in_place(&mut flags)?;
                    *status |= flags[1];
                }
                [Operation::Write([0x07]), Operation::Read([flags])] => *flags = 0,
                _ => {}
            }
            Ok(())
        })
    };
    reports_failures_and_goes_on(
        &cells,
        &mut SpiNor::new(bus(), chip.delay(), Config::new()).unwrap(),
    );

    // Bit 6 of its second register sets the read latency, and is no complement bit.
    chip.set_status([0x1C, 0x42, 0]);
    SpiNor::new(bus(), chip.delay(), Config::new()).unwrap();
    assert_eq!(chip.status(), [0, 0x42, 0]);
}

#[test]
fn start_up_clears_an_error_state_that_a_reset_left() {
    // The erase fails only after start-up has begun to wait for it.
    let (cells, mut chip) = bench(S25fl128l);
    cells.load(0, &[0; 64]);
    cells.wear_out(0);
    chip.write(&[0x06]).and_then(|()| chip.write(&[0x20, 0, 0, 0])).unwrap();
    start(&chip).unwrap().write(4096, &[1]).unwrap();
    assert!(chip.elapsed().as_millis() < 100);
}

#[test]
fn an_sst26wf_is_unlocked_as_an_sst26vf_is() {
    let (_, chip) = bench(Sst26vf032b);
    chip.set_identity([0xBF, 0x26, 0x51], &[]);
    let mut flash = start(&chip).unwrap();
    assert_eq!((flash.part().family(), flash.capacity()), (Family::Sst26, 2 << 20));
    flash.write(0, &[1]).unwrap();
}
