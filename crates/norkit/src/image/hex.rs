//! Intel HEX, in and out. The `ihex` crate handles each record.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Write};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use ihex::Record;
use nor_hal::ERASED;

use super::MAX_IMAGE;
use crate::number::show_size;

/// Where addresses end.
pub const ADDRESS_SPACE: u64 = 1 << 32;
/// Memory is taken in pieces of this size, and only where a record lands.
const PIECE: usize = 256;
/// The most that the pieces may add up to. No dense file within the size limit has more.
const MAX_DATA: u32 = MAX_IMAGE / 2;
/// The longest record has 521 characters.
const MAX_LINE: usize = 4096;
/// The bytes in a record that we write.
const RECORD: u64 = 16;

/// What a HEX file holds. Whatever it leaves out is erased.
pub struct Hex {
    /// Each run of bytes by its address, in order.
    pub runs: Vec<(u64, Vec<u8>)>,
    /// From the lowest address that a record gives to just past the highest.
    pub extent: Range<u64>,
    /// Whether the file goes on to its end record.
    pub is_complete: bool,
}

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|it| extensions.iter().any(|known| it.eq_ignore_ascii_case(known)))
}

pub fn is_hex_name(path: &Path) -> bool {
    has_extension(path, &["hex", "ihex", "ihx"])
}

/// Reads up to any kind of line end, and tells whether more may follow. Records are
/// ASCII, so dropping NULs decodes UTF-16.
fn read_line(input: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    while line.len() <= MAX_LINE {
        let buffer = input.fill_buf()?;
        let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        let taken = end.map_or(buffer.len(), |end| end + 1);
        line.extend(buffer[..taken].iter().filter(|&&byte| byte != 0));
        input.consume(taken);
        if taken == 0 || end.is_some() {
            return Ok(taken > 0);
        }
    }
    Ok(true)
}

/// A line without its byte-order mark and spaces. `None` if it is blank or a comment.
fn content(line: &[u8]) -> Option<&[u8]> {
    let marks: [&[u8]; 3] = [b"\xEF\xBB\xBF", b"\xFF\xFE", b"\xFE\xFF"];
    let line = marks.iter().find_map(|mark| line.strip_prefix(*mark)).unwrap_or(line).trim_ascii();
    // 1A ends a text file under DOS.
    (!matches!(line, [] | [b';' | b'#' | 0x1A, ..] | [b'/', b'/', ..])).then_some(line)
}

/// Whether a file that starts with `head` is Intel HEX.
pub fn is_hex(path: &Path, mut head: &[u8]) -> bool {
    let (mut line, is_empty) = (Vec::new(), head.is_empty());
    while read_line(&mut head, &mut line).is_ok() && !(line.is_empty() && head.is_empty()) {
        let Some(text) = content(&line) else { continue };
        let is_record = matches!(text, [b':', digits @ ..]
            if digits.len() >= 10 && digits[..10].iter().all(u8::is_ascii_hexdigit));
        // Text under that name is meant as HEX, and deserves to hear what is wrong with it.
        let is_text = text.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\t'));
        return is_record || is_text && is_hex_name(path);
    }
    // It is all comments so far.
    !is_empty && is_hex_name(path)
}

#[derive(Default)]
struct Loader {
    pieces: BTreeMap<u32, Box<[u8; PIECE]>>,
    extent: Option<Range<u64>>,
    base: u64,
    is_complete: bool,
}

impl Loader {
    fn take(&mut self, record: Record) -> anyhow::Result<()> {
        self.is_complete = record == Record::EndOfFile;
        match record {
            Record::Data { offset, value } => self.put(self.base + u64::from(offset), &value)?,
            Record::ExtendedSegmentAddress(segment) => self.base = u64::from(segment) << 4,
            Record::ExtendedLinearAddress(high) => self.base = u64::from(high) << 16,
            // Another file may have been appended.
            Record::EndOfFile => self.base = 0,
            Record::StartSegmentAddress { .. } | Record::StartLinearAddress(_) => {}
        }
        Ok(())
    }

    fn put(&mut self, mut at: u64, mut bytes: &[u8]) -> anyhow::Result<()> {
        let end = at + bytes.len() as u64;
        ensure!(end <= ADDRESS_SPACE, "the record passes the end of the address space");
        while !bytes.is_empty() {
            let extent = self.extent.get_or_insert(at..end);
            *extent = extent.start.min(at)..extent.end.max(end);
            let (number, within) = ((at / PIECE as u64) as u32, (at % PIECE as u64) as usize);
            let piece = self.pieces.entry(number).or_insert_with(|| Box::new([ERASED; PIECE]));
            let (now, later) = bytes.split_at(bytes.len().min(PIECE - within));
            for (old, &new) in piece[within..].iter_mut().zip(now) {
                ensure!(
                    *old == ERASED || *old == new,
                    "an earlier record gave {at:#x} another value"
                );
                (*old, at) = (new, at + 1);
            }
            bytes = later;
        }
        ensure!(
            self.pieces.len() <= MAX_DATA as usize / PIECE,
            "the records cover more than the limit of {}",
            show_size(MAX_DATA)
        );
        Ok(())
    }

    fn finish(self) -> Hex {
        let mut runs: Vec<(u64, Vec<u8>)> = Vec::new();
        for (number, piece) in self.pieces {
            let at = u64::from(number) * PIECE as u64;
            match runs.last_mut() {
                Some((start, run)) if *start + run.len() as u64 == at => run.extend(*piece),
                _ => runs.push((at, piece.to_vec())),
            }
        }
        Hex { runs, extent: self.extent.unwrap_or_default(), is_complete: self.is_complete }
    }
}

pub fn read(mut input: impl BufRead) -> anyhow::Result<Hex> {
    let (mut loader, mut line, mut number) = (Loader::default(), Vec::new(), 0u64);
    let (mut more, mut after_return) = (true, false);
    while more {
        more = read_line(&mut input, &mut line)?;
        number += u64::from(!(after_return && line == b"\n"));
        after_return = line.ends_with(b"\r");
        let Some(text) = content(&line) else { continue };
        match Record::from_record_string(&String::from_utf8_lossy(text)) {
            Ok(record) => loader.take(record).with_context(|| format!("line {number}"))?,
            // The file was cut in the middle of a record.
            Err(_) if !more && loader.extent.is_some() && text.starts_with(b":") => {
                loader.is_complete = false;
            }
            Err(error) => bail!("line {number} is not an Intel HEX record: {error}"),
        }
    }
    Ok(loader.finish())
}

/// Writes records in order of address.
pub struct Writer<W> {
    out: W,
    high: Option<u16>,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Self {
        Self { out, high: None }
    }

    fn record(&mut self, record: Record) -> anyhow::Result<()> {
        Ok(writeln!(self.out, "{}", record.to_record_string()?)?)
    }

    /// `bytes` must end within the address space.
    pub fn data(&mut self, mut at: u64, mut bytes: &[u8], skip_erased: bool) -> anyhow::Result<()> {
        while !bytes.is_empty() {
            // Aligned records never cross a 64 KiB line.
            let (now, later) = bytes.split_at(bytes.len().min((RECORD - at % RECORD) as usize));
            if !(skip_erased && nor_hal::is_erased(now)) {
                let high = (at >> 16) as u16;
                if self.high.replace(high) != Some(high) {
                    self.record(Record::ExtendedLinearAddress(high))?;
                }
                self.record(Record::Data { offset: at as u16, value: now.to_vec() })?;
            }
            (at, bytes) = (at + now.len() as u64, later);
        }
        Ok(())
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        self.record(Record::EndOfFile)
    }
}
