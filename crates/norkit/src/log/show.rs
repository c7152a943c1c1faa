//! `norkit log cat`, and the report on a log.

use std::io::Write;

use ringlog::{Cursor, Gap, Item, Loss, Seq, WhenFull};
use serde_json::json;

use super::{KIND, mount};
use crate::image::{Access, Located, Target};
use crate::kind::{Finding, Report};
use crate::number::parse_number;
use crate::output::{self, count, printable};

#[derive(clap::Args)]
pub struct Cat {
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

fn records(gap: &Gap) -> String {
    format!("records {} to {}", gap.start, gap.end.0.wrapping_sub(1))
}

/// `None` if the records were only dropped.
fn damage(gap: &Gap, located: &Located) -> Option<Finding> {
    let Loss::Damaged { offset } = gap.loss else { return None };
    Some(Finding {
        address: located.address(offset),
        what: format!("{} cannot be read", records(gap)),
    })
}

pub fn cat(options: &Cat) -> anyhow::Result<()> {
    let located = options.target.locate(Access::Read, &KIND)?;
    let mut log = mount(&located)?;
    let stats = log.stats()?;
    let window = vec![0; stats.config.window_size()];
    // Numbers wrap, but nobody who types a huge one means the distant past.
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
                    output::note(match damage(&gap, &located) {
                        Some(Finding { address, what }) => {
                            gaps += 1;
                            format!("damaged page at {address:#x}: {what}")
                        }
                        None => format!("{} have been overwritten or cleared", records(&gap)),
                    });
                }
            }
        }
        located.verdict(
            (gaps > 0).then(|| format!("the ring log is damaged in {}", count(gaps, "place"))),
        )
    })
}

pub fn examine(located: &Located) -> anyhow::Result<Report> {
    let mut log = mount(located)?;
    let stats = log.stats()?;
    let (config, geometry) = (stats.config, located.found.geometry);
    let mut cursor = Cursor::oldest(vec![0; config.window_size()]);
    let mut buffer = vec![0; usize::from(u16::MAX)];
    let (mut records, mut record_bytes, mut findings) = (0u64, 0u64, Vec::new());
    while let Some(item) = log.read(&mut cursor, &mut buffer)? {
        match item {
            Item::Record { data, .. } => {
                records += 1;
                record_bytes += data.len() as u64;
            }
            Item::Gap(gap) => findings.extend(damage(&gap, located)),
        }
    }
    let density = record_bytes as f64 / f64::from(stats.bytes_used);
    let text = |bytes| str::from_utf8(bytes).map_or_else(|_| printable(bytes), String::from);
    let context: serde_json::Map<_, _> =
        log.context()?.map(|(key, value)| (text(key), text(value).into())).collect();
    let stale = "the newest page is damaged, so the context and the upload mark may be out of date";
    Ok(Report {
        used: stats.bytes_used.into(),
        capacity: geometry.capacity.into(),
        summary: format!("{} verified", count(records, "record")),
        details: json!({
            "erase_size": geometry.erase_size,
            "word_size": geometry.word_size,
            "page_size": config.page_size(),
            "window": config.window_size(),
            "context_capacity": config.context_capacity(),
            "memory": config.memory(),
            "when_full": if config.when_full() == WhenFull::Refuse { "refuse" } else { "overwrite" },
            "max_record": stats.max_record,
            "pages": stats.pages,
            "pages_used": stats.pages_used,
            "bytes_used": stats.bytes_used,
            "records": records,
            "record_bytes": record_bytes,
            "density": density,
            "first_seq": stats.first_seq.0,
            "next_seq": stats.next_seq.0,
            "next_upload": stats.next_upload.0,
            "sealed": stats.sealed,
            "gaps": findings.len(),
            "context": context,
        }),
        damage: findings,
        notes: Vec::from_iter(stats.head_damaged.then(|| stale.into())),
        ..Report::default()
    })
}
