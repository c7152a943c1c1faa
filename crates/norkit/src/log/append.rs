//! `norkit log append`.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, ensure};

use super::{KIND, Log, edit};
use crate::image::{Access, Image, Target};
use crate::input::Input;
use crate::output;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    input: Input,
    /// Each line is a record in hex, as `cat --hex` prints it.
    #[arg(long)]
    hex: bool,
}

/// Syncs the image before each read, since that may wait: no line that has
/// arrived is left in a cache, and a file costs one sync a buffer, not one a line.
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
    let located = options.target.locate(Access::Write, &KIND)?;
    edit(&located, |log| {
        let bar = options.input.size().map_or(indicatif::ProgressBar::hidden(), output::progress);
        let input = bar.wrap_read(options.input.open()?);
        if log.stats()?.head_damaged {
            output::note("the newest page is damaged; going on in a new one");
        }
        let image = located.flash.image.clone();
        let lines = BufReader::with_capacity(64 * 1024, SyncBeforeRead { input, image });
        let result = append_lines(log, lines, options.hex);
        bar.finish_and_clear();
        result
    })
}

fn append_lines(log: &mut Log, mut input: impl BufRead, hex: bool) -> anyhow::Result<()> {
    let max = log.stats()?.max_record;
    let limit = if hex { 2 * max + 1 } else { max };
    let mut line = Vec::new();
    for number in 1u64.. {
        line.clear();
        if input
            .by_ref()
            .take(limit as u64 + 1)
            .read_until(b'\n', &mut line)
            .context("cannot read the input")?
            == 0
        {
            break;
        }
        line.pop_if(|last| *last == b'\n');
        let mut store = || {
            ensure!(line.len() <= limit, "it is too long: a record holds at most {max} bytes");
            if hex {
                log.append(&hex::decode(line.trim_ascii()).context("it is not hex")?)?;
            } else {
                log.append(&line)?;
            }
            Ok(())
        };
        store().with_context(|| format!("stopped at line {number}, with {} stored", number - 1))?;
    }
    Ok(())
}
