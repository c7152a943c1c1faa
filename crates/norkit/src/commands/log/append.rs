//! `norkit log append`.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, ensure};

use super::kind::{Log, RingLogKind, edit};
use crate::image::{Access, Image, Target};
use crate::input::Input;
use crate::output;
use crate::store::locate;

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
        let result = append_lines(log, lines, options);
        bar.finish_and_clear();
        result
    })
}

fn append_lines(log: &mut Log, mut input: impl BufRead, options: &Options) -> anyhow::Result<()> {
    let max = log.stats()?.max_record;
    let limit = if options.hex { 2 * max + 1 } else { max };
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
            if options.hex {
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
