//! The adapter on the model of each family.

pub mod model;

use std::vec;
use std::vec::Vec;

use embedded_storage::nor_flash::{NorFlash, NorFlashErrorKind, ReadNorFlash};
use ringlog::{Config, Cursor, Item, blocking::RingLog};

use crate::EccFlash;
use crate::family::{self, Family};
use model::{Driver, ECCIE, Layout, SECTOR, SIZE, chip};

const JUNK: u8 = 0x5A;

const G0: Layout = Layout {
    status: [0x4002_2000 + 0x18; 2],
    cache_control: 0x4002_2000,
    cache_enable: 0x200,
    cache_reset: Some(0x800),
};
const G0B1: Layout = Layout { status: [0x4002_2000 + 0x18, 0x4002_2000 + 0x1C], ..G0 };
const L4: Layout = Layout { cache_enable: 0x400, cache_reset: Some(0x1000), ..G0 };
const WB: Layout = Layout { status: [0x5800_4000 + 0x18; 2], cache_control: 0x5800_4000, ..L4 };
const U5: Layout = Layout {
    status: [0x4002_2000 + 0x30; 2],
    cache_control: 0x4003_0400,
    cache_enable: 1,
    cache_reset: None,
};
const H5: Layout = Layout { status: [0x4002_2000 + 0x104; 2], ..U5 };
const H7: Layout = Layout {
    status: [0x5200_2000 + 0x10, 0x5200_2000 + 0x110],
    cache_control: 0xE000_ED14,
    cache_enable: 0x1_0000,
    cache_reset: None,
};

fn adapter<S: Family, const WORD: usize>() -> EccFlash<Driver<WORD>, S> {
    // SAFETY: the registers are the model's.
    unsafe { EccFlash::new(Driver) }
}

fn read(flash: &mut impl ReadNorFlash, offset: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    flash.read(offset as u32, &mut bytes).unwrap();
    bytes
}

/// Defines a test for each family, from a function of the family and its word size.
macro_rules! in_every_family {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            in_every_family! { @ $test:
                g0 G0 G0 8, g0_dual_bank G0DualBank G0B1 8, g4 G4 L4 8, l4 L4 L4 8, wb Wb WB 8,
                wl Wl WB 8, u5 U5 U5 16, h5 H5 H5 16, h7 H7 H7 32
            }
        }
    )*};
    (@ $test:ident: $($name:ident $family:ident $layout:ident $word:literal),*) => {$(
        #[test]
        fn $name() {
            let _turn = super::model::install(super::$layout, $word);
            super::$test::<super::family::$family, $word>();
        }
    )*};
}

in_every_family! {
    only_the_torn_words_read_as_junk,
    a_torn_word_reads_the_same_every_time,
    a_corrected_error_hides_no_torn_word,
    a_corrected_error_fails_no_write,
    the_cache_hides_no_write_or_erase,
    an_erase_mends_a_torn_word,
    the_registers_are_left_as_they_were,
    the_drivers_errors_pass_through,
    a_log_survives_a_cut_at_every_word,
}

fn only_the_torn_words_read_as_junk<S: Family, const WORD: usize>() {
    // One torn word on each side of the edge between the banks, with two sound words between.
    let start = SIZE / 2 - 3 * WORD;
    let mut expected: Vec<u8> = (0..6 * WORD as u8).map(|byte| byte | 0x80).collect();
    let mut flash = adapter::<S, WORD>();
    flash.write(start as u32, &expected).unwrap();
    for word in [1, 4] {
        chip(|chip| chip.torn.insert(start + word * WORD));
        expected[word * WORD..][..WORD].fill(JUNK);
    }
    for from in 0..=2 * WORD {
        for to in (from..=6 * WORD).step_by(5) {
            assert_eq!(read(&mut flash, start + from, to - from), expected[from..to]);
        }
    }
}

fn a_torn_word_reads_the_same_every_time<S: Family, const WORD: usize>() {
    chip(|chip| chip.torn.extend([0, WORD]));
    let mut flash = adapter::<S, WORD>();
    for word in [0, 0, 0, WORD, WORD, 0] {
        assert_eq!(read(&mut flash, word, WORD), [JUNK; WORD]);
    }
}

fn a_corrected_error_hides_no_torn_word<S: Family, const WORD: usize>() {
    chip(|chip| (chip.correctable.insert(0), chip.torn.insert(WORD)));
    let bytes = read(&mut adapter::<S, WORD>(), 0, 2 * WORD);
    assert_eq!(bytes, [[0xFF; WORD], [JUNK; WORD]].concat());
}

fn a_corrected_error_fails_no_write<S: Family, const WORD: usize>() {
    chip(|chip| chip.correctable.extend([0, WORD]));
    let mut flash = adapter::<S, WORD>();
    // It is other code that meets the errors.
    read(&mut Driver::<WORD>, 0, 1);
    flash.write(SECTOR as u32, &[1; WORD]).unwrap();
    read(&mut Driver::<WORD>, WORD, 1);
    flash.erase(SECTOR as u32, 2 * SECTOR as u32).unwrap();
}

fn the_cache_hides_no_write_or_erase<S: Family, const WORD: usize>() {
    let mut flash = adapter::<S, WORD>();
    let check = |flash: &mut EccFlash<_, _>, byte| {
        assert_eq!(read(flash, 0, WORD), [byte; WORD]);
        // A plain read agrees, and fills the cache for the next step.
        assert_eq!(read(&mut Driver::<WORD>, 0, WORD), [byte; WORD]);
    };
    check(&mut flash, 0xFF);
    flash.write(0, &[7; WORD]).unwrap();
    check(&mut flash, 7);
    flash.erase(0, SECTOR as u32).unwrap();
    check(&mut flash, 0xFF);
}

fn an_erase_mends_a_torn_word<S: Family, const WORD: usize>() {
    chip(|chip| chip.torn.insert(SECTOR));
    let mut flash = adapter::<S, WORD>();
    assert_eq!(read(&mut flash, SECTOR, 1), [JUNK]);
    flash.erase(0, SECTOR as u32).unwrap();
    assert_eq!(read(&mut flash, SECTOR, 1), [JUNK]);
    flash.erase(SECTOR as u32, 2 * SECTOR as u32).unwrap();
    assert_eq!(read(&mut flash, SECTOR, 1), [0xFF]);
}

fn the_registers_are_left_as_they_were<S: Family, const WORD: usize>() {
    // First with the cache on. Then with it off, and the interrupt for corrected errors enabled.
    for _ in 0..2 {
        let before = chip(|chip| chip.registers.clone());
        chip(|chip| chip.torn.insert(0));
        let mut flash = adapter::<S, WORD>();
        assert_eq!(read(&mut flash, 0, 1), [JUNK]);
        flash.erase(0, SECTOR as u32).unwrap();
        flash.write(0, &[0; WORD]).unwrap();
        assert_eq!(chip(|chip| chip.registers.clone()), before);
        chip(|chip| chip.registers.values_mut().for_each(|value| *value = ECCIE));
    }
}

fn the_drivers_errors_pass_through<S: Family, const WORD: usize>() {
    let mut flash = adapter::<S, WORD>();
    for offset in [SIZE as u32 - 1, u32::MAX] {
        assert_eq!(flash.read(offset, &mut [0; 2]), Err(NorFlashErrorKind::OutOfBounds));
    }
    assert_eq!(flash.write(1, &[0; WORD]), Err(NorFlashErrorKind::NotAligned));
    assert_eq!(flash.erase(1, SECTOR as u32), Err(NorFlashErrorKind::NotAligned));
}

fn a_log_survives_a_cut_at_every_word<S: Family, const WORD: usize>() {
    const CONFIG: Config = Config::new().with_page_size(SECTOR as u32).with_window_size(512);
    let record = |seq| {
        let mut random = fastrand::Rng::with_seed(seq);
        std::iter::repeat_with(|| random.u8(..)).take(100).collect::<Vec<_>>()
    };
    let (mut acknowledged, mut boots_on_torn_words) = (0, 0);
    for cut_after in 0..120 {
        chip(model::Chip::power_up);
        boots_on_torn_words += u32::from(chip(|chip| !chip.torn.is_empty()));
        let (range, memory) = (0..3 * SECTOR as u32, [0; CONFIG.memory()]);
        let mut log =
            RingLog::mount_or_format(adapter::<S, WORD>(), range, CONFIG, memory).unwrap();

        let (mut cursor, mut next) = (Cursor::oldest([0; 512]), 0);
        while let Some(item) = log.read(&mut cursor, &mut [0; 100]).unwrap() {
            let Item::Record { seq, data } = item else { panic!("{item:?}") };
            assert_eq!(data, record(seq.0));
            next = seq.0 + 1;
        }
        assert!(next == acknowledged || next == acknowledged + 1, "{next} of {acknowledged}");

        chip(|chip| chip.cut_after = Some(cut_after));
        acknowledged = next;
        while log.append(&record(acknowledged)).is_ok() {
            acknowledged += 1;
        }
    }
    assert_eq!(boots_on_torn_words, 119);
    assert!(acknowledged > 200, "the ring must go round several times: {acknowledged}");
}

#[test]
#[should_panic = "the chip hangs in an NMI"]
fn without_the_adapter_a_torn_word_hangs_a_g0() {
    let _turn = model::install(G0, 8);
    chip(|chip| chip.torn.insert(0));
    read(&mut Driver::<8>, 0, 1);
}

#[test]
#[should_panic = "the chip hangs in a bus fault"]
fn without_the_adapter_a_torn_word_hangs_an_h7() {
    let _turn = model::install(H7, 32);
    chip(|chip| chip.torn.insert(0));
    read(&mut Driver::<32>, 0, 1);
}

#[test]
fn a_late_nmi_is_handled_and_blamed_on_the_right_word() {
    for delay in 0..20 {
        let _turn = model::install(G0B1, 8);
        chip(|chip| (chip.nmi_delay = Some(delay), chip.torn.insert(0)));
        assert_eq!(
            read(&mut adapter::<family::G0DualBank, 8>(), 0, 16),
            [[JUNK; 8], [0xFF; 8]].concat()
        );
        assert_eq!(chip(|chip| chip.nmis), 1);
    }
}

#[test]
fn a_masked_nmi_does_not_hide_a_torn_word() {
    let _turn = model::install(H5, 16);
    chip(|chip| (chip.nmi_delay = None, chip.torn.insert(0)));
    assert_eq!(read(&mut adapter::<family::H5, 16>(), 0, 32), [[JUNK; 16], [0xFF; 16]].concat());
}

#[test]
fn an_nmi_with_another_cause_is_left_to_the_application() {
    let _turn = model::install(G0, 8);
    // A clock fails during a read.
    let flags = &crate::nmi::Flags(&[crate::cpu::Register(0x4002_2018)]);
    let word = crate::nmi::read_word(flags, &mut || assert!(!crate::handle_nmi()));
    assert!(word == crate::protection::Word::Sound);

    // After that read, other code meets a torn word. Its flag stays for the application to see.
    chip(|chip| (chip.nmi_delay = None, chip.torn.insert(0)));
    read(&mut Driver::<8>, 0, 1);
    assert!(!crate::handle_nmi());
    assert_eq!(chip(|chip| chip.registers[&G0.status[0]]), 1 << 31);
}
