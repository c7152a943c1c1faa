//! `norkit log receive`.

use std::io::{self, BufRead, BufReader, Write};
use std::ops::Range;

use anyhow::{Context, ensure};
use ringlog::Seq;
use ringlog::upload::{Cause, Missing, Pieces, RECEIVER_MEMORY, Received, Receiver};

use super::kind::name_records;
use super::print::{Printer, Style};
use crate::input::Input;
use crate::number::parse_number;
use crate::output::{self, Damaged, count};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    input: Input,
    /// Print no record before this sequence number, and report any from it on that is missing.
    #[arg(long, value_name = "N", value_parser = parse_number::<u64>)]
    from: Option<u64>,
    #[command(flatten)]
    style: Style,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let memory = vec![0; RECEIVER_MEMORY];
    let mut receiver = match options.from {
        Some(from) => Receiver::at(Seq(from), memory),
        None => Receiver::new(memory),
    };
    let (name, printer) = (&options.input, Printer::new(&options.style)?);
    let mut input = BufReader::with_capacity(64 * 1024, name.open()?);
    output::print(|out| {
        let mut report = Report { printer, out, pending: None, is_damaged: false };
        // `stream` holds what has arrived from `offset` on: one read, after less than one piece.
        let (mut stream, mut offset, mut has_piece) = (Vec::new(), 0, false);
        loop {
            let arrived = input.fill_buf().with_context(|| format!("cannot read {name}"))?;
            stream.extend_from_slice(arrived);
            let len = arrived.len();
            input.consume(len);
            let mut pieces = if len == 0 { Pieces::new(&stream) } else { Pieces::so_far(&stream) };
            for piece in pieces.by_ref() {
                let place = offset..offset + piece.len() as u64;
                offset = place.end;
                let Ok(mut delivery) = receiver.receive(piece) else {
                    report.trouble(Trouble::Junk(place))?;
                    continue;
                };
                has_piece = true;
                while let Some(item) = delivery.next_item() {
                    report.item(item)?;
                }
            }
            stream = pieces.rest().to_vec();
            report.out.flush()?;
            if len == 0 {
                break;
            }
        }
        ensure!(
            has_piece || offset == 0,
            "{name} holds no piece of an upload; it must be the output of `norkit log upload` or \
             of a device, as unchanged bytes"
        );
        if has_piece && !receiver.is_up_to_date() {
            report.trouble(Trouble::MissedEnd(receiver.position()))?;
        }
        report.finish()
    })
}

/// Something to say on standard error.
enum Trouble {
    /// These bytes of the input are not a piece.
    Junk(Range<u64>),
    Missing(Missing),
    Repeated(u64),
    MissedStart,
    /// The input stops before the device's last piece, with this record due next.
    MissedEnd(Option<Seq>),
}

impl Trouble {
    /// Takes in `next`, if one message can cover both.
    fn absorb(&mut self, next: &Self) -> bool {
        match (self, next) {
            (Self::Junk(bytes), Self::Junk(more)) => bytes.end = more.end,
            (Self::Repeated(pieces), Self::Repeated(more)) => *pieces += more,
            (Self::Missing(run), Self::Missing(more)) if run.cause == more.cause => {
                run.end = more.end;
            }
            _ => return false,
        }
        true
    }

    fn is_damage(&self) -> bool {
        !matches!(self, Self::Repeated(_) | Self::Missing(Missing { cause: Cause::Dropped, .. }))
    }

    fn message(&self) -> String {
        match self {
            Self::Junk(bytes) => format!(
                "damaged piece: skipped {} at offset {}",
                count(bytes.end - bytes.start, "byte"),
                bytes.start
            ),
            Self::Missing(run) => {
                let why = match run.cause {
                    Cause::LostPiece => "a piece was lost or damaged",
                    Cause::Dropped => "overwritten or cleared on the device",
                    Cause::DamagedFlash => "the device's flash is damaged",
                    _ => "the receiver cannot hold it",
                };
                format!("missing {}: {why}", name_records(run.start, run.end))
            }
            Self::Repeated(pieces) => format!("skipped {}", count(*pieces, "repeated piece")),
            Self::MissedStart => "the first piece is lost, with any records that it held".into(),
            Self::MissedEnd(None) => "the last piece is lost".into(),
            Self::MissedEnd(Some(next)) => {
                format!("the last piece is lost, with any records from {next} on")
            }
        }
    }
}

/// Prints records, and one message for each run of like troubles between them.
struct Report<'a, W> {
    printer: Printer<'a>,
    out: &'a mut W,
    pending: Option<Trouble>,
    is_damaged: bool,
}

impl<W: Write> Report<'_, W> {
    fn item(&mut self, item: Received<'_>) -> io::Result<()> {
        match item {
            Received::Record { seq, data } => {
                self.say_pending()?;
                self.printer.record(self.out, seq, data)
            }
            Received::Missing(run) => self.trouble(Trouble::Missing(run)),
            Received::Repeated => self.trouble(Trouble::Repeated(1)),
            Received::MissedStart => self.trouble(Trouble::MissedStart),
        }
    }

    fn trouble(&mut self, trouble: Trouble) -> io::Result<()> {
        self.is_damaged |= trouble.is_damage();
        if !self.pending.as_mut().is_some_and(|pending| pending.absorb(&trouble)) {
            self.say_pending()?;
            self.pending = Some(trouble);
        }
        Ok(())
    }

    fn say_pending(&mut self) -> io::Result<()> {
        let Some(trouble) = self.pending.take() else { return Ok(()) };
        self.printer.note(self.out, &trouble.message())
    }

    fn finish(mut self) -> anyhow::Result<()> {
        self.say_pending()?;
        let decoded = self.printer.finish(self.out);
        ensure!(!self.is_damaged, Damaged("the upload is damaged or incomplete".into()));
        decoded
    }
}
