//! Bad reads, dead sectors and the watchdog adapter.

use std::cell::RefCell;

use nor_hal::IoError;
use nor_hal::blocking::{Eeprom, FeedWatchdog, Flash, Region};
use nor_sim::{Device, Fault, FlashConfig, Injection, Rng, SimEeprom, SimError, SimFlash};

const SECTOR: u32 = 256;

fn flash() -> SimFlash {
    let config = FlashConfig::new(8 * SECTOR).with_erase_size(SECTOR).with_word_size(4);
    SimFlash::new(config.with_read_size(4).with_aligned_buffers(true)).unwrap()
}

fn tolerant(flash: &SimFlash) -> Region<SimFlash> {
    Region::new(flash.clone(), ..).unwrap().with_dead_sectors_as_worn()
}

#[test]
fn one_bad_read_changes_no_answer() {
    let flash = flash();
    let mut region = Region::new(flash.clone(), ..).unwrap();
    let data = Rng::new(1).bytes(100);
    region.write(0, &data).unwrap();
    let before = flash.snapshot();
    let mut fooled = 0;
    for seed in 0..20 {
        for skip in 0.. {
            flash.restore(&before);
            flash.arm(Injection { fault: Fault::BadRead, skip, seed });
            let mut bytes = [0; 97];
            region.read(3, &mut bytes).unwrap();
            let was_wrong = bytes != data[3..];
            fooled += u32::from(was_wrong);
            assert_eq!(region.confirm(3, &mut bytes), Ok(was_wrong));
            assert_eq!(bytes, data[3..]);
            assert_eq!(region.holds(0, &data), Ok(true));
            assert_eq!(region.holds(0, &[0; 4]), Ok(false));
            assert_eq!(region.holds(0, &[0xFF; 4]), Ok(false));
            assert_eq!(region.has_zeros_of(0, &[0xFF; 4]), Ok(true));
            assert_eq!(region.has_zeros_of(0, &[0; 4]), Ok(false));
            assert_eq!(region.programmed_end(0..SECTOR), Ok(Some(100)));
            assert_eq!(region.write(100, b"more"), Ok(()));
            assert_eq!(region.erase(0..SECTOR), Ok(()));
            if !flash.disarm() {
                break;
            }
        }
    }
    assert!(fooled > 10, "a single read was wrong only {fooled} times");
}

#[test]
fn a_bad_read_of_unstable_bits_still_shows_the_firm_ones() {
    for seed in 0..300 {
        let flash = flash();
        let mut region = Region::new(flash.clone(), ..).unwrap();
        flash.arm(Injection { fault: Fault::UnstableBits, skip: 0, seed });
        region.write(0, &[0; 8]).unwrap_err();
        flash.power_cycle(seed);
        flash.arm(Injection { fault: Fault::BadRead, skip: seed as u32 % 3, seed });
        assert_eq!(region.is_blank(0..8), Ok(false), "seed {seed}");
    }
}

#[test]
fn a_dead_sector_counts_as_worn_only_where_that_is_asked_for() {
    let flash = flash();
    flash.kill_sector(0);
    let mut plain = Region::new(flash.clone(), ..).unwrap();
    assert_eq!(plain.write(0, b"data"), Err(IoError::Device(SimError::Driver)));
    let mut region = tolerant(&flash);
    for _ in 0..10 {
        assert_eq!(region.write(0, b"data"), Err(IoError::Verify));
        assert_eq!(region.erase(0..SECTOR), Err(IoError::Verify));
    }
    assert_eq!(region.write(SECTOR, b"data"), Ok(()));
}

#[test]
fn a_passing_error_and_a_dead_bus_are_not_taken_for_wear() {
    for seed in 0..50 {
        for (fault, error) in
            [(Fault::BusError, SimError::Bus), (Fault::TornProgram, SimError::PowerLoss)]
        {
            let flash = flash();
            flash.arm(Injection { fault, skip: 0, seed });
            assert_eq!(tolerant(&flash).write(0, b"data"), Err(IoError::Device(error)));
            assert_eq!(flash.violation(), None);
        }
    }
}

#[test]
fn a_chip_that_refuses_everywhere_gives_the_drivers_error() {
    let flash = flash();
    (0..8).for_each(|sector| flash.kill_sector(sector * SECTOR));
    let mut region = tolerant(&flash);
    let results = [0, 1, 2].map(|sector| region.erase(sector * SECTOR..(sector + 1) * SECTOR));
    let (worn, refused) = (Err(IoError::Verify), Err(IoError::Device(SimError::Driver)));
    assert_eq!(results, [worn, worn, refused]);
}

#[test]
fn the_watchdog_is_fed_before_each_operation_and_each_sector_of_an_erase() {
    let flash = flash();
    let seen = RefCell::new(Vec::new());
    let mut adapter = FeedWatchdog::new(flash.clone(), || {
        let counters = flash.counters();
        seen.borrow_mut().push(counters.reads + counters.programs + counters.erases);
    });
    let mut region = Region::new(&mut adapter, ..).unwrap();
    region.write(0, b"data").unwrap();
    region.erase(0..8 * SECTOR).unwrap();
    let counters = flash.counters();
    assert_eq!(counters.erases, 8);
    assert_eq!(*seen.borrow(), Vec::from_iter(0..counters.reads + counters.programs + 8));
}

#[test]
fn the_watchdog_adapter_erases_nothing_of_a_range_that_the_driver_refuses() {
    let flash = flash();
    let mut adapter = FeedWatchdog::new(flash.clone(), || ());
    for (from, to) in [(0, SECTOR + 1), (1, 2 * SECTOR), (0, 9 * SECTOR), (SECTOR, 0)] {
        assert!(adapter.erase_sectors(from, to).is_err());
    }
    assert_eq!(flash.mutations(), 0);
}

#[test]
fn the_watchdog_is_fed_on_eeprom_and_in_async_code() {
    let mut feeds = 0;
    let mut eeprom = FeedWatchdog::new(SimEeprom::new(256, 16).unwrap(), || feeds += 1);
    eeprom.write_page(0, b"data").unwrap();
    eeprom.read_bytes(0, &mut [0; 4]).unwrap();
    let mut flash = nor_hal::asynch::FeedWatchdog::new(flash(), || feeds += 1);
    let erase = nor_hal::asynch::Flash::erase_sectors(&mut flash, 0, 3 * SECTOR);
    assert_eq!(nor_sim::block_on(erase), Ok(Ok(())));
    assert_eq!(feeds, 5);
}
