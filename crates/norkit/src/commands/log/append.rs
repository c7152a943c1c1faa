//! `norkit log append`.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, bail, ensure};

use super::kind::{RingLogKind, edit};
use super::utf16::{Converter, Wide};
use super::writer::Writer;
use crate::image::{Access, Image, Target};
use crate::input::Input;
use crate::output;
use crate::store::locate;

/// How many bytes show the input's encoding.
const SAMPLE: u64 = 4096;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    input: Input,
    /// Each line is a record in hex, as `cat --hex` prints it.
    #[arg(long)]
    hex: bool,
    /// The input is UTF-16 text, in either byte order. Store it as UTF-8.
    #[arg(long)]
    utf16: bool,
}

/// Syncs the image before each read of the input, because a read may wait for a long time.
/// Every line that has arrived is then on the disk during the wait. A file as input costs
/// only one sync for each buffer of lines.
struct SyncBeforeRead<R> {
    input: R,
    image: Image,
}

impl<R: Read> Read for SyncBeforeRead<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.image.sync()?;
        self.input.read(buffer)
    }
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let located = locate(&options.target, &RingLogKind, Access::Write)?;
    edit(&located, |log| {
        let bar = options.input.size().map_or(indicatif::ProgressBar::hidden(), output::progress);
        let input = bar.wrap_read(options.input.open()?);
        if log.stats()?.head_damaged {
            output::note("the newest page is damaged; appending to a new page");
        }
        let image = located.flash.image.clone();
        let lines = BufReader::with_capacity(64 * 1024, SyncBeforeRead { input, image });
        let result = decoded(lines, options).and_then(|lines| append_lines(log, lines, options));
        bar.finish_and_clear();
        result
    })
}

/// Looks at the start of `input`, and converts it or warns if it is not in single bytes.
fn decoded<'a>(
    mut input: BufReader<impl Read + 'a>,
    options: &Options,
) -> anyhow::Result<Box<dyn BufRead + 'a>> {
    // This waits for no more than the first line, and takes whatever has arrived with it.
    let mut start = Vec::new();
    input.by_ref().take(SAMPLE).read_until(b'\n', &mut start).context("cannot read the input")?;
    let arrived = input.buffer().len().min(SAMPLE as usize) as u64;
    // In UTF-16LE, the second half of the line feed is still to come.
    let more = arrived.max((options.utf16 && start.len() % 2 == 1).into());
    input.by_ref().take(more).read_to_end(&mut start).context("cannot read the input")?;

    let (encoding, is_empty, name) = (Wide::detect(&start), start.is_empty(), &options.input);
    let input = io::Cursor::new(start).chain(input);
    let remedy = match (encoding, options.utf16) {
        (Some(Wide::Utf16(order)), true) => return Ok(Box::new(Converter::new(input, order))),
        (_, true) if !is_empty => bail!("{name} does not look like UTF-16; nothing was stored"),
        (Some(Wide::Utf16(_)), _) => "--utf16 converts it to UTF-8",
        _ => "save it as UTF-8",
    };
    if let Some(encoding) = encoding {
        output::note(format_args!(
            "warning: {name} looks like {encoding}, and splitting its bytes at line feeds breaks \
             its characters; {remedy}"
        ));
    }
    Ok(Box::new(input))
}

fn append_lines(
    log: &mut Writer,
    mut input: impl BufRead,
    options: &Options,
) -> anyhow::Result<()> {
    let max = log.stats()?.max_record;
    let limit = if options.hex { 2 * max + 1 } else { max };
    let mut line = Vec::new();
    for number in 1u64.. {
        line.clear();
        let stopped = || format!("stopped at line {number}, with {} stored", number - 1);
        let read = input.by_ref().take(limit as u64 + 1).read_until(b'\n', &mut line);
        if read.context("cannot read the input").with_context(stopped)? == 0 {
            break;
        }
        line.pop_if(|last| *last == b'\n');
        let mut store = || {
            ensure!(line.len() <= limit, "it is too long: a record holds at most {max} bytes");
            if options.hex {
                let digits = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&line);
                log.append(&hex::decode(digits.trim_ascii()).context("it is not hex")?)?;
            } else {
                log.append(&line)?;
            }
            Ok(())
        };
        store().with_context(stopped)?;
    }
    Ok(())
}
