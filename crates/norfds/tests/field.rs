//! The faults that devices meet in the field, and pairs of faults.

use std::collections::BTreeMap;

use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash};
use norfds::blocking::Fds;
use norfds::{Config, CrcMode, Cursor, FileId, Filter, IndexEntry, Key};

type Store = Fds<SimFlash, [IndexEntry; 4]>;
type Error = norfds::Error<SimError>;
/// The data of each record, by key.
type Content = BTreeMap<u16, Vec<u8>>;

const PAGE: u32 = 128;
const FILE: FileId = FileId(2);
const MODES: [CrcMode; 3] = [CrcMode::On, CrcMode::Off, CrcMode::Mixed];
const DATA: &[u8] = b"\xDE\xC0\xAD\xDE\xFE\x01\x1E\xF1";
const SWAP: &[u8] = b"\xDE\xC0\xAD\xDE\xFF\x01\x1E\xF1";

/// A chip, and the settings of the volume on it.
struct Board {
    flash: SimFlash,
    pages: u32,
    config: Config,
}

impl Board {
    fn new(pages: u32, crc: CrcMode) -> Self {
        let chip = FlashConfig::new(pages * PAGE).with_erase_size(PAGE).with_word_size(4);
        let flash = SimFlash::new(chip.with_writes_per_word(Some(2))).unwrap();
        let board = Self { flash, pages, config: Config::new().with_page_size(PAGE).with_crc(crc) };
        board.format().unwrap();
        board
    }

    /// A volume in which each of `keys` has a live record and a deleted one.
    fn with_records(pages: u32, crc: CrcMode, keys: u16) -> Self {
        let board = Self::new(pages, crc);
        let mut fds = board.boot();
        for key in 1..=keys {
            fds.set(FILE, Key(key), b"old!").unwrap();
            fds.set(FILE, Key(key), &[key as u8; 8]).unwrap();
        }
        board
    }

    fn format(&self) -> Result<Store, Error> {
        Fds::format(self.flash.clone(), .., self.config, [IndexEntry::EMPTY; 4])
    }

    fn mount(&self) -> Result<Store, Error> {
        Fds::mount(self.flash.clone(), .., self.config, [IndexEntry::EMPTY; 4])
    }

    #[track_caller]
    fn power_cycle(&self) {
        self.flash.disarm();
        self.flash.power_cycle(0);
        assert_eq!(self.flash.violation(), None);
    }

    #[track_caller]
    fn boot(&self) -> Store {
        self.power_cycle();
        self.mount().unwrap()
    }

    /// Lets `fault` strike each of its opportunities in `work`, once for each seed. It calls
    /// `check` after each, and leaves the flash as it found it.
    fn sweep(&self, fault: Fault, seeds: u64, work: impl Fn(), mut check: impl FnMut()) {
        let start = self.flash.snapshot();
        for (skip, seed) in (0..).flat_map(|skip| (0..seeds).map(move |seed| (skip, seed))) {
            self.flash.restore(&start);
            self.power_cycle();
            self.flash.arm(Injection { fault, skip, seed: u64::from(skip) * seeds + seed });
            work();
            if !self.flash.disarm() {
                break;
            }
            self.power_cycle();
            check();
        }
        self.flash.restore(&start);
    }

    fn sweep_cuts(&self, seeds: u64, work: impl Fn(), mut check: impl FnMut()) {
        self.sweep(Fault::TornProgram, seeds, &work, &mut check);
        self.sweep(Fault::TornErase, 4 * seeds, &work, &mut check);
    }

    /// Flips each bit in the first `len` bytes of each page in turn, and calls `check` with the
    /// address.
    fn sweep_flips(&self, len: u32, mut check: impl FnMut(u32)) {
        let start = self.flash.snapshot();
        for at in (0..self.pages * PAGE).filter(|at| at % PAGE < len) {
            for bit in 0..8 {
                self.flash.flip(at, 1 << bit);
                check(at);
                self.flash.restore(&start);
            }
        }
    }

    fn collect(&self) {
        let _ = self.mount().and_then(|mut fds| fds.gc());
    }

    /// Checks that the volume holds `wanted`, that it takes writes, and that it is then one that
    /// stock firmware accepts.
    #[track_caller]
    fn assert_recovers(&self, wanted: &Content) {
        let mut fds = self.boot();
        assert_eq!(&content(&mut fds), wanted);
        fds.set(FILE, Key(99), b"more").unwrap();
        fds.remove(FILE, Key(99)).unwrap();
        fds.gc().unwrap();
        assert_eq!(&content(&mut self.boot()), wanted);
        let image = self.flash.image();
        let others: Vec<_> =
            image.chunks(PAGE as usize).filter(|page| !page.starts_with(DATA)).collect();
        assert_eq!(others, [[SWAP, &[0xFF; PAGE as usize - 8]].concat()]);
    }
}

#[track_caller]
fn content(fds: &mut Store) -> Content {
    let (mut cursor, mut content) = (Cursor::new(Filter::ALL), Content::new());
    while let Some(record) = fds.find(&mut cursor).unwrap() {
        let data = fds.read(&record, &mut [0; PAGE as usize]).unwrap().to_vec();
        assert_eq!(content.insert(record.key().0, data), None, "two records share a key");
    }
    content
}

#[test]
fn a_cut_collection_and_then_any_flipped_bit_in_a_tag_lose_nothing() {
    for (pages, keys, crc) in [(2, 1, CrcMode::On), (3, 1, CrcMode::Off), (4, 4, CrcMode::On)] {
        let board = Board::with_records(pages, crc, keys);
        let wanted = content(&mut board.boot());
        let flip = || board.sweep_flips(8, |_| board.assert_recovers(&wanted));
        board.sweep_cuts(3, || board.collect(), flip);
    }
}

#[test]
fn any_flipped_bit_in_a_tag_and_then_a_cut_collection_lose_nothing() {
    for (pages, keys) in [(2, 1), (3, 3)] {
        let board = Board::with_records(pages, CrcMode::On, keys);
        let wanted = content(&mut board.boot());
        board.sweep_flips(8, |_| {
            board.sweep_cuts(1, || board.collect(), || board.assert_recovers(&wanted));
        });
    }
}

#[test]
fn a_promotion_that_flips_back_is_not_written_a_third_time() {
    let board = Board::with_records(2, CrcMode::On, 1);
    let (wanted, mut promotions) = (content(&mut board.boot()), 0);
    let flip_back = || {
        if board.flash.image()[PAGE as usize..].starts_with(DATA) {
            promotions += 1;
            board.flash.flip(PAGE + 4, 1);
            board.sweep_cuts(2, || board.collect(), || board.assert_recovers(&wanted));
        }
    };
    board.sweep(Fault::TornProgram, 6, || board.collect(), flip_back);
    assert!(promotions > 0);
}

#[test]
fn a_cut_and_a_flipped_bit_anywhere_never_cost_the_volume() {
    for crc in MODES {
        let board = Board::with_records(2, crc, 2);
        let work = || {
            let mut fds = board.mount().unwrap();
            let _ = fds.set(FILE, Key(3), &[0; 8]).and_then(|()| fds.gc());
        };
        let mounts = |at| assert_eq!(board.mount().err(), None, "{crc:?}, byte {at}");
        board.sweep_cuts(1, work, || board.sweep_flips(PAGE, mounts));
    }
}

#[test]
fn no_flipped_bit_in_an_erase_note_costs_a_page() {
    let board = Board::with_records(4, CrcMode::On, 4);
    let wanted = content(&mut board.boot());
    // The swap page has begun a copy, so recovery has to erase it.
    let swap = board.flash.image().chunks(PAGE as usize).position(|page| page.starts_with(SWAP));
    board.flash.load(swap.unwrap() as u32 * PAGE + 8, &[1, 0, 2, 0]);
    let mut notes = 0;
    let flip_the_note = || {
        let image = board.flash.image();
        let Some(word) = image.chunks(4).position(|word| word[2..] == [0x5A, 0xC3]) else { return };
        notes += 1;
        let cut = board.flash.snapshot();
        for bit in 0..96 {
            board.flash.flip(4 * word as u32 - 4 + bit / 8, 1 << (bit % 8));
            board.assert_recovers(&wanted);
            board.flash.restore(&cut);
        }
    };
    board.sweep_cuts(2, || board.collect(), flip_the_note);
    assert!(notes > 0);
}

#[test]
fn a_note_that_is_one_bit_from_armed_is_dropped_before_the_next_write() {
    let board = Board::new(3, CrcMode::On);
    // An erase note for page 1, whose disarming was cut after one bit.
    let name = (PAGE ^ 0xDEAD_C0DE).to_le_bytes();
    board.flash.load(8, &[[0; 4], [0xFF, 0xFF, 0x5A, 0xC2], name].concat());
    board.boot().set(FILE, Key(1), b"data").unwrap();
    assert!(!board.flash.image().chunks(4).any(|word| word == name));
}

#[test]
fn a_flipped_length_in_an_unfinished_record_is_no_crc_mismatch() {
    let board = Board::with_records(2, CrcMode::On, 1);
    // Only the first word was written. With two words of data, the walk would land on the
    // next record's id and take its zeros for a header without a CRC.
    board.flash.load(44, &[5, 0, 0, 0]);
    board.boot().set(FILE, Key(2), &[0; 16]).unwrap();
    board.flash.flip(46, 2);
    let mut fds = board.boot();
    assert_eq!(content(&mut fds).get(&1), Some(&vec![1; 8]));
    assert!(!fds.check().unwrap().is_healthy());
}

#[test]
fn an_unfinished_record_does_not_hide_that_a_volume_has_no_crcs() {
    let mut board = Board::new(2, CrcMode::Off);
    board.flash.load(8, &[5, 0, 0, 0]);
    board.boot().set(FILE, Key(1), b"data").unwrap();
    board.config = board.config.with_crc(CrcMode::On);
    assert_eq!(board.mount().err(), Some(Error::CrcMismatch));
}

#[test]
fn one_bad_read_at_any_position_loses_nothing() {
    for (pages, crc) in [(2, CrcMode::On), (3, CrcMode::Off)] {
        let board = Board::with_records(pages, crc, 2);
        let work = || {
            let mut fds = board.mount().unwrap();
            for n in 0..10 {
                let key = Key(2 + u16::from(n % 2));
                fds.set(FILE, key, &[n; 8]).unwrap();
                assert_eq!(fds.get(FILE, key, &mut [0; 8]), Ok(Some(&[n; 8][..])));
            }
        };
        let wanted = Content::from([(1, vec![1; 8]), (2, vec![8; 8]), (3, vec![9; 8])]);
        board.sweep(Fault::BadRead, 2, work, || assert_eq!(content(&mut board.boot()), wanted));
    }
}

/// Checks what an interrupted `format` left, and that no later one brings anything back.
fn assert_all_or_nothing(board: &Board, old: &Content, more_cuts: u32) {
    let now = match board.mount() {
        Ok(mut fds) => content(&mut fds),
        Err(error) => {
            assert_eq!(error, Error::NotFormatted);
            Content::new()
        }
    };
    assert!(now.is_empty() || now == *old, "{now:?}");
    if more_cuts > 0 {
        let check = || assert_all_or_nothing(board, &now, more_cuts - 1);
        board.sweep_cuts(1, || drop(board.format()), check);
    }
    if board.mount().is_err() {
        board.format().unwrap();
    }
    board.assert_recovers(&now);
}

#[test]
fn a_format_that_is_cut_twice_leaves_the_old_volume_an_empty_one_or_none() {
    for (pages, keys, crc) in [(2, 2, CrcMode::On), (3, 3, CrcMode::Off), (5, 8, CrcMode::On)] {
        let board = Board::with_records(pages, crc, keys);
        let old = content(&mut board.boot());
        board.sweep_cuts(3, || drop(board.format()), || assert_all_or_nothing(&board, &old, 1));
    }
}

#[test]
fn a_format_after_a_cut_collection_is_atomic_too() {
    for (pages, keys) in [(2, 2), (4, 5)] {
        let board = Board::with_records(pages, CrcMode::On, keys);
        let old = content(&mut board.boot());
        board.sweep_cuts(2, || board.collect(), || assert_all_or_nothing(&board, &old, 1));
    }
}

#[test]
fn a_format_over_a_volume_with_no_room_for_a_note_is_atomic_too() {
    let board = Board::new(3, CrcMode::On);
    (1..=2).for_each(|key| board.boot().set(FILE, Key(key), &[7; 108]).unwrap());
    let old = content(&mut board.boot());
    let check = || match board.mount() {
        Ok(mut fds) => assert!([&old, &Content::new()].contains(&&content(&mut fds))),
        Err(error) => assert_eq!(error, Error::NotFormatted),
    };
    let again = || {
        check();
        board.sweep_cuts(2, || drop(board.format()), check);
    };
    board.sweep_cuts(4, || drop(board.format()), again);
}

#[test]
fn with_no_room_for_a_note_a_swap_tag_that_tore_by_one_bit_loses_its_other_word() {
    let board = Board::new(2, CrcMode::On);
    board.boot().set(FILE, Key(1), &[7; 108]).unwrap();
    board.flash.load(PAGE, &[b"\xDC", &SWAP[1..], &[1, 0, 27, 0]].concat());
    let mut fds = board.boot();
    board.flash.arm(Injection { fault: Fault::TornErase, skip: 0, seed: 0 });
    let before = board.flash.counters().programs;
    fds.maintain().unwrap_err();
    assert_eq!(board.flash.counters().programs, before + 1);
    assert_eq!(content(&mut board.boot()), Content::from([(1, vec![7; 108])]));
}

/// Tries `writes` values for key 1, and checks that key 2 and an allowed value of key 1 remain.
fn write_through_trouble(board: &Board, fds: &mut Store, writes: u8) {
    let mut allowed = vec![vec![1; 8]];
    for n in 10..10 + writes {
        match fds.set(FILE, Key(1), &[n; 8]) {
            Ok(()) => allowed.clear(),
            Err(error) => assert!(matches!(error, Error::WornOut | Error::Device(_))),
        }
        allowed.push(vec![n; 8]);
        for fds in [&mut *fds, &mut board.mount().unwrap()] {
            let mut get = |key| fds.get(FILE, Key(key), &mut [0; 8]).unwrap().unwrap().to_vec();
            assert!(allowed.contains(&get(1)));
            assert_eq!(get(2), [2; 8]);
        }
    }
}

#[test]
fn a_sag_costs_no_data_and_no_room() {
    for (crc, skip) in MODES.into_iter().flat_map(|crc| (0..60).map(move |skip| (crc, skip))) {
        let board = Board::with_records(3, crc, 2);
        let mut fds = board.boot();
        let free = fds.stats().unwrap().capacity - fds.stats().unwrap().bytes_used;
        board.flash.arm(Injection { fault: Fault::SupplySag, skip, seed: skip.into() });
        write_through_trouble(&board, &mut fds, 40);
        board.flash.end_sag();
        fds.set(FILE, Key(1), &[1; 8]).unwrap();
        fds.gc().unwrap();
        let stats = fds.stats().unwrap();
        assert_eq!((stats.capacity - stats.bytes_used, stats.bytes_dirty), (free, 0));
        board.assert_recovers(&Content::from([(1, vec![1; 8]), (2, vec![2; 8])]));
    }
}

#[test]
fn a_worn_or_dead_sector_costs_no_data() {
    for (crc, fault) in
        MODES.into_iter().flat_map(|it| [(it, Fault::WornSector), (it, Fault::DeadSector)])
    {
        for skip in 0..60 {
            let board = Board::with_records(3, crc, 2);
            let mut fds = board.boot();
            board.flash.arm(Injection { fault, skip, seed: skip.into() });
            write_through_trouble(&board, &mut fds, 30);
            board.power_cycle();
        }
    }
}

#[test]
fn a_reservation_outlives_a_bus_error_in_any_call_of_a_collection() {
    let board = Board::with_records(3, CrcMode::On, 2);
    let work = || {
        let Ok(mut fds) = board.mount() else { return };
        let Ok(room) = fds.reserve(60) else { return };
        if fds.gc().is_err() {
            while fds.write(FILE, Key(3), b"fill").is_ok() {}
            fds.write_reserved(room, FILE, Key(4), &[4; 60]).unwrap();
        }
    };
    board.sweep(Fault::BusError, 2, work, || {});
}

#[test]
fn a_copy_as_long_as_its_source_is_no_wrong_geometry_when_its_tag_flips() {
    let board = Board::new(2, CrcMode::On);
    board.boot().set(FILE, Key(1), b"data").unwrap();
    let record = board.flash.image()[8..24].to_vec();
    // Each page ends in an unfinished record of 12 bytes.
    board.flash.load(24, &[5, 0, 0, 0]);
    board.flash.load(PAGE, &[DATA, &record, &[0; 4]].concat());
    board.assert_recovers(&Content::from([(1, b"data".to_vec())]));
}

#[test]
fn the_only_copy_of_an_empty_record_is_not_taken_for_an_unfinished_one() {
    let board = Board::new(2, CrcMode::Off);
    board.flash.load(PAGE + 8, &[1, 0, 0, 0, 2, 0, 0, 0, 7, 0, 0, 0]);
    board.assert_recovers(&Content::from([(1, Vec::new())]));
}

/// Interrupts an update just after its commit, and flips each bit of its note in turn.
#[test]
fn a_flipped_bit_in_the_note_of_an_interrupted_update_does_not_bring_the_old_record_back() {
    const NOTE: u32 = 8 + 16;
    let (old, new) = ((1, b"old!".to_vec()), (2, b"new!".to_vec()));
    for crc in [CrcMode::On, CrcMode::Off] {
        for (byte, bit) in (0..12).flat_map(|byte| (0..8).map(move |bit| (byte, bit))) {
            let board = Board::new(2, crc);
            let mut fds = board.boot();
            let record = fds.write(FILE, Key(1), b"old!").unwrap();
            fds.update(&record, FILE, Key(2), b"new!").unwrap();
            // Undo the delete, and arm the note again.
            board.flash.load(8, &[1, 0]);
            board.flash.load(NOTE + 6, &[0xC3, 0x5A]);
            assert_eq!(content(&mut board.boot()), Content::from([new.clone()]));

            board.flash.flip(NOTE + byte, 1 << bit);
            match byte {
                // The length hides the new record, which undoes the update.
                2..4 => assert_eq!(content(&mut board.boot()).get(&1), Some(&old.1)),
                // The note names no record now. Nothing is lost.
                8.. => board.assert_recovers(&Content::from([old.clone(), new.clone()])),
                _ => board.assert_recovers(&Content::from([new.clone()])),
            }
        }
    }
}

#[test]
fn a_copy_with_a_torn_length_does_not_replace_a_source_that_ends_in_an_empty_record() {
    let board = Board::with_records(3, CrcMode::Off, 1);
    board.boot().write(FILE, Key(2), &[]).unwrap();
    let wanted = content(&mut board.boot());
    let check = || board.sweep_flips(5, |_| board.assert_recovers(&wanted));
    board.sweep(Fault::TornProgram, 4, || board.collect(), check);
}

#[test]
fn a_page_with_only_an_armed_delete_note_is_not_taken_for_the_swap_page() {
    let board = Board::new(3, CrcMode::Off);
    board.boot().write(FILE, Key(1), b"gone").unwrap();
    let page = board.flash.image().chunks(PAGE as usize).position(|page| page[8] == 1).unwrap();
    board.flash.load((1 - page as u32) * PAGE + 8, b"\0\0\0\0\x02\0\xC3\xA5\x01\0\0\0");
    // A torn length makes the swap page look like the fuller of the two.
    board.flash.load(2 * PAGE + 8, b"\xFF\xFF\x83\x8C");
    board.sweep_flips(8, |_| board.assert_recovers(&Content::new()));
}

#[test]
fn a_half_erased_swap_page_and_a_flipped_tag_do_not_repeat_a_promotion() {
    let board = Board::with_records(2, CrcMode::On, 2);
    board.collect();
    let wanted = content(&mut board.boot());
    // Page 1 has been promoted. Page 0 lost its word 0 to recovery, and a bit to a torn erase.
    board.flash.load(0, b"\0\0\0\0\xFE");
    board.flash.flip(PAGE + 4, 1);
    board.assert_recovers(&wanted);
}

#[test]
fn a_tag_that_began_to_clear_shows_the_source_when_a_failed_erase_has_changed_its_records() {
    let board = Board::new(2, CrcMode::Off);
    board.boot().set(FILE, Key(1), &[7; 108]).unwrap();
    let wanted = content(&mut board.boot());
    board.flash.load(PAGE + 8, &board.flash.image()[8..PAGE as usize]);
    // The commit cleared one bit, and the erase set some in the record's id.
    board.flash.flip(1, 0x80);
    board.flash.load(17, &[0xFF; 3]);
    assert_eq!(content(&mut board.boot()), wanted);
    board.collect();
    assert_eq!(content(&mut board.boot()), wanted);
    assert!(!board.boot().stats().unwrap().needs_repair);
}
