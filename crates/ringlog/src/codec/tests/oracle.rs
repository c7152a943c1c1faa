//! Decodes a record both with the inflater and with miniz_oxide, and compares them.
//!
//! The fuzz target `ringlog_inflater` compiles this file too.

extern crate std;

use std::prelude::rust_2024::*;
use std::vec;

use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::inflate_flags::{
    TINFL_FLAG_HAS_MORE_INPUT, TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF,
};
use miniz_oxide::inflate::core::{DecompressorOxide, decompress};

use super::streams::{Bits, HEADER_CODE_ORDER};
use crate::codec::{Inflater, Lengths, MAX_RECORD, Output, Ring};
use crate::layout::Kind;

/// A record's body, and what precedes it in its page.
#[derive(Clone)]
pub struct Case {
    pub window: usize,
    /// The page's earlier records.
    pub history: Vec<u8>,
    pub table: Option<Lengths>,
    pub kind: Kind,
    pub body: Vec<u8>,
}

/// The header of a last dynamic block in the table's codes, as the format page gives it.
fn block_header(table: &Lengths) -> Vec<u8> {
    let (mut bits, longest) = (Bits::default(), table.of(256));
    for (value, count) in [(1, 1), (2, 2), (29, 5), (29, 5), (15, 4)] {
        bits.put(value, count);
    }
    for len in HEADER_CODE_ORDER {
        bits.put(if len == longest { 3 } else { 4 * usize::from((1..16).contains(&len)) }, 3);
    }
    for len in (0..316).map(|symbol| table.of(symbol)) {
        if len == longest { bits.put_code(0, 3) } else { bits.put_code(len + 1, 4) }
    }
    bits.into_bytes()
}

/// Inflates `stream` into `buffer` from `at` on, going round if it is a ring. Returns how
/// many bytes that made, unless the stream is malformed or the record is too long.
fn miniz(mut stream: &[u8], buffer: &mut [u8], mut at: usize, flags: u32) -> Option<usize> {
    let (mut state, mut len) = (DecompressorOxide::new(), 0);
    loop {
        let (status, used, made) =
            decompress(&mut state, stream, buffer, at, flags | TINFL_FLAG_HAS_MORE_INPUT);
        (stream, at, len) = (&stream[used..], (at + made) % buffer.len(), len + made);
        match status {
            _ if len > MAX_RECORD => return None,
            TINFLStatus::Done => return Some(len),
            TINFLStatus::HasMoreOutput => {}
            _ => return None,
        }
    }
}

impl Case {
    /// The body with its unstored bytes restored, as a whole deflate stream.
    fn stream(&self) -> Option<Vec<u8>> {
        let (body, len) = (&self.body[..], self.body.len() as u16);
        Some(match self.kind {
            Kind::Raw => [&[1][..], &len.to_le_bytes(), &(!len).to_le_bytes(), body].concat(),
            Kind::Fixed => [&[body.first()? | 1], &body[1..], &[0; 3]].concat(),
            Kind::Learned => [&block_header(self.table.as_ref()?), body, &[0xFF; 3]].concat(),
            _ => [body, &[0x00, 0x00, 0xFF, 0xFF, 0x03, 0x00, 0x00]].concat(),
        })
    }

    /// The record according to miniz_oxide, or `None` if the body is malformed.
    fn expected(&self) -> Option<Vec<u8>> {
        let (stream, start) = (self.stream()?, self.history.len());
        // With a ring, miniz_oxide refuses a match that is farther back than the window.
        miniz(&stream, &mut vec![0; self.window], start % self.window, 0)?;
        // With a flat buffer, it refuses a match that starts before the page.
        let mut page = [&self.history[..], &vec![0; MAX_RECORD + 1]].concat();
        let len = miniz(&stream, &mut page, start, TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF)?;
        Some(page[start..start + len].to_vec())
    }

    /// Asserts that `inflater` agrees with miniz_oxide, when it is given the body in pieces
    /// whose lengths `piece_len` chooses. Returns the record, or `None` if it is malformed.
    pub fn check(
        &self,
        inflater: &mut Inflater,
        mut piece_len: impl FnMut() -> usize,
    ) -> Option<Vec<u8>> {
        let (mut window, mut record) = (vec![0xA5; self.window], vec![0; MAX_RECORD]);
        let mut output =
            Output { window: Ring { bytes: &mut window, end: 0 }, record: &mut record, len: 1 };
        output.window.push(&self.history);
        let mut result = inflater.begin(self.kind, self.table.as_ref(), &mut output);
        let mut rest = &self.body[..];
        while result.is_ok() && !rest.is_empty() {
            let piece = rest.split_off(..piece_len().min(rest.len())).unwrap();
            result = inflater.push(piece, &mut output);
        }
        let is_finished = inflater.finish(&mut output).is_ok();
        assert!(result.is_ok() || !is_finished, "a malformed record stays malformed");
        let found = is_finished.then(|| output.record[..output.len].to_vec());
        assert_eq!(found, self.expected(), "{:?} body {:02X?}", self.kind, self.body);

        // The next record relies on the window.
        let page = [&self.history[..], found.as_ref()?].concat();
        assert_eq!(output.window.end as usize, page.len());
        for at in page.len().saturating_sub(self.window)..page.len() {
            assert_eq!(window[at % self.window], page[at]);
        }
        found
    }
}
