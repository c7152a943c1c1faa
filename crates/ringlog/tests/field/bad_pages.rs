use nor_hal::Geometry;
use nor_hal::blocking::Flash;
use std::cell::Cell;
use std::rc::Rc;

use super::*;

#[derive(Clone, Copy)]
enum Trouble {
    /// Writes return `Ok` and do nothing.
    Sag,
    /// Writes return an error and do nothing.
    Refusal,
    /// Writes to this 4 KiB sector return an error, and a program does half its work.
    Dead(u32),
}

/// A flash whose next `count` writes meet `trouble`.
#[derive(Clone)]
struct Faulty {
    flash: SimFlash,
    trouble: Trouble,
    count: Rc<Cell<u32>>,
}

impl Faulty {
    fn new(flash: &SimFlash, trouble: Trouble, count: u32) -> Self {
        Self { flash: flash.clone(), trouble, count: Rc::new(Cell::new(count)) }
    }

    fn mount(&self) -> RingLog<Self, Vec<u8>> {
        RingLog::mount(self.clone(), .., vec![0; MEMORY]).unwrap()
    }

    fn strike(&self, from: u32, to: u32) -> Option<Result<(), SimError>> {
        self.count.set(self.count.get().checked_sub(1)?);
        match self.trouble {
            Trouble::Sag => Some(Ok(())),
            Trouble::Dead(sector) if to <= sector * 4096 || from / 4096 > sector => None,
            _ => Some(Err(SimError::Driver)),
        }
    }
}

impl Flash for Faulty {
    type Error = SimError;

    fn geometry(&self) -> Geometry {
        self.flash.geometry()
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        self.flash.read_aligned(address, bytes)
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        let Some(result) = self.strike(address, address + 1) else {
            return self.flash.program(address, bytes);
        };
        if matches!(self.trouble, Trouble::Dead(_)) {
            self.flash.program(address, &Vec::from_iter(bytes.iter().map(|byte| byte | 0xF0)))?;
        }
        result
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), SimError> {
        self.strike(from, to).unwrap_or_else(|| self.flash.erase_sectors(from, to))
    }
}

#[test]
fn a_sag_or_a_refusing_bus_of_any_length_costs_no_record_and_no_page() {
    // Unwrapped, in the middle of a page of a wrapped ring, and at the end of one.
    for records in [30, 260, 275] {
        let flash = small_chip(8);
        let first = held(&mut filled(&flash, SMALL, records)).start;
        let before = flash.snapshot();
        for count in (1..30).chain([300]) {
            for trouble in [Trouble::Sag, Trouble::Refusal] {
                flash.restore(&before);
                let mut log = Faulty::new(&flash, trouble, count).mount();
                let opened = log.stats().unwrap().pages_opened;
                assert!((0..=count).any(|_| {
                    log.append(&noise(records)).is_ok() || log.stats().unwrap().next_seq.0 > records
                }));
                let mut log = boot(&flash, 0).unwrap();
                let new_pages = u64::from(records == 275);
                assert_eq!(held(&mut log), first + 25 * new_pages..records + 1, "{count}");
                assert_eq!(log.stats().unwrap().pages_opened, opened + new_pages, "{count}");
            }
        }
    }
}

#[test]
fn any_dead_sector_is_passed_after_a_few_failed_calls() {
    let record = |seq: u64| Rng::new(seq).bytes(1000);
    for sector in 0..32 {
        let flash = SimFlash::new(FlashConfig::new(128 * KIB)).unwrap();
        format(&flash, Config::new().with_window_size(512)).unwrap();
        // Half of the sectors change nothing when they fail, and half do part of the work.
        let is_partial = sector % 2 == 0 || sector % 16 == 15;
        if !is_partial {
            flash.kill_sector(sector * 4096);
        }
        let faulty = Faulty::new(&flash, Trouble::Dead(sector), u32::MAX * u32::from(is_partial));
        let (mut log, mut failed) = (faulty.mount(), 0);
        while let Seq(seq @ ..200) = log.stats().unwrap().next_seq {
            if log.append(&record(seq)).is_err() {
                (log, failed) = (faulty.mount(), failed + 1);
                assert!(failed <= 6, "sector {sector}");
            }
        }
        let (records, gaps) = read_all(&mut boot(&flash, 0).unwrap());
        assert!(gaps == 0 && records.len() > 60, "sector {sector}");
        assert!(records.iter().all(|(seq, data)| *data == record(*seq)));
    }
}

#[test]
fn a_sealed_image_takes_writes_on_write_once_words() {
    for (word, records) in [(1, 0), (8, 10), (8, 200), (32, 10)] {
        let config = FlashConfig::new(4 * KIB).with_erase_size(512).with_word_size(word);
        let source = SimFlash::new(config).unwrap();
        let mut log = filled(&source, SMALL, records);
        log.maintain().unwrap();
        let before = held(&mut log);
        log.seal().unwrap();
        let mut flash = SimFlash::new(config).unwrap();
        flash.program(0, &source.image()).unwrap();
        let mut log = boot(&flash, 0).unwrap();
        assert!(log.stats().unwrap().sealed);
        append_next(&mut log).unwrap();
        assert_eq!(held(&mut log), before.start..records + 1);
        for _ in 0..100 {
            append_next(&mut boot(&flash, 0).unwrap()).unwrap();
        }
        assert_eq!(held(&mut boot(&flash, 0).unwrap()).end, records + 101);
    }
}

#[test]
fn sealing_goes_round_a_worn_head() {
    let flash = small_chip(6);
    let mut log = filled(&flash, SMALL, 10);
    flash.wear_out(KIB + 512);
    log.seal().unwrap();
    assert!(log.stats().unwrap().sealed && held(&mut log) == (0..10));
}

#[test]
fn a_worn_head_is_left_although_its_predecessor_is_worn_too() {
    let flash = small_chip(8);
    let mut log = filled(&flash, SMALL, 3);
    log.maintain().unwrap();
    (0..4).for_each(|sector| flash.wear_out(sector * 512));
    assert_eq!((append_next(&mut log), held(&mut log)), (Ok(Seq(3)), 0..4));
}
