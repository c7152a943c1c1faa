//! Recognises UTF-16 text, and converts it as it arrives.

use std::fmt;
use std::io::{self, BufRead, Read};

const BYTE_ORDER_MARK: char = '\u{FEFF}';

/// An encoding in which a line feed is more than one byte.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wide {
    Utf16(ByteOrder),
    Utf32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    fn unit(self, pair: [u8; 2]) -> u16 {
        match self {
            Self::Little => u16::from_le_bytes(pair),
            Self::Big => u16::from_be_bytes(pair),
        }
    }

    /// How many ASCII characters `start` has in this order, if it looks like text at all.
    fn score(self, start: &[u8]) -> Option<usize> {
        let units: Vec<u16> = start.as_chunks().0.iter().map(|&pair| self.unit(pair)).collect();
        let ascii = units.iter().filter(|&&unit| unit < 0x80).count();
        let is_binary = units.iter().any(|unit| matches!(unit, 0..=6 | 0x0E..=0x1A));
        // Text in another script has few ASCII characters besides its line feeds.
        let is_likely = ascii * 4 > units.len() || units.contains(&b'\n'.into());
        (is_likely && !is_binary).then_some(ascii)
    }
}

impl Wide {
    /// The encoding of input that begins with `start`, if it is a wide one.
    pub fn detect(start: &[u8]) -> Option<Self> {
        Some(match start {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Self::Utf32,
            [0xFF, 0xFE, ..] => Self::Utf16(ByteOrder::Little),
            [0xFE, 0xFF, ..] => Self::Utf16(ByteOrder::Big),
            _ => {
                let orders = [ByteOrder::Big, ByteOrder::Little].into_iter();
                let scored = orders.filter_map(|order| Some((order.score(start)?, order)));
                Self::Utf16(scored.max_by_key(|&(score, _)| score)?.1)
            }
        })
    }
}

impl fmt::Display for Wide {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Utf16(ByteOrder::Little) => "UTF-16LE",
            Self::Utf16(ByteOrder::Big) => "UTF-16BE",
            Self::Utf32 => "UTF-32",
        })
    }
}

/// Reads UTF-16 as UTF-8, without its byte-order mark. It takes one character at a time, so it
/// never waits for more input than the caller needs.
pub struct Converter<R> {
    input: R,
    order: ByteOrder,
    /// The bytes of the current character that have not been read.
    unread: Vec<u8>,
    is_at_start: bool,
}

impl<R: BufRead> Converter<R> {
    pub fn new(input: R, order: ByteOrder) -> Self {
        Self { input, order, unread: Vec::new(), is_at_start: true }
    }

    fn invalid(&self) -> io::Error {
        let message = format!("it is not valid {}", Wide::Utf16(self.order));
        io::Error::new(io::ErrorKind::InvalidData, message)
    }

    fn unit(&mut self) -> io::Result<u16> {
        let mut pair = [0; 2];
        match self.input.read_exact(&mut pair) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(self.invalid()),
            result => result.map(|()| self.order.unit(pair)),
        }
    }

    fn character(&mut self) -> io::Result<char> {
        let first = self.unit()?;
        let second = if (0xD800..0xDC00).contains(&first) { self.unit()? } else { 0 };
        let decoded = char::decode_utf16([first, second]).next().and_then(Result::ok);
        decoded.ok_or_else(|| self.invalid())
    }
}

impl<R: BufRead> BufRead for Converter<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.unread.is_empty() && !self.input.fill_buf()?.is_empty() {
            let character = self.character()?;
            if !(std::mem::take(&mut self.is_at_start) && character == BYTE_ORDER_MARK) {
                self.unread.extend(character.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
        Ok(&self.unread)
    }

    fn consume(&mut self, amount: usize) {
        self.unread.drain(..amount);
    }
}

impl<R: BufRead> Read for Converter<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}
