//! The bytes of a piece, as pure encoding and decoding. `docs/ringlog-format.md` explains them.
//!
//! ```text
//! | D1 | flags | length | lead | history | seq | count | payload | CRC-32C |
//!   1    1       2        2      4         LEB128        ...       4
//! ```

use nor_hal::for_stores::{Crc32c, bytes};

use crate::Seq;
use crate::layout::WINDOWS;

/// The smallest buffer that `upload` takes.
pub const MIN_PIECE: usize = 40;
/// The longest piece. `upload` uses no more of a larger buffer.
pub const MAX_PIECE: usize = 4096;

/// The first byte of every piece in this version of the format.
const MAGIC: u8 = 0xD1;
const FIXED_LEN: usize = 10;
const CRC_LEN: usize = 4;

const STARTS_PAGE: u8 = 1 << 2;
const IS_FIRST: u8 = 1 << 3;
const IS_LAST: u8 = 1 << 4;
const WINDOW_SHIFT: u32 = 5;

/// What a piece carries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Records,
    /// Records that are sent only so that later ones can be decoded.
    History,
    /// Word of records that were overwritten or cleared.
    Dropped,
    /// Word of records that the flash has lost.
    Damaged,
}

#[derive(Clone, Copy)]
pub(crate) struct PieceHeader {
    pub content: Content,
    /// Whether the payload begins with the first byte of a page's stream.
    pub starts_page: bool,
    /// Whether this is the first piece of an upload.
    pub is_first: bool,
    /// Whether the log had nothing more to send.
    pub is_last: bool,
    pub window: usize,
    /// The bytes of payload up to the end of record `seq`, or 0 if it does not end in this piece.
    pub lead: usize,
    /// The checksum of the page's stream before the payload.
    pub history: Crc32c,
    /// The record that the payload begins in, or the first that is lost.
    pub seq: Seq,
    /// How many bytes of that record came before the payload, or how many records are lost.
    pub count: u64,
}

/// Why some bytes do not begin with a piece.
#[derive(PartialEq, Eq)]
pub(crate) enum NoPiece {
    /// More bytes could make them one.
    Incomplete,
    Invalid,
}

/// Writes `number` at `at` in groups of 7 bits, lowest first, and returns where it ends.
fn put_number(buffer: &mut [u8], mut at: usize, mut number: u64) -> usize {
    loop {
        let (low, rest) = (number as u8 & 0x7F, number >> 7);
        at += bytes::copy(bytes::after_mut(buffer, at), &[low | u8::from(rest != 0) << 7]);
        if rest == 0 {
            return at;
        }
        number = rest;
    }
}

fn take_number(input: &mut &[u8]) -> Option<u64> {
    let last = input.iter().take(10).position(|&byte| byte < 0x80)?;
    let groups;
    (groups, *input) = bytes::split(input, last + 1);
    Some(groups.iter().rev().fold(0, |number, &byte| number << 7 | u64::from(byte & 0x7F)))
}

impl PieceHeader {
    /// Writes the two numbers, whose length varies, and returns where the payload starts.
    fn put_numbers(&self, buffer: &mut [u8]) -> usize {
        let at = put_number(buffer, FIXED_LEN, self.seq.0);
        put_number(buffer, at, self.count)
    }

    /// The part of `buffer` that is for the payload. It depends only on `seq` and `count`.
    pub fn payload_room<'b>(&self, buffer: &'b mut [u8]) -> &'b mut [u8] {
        let end = buffer.len().min(MAX_PIECE).saturating_sub(CRC_LEN);
        let start = self.put_numbers(buffer);
        bytes::after_mut(bytes::front_mut(buffer, end), start)
    }

    /// Completes the piece around the `payload_len` bytes that are in its payload's room.
    pub fn enclose<'b>(&self, buffer: &'b mut [u8], payload_len: usize) -> &'b [u8] {
        let end = self.put_numbers(buffer) + payload_len;
        let window = self.window.trailing_zeros().wrapping_sub(WINDOWS.start().trailing_zeros());
        let flags = self.content as u8
            | (u8::from(self.starts_page) * STARTS_PAGE)
            | (u8::from(self.is_first) * IS_FIRST)
            | (u8::from(self.is_last) * IS_LAST)
            | (window as u8) << WINDOW_SHIFT;
        let [len, lead] = [end + CRC_LEN, self.lead].map(|number| (number as u16).to_le_bytes());
        let at = bytes::copy(buffer, &[MAGIC, flags, len[0], len[1], lead[0], lead[1]]);
        bytes::copy(bytes::after_mut(buffer, at), &self.history.to_le_bytes());
        let crc = Crc32c::of(bytes::front(buffer, end));
        bytes::copy(bytes::after_mut(buffer, end), &crc.to_le_bytes());
        bytes::front(buffer, end + CRC_LEN)
    }

    /// The header, the payload and the whole length of the piece that `input` begins with.
    pub fn decode(input: &[u8]) -> Result<(Self, &[u8], usize), NoPiece> {
        let len = match *input {
            [MAGIC, _, low, high, ..] => usize::from(u16::from_le_bytes([low, high])),
            [] | [MAGIC, ..] => return Err(NoPiece::Incomplete),
            _ => return Err(NoPiece::Invalid),
        };
        if len > MAX_PIECE {
            return Err(NoPiece::Invalid);
        }
        let piece = input.get(..len).ok_or(NoPiece::Incomplete)?;
        let (header, payload) = Self::decode_whole(piece).ok_or(NoPiece::Invalid)?;
        Ok((header, payload, len))
    }

    fn decode_whole(piece: &[u8]) -> Option<(Self, &[u8])> {
        let (checked, crc) = piece.split_last_chunk::<CRC_LEN>()?;
        let (&[_, flags, _, _, low, high, history @ ..], mut rest) =
            checked.split_first_chunk::<FIXED_LEN>()?;
        let contents = [Content::Records, Content::History, Content::Dropped, Content::Damaged];
        let header = Self {
            content: contents[usize::from(flags) % 4],
            starts_page: flags & STARTS_PAGE != 0,
            is_first: flags & IS_FIRST != 0,
            is_last: flags & IS_LAST != 0,
            window: WINDOWS.start() << (flags >> WINDOW_SHIFT),
            lead: u16::from_le_bytes([low, high]).into(),
            history: Crc32c::resume(u32::from_le_bytes(history)),
            seq: Seq(take_number(&mut rest)?),
            count: take_number(&mut rest)?,
        };
        let is_loss = matches!(header.content, Content::Dropped | Content::Damaged);
        let is_valid = WINDOWS.contains(&header.window)
            && header.lead <= rest.len()
            && rest.is_empty() == is_loss
            && (!is_loss || header.seq.precedes(header.seq.plus(header.count)))
            && Crc32c::of(checked).to_le_bytes() == *crc;
        is_valid.then_some((header, rest))
    }
}
