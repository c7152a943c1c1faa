//! Giving a volume more pages.

use std::ops::Range;

use norfds::{ConfigError, GeometryError};

use super::*;

/// A volume of three pages, with room for more below it and above it.
struct Board {
    flash: SimFlash,
    old: Range<u32>,
    crc: CrcMode,
}

fn boards() -> impl Iterator<Item = Board> {
    let added = [(1, 0), (0, 1), (3, 0), (0, 2), (1, 1)];
    added.into_iter().flat_map(|added| MODES.map(|crc| Board::new(added, crc)))
}

impl Board {
    /// The volume has the keys 1 to 6, and the added pages hold the old firmware's code.
    fn new((below, above): (u32, u32), crc: CrcMode) -> Self {
        let (flash, old) = (chip(below + 3 + above), below * PAGE..(below + 3) * PAGE);
        flash.load(0, &vec![0x5A; flash.image().len()]);
        let mut fds = Fds::format(flash.clone(), old.clone(), config(crc), []).unwrap();
        for key in [1, 2, 3, 1, 4, 5, 6, 4] {
            fds.set(FILE, Key(key), &[key as u8; 32]).unwrap();
        }
        Self { flash, old, crc }
    }

    fn mount_old(&self) -> Result<Store, Error> {
        Fds::mount(self.flash.clone(), self.old.clone(), config(self.crc), [Slot::EMPTY; 8])
    }

    fn grow(&self) -> Result<Store, Error> {
        let (flash, index) = (self.flash.clone(), [Slot::EMPTY; 8]);
        Fds::mount_or_grow(flash, .., self.old.clone(), config(self.crc), index)
    }

    /// Cuts each step of `call` in turn, runs `check` after the reboot, and restores the flash.
    fn sweep(&self, seeds: u64, call: impl Fn() -> Result<(), Error>, mut check: impl FnMut()) {
        let start = self.flash.snapshot();
        for cut in [Fault::TornProgram, Fault::TornErase] {
            for seed in 0..seeds {
                for skip in 0.. {
                    arm(&self.flash, cut, skip, seed + 100 * u64::from(skip));
                    let result = call();
                    let was_cut = self.flash.disarm();
                    assert!(was_cut || result.is_ok(), "{result:?}");
                    self.flash.power_cycle(seed);
                    check();
                    self.flash.restore(&start);
                    if !was_cut {
                        break;
                    }
                }
            }
        }
    }

    /// Checks that the next boot finds each of `count` records once, and has every page.
    #[track_caller]
    fn assert_grows(&self, count: u16) {
        let mut fds = self.grow().unwrap();
        assert_records(&mut fds, count);
        fds.gc().unwrap();
        assert_valid(&self.flash);
        assert_records(&mut boot(&self.flash, self.crc), count);
    }
}

#[track_caller]
fn assert_records(fds: &mut Store, count: u16) {
    assert_eq!(keys(fds, Filter::ALL), Vec::from_iter(1..=count));
    (1..=count).for_each(|key| assert_eq!(get(fds, key).unwrap(), [key as u8; 32]));
}

/// Adds the keys from 7 on until the volume is full, and returns the last.
fn fill(fds: &mut Store) -> u16 {
    (7..).find(|&key| fds.write(FILE, Key(key), &[key as u8; 32]).is_err()).unwrap() - 1
}

#[test]
fn a_grown_volume_is_one_that_stock_firmware_reads_and_has_room_in_every_page() {
    for board in boards() {
        let old_pages = |image: Vec<u8>| image[board.old.start as usize..][..768].to_vec();
        let before = old_pages(board.flash.image());
        let mut fds = board.grow().unwrap();
        assert_valid(&board.flash);
        assert_eq!(old_pages(board.flash.image()), before);
        let count = fill(&mut fds);
        assert_eq!(usize::from(count), 5 * (board.flash.image().len() / 256 - 1));
        let writes = board.flash.mutations();
        assert_records(&mut board.grow().unwrap(), count);
        assert_eq!(board.flash.mutations(), writes);
    }
}

#[test]
fn growth_survives_a_cut_and_another_in_the_next_attempt() {
    for board in boards() {
        let grow = || board.grow().map(drop);
        board.sweep(8, grow, || {
            assert_records(&mut board.mount_old().unwrap(), 6);
            assert_eq!(
                board.flash.image().chunks(256).filter(|it| it.starts_with(SWAP)).count(),
                1
            );
            board.sweep(1, grow, || board.assert_grows(6));
        });
    }
}

/// The second cut leaves erase notes, which name pages by their offsets in the old range.
#[test]
fn growth_follows_a_collection_that_was_cut_and_its_recovery() {
    for board in boards() {
        let collect = || board.mount_old()?.gc();
        let recover = || board.mount_old()?.maintain().map(drop);
        board.sweep(1, collect, || board.sweep(1, recover, || board.assert_grows(6)));
    }
}

#[test]
fn an_added_page_that_a_collection_was_erasing_is_not_taken_for_a_new_one() {
    for board in boards() {
        let mut fds = board.grow().unwrap();
        let count = fill(&mut fds);
        (7..=count).for_each(|key| assert!(fds.remove(FILE, Key(key)).unwrap()));
        let count = fill(&mut fds);
        // Every page gets something to collect, and most keep some records.
        (count - 2..=count).for_each(|key| assert!(fds.remove(FILE, Key(key)).unwrap()));
        (1..count - 2)
            .step_by(2)
            .for_each(|key| fds.set(FILE, Key(key), &[key as u8; 32]).unwrap());
        board.sweep(2, || board.grow()?.gc(), || board.assert_grows(count - 3));
    }
}

#[test]
fn a_flipped_bit_in_the_pages_of_a_cut_growth_costs_nothing() {
    for crc in MODES {
        let board = Board::new((3, 0), crc);
        board.sweep(
            1,
            || board.grow().map(drop),
            || {
                let start = board.flash.snapshot();
                for at in [0, 4, 8, 100] {
                    board.flash.flip(at, 1);
                    board.assert_grows(6);
                    board.flash.restore(&start);
                }
            },
        );
    }
}

#[test]
fn a_worn_added_page_leaves_the_old_volume_in_use() {
    let board = Board::new((2, 0), CrcMode::On);
    board.flash.wear_out(PAGE);
    assert_eq!(board.grow().err(), Some(Error::WornOut));
    let mut fds = board.mount_old().unwrap();
    let count = fill(&mut fds);
    assert_records(&mut fds, count);
}

#[test]
fn a_blank_range_is_formatted_through_any_cut() {
    for old in [0..2 * PAGE, PAGE..3 * PAGE, 2 * PAGE..4 * PAGE] {
        let board = Board { flash: chip(4), old, crc: CrcMode::On };
        let start = || board.grow().map(drop);
        board.sweep(2, start, || board.sweep(1, start, || board.assert_grows(0)));
    }
}

#[test]
fn what_cannot_grow_is_refused_with_no_write() {
    let stray = record(CrcMode::On, 1, 1, b"data");
    let flash = image(&[&[DATA, &stray], &[b"code"], &[b"code"], &[DATA, &stray], &[SWAP], &[]]);
    let grow = |pages: Range<u32>, old: Range<u32>, config: Config| {
        let bytes = |pages: Range<u32>| pages.start * PAGE..pages.end * PAGE;
        Fds::mount_or_grow(flash.clone(), bytes(pages), bytes(old), config, []).err()
    };
    let on = config(CrcMode::On);
    assert_eq!(grow(4..6, 3..5, on), Some(GeometryError::OutOfBounds.into()));
    assert_eq!(grow(3..6, 3..4, on), Some(ConfigError::PageCount.into()));
    assert_eq!(grow(0..6, 1..5, on.with_page_size(512)), Some(ConfigError::PageCount.into()));
    assert_eq!(grow(1..5, 3..5, config(CrcMode::Off)), Some(Error::CrcMismatch));
    assert_eq!(grow(1..3, 1..3, on), Some(Error::ForeignData));
    // Growth has not finished, and yet an added page has a record.
    assert_eq!(grow(0..5, 3..5, on), Some(Error::WrongGeometry));
    assert_eq!(flash.mutations(), 0);
}
