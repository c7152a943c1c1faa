//! Moving a store to another mode or slot size.

use nor_sim::SimEeprom;
use shadow::{Mode, OnEeprom};

use super::*;

const WIDER: Config = Config::new().with_slots(40);
const CHANGES: [(Config, Config); 4] =
    [(SLOTS, WIDER), (WIDER, SLOTS), (CLASSIC, SLOTS), (SLOTS, CLASSIC)];

fn migrate(flash: &SimFlash, config: Config) -> Result<Shadow<SimFlash>, Error> {
    Shadow::mount_or_migrate(flash.clone(), .., config)
}

/// A device, the way that shadow takes it, and the power cuts that it can meet.
struct Board<S, D> {
    device: S,
    medium: fn(S) -> D,
    cuts: &'static [Fault],
}

fn flash_board(block: u32, word: u32) -> Board<SimFlash, SimFlash> {
    let chip = FlashConfig::new(2 * block).with_erase_size(block).with_word_size(word);
    let cuts = &[Fault::TornProgram, Fault::TornErase, Fault::WeakBits];
    Board { device: SimFlash::new(chip).unwrap(), medium: |flash| flash, cuts }
}

fn eeprom_board(block: u32) -> Board<SimEeprom, OnEeprom<SimEeprom>> {
    let device = SimEeprom::new(2 * block, 16).unwrap();
    Board { device, medium: OnEeprom, cuts: &[Fault::TornPage] }
}

impl<S: Device, D: Medium<Error = SimError>> Board<S, D> {
    fn medium(&self) -> D {
        (self.medium)(self.device.clone())
    }

    /// Makes a store whose last save, the one after `older` others, is "kept".
    fn prepare(&self, config: Config, older: u8) {
        let mut store = Shadow::format(self.medium(), .., config).unwrap();
        (0..older).for_each(|n| store.store(&[n; 8]).unwrap());
        store.store(b"kept").unwrap();
    }

    fn migrate(&self, config: Config) -> Result<Shadow<D>, Error> {
        Shadow::mount_or_migrate(self.medium(), .., config)
    }

    /// Cuts each step of `call` in turn, and runs `check` after the reboot. Returns how many cuts
    /// it made, and leaves the device as it found it.
    fn sweep(&self, seeds: u64, call: impl Fn() -> bool, mut check: impl FnMut()) -> u32 {
        let (start, mut cuts) = (self.device.snapshot(), 0);
        for (&cut, seed) in self.cuts.iter().flat_map(|cut| (0..seeds).map(move |it| (cut, it))) {
            for skip in 0.. {
                let seed = seed + 100 * u64::from(skip);
                arm(&self.device, cut, skip, seed);
                let is_done = call();
                let was_cut = self.device.disarm();
                assert!(is_done || was_cut);
                self.device.power_cycle(seed);
                check();
                assert_eq!(self.device.violation(), None);
                self.device.restore(&start);
                if !was_cut {
                    break;
                }
                cuts += 1;
            }
        }
        cuts
    }

    fn grows_from_100_to_200(&self) {
        let (old, new) = (CLASSIC.with_slots(100), CLASSIC.with_slots(200));
        for older in 0..5 {
            self.prepare(old, older);
            let upgrade = || self.migrate(new).and_then(|mut it| it.store(&[7; 200])).is_ok();
            let mut seen = [false; 2];
            let cuts = self.sweep(4, upgrade, || {
                let found = payload(&mut self.migrate(new).unwrap()).unwrap();
                assert!(found == b"kept" || found == [7; 200]);
                seen[usize::from(found == b"kept")] = true;
            });
            assert!(cuts > 50 && seen == [true; 2]);
        }
    }

    fn survives_two_cuts(&self) {
        for (older, (old, new)) in (0..).zip(CHANGES) {
            self.prepare(old, 3 * older);
            let migrate = || self.migrate(new).is_ok();
            self.sweep(1, migrate, || {
                self.sweep(1, migrate, || {
                    let mut store = self.migrate(new).unwrap();
                    assert_eq!((text(&mut store), store.fell_back()), ("kept".into(), false));
                    assert_eq!(store.stats().unwrap().mode, new.mode());
                });
            });
        }
    }

    /// After the cut, firmware that only mounts runs, and then the upgrade is tried again.
    fn survives_other_firmware(&self) {
        let mut mounted = 0;
        for (older, (old, new)) in (0..).zip(CHANGES) {
            self.prepare(old, 3 * older + 1);
            for between in [old, new] {
                let check = || {
                    let mut expected = "kept";
                    match Shadow::mount_or_format(self.medium(), .., between) {
                        Ok(mut store) => {
                            assert_eq!(text(&mut store), "kept");
                            expected = "changed";
                            store.store(expected.as_bytes()).unwrap();
                            mounted += 1;
                        }
                        Err(error) => assert_eq!(error, Error::WrongMode),
                    }
                    self.device.power_cycle(mounted);
                    assert_eq!(text(&mut self.migrate(new).unwrap()), expected);
                };
                self.sweep(6, || self.migrate(new).is_ok(), check);
            }
        }
        assert!(mounted > 100);
    }
}

#[test]
fn slots_of_100_bytes_become_slots_of_200_with_the_old_or_new_settings_after_every_cut() {
    flash_board(4096, 1).grows_from_100_to_200();
    eeprom_board(512).grows_from_100_to_200();
}

#[test]
fn every_change_of_mode_survives_a_cut_and_another_in_the_next_attempt() {
    flash_board(BLOCK, 8).survives_two_cuts();
    eeprom_board(BLOCK).survives_two_cuts();
}

#[test]
fn a_save_by_either_firmware_after_a_cut_migration_is_kept() {
    flash_board(BLOCK, 1).survives_other_firmware();
    eeprom_board(BLOCK).survives_other_firmware();
}

#[test]
fn a_third_mode_takes_over_from_a_cut_migration() {
    let board = flash_board(BLOCK, 1);
    board.prepare(SLOTS, 2);
    let check = || assert_eq!(text(&mut board.migrate(CLASSIC).unwrap()), "kept");
    board.sweep(6, || board.migrate(WIDER).is_ok(), check);
}

#[test]
fn a_migration_takes_three_erases_at_most_and_later_boots_only_mount() {
    for (old, new) in CHANGES {
        let (flash, mut store) = fresh(chip(), old);
        store.store(b"kept").unwrap();
        let before = flash.counters().erases;
        let health = migrate(&flash, new).unwrap().check().unwrap();
        assert_eq!((health.versions, health.damage, health.spare_damage), (2, None, None));
        assert_eq!(flash.counters().erases - before, if old == CLASSIC { 2 } else { 3 });
        let writes = flash.mutations();
        assert_eq!(text(&mut migrate(&flash, new).unwrap()), "kept");
        assert_eq!(text(&mut reboot(&flash, new, 0)), "kept");
        assert_eq!(Shadow::mount_or_format(flash.clone(), .., old).err(), Some(Error::WrongMode));
        assert_eq!(flash.mutations(), writes);
    }
}

#[test]
fn no_payload_and_an_empty_one_stay_distinct() {
    let (flash, _) = fresh(chip(), SLOTS);
    let mut store = migrate(&flash, CLASSIC).unwrap();
    assert_eq!(payload(&mut store), None);
    store.store(b"").unwrap();
    assert_eq!(payload(&mut migrate(&flash, SLOTS).unwrap()), Some(Vec::new()));
}

#[test]
fn a_payload_that_does_not_fit_is_refused_with_no_write() {
    let (flash, mut store) = fresh(chip(), WIDER);
    store.store(&[7; 21]).unwrap();
    let writes = flash.mutations();
    assert_eq!(migrate(&flash, SLOTS).err(), Some(Error::TooLarge { max: 20 }));
    assert_eq!(flash.mutations(), writes);
    store.store(&[7; 20]).unwrap();
    assert_eq!(payload(&mut migrate(&flash, SLOTS).unwrap()), Some(vec![7; 20]));
}

#[test]
fn blank_blocks_are_formatted_and_other_data_is_left_alone() {
    let flash = SimFlash::new(FlashConfig::new(4 * BLOCK).with_erase_size(BLOCK)).unwrap();
    let mut store = Shadow::mount_or_migrate(flash.clone(), ..2 * BLOCK, SLOTS).unwrap();
    assert_eq!(store.stats().unwrap().mode, Mode::Slots { max_payload: 20 });
    flash.load(3 * BLOCK, b"somebody's data");
    let writes = flash.mutations();
    assert_eq!(migrate(&flash, SLOTS).err(), Some(Error::WrongGeometry));
    assert_eq!(migrate(&flash, WIDER).err(), Some(Error::WrongMode));
    let foreign = Shadow::mount_or_migrate(flash.clone(), 2 * BLOCK.., SLOTS);
    assert_eq!((foreign.err(), flash.mutations()), (Some(Error::ForeignData), writes));
}

#[test]
fn a_first_format_that_was_cut_in_the_old_mode_is_finished() {
    let board = flash_board(BLOCK, 1);
    let check = || assert_eq!(payload(&mut board.migrate(WIDER).unwrap()), None);
    board.sweep(6, || Shadow::mount_or_format(board.medium(), .., SLOTS).is_ok(), check);
}

#[test]
fn one_flipped_bit_in_the_only_block_costs_nothing() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"kept").unwrap();
    assert!(store.maintain().unwrap());
    let start = flash.snapshot();
    for bit in 0..8 * (SLOT_0 + 4) {
        flash.flip(bit / 8, 1 << (bit % 8));
        assert_eq!(text(&mut migrate(&flash, SLOTS).unwrap()), "kept");
        flash.restore(&start);
    }
}

#[test]
fn a_fall_back_before_the_migration_is_reported_after_it() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"older").unwrap();
    store.store(b"rotted").unwrap();
    flash.flip(BLOCK + SLOT_0, 0xFF);
    let mut store = migrate(&flash, SLOTS).unwrap();
    assert_eq!((text(&mut store), store.fell_back()), ("older".into(), true));
    store.store(b"new").unwrap();
    assert_eq!((text(&mut store), store.fell_back()), ("new".into(), false));
}

#[test]
fn a_worn_block_stops_the_migration_and_keeps_the_payload() {
    for worn in [0, BLOCK] {
        let (flash, mut store) = fresh(chip(), SLOTS);
        store.store(b"kept").unwrap();
        flash.wear_out(worn);
        assert_eq!(migrate(&flash, WIDER).err(), Some(Error::EraseFailed));
        assert_eq!(text(&mut reboot(&flash, SLOTS, 0)), "kept");
    }
}
