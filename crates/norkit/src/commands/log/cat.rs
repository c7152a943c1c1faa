//! `norkit log cat`.

use ringlog::{Cursor, Item};

use super::kind::{RingLogKind, gap_damage, lost_records, mount, start_at};
use super::print::{Printer, Style};
use crate::image::{Access, Target};
use crate::number::parse_number;
use crate::output::{self, count};
use crate::store::{Finding, locate};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// Start at this sequence number. A new log's first record is 0.
    #[arg(long, value_name = "N", value_parser = parse_number::<u64>)]
    from: Option<u64>,
    /// Start after the upload mark.
    #[arg(long, conflicts_with = "from")]
    pending: bool,
    /// Print only the newest N records, without reading the rest.
    #[arg(long, value_name = "N", value_parser = parse_number::<u64>)]
    #[arg(conflicts_with_all = ["from", "pending"])]
    tail: Option<u64>,
    #[command(flatten)]
    style: Style,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let mut printer = Printer::new(&options.style)?;
    let located = locate(&options.target, &RingLogKind, Access::Read)?;
    let mut log = mount(&located)?;
    let stats = log.stats()?;
    let window = vec![0; stats.config.window_size()];
    let from = options.from.map(|from| start_at(from, &stats));
    let mut cursor = match (from.or(options.pending.then_some(stats.next_upload)), options.tail) {
        (Some(seq), _) => Cursor::at(seq, window),
        (None, Some(count)) => log.newest(count, window)?,
        (None, None) => Cursor::oldest(window),
    };
    let mut buffer = vec![0; usize::from(u16::MAX)];
    let mut gaps = 0u32;
    output::print(|out| {
        while let Some(item) = log.read(&mut cursor, &mut buffer)? {
            match item {
                Item::Record { seq, data } => printer.record(out, seq, data)?,
                Item::Gap(gap) => {
                    let message = match gap_damage(&gap, &located) {
                        Some(Finding { address, what }) => {
                            gaps += 1;
                            format!("damaged page at {address:#x}: {what}")
                        }
                        None => format!("{} have been overwritten or cleared", lost_records(&gap)),
                    };
                    printer.note(out, &message)?;
                }
            }
        }
        let decoded = printer.finish(out);
        let damage =
            (gaps > 0).then(|| format!("the ring log is damaged in {}", count(gaps, "place")));
        located.verdict(damage).and(decoded)
    })
}
