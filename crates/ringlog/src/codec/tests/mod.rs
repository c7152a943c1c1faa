//! The codec against miniz_oxide. Each test uses one inflater for all its records, as
//! a mount does.

extern crate std;

mod oracle;
mod streams;

use std::prelude::rust_2024::*;
use std::{format, vec};

use miniz_oxide::deflate::compress_to_vec;
use nor_sim::Rng;

use super::{Arena, Encoder, Inflater, MAX_RECORD, MAX_TABLE, Output, Ring, Table};
use crate::layout::Kind;
use oracle::Case;
use streams::{Bits, RECORD_KINDS, fixed_literals, valid_case};

const WINDOW_SIZES: [usize; 7] = [512, 1024, 2048, 4096, 8192, 16384, 32768];

/// Checks `case` in pieces of random lengths, some of them empty.
fn check(case: &Case, inflater: &mut Inflater, rng: &mut Rng) -> Option<Vec<u8>> {
    let longest = [1, 3, 96, MAX_RECORD][rng.below(4)];
    case.check(inflater, || rng.within(0..=longest))
}

fn log_line(rng: &mut Rng) -> Vec<u8> {
    let unit = ["boiler", "grinder", "coin acceptor"][rng.below(3)];
    format!("unit={unit} state=ready reading={} code={:x}\n", rng.below(999), rng.byte()).into()
}

/// A fixed record that is one match, with the extra bits of its distance.
fn one_match(history: usize, distance_symbol: usize, extra: (usize, usize)) -> Case {
    let mut bits = Bits::default();
    bits.put(1 << 1, 3);
    bits.put_symbol(&fixed_literals(), 257);
    bits.put_code(distance_symbol, 5);
    bits.put(extra.0, extra.1);
    let history = vec![7; history];
    Case { window: 512, history, table: None, kind: Kind::Fixed, body: bits.into_bytes() }
}

#[test]
fn valid_records_decode_in_any_pieces() {
    let (mut rng, mut inflater) = (Rng::new(1), Inflater::new());
    for window in WINDOW_SIZES {
        for kind in RECORD_KINDS.repeat(40) {
            let (case, record) = valid_case(&mut rng, kind, window);
            assert_eq!(check(&case, &mut inflater, &mut rng), Some(record));
        }
    }
}

#[test]
fn mutated_records_get_the_same_verdict_as_from_miniz_oxide() {
    let (mut rng, mut inflater) = (Rng::new(2), Inflater::new());
    let (mut accepted, mut refused) = (0, 0);
    for window in WINDOW_SIZES {
        for kind in [Kind::Fixed, Kind::Learned, Kind::Blocks, Kind::Blocks].repeat(10) {
            let (valid, _) = valid_case(&mut rng, kind, window);
            for _ in 0..20 {
                let mut case = valid.clone();
                let at = rng.within(0..=case.body.len());
                match (rng.below(8), case.body.get_mut(at)) {
                    (0, _) => case.body.truncate(at),
                    (1, _) => case.kind = RECORD_KINDS[rng.below(4)],
                    (2, _) => case.history.truncate(rng.below(100)),
                    (3, _) | (_, None) => case.body.insert(at, rng.byte()),
                    (_, Some(byte)) => *byte ^= 1 << rng.below(8),
                }
                match check(&case, &mut inflater, &mut rng) {
                    Some(_) => accepted += 1,
                    None => refused += 1,
                }
            }
        }
    }
    assert!(accepted > 1000 && refused > 1000, "{accepted} accepted, {refused} refused");
}

#[test]
fn streams_from_miniz_oxide_decode_up_to_the_longest_record() {
    let (mut rng, mut inflater) = (Rng::new(3), Inflater::new());
    let text: Vec<u8> = (0..2000).flat_map(|_| log_line(&mut rng)).collect();
    for level in [0, 1, 6] {
        for len in [0, 1, 1000, 40_000, MAX_RECORD, MAX_RECORD + 1] {
            let body = compress_to_vec(&text[..len], level);
            let case =
                Case { window: 32768, history: vec![], table: None, kind: Kind::Blocks, body };
            let record = (len <= MAX_RECORD).then(|| text[..len].to_vec());
            assert_eq!(check(&case, &mut inflater, &mut rng), record);
        }
    }
}

#[test]
fn miniz_oxide_decodes_what_the_encoder_writes() {
    let (mut rng, mut inflater) = (Rng::new(4), Inflater::new());
    for window in WINDOW_SIZES {
        let mut memory = vec![0; Arena::size(window)];
        let mut encoder = Encoder::new(&mut Arena::new(&mut memory, window));
        let (mut history, mut table, mut kinds) = (Vec::new(), Table::NONE, Vec::new());
        for _ in 0..100 {
            let record: Vec<u8> = (0..rng.below(12)).flat_map(|_| log_line(&mut rng)).collect();
            let mut arena = Arena::new(&mut memory, window);
            encoder.review(&mut arena, 32768, Some(32768));
            if let Some(body) = encoder.unstored_table(&mut [0; MAX_TABLE]) {
                table.is_set = table.lengths.decode(body).is_some();
                encoder.table_stored();
            }
            let (kind, body) = match encoder.encode(&mut arena, &record) {
                Some((kind, len)) => (kind, arena.into_output()[..len].to_vec()),
                None => (Kind::Raw, record.clone()),
            };
            let case = Case { window, history, table: table.get().cloned(), kind, body };
            assert_eq!(check(&case, &mut inflater, &mut rng).as_ref(), Some(&record));
            history = [case.history, record].concat();
            kinds.push(kind);
        }
        assert!(kinds.contains(&Kind::Fixed) && kinds.contains(&Kind::Learned));
    }
}

#[test]
fn a_match_must_start_inside_both_the_page_and_the_window() {
    let decode = |case: Case| case.check(&mut Inflater::new(), || 1);
    // Symbol 17 with all its extra bits set is a distance of 512, and 18 with none is 513.
    assert_eq!(decode(one_match(512, 17, (127, 7))), Some(vec![7; 3]));
    assert_eq!(decode(one_match(511, 17, (127, 7))), None);
    assert_eq!(decode(one_match(1000, 18, (0, 8))), None);
}

#[test]
fn a_record_that_overflows_its_buffer_is_still_measured() {
    let (case, record) = valid_case(&mut Rng::new(5), Kind::Fixed, 512);
    let mut output =
        Output { window: Ring { bytes: &mut [0; 512], end: 0 }, record: &mut [0; 2], len: 0 };
    output.window.push(&case.history);
    let mut inflater = Inflater::new();
    assert!(inflater.begin(case.kind, None, &mut output).is_ok());
    assert!(inflater.push(&case.body, &mut output).is_ok());
    assert!(inflater.finish(&mut output).is_ok());
    assert!(record.len() > 2 && output.len == record.len());
}

#[test]
fn an_encoder_without_enough_memory_leaves_records_raw() {
    for len in [0, 512, 2000, 3000] {
        let mut memory = vec![0; len];
        let mut arena = Arena::new(&mut memory, 512);
        let mut encoder = Encoder::new(&mut arena);
        encoder.resume(&mut arena, 100);
        assert_eq!(encoder.encode(&mut arena, &[0; 100]), None);
    }
}

#[test]
fn the_inflater_takes_about_a_kibibyte() {
    assert!(size_of::<Inflater>() <= 1088);
}
