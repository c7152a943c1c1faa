//! `mount_or_format`, as a device's start-up code calls it.

use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash};
use norfds::blocking::Fds;
use norfds::{Config, CrcMode, FileId, IndexEntry, Key};

type Store = Fds<SimFlash>;
type Error = norfds::Error<SimError>;
type Open = fn(&Board) -> Result<Store, Error>;

const FILE: FileId = FileId(1);
const FAULTS: [Fault; 5] =
    [Fault::TornProgram, Fault::TornErase, Fault::SilentFailure, Fault::SupplySag, Fault::BusError];

struct Board {
    flash: SimFlash,
    config: Config,
}

impl Board {
    fn blank(pages: u32, page_size: u32, sector_size: u32) -> Self {
        let chip = FlashConfig::new(pages * page_size).with_erase_size(sector_size);
        let flash = SimFlash::new(chip.with_word_size(4).with_writes_per_word(Some(2))).unwrap();
        Self { flash, config: Config::new().with_page_size(page_size) }
    }

    fn format(&self) -> Result<Store, Error> {
        Fds::format(self.flash.clone(), .., self.config, [])
    }

    fn mount_or_format(&self) -> Result<Store, Error> {
        Fds::mount_or_format(self.flash.clone(), .., self.config, [])
    }

    /// Lets `fault` strike each of its opportunities in `open`, and calls `check` after each.
    fn sweep(&self, fault: Fault, seed: u64, open: Open, check: impl Fn(Result<Store, Error>)) {
        let start = self.flash.snapshot();
        for skip in 0.. {
            self.flash.arm(Injection { fault, skip, seed: 1000 * seed + u64::from(skip) });
            let result = open(self);
            let has_struck = self.flash.disarm();
            self.flash.end_sag();
            self.flash.power_cycle(seed);
            assert_eq!(self.flash.violation(), None);
            if has_struck {
                check(result);
            }
            self.flash.restore(&start);
            if !has_struck {
                break;
            }
        }
    }

    #[track_caller]
    fn assert_starts_empty_and_keeps_a_record(&self) {
        let mut fds = self.mount_or_format().unwrap();
        assert_eq!(fds.stats().unwrap().records, 0);
        fds.set(FILE, Key(1), b"kept").unwrap();
        let mut fds = self.mount_or_format().unwrap();
        assert_eq!(fds.get(FILE, Key(1), &mut [0; 4]), Ok(Some(&b"kept"[..])));
        assert_eq!(self.flash.violation(), None);
    }
}

#[test]
fn an_owned_flash_and_a_static_index_are_enough() {
    let Board { flash, config } = Board::blank(3, 128, 128);
    let index: &'static mut [IndexEntry] = Vec::leak(vec![IndexEntry::EMPTY; 4]);
    let mut fds = Fds::mount_or_format(flash, .., config, index).unwrap();
    fds.set(FILE, Key(1), b"kept").unwrap();

    let (flash, index) = fds.release();
    let before = flash.mutations();
    let mut fds = Fds::mount_or_format(flash.clone(), .., config, index).unwrap();
    assert_eq!(fds.get(FILE, Key(1), &mut [0; 4]), Ok(Some(&b"kept"[..])));
    assert_eq!(flash.mutations(), before);
}

#[test]
fn a_first_format_is_finished_after_any_two_faults() {
    for (pages, page_size, sector_size) in [(2, 64, 64), (3, 128, 64), (4, 128, 128)] {
        let board = Board::blank(pages, page_size, sector_size);
        for (seed, open) in (0..).zip([Board::format as Open, Board::mount_or_format]) {
            for first in FAULTS {
                board.sweep(first, seed, open, |_| {
                    for second in [Fault::TornProgram, Fault::TornErase] {
                        let check = |_| board.assert_starts_empty_and_keeps_a_record();
                        board.sweep(second, seed, open, check);
                    }
                    board.assert_starts_empty_and_keeps_a_record();
                });
            }
        }
    }
}

#[test]
fn a_first_format_is_finished_after_many_cuts() {
    for seed in 0..400 {
        let board = Board::blank(2 + seed as u32 % 4, 128, 128);
        let mut rng = nor_sim::Rng::new(seed);
        for _ in 0..12 {
            let (fault, skip) = (FAULTS[rng.below(2)], rng.below(6) as u32);
            board.flash.arm(Injection { fault, skip, seed: rng.u64() });
            let result = if rng.one_in(2) { board.format() } else { board.mount_or_format() };
            assert!(matches!(result, Ok(_) | Err(Error::Device(_))), "{result:?}");
            board.flash.disarm();
            board.flash.power_cycle(seed);
        }
        board.assert_starts_empty_and_keeps_a_record();
    }
}

#[test]
fn a_cut_format_of_an_older_volume_is_finished_or_has_changed_nothing() {
    let board = Board::blank(3, 128, 128);
    board.format().unwrap().set(FILE, Key(1), b"old!").unwrap();
    for fault in [Fault::TornProgram, Fault::TornErase] {
        board.sweep(fault, 0, Board::format, |_| {
            board.mount_or_format().unwrap().remove(FILE, Key(1)).unwrap();
            board.assert_starts_empty_and_keeps_a_record();
        });
    }
}

#[test]
fn foreign_data_is_refused_untouched_even_with_a_bad_read() {
    let littlefs = b"\x01\x00\x00\x00\xF0\x0F\xFF\xF7littlefs";
    let stray_bytes = (0..384).step_by(13).map(|at| (at, &[0][..]));
    for (at, data) in stray_bytes.chain([(0, &littlefs[..]), (0, &[0; 384]), (383, &[0xFE])]) {
        let board = Board::blank(3, 128, 128);
        board.flash.load(at, data);
        let image = board.flash.image();
        let check = |result: Result<Store, Error>| {
            assert_eq!(result.err(), Some(Error::ForeignData));
            assert_eq!(board.flash.image(), image);
        };
        check(board.mount_or_format());
        assert_eq!(board.flash.mutations(), 0);
        (0..3).for_each(|seed| board.sweep(Fault::BadRead, seed, Board::mount_or_format, check));

        board.format().unwrap();
        board.assert_starts_empty_and_keeps_a_record();
    }
}

#[test]
fn one_bad_read_does_not_make_a_blank_range_foreign() {
    let board = Board::blank(3, 128, 128);
    for seed in 0..3 {
        board.sweep(Fault::BadRead, seed, Board::mount_or_format, |result| {
            result.unwrap();
            board.assert_starts_empty_and_keeps_a_record();
        });
    }
}

#[test]
fn other_errors_of_mount_pass_through() {
    let mut board = Board::blank(4, 128, 64);
    board.format().unwrap().set(FILE, Key(1), b"kept").unwrap();
    let (config, before) = (board.config, board.flash.mutations());
    for (wrong, error) in [
        (config.with_crc(CrcMode::Off), Error::CrcMismatch),
        (config.with_page_size(64), Error::WrongGeometry),
    ] {
        board.config = wrong;
        assert_eq!((board.mount_or_format().err(), board.flash.mutations()), (Some(error), before));
    }
}
