//! A page is an ordinary deflate stream once its unstored bytes are restored.
//!
//! This reader follows the format page and shares no code with the crate, and
//! `libflate` does the inflating.

use std::collections::BTreeSet;
use std::io::Read;

use nor_hal::Crc32c;

use super::*;

const SYNC_TAIL: [u8; 4] = [0x00, 0x00, 0xFF, 0xFF];

fn bits(value: usize, count: usize) -> impl DoubleEndedIterator<Item = bool> {
    (0..count).map(move |bit| value >> bit & 1 == 1)
}

fn unpack(bytes: &[u8]) -> Vec<bool> {
    bytes.iter().flat_map(|&byte| bits(byte.into(), 8)).collect()
}

fn pack(bits: &[bool]) -> Vec<u8> {
    bits.chunks(8)
        .map(|byte| byte.iter().rev().fold(0, |all, &bit| all << 1 | u8::from(bit)))
        .collect()
}

fn table(body: &[u8]) -> Vec<usize> {
    let mut nibbles =
        body.iter().flat_map(|&byte| [usize::from(byte & 15), usize::from(byte >> 4)]);
    let mut lengths = Vec::new();
    while lengths.len() < 316 {
        match nibbles.next().unwrap() {
            0 => lengths.extend(vec![*lengths.last().unwrap(); nibbles.next().unwrap() + 3]),
            len => lengths.push(len),
        }
    }
    lengths
}

fn block_header(lengths: &[usize]) -> Vec<u8> {
    let mut header: Vec<bool> = [(0, 1), (2, 2), (29, 5), (29, 5), (15, 4)]
        .into_iter()
        .flat_map(|(value, count)| bits(value, count))
        .collect();
    for len in [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15] {
        header.extend(bits(
            if len == lengths[256] {
                3
            } else if (1..16).contains(&len) {
                4
            } else {
                0
            },
            3,
        ));
    }
    for &len in lengths {
        header.extend(if len == lengths[256] { bits(0, 3) } else { bits(len + 1, 4) }.rev());
    }
    assert_eq!(header.len(), 167 * 8);
    pack(&header)
}

fn read_symbol(stream: &[bool], at: &mut usize, lengths: &[usize]) -> usize {
    let mut code = 0;
    for len in 1.. {
        code = code * 2 + usize::from(stream[*at]);
        *at += 1;
        let symbols: Vec<usize> =
            (0..lengths.len()).filter(|&symbol| lengths[symbol] == len).collect();
        match symbols.get(code) {
            Some(&symbol) => return symbol,
            None => code -= symbols.len(),
        }
    }
    unreachable!()
}

/// `body`, whose symbols start at bit `at`, continued with `fill` to the end of its block, and a sync flush.
fn finish_block(
    body: &[u8],
    mut at: usize,
    fill: bool,
    literals: &[usize],
    distances: &[usize],
) -> Vec<u8> {
    let mut stream = unpack(body);
    stream.extend([fill; 15]);
    loop {
        match read_symbol(&stream, &mut at, literals) {
            256 => break,
            0..256 => {}
            length => {
                at += if length == 285 { 0 } else { length.saturating_sub(261) / 4 };
                at += read_symbol(&stream, &mut at, distances).saturating_sub(2) / 2;
            }
        }
    }
    stream.truncate(at);
    stream.extend([false; 3]);
    let restored = [pack(&stream), SYNC_TAIL.to_vec()].concat();
    assert!(restored.starts_with(body), "restoring only adds bytes");
    restored
}

/// The page's stream, and the kinds of entry that it held.
fn restore(page: &[u8]) -> (Vec<u8>, BTreeSet<u8>) {
    let fixed: Vec<usize> = [(144, 8), (112, 9), (24, 7), (8, 8)]
        .into_iter()
        .flat_map(|(count, len)| vec![len; count])
        .collect();
    let (mut stream, mut kinds, mut lengths) = (Vec::new(), BTreeSet::new(), Vec::new());
    let (mut at, mut crc) = (128, Crc32c::of(&page[..56]));
    while page[at] != 0xFF {
        let (kind, lead, len) = match page[at] {
            mark @ ..0xC0 => (mark >> 6, 1, usize::from(mark & 63)),
            mark @ ..0xC8 => (mark & 7, 2, usize::from(page[at + 1])),
            mark => (mark & 7, 3, usize::from(u16::from_le_bytes([page[at + 1], page[at + 2]]))),
        };
        let body = &page[at + lead..][..len];
        crc = crc.update(&page[at..at + lead + len]);
        assert_eq!(page[at + lead + len..][..4], crc.to_le_bytes());
        at += lead + len + 4;
        kinds.insert(kind);
        match kind {
            0 => stream.extend(
                [
                    &[0][..],
                    &(len as u16).to_le_bytes(),
                    &(!len as u16).to_le_bytes(),
                    body,
                    &[0],
                    &SYNC_TAIL,
                ]
                .concat(),
            ),
            1 => stream.extend(finish_block(body, 3, false, &fixed, &[5; 32])),
            2 => stream.extend(
                [
                    block_header(&lengths),
                    finish_block(body, 0, true, &lengths[..286], &lengths[286..]),
                ]
                .concat(),
            ),
            3 => stream.extend([body, &SYNC_TAIL].concat()),
            4 => lengths = table(body),
            _ => {}
        }
    }
    (stream, kinds)
}

#[test]
fn a_restored_page_inflates_with_a_second_implementation() {
    let flash = chip(96);
    let mut log = format(&flash, Config::new());
    let mut records: Vec<Vec<u8>> = (0..300).map(line).collect();
    records.extend([
        vec![],
        noise(1),
        Rng::new(1).bytes(3000).iter().map(|byte| byte | 0xF8).collect(),
        line(7),
    ]);
    for record in &records {
        log.append(record).unwrap();
    }
    let (mut stream, kinds) = restore(&flash.image()[32 * 1024..]);
    let expected =
        [0, 1, 2, 3, 4, 5].into_iter().filter(|&kind| kind != 3 || cfg!(feature = "alloc"));
    assert_eq!(kinds, expected.collect());
    // An open stream has no end, so give it an empty final block.
    stream.extend([0x03, 0x00]);
    let mut inflated = Vec::new();
    libflate::deflate::Decoder::new(&stream[..]).read_to_end(&mut inflated).unwrap();
    assert!(inflated == records.concat());
}
