//! Bad reads, a sagging supply, dead pages, a bus that is down, and rot together with a cut.

use std::cell::Cell;
use std::ops::Range;

use nor_hal::EepromGeometry;
use nor_hal::blocking::Eeprom;
use nor_sim::Rng;

use super::*;

#[derive(Clone, Copy, Debug)]
enum Mischief {
    /// Reads return `Ok`, with this in every byte.
    BadReads(u8),
    /// Writes return `Ok`, and do nothing.
    Sag,
    FailingWrites,
    FailingCalls,
    /// Writes to the page at this address fail.
    DeadPage(u32),
}

/// A device that misbehaves for some of the calls that its mischief applies to.
struct Faulty {
    sim: SimEeprom,
    mischief: Mischief,
    during: Range<u32>,
    calls: Cell<u32>,
}

impl Faulty {
    fn new(part: &Part, mischief: Mischief, during: Range<u32>) -> Self {
        Self { sim: part.sim.clone(), mischief, during, calls: Cell::new(0) }
    }

    fn strikes(&self) -> bool {
        self.during.contains(&self.calls.replace(self.calls.get() + 1))
    }

    fn has_struck(&self) -> bool {
        self.calls.get() > self.during.start
    }

    fn mount(&self) -> Result<TxEeprom<&Self, Vec<u8>>, Error> {
        TxEeprom::mount(self, .., memory())
    }
}

impl Eeprom for &Faulty {
    type Error = SimError;

    fn geometry(&self) -> EepromGeometry {
        self.sim.geometry()
    }

    fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        self.sim.clone().read_bytes(address, bytes)?;
        match self.mischief {
            Mischief::BadReads(byte) if self.strikes() => bytes.fill(byte),
            Mischief::FailingCalls if self.strikes() => return Err(SimError::Bus),
            _ => {}
        }
        Ok(())
    }

    fn write_page(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        match self.mischief {
            Mischief::Sag if self.strikes() => Ok(()),
            Mischief::FailingWrites | Mischief::FailingCalls if self.strikes() => {
                Err(SimError::Bus)
            }
            Mischief::DeadPage(dead) if dead == address => Err(SimError::Driver),
            _ => self.sim.clone().write_page(address, bytes),
        }
    }
}

const PAGES: [u32; 2] = [3, 20];

fn write(store: &mut TxEeprom<&Faulty, Vec<u8>>, pages: &[u32], value: u8) -> Result<(), Error> {
    let mut transaction = store.begin()?;
    pages.iter().try_for_each(|&page| transaction.write(page, &[value; 32]))?;
    transaction.commit()
}

/// The one value that fills all of `PAGES` after a reboot.
#[track_caller]
fn stored(part: &Part) -> u8 {
    let mut store = part.reboot();
    let [first, second] = PAGES.map(|page| value(&mut store, page).unwrap());
    assert_eq!(first, second, "half of a transaction is there");
    first
}

/// The store starts with a commit that a cut has left half copied. Some of the writes are of the
/// very bytes that the bad read returns.
#[test]
fn one_bad_read_at_any_position_loses_nothing_and_fails_no_call() {
    let (part, mut store) = Part::small();
    (0..part.pages).for_each(|page| fill(&mut store, &[page], page as u8).unwrap());
    part.arm(Fault::TornPage, 6, 3);
    assert!(fill(&mut store, &[40, 41], 99).is_err());
    let start = part.sim.snapshot();
    for byte in [0xFF, 0x00] {
        let (mut positions, mut losses, mut errors) = (0, 0, 0);
        loop {
            part.sim.restore(&start);
            let mut expected: Vec<u8> = (0..40).chain([99, 99, 42]).collect();
            let device = Faulty::new(&part, Mischief::BadReads(byte), positions..positions + 1);
            let mut store = device.mount().unwrap();
            for n in 0..10 {
                let (page, value) = (4 * n, if n % 3 == 0 { byte } else { 100 + n as u8 });
                match write(&mut store, &[page], value) {
                    Ok(()) => expected[page as usize] = value,
                    Err(_) => errors += 1,
                }
            }
            if !device.has_struck() {
                break;
            }
            let mut found = vec![0; 32 * expected.len()];
            let is_readable = part.reboot().read(0, &mut found).is_ok();
            let is_right = found.chunks(32).zip(expected).all(|(page, value)| page == [value; 32]);
            losses += u32::from(!is_readable || !is_right);
            positions += 1;
        }
        assert!(positions > 300);
        assert_eq!((losses, errors), (0, 0), "of {positions} positions");
    }
}

#[test]
fn one_bad_read_misleads_neither_read_nor_scrub() {
    let (part, mut store) = Part::with(512, 32, Config::new());
    // All ones are one bit away from this page, which tempts correction.
    let mut transaction = store.begin().unwrap();
    transaction.write_at(0, &[0xFE]).unwrap();
    transaction.commit().unwrap();
    let cycles = part.sim.mutations();
    for position in 0.. {
        let device = Faulty::new(&part, Mischief::BadReads(0xFF), position..position + 1);
        let (mut store, mut found) = (device.mount().unwrap(), [0]);
        assert_eq!((store.read_at(0, &mut found), found), (Ok(txeeprom::Integrity::Valid), [0xFE]));
        assert_eq!((store.scrub(), part.sim.mutations()), (Ok(0), cycles));
        if !device.has_struck() {
            break;
        }
    }
}

#[test]
fn a_sag_or_an_outage_of_any_length_costs_nothing_afterwards() {
    let (part, mut store) = Part::small();
    fill(&mut store, &PAGES, 0).unwrap();
    let start = part.sim.snapshot();
    let faults = [
        (Mischief::Sag, Error::WornOut, 1),
        (Mischief::FailingWrites, Error::Device(SimError::Bus), 1),
        (Mischief::FailingCalls, Error::Device(SimError::Bus), 17),
    ];
    for (mischief, error, stride) in faults {
        let outages = (0..9).flat_map(|first| [1, 2, 3, 4, 7, 60].map(|len| (first * stride, len)));
        for ((first, len), reboots) in outages.flat_map(|it| [(it, false), (it, true)]) {
            part.sim.restore(&start);
            let device = Faulty::new(&part, mischief, first..first + len);
            let (mut store, mut old) = (device.mount(), 0);
            for new in 1..100 {
                let was_over = device.calls.get() >= first + len;
                let outcome = store.as_mut().map_err(|e| *e).and_then(|it| write(it, &PAGES, new));
                let found = stored(&part);
                match outcome {
                    Ok(()) => assert_eq!(found, new),
                    Err(e) => assert!(e == error && (found == old || found == new)),
                }
                if was_over && store.is_ok() {
                    assert_eq!(outcome, Ok(()), "{mischief:?} {first} {len}");
                    break;
                }
                if reboots || store.is_err() {
                    store = device.mount();
                }
                old = found;
            }
            let mut store = part.reboot();
            assert_eq!(condition(&mut store), Condition::Healthy);
            (0..part.buffers).for_each(|n| fill(&mut store, &[0, 1, 2, 3], n as u8).unwrap());
        }
    }
}

#[test]
fn a_commit_that_fails_as_worn_takes_effect_exactly_if_its_record_stuck() {
    // Four writes stage the two pages, the fifth is the record, and four more copy them.
    for stuck in 0..9 {
        let (part, mut store) = Part::small();
        fill(&mut store, &PAGES, 1).unwrap();
        let device = Faulty::new(&part, Mischief::Sag, stuck..u32::MAX);
        assert_eq!(write(&mut device.mount().unwrap(), &PAGES, 2), Err(Error::WornOut));
        let expected = if stuck >= 5 { 2 } else { 1 };
        assert_eq!(stored(&part), expected);
        part.reboot().cleanup().unwrap();
        assert_eq!(stored(&part), expected);
    }
}

#[test]
fn a_dead_buffer_costs_one_transaction_a_lap_even_with_a_reboot_after_each() {
    for offset in [0, 32] {
        let (part, _) = Part::small();
        let device = Faulty::new(&part, Mischief::DeadPage(part.buffer(2) + offset), 0..0);
        let failures = (0..50).filter(|&n| write(&mut device.mount().unwrap(), &[3], n).is_err());
        assert_eq!((failures.count(), value(&mut part.reboot(), 3)), (10, Ok(49)));
    }
}

#[test]
fn a_dead_page_anywhere_loses_nothing() {
    let (part, mut store) = Part::small();
    fill(&mut store, &PAGES, 0).unwrap();
    let start = part.sim.snapshot();
    for address in (0..part.size).step_by(32) {
        part.sim.restore(&start);
        let device = Faulty::new(&part, Mischief::DeadPage(address), 0..0);
        let (mut store, mut old) = (device.mount().unwrap(), 0);
        for new in 1..12 {
            let outcome = write(&mut store, &PAGES, new);
            let found = stored(&part);
            assert!(
                found == new || found == old && outcome == Err(Error::Device(SimError::Driver))
            );
            old = found;
        }
    }
}

/// `cuts` has the other order.
#[test]
fn a_flip_anywhere_before_a_cut_loses_nothing() {
    let (part, mut store) = Part::with(1024, 16, Config::new());
    fill(&mut store, &PAGES, 1).unwrap();
    let (start, mut rng) = (part.sim.snapshot(), Rng::new(1));
    for (step, address) in (0..10).flat_map(|step| (0..part.size).map(move |at| (step, at))) {
        part.sim.restore(&start);
        part.flip(address, rng.below(8) as u32);
        let mut store = part.reboot();
        part.arm(Fault::TornPage, step, rng.u64());
        let repair = if rng.one_in(2) { store.scrub().map(drop) } else { Ok(()) };
        let outcome = repair.and_then(|()| fill(&mut store, &PAGES, 2));
        let found = stored(&part);
        assert!(found == 2 || found == 1 && outcome.is_err(), "{step} {address:#x}");
        let mut store = part.reboot();
        store.scrub().unwrap();
        assert_eq!((stored(&part), condition(&mut store)), (found, Condition::Healthy));
    }
}
