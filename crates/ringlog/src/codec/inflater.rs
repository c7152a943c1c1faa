//! Decodes one record at a time with miniz_oxide, restoring the unstored bytes.

use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::inflate_flags::TINFL_FLAG_HAS_MORE_INPUT;
use miniz_oxide::inflate::core::{DecompressorOxide, decompress};

use super::{Lengths, MAX_RECORD, Ring};
use crate::layout::Kind;

/// A body with a valid checksum that is not what its kind says.
pub(crate) struct Malformed;

/// Where a record goes: all of it into the window, and what fits into `record`.
pub(crate) struct Output<'a> {
    pub window: Ring<'a>,
    pub record: &'a mut [u8],
    pub len: usize,
}

fn keep(record: &mut [u8], len: &mut usize, bytes: &[u8]) {
    if let Some(target) = record.get_mut(*len..*len + bytes.len()) {
        target.copy_from_slice(bytes);
    }
    *len += bytes.len();
}

/// All state between records is in the window, so each is decoded as a stream of
/// its own: its block is marked final, and the sync flush is left out.
pub(crate) struct Inflater {
    state: DecompressorOxide,
    kind: Kind,
    started: bool,
    done: bool,
}

impl Inflater {
    #[inline(always)]
    pub fn new() -> Self {
        Self { state: DecompressorOxide::new(), kind: Kind::Raw, started: false, done: false }
    }

    pub fn begin(
        &mut self,
        kind: Kind,
        table: Option<&Lengths>,
        output: &mut Output<'_>,
    ) -> Result<(), Malformed> {
        self.state.init();
        (self.kind, self.started, self.done) = (kind, false, false);
        output.len = 0;
        match kind {
            Kind::Learned => self.inflate(&table.ok_or(Malformed)?.block_header(), output),
            _ => Ok(()),
        }
    }

    /// Takes the next bytes of the body.
    pub fn push(&mut self, bytes: &[u8], output: &mut Output<'_>) -> Result<(), Malformed> {
        match (self.kind, bytes) {
            (Kind::Raw, _) => {
                output.window.push(bytes);
                keep(output.record, &mut output.len, bytes);
                Ok(())
            }
            (Kind::Fixed, [first, rest @ ..]) if !self.started => {
                self.started = true;
                self.inflate(&[first | 1], output)?;
                self.inflate(rest, output)
            }
            _ => self.inflate(bytes, output),
        }
    }

    pub fn finish(&mut self, output: &mut Output<'_>) -> Result<(), Malformed> {
        let tail: &[u8] = match self.kind {
            Kind::Fixed => &[0x00; 3],
            Kind::Learned => &[0xFF; 3],
            // The sync flush's length, and then an empty final block.
            Kind::Blocks => &[0x00, 0x00, 0xFF, 0xFF, 0x03, 0x00, 0x00],
            _ => return Ok(()),
        };
        self.inflate(tail, output)?;
        if self.done { Ok(()) } else { Err(Malformed) }
    }

    fn inflate(&mut self, mut input: &[u8], output: &mut Output<'_>) -> Result<(), Malformed> {
        while !self.done {
            let Output { window, record, len } = output;
            let at = window.cursor();
            let (status, used, made) =
                decompress(&mut self.state, input, window.bytes, at, TINFL_FLAG_HAS_MORE_INPUT);
            keep(record, len, &window.bytes[at..at + made]);
            window.end = window.end.wrapping_add(made as u32);
            input = &input[used..];
            match status {
                _ if *len > MAX_RECORD => return Err(Malformed),
                TINFLStatus::Done => self.done = true,
                TINFLStatus::NeedsMoreInput => break,
                TINFLStatus::HasMoreOutput if made > 0 => {}
                _ => return Err(Malformed),
            }
        }
        Ok(())
    }
}
