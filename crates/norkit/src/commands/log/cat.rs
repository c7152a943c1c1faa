//! `norkit log cat`.

use std::io::Write;

use ringlog::{Cursor, Item, Seq};
use serde_json::json;

use super::kind::{RingLogKind, gap_damage, lost_records, mount};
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
    /// Print each record in hex.
    #[arg(long)]
    hex: bool,
    /// Print JSON Lines: "seq", and "text" if the record is UTF-8, or else "hex".
    #[arg(long, conflicts_with = "hex")]
    json: bool,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let located = locate(&options.target, &RingLogKind, Access::Read)?;
    let mut log = mount(&located)?;
    let stats = log.stats()?;
    let window = vec![0; stats.config.window_size()];
    // Sequence numbers wrap, so the log would take a huge --from for a number in the past.
    // The user means one past the end, so limit it to the next record.
    let from = options.from.map(|from| {
        Seq(if stats.first_seq.0 <= stats.next_seq.0 { from.min(stats.next_seq.0) } else { from })
    });
    let mut cursor = match from.or(options.pending.then_some(stats.next_upload)) {
        Some(seq) => Cursor::at(seq, window),
        None => Cursor::oldest(window),
    };
    let mut buffer = vec![0; usize::from(u16::MAX)];
    let mut gaps = 0u32;
    output::print(|out| {
        while let Some(item) = log.read(&mut cursor, &mut buffer)? {
            match item {
                Item::Record { seq, data } if options.json => match str::from_utf8(data) {
                    Ok(text) => {
                        writeln!(out, "{}", output::json(json!({ "seq": seq.0, "text": text })))?
                    }
                    Err(_) => {
                        writeln!(out, "{}", json!({ "seq": seq.0, "hex": hex::encode(data) }))?
                    }
                },
                Item::Record { data, .. } if options.hex => writeln!(out, "{}", hex::encode(data))?,
                Item::Record { data, .. } => {
                    out.write_all(data)?;
                    writeln!(out)?;
                }
                Item::Gap(gap) => {
                    out.flush()?;
                    output::note(match gap_damage(&gap, &located) {
                        Some(Finding { address, what }) => {
                            gaps += 1;
                            format!("damaged page at {address:#x}: {what}")
                        }
                        None => format!("{} have been overwritten or cleared", lost_records(&gap)),
                    });
                }
            }
        }
        located.verdict(
            (gaps > 0).then(|| format!("the ring log is damaged in {}", count(gaps, "place"))),
        )
    })
}
