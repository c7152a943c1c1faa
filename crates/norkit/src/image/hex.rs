//! Reads and writes Intel HEX. The `ihex` crate parses and formats the single records.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Write};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use ihex::Record;
use nor_hal::ERASED;

use super::file::has_extension;
use super::limits::{ADDRESS_SPACE, MAX_IMAGE};
use crate::number::show_size;

/// Memory is allocated in pieces of this size, and only for addresses that a record covers.
const PIECE: usize = 256;
/// The most memory that the pieces may take. HEX needs two characters for a byte, so a file
/// within the size limit can pass this only if its records are widely scattered.
const MAX_DATA: u32 = MAX_IMAGE / 2;
/// The longest record has 521 characters.
const MAX_LINE: usize = 4096;
/// The bytes in a record that we write.
const RECORD: u64 = 16;

/// What a HEX file holds. Whatever it leaves out is blank.
pub struct Hex {
    /// Each run of bytes by its address, in order.
    pub runs: Vec<(u64, Vec<u8>)>,
    /// From the lowest address that a record gives to just past the highest.
    pub extent: Range<u64>,
    /// Whether the file finishes with an end record.
    pub is_complete: bool,
}

pub fn is_hex_name(path: &Path) -> bool {
    has_extension(path, &["hex", "ihex", "ihx"])
}

/// Reads up to any kind of line end, and tells whether more may follow. NUL bytes are
/// dropped, which is enough to decode UTF-16 because records are ASCII.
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
    let boms: [&[u8]; 3] = [b"\xEF\xBB\xBF", b"\xFF\xFE", b"\xFE\xFF"];
    let line = boms.iter().find_map(|bom| line.strip_prefix(*bom)).unwrap_or(line).trim_ascii();
    // 1A ends a text file under DOS.
    (!matches!(line, [] | [b';' | b'#' | 0x1A, ..] | [b'/', b'/', ..])).then_some(line)
}

/// Whether a file that starts with `prefix` is Intel HEX.
pub fn is_hex(path: &Path, mut prefix: &[u8]) -> bool {
    let (mut line, is_empty) = (Vec::new(), prefix.is_empty());
    while read_line(&mut prefix, &mut line).is_ok() && !(line.is_empty() && prefix.is_empty()) {
        let Some(text) = content(&line) else { continue };
        let is_record = matches!(text, [b':', digits @ ..]
            if digits.len() >= 10 && digits[..10].iter().all(u8::is_ascii_hexdigit));
        // Any text in a file named like HEX counts, so that the parser reports the bad line.
        let is_text = text.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\t'));
        return is_record || is_text && is_hex_name(path);
    }
    // The prefix holds only comments and blank lines, so the name decides.
    !is_empty && is_hex_name(path)
}

/// Collects the records of a file as they are read.
#[derive(Default)]
struct Loader {
    pieces: BTreeMap<u32, Box<[u8; PIECE]>>,
    extent: Option<Range<u64>>,
    base: u64,
    is_complete: bool,
}

impl Loader {
    fn add_record(&mut self, record: Record) -> anyhow::Result<()> {
        self.is_complete = record == Record::EndOfFile;
        match record {
            Record::Data { offset, value } => {
                self.add_data(self.base + u64::from(offset), &value)?
            }
            Record::ExtendedSegmentAddress(segment) => self.base = u64::from(segment) << 4,
            Record::ExtendedLinearAddress(high) => self.base = u64::from(high) << 16,
            // Another file may have been appended.
            Record::EndOfFile => self.base = 0,
            Record::StartSegmentAddress { .. } | Record::StartLinearAddress(_) => {}
        }
        Ok(())
    }

    fn add_data(&mut self, mut at: u64, mut bytes: &[u8]) -> anyhow::Result<()> {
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
            Ok(record) => loader.add_record(record).with_context(|| format!("line {number}"))?,
            // The file is truncated in the middle of a record.
            Err(_) if !more && loader.extent.is_some() && text.starts_with(b":") => {
                loader.is_complete = false;
            }
            Err(error) => bail!("line {number} is not an Intel HEX record: {error}"),
        }
    }
    Ok(loader.finish())
}

/// What to do with a record whose bytes are all `FF`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlankRecords {
    Write,
    Skip,
}

/// Writes records in order of address.
pub struct Writer<W> {
    out: W,
    /// The upper 16 address bits that the last address record set.
    high: Option<u16>,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Self {
        Self { out, high: None }
    }

    fn record(&mut self, record: Record) -> anyhow::Result<()> {
        Ok(writeln!(self.out, "{}", record.to_record_string()?)?)
    }

    /// Writes `bytes` as data records from address `at` on. They must end within the address space.
    pub fn data(
        &mut self,
        mut at: u64,
        mut bytes: &[u8],
        blank: BlankRecords,
    ) -> anyhow::Result<()> {
        while !bytes.is_empty() {
            // Aligned records never cross a 64 KiB boundary.
            let (now, later) = bytes.split_at(bytes.len().min((RECORD - at % RECORD) as usize));
            if blank == BlankRecords::Write || !nor_hal::is_erased(now) {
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
