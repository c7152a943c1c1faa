//! Prints records, for `cat` and `receive`.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::ensure;
use ringlog::Seq;
use ringlog_recorder::{BuildId, DefmtRecord};
use serde_json::json;

use super::firmware::{Firmware, Message};
use super::kind::name_records;
use crate::output::{self, count, printable};

#[derive(clap::Args)]
pub struct Style {
    /// Print each record in hex.
    #[arg(long)]
    hex: bool,
    /// Print JSON Lines: "seq", and "text" if the record is UTF-8, or else "hex".
    #[arg(long, conflicts_with = "hex")]
    json: bool,
    /// Print defmt records as text, with the ELF file that wrote them. Repeat it for more builds.
    #[arg(long, value_name = "FIRMWARE", conflicts_with = "hex")]
    elf: Vec<PathBuf>,
}

/// Neighbouring defmt records of one build that cannot be decoded.
struct Undecoded {
    first: Seq,
    last: Seq,
    build: BuildId,
}

pub struct Printer<'a> {
    style: &'a Style,
    firmware: Vec<Firmware>,
    /// The records that the next note will be about.
    run: Option<Undecoded>,
    undecoded: u64,
    /// Whether to mention `--elf` at the end.
    has_garbled_terminal: bool,
}

impl<'a> Printer<'a> {
    pub fn new(style: &'a Style) -> anyhow::Result<Self> {
        let firmware = style.elf.iter().map(|path| Firmware::load(path));
        let firmware = firmware.collect::<anyhow::Result<_>>()?;
        Ok(Self { style, firmware, run: None, undecoded: 0, has_garbled_terminal: false })
    }

    pub fn record(&mut self, out: &mut impl Write, seq: Seq, data: &[u8]) -> io::Result<()> {
        let defmt = DefmtRecord::parse(data);
        if let Some(record) = defmt.filter(|_| !self.firmware.is_empty()) {
            return self.defmt_record(out, seq, record, data);
        }
        self.end_run(out)?;
        match str::from_utf8(data) {
            Ok(text) if self.style.json => json_line(out, json!({ "seq": seq.0, "text": text })),
            Err(_) if self.style.json => json_hex_line(out, seq, data),
            _ if self.style.hex => writeln!(out, "{}", hex::encode(data)),
            Err(_) if !self.firmware.is_empty() => writeln!(out, "{}", printable(data)),
            _ => {
                if defmt.is_some() && !self.has_garbled_terminal {
                    self.has_garbled_terminal = io::stdout().is_terminal();
                }
                out.write_all(data)?;
                writeln!(out)
            }
        }
    }

    fn defmt_record(
        &mut self,
        out: &mut impl Write,
        seq: Seq,
        record: DefmtRecord<'_>,
        data: &[u8],
    ) -> io::Result<()> {
        let message = self.firmware_of(record.build).and_then(|elf| elf.decode(record.frame));
        if message.is_some() || self.run.as_ref().is_some_and(|run| run.build != record.build) {
            self.end_run(out)?;
        }
        let Some(Message { line, level }) = message else {
            self.undecoded += 1;
            let first = Undecoded { first: seq, last: seq, build: record.build };
            self.run.get_or_insert(first).last = seq;
            return if self.style.json { json_hex_line(out, seq, data) } else { Ok(()) };
        };
        if self.style.json {
            json_line(out, json!({ "seq": seq.0, "text": line, "level": level }))
        } else {
            writeln!(out, "{line}")
        }
    }

    fn firmware_of(&self, build: BuildId) -> Option<&Firmware> {
        self.firmware.iter().find(|firmware| firmware.build == build)
    }

    /// Prints `message` on standard error, after all that has been printed so far.
    pub fn note(&mut self, out: &mut impl Write, message: &str) -> io::Result<()> {
        self.end_run(out)?;
        out.flush()?;
        output::note(message);
        Ok(())
    }

    fn end_run(&mut self, out: &mut impl Write) -> io::Result<()> {
        let Some(Undecoded { first, last, build }) = self.run.take() else { return Ok(()) };
        let why = match self.firmware_of(build) {
            Some(firmware) => format!("not a valid message of {}", firmware.path.display()),
            None => {
                let describe = |elf: &Firmware| format!("{} is {}", elf.path.display(), elf.build);
                let given = Vec::from_iter(self.firmware.iter().map(describe)).join(", and ");
                format!("wrong firmware: written by build {build}, but {given}")
            }
        };
        self.note(out, &format!("{}: {why}", name_records(first, last.plus(1))))
    }

    /// Prints any last note, and fails if a defmt record could not be decoded.
    pub fn finish(mut self, out: &mut impl Write) -> anyhow::Result<()> {
        self.end_run(out)?;
        if self.has_garbled_terminal {
            self.note(out, "if these are defmt records, --elf FIRMWARE prints them as text")?;
        }
        let records = count(self.undecoded, "defmt record");
        ensure!(self.undecoded == 0, "{records} could not be decoded");
        Ok(())
    }
}

fn json_line(out: &mut impl Write, value: serde_json::Value) -> io::Result<()> {
    writeln!(out, "{}", output::json(value))
}

fn json_hex_line(out: &mut impl Write, seq: Seq, data: &[u8]) -> io::Result<()> {
    json_line(out, json!({ "seq": seq.0, "hex": hex::encode(data) }))
}
