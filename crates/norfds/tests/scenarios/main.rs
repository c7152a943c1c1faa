//! The store as firmware would use it.

mod everyday;
mod growth;
mod named_cases;
mod page_size;
mod weak_points;

use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash};
use norfds::blocking::Fds;
use norfds::{Config, CrcMode, Cursor, FileId, Filter, Key, Slot};

type Store = Fds<SimFlash, [Slot; 8]>;
type Error = norfds::Error<SimError>;

const PAGE: u32 = 256;
const FILE: FileId = FileId(2);
const MODES: [CrcMode; 2] = [CrcMode::On, CrcMode::Off];
const DATA: &[u8] = b"\xDE\xC0\xAD\xDE\xFE\x01\x1E\xF1";
const SWAP: &[u8] = b"\xDE\xC0\xAD\xDE\xFF\x01\x1E\xF1";

fn config(crc: CrcMode) -> Config {
    Config::new().with_page_size(PAGE).with_crc(crc)
}

fn chip(pages: u32) -> SimFlash {
    let config =
        FlashConfig::new(pages * PAGE).with_erase_size(PAGE).with_word_size(4).with_read_size(4);
    SimFlash::new(config.with_writes_per_word(Some(2)).with_aligned_buffers(true)).unwrap()
}

fn format(pages: u32, crc: CrcMode) -> (SimFlash, Store) {
    let flash = chip(pages);
    (flash.clone(), Fds::format(flash, .., config(crc), [Slot::EMPTY; 8]).unwrap())
}

#[track_caller]
fn boot(flash: &SimFlash, crc: CrcMode) -> Store {
    flash.disarm();
    flash.power_cycle(0);
    assert_eq!(flash.violation(), None);
    Fds::mount(flash.clone(), .., config(crc), [Slot::EMPTY; 8]).unwrap()
}

fn arm(flash: &SimFlash, fault: Fault, skip: u32, seed: u64) {
    flash.arm(Injection { fault, skip, seed });
}

fn get(fds: &mut Store, key: u16) -> Option<Vec<u8>> {
    fds.get(FILE, Key(key), &mut [0; PAGE as usize]).unwrap().map(<[u8]>::to_vec)
}

/// The keys of the records that `filter` admits, sorted.
fn keys(fds: &mut Store, filter: Filter) -> Vec<u16> {
    let mut cursor = Cursor::new(filter);
    let mut keys: Vec<u16> =
        std::iter::from_fn(|| fds.find(&mut cursor).unwrap()).map(|it| it.key().0).collect();
    keys.sort_unstable();
    keys
}

/// A record of `FILE`, encoded apart from the store's own code.
fn record(crc: CrcMode, key: u16, id: u32, data: &[u8]) -> Vec<u8> {
    let front = [key, data.len() as u16 / 4, FILE.0].map(u16::to_le_bytes).concat();
    let back = [&id.to_le_bytes(), data].concat();
    let sum = front.iter().chain(&back).fold(0xFFFF_u16, |sum, &byte| {
        (0..8).fold(sum ^ u16::from(byte) << 8, |sum, _| sum << 1 ^ ((sum >> 15) * 0x1021))
    });
    let field = if crc == CrcMode::On { sum } else { 0 };
    [front, field.to_le_bytes().to_vec(), back].concat()
}

/// A chip that holds these pages, each given in pieces.
fn image(pages: &[&[&[u8]]]) -> SimFlash {
    let flash = chip(pages.len() as u32);
    for (number, pieces) in (0..).zip(pages) {
        flash.load(number * PAGE, &pieces.concat());
    }
    flash
}

/// Checks for one swap page, which is blank, and data pages otherwise.
#[track_caller]
fn assert_valid(flash: &SimFlash) {
    let image = flash.image();
    let others: Vec<_> =
        image.chunks(PAGE as usize).filter(|page| !page.starts_with(DATA)).collect();
    assert!(
        matches!(others[..], [swap] if swap.starts_with(SWAP) && nor_hal::is_erased(&swap[8..]))
    );
    assert_eq!(flash.violation(), None);
}
