//! `norkit log cat`, `info` and `check`.

use std::io::Write;

use ringlog::{Cursor, Gap, Health, Item, Loss, Seq, Stats, WhenFull};
use serde_json::json;

use super::{Log, open};
use crate::image::{Access, Located, Target};
use crate::number::{parse_number, show_size};
use crate::output::{self, printable};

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

fn describe(gap: &Gap, located: &Located) -> String {
    let records = format!("records {} to {}", gap.start, gap.end.0.wrapping_sub(1));
    match gap.loss {
        Loss::Dropped => format!("{records} have been overwritten or cleared"),
        Loss::Damaged { offset } => {
            format!("damaged page at {:#x}: {records} cannot be read", located.base + offset)
        }
    }
}

fn summary(gaps: u32) -> Option<String> {
    (gaps > 0).then(|| format!("the log is damaged in {gaps} place(s)"))
}

pub fn cat(options: &Cat) -> anyhow::Result<()> {
    let (mut log, located) = open(&options.target, Access::Read)?;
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
    let mut gaps = 0;
    output::print(|out| {
        while let Some(item) = log.read(&mut cursor, &mut buffer)? {
            match item {
                Item::Record { seq, data } if options.json => match str::from_utf8(data) {
                    Ok(text) => writeln!(out, "{}", json!({ "seq": seq.0, "text": text }))?,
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
                    output::note(describe(&gap, &located));
                    gaps += u32::from(gap.loss != Loss::Dropped);
                }
            }
        }
        located.verdict(summary(gaps))
    })
}

fn examine(log: &mut Log) -> anyhow::Result<(Stats, Health)> {
    let stats = log.stats()?;
    Ok((stats, log.check(&mut vec![0; stats.config.window_size()])?))
}

fn verdict(health: &Health, located: &Located) -> anyhow::Result<()> {
    if let Some(gap) = &health.first_gap {
        output::note(describe(gap, located));
    }
    located.verdict(summary(health.gaps))
}

pub fn check(target: &Target) -> anyhow::Result<()> {
    let (mut log, located) = open(target, Access::Read)?;
    let (_, health) = examine(&mut log)?;
    output::print(|out| Ok(writeln!(out, "{} records verified", health.records)?))?;
    verdict(&health, &located)
}

pub fn info(target: &Target, as_json: bool) -> anyhow::Result<()> {
    let (mut log, located) = open(target, Access::Read)?;
    let (stats, health) = examine(&mut log)?;
    let geometry = nor_hal::blocking::Flash::geometry(&located.flash);
    let config = stats.config;
    let when_full = if config.when_full() == WhenFull::Refuse { "refuse" } else { "overwrite" };
    let density = health.record_bytes as f64 / f64::from(stats.bytes_used);
    let context: Vec<(String, String)> =
        log.context()?.map(|(key, value)| (printable(key), printable(value))).collect();
    output::print(|out| {
        if as_json {
            let info = json!({
                "offset": located.base,
                "size": geometry.capacity,
                "erase_size": geometry.erase_size,
                "word_size": geometry.word_size,
                "page_size": config.page_size(),
                "window": config.window_size(),
                "when_full": when_full,
                "max_record": stats.max_record,
                "pages": stats.pages,
                "pages_used": stats.pages_used,
                "bytes_used": stats.bytes_used,
                "records": health.records,
                "record_bytes": health.record_bytes,
                "density": density,
                "first_seq": stats.first_seq.0,
                "next_seq": stats.next_seq.0,
                "next_upload": stats.next_upload.0,
                "gaps": health.gaps,
                "context": serde_json::Map::from_iter(context.into_iter().map(|(key, value)| (key, value.into()))),
            });
            return Ok(writeln!(out, "{info:#}")?);
        }
        writeln!(
            out,
            "ring log     {} at {:#x}, when full: {when_full}",
            show_size(geometry.capacity),
            located.base
        )?;
        writeln!(
            out,
            "chip         {} sectors, {} words",
            show_size(geometry.erase_size),
            show_size(geometry.word_size)
        )?;
        writeln!(
            out,
            "pages        {} of {} in use, {} each",
            stats.pages_used,
            stats.pages,
            show_size(config.page_size())
        )?;
        writeln!(out, "window       {}", show_size(config.window_size() as u64))?;
        writeln!(
            out,
            "records      {}, from {}; the next is {}",
            health.records, stats.first_seq, stats.next_seq
        )?;
        writeln!(out, "record limit {} B", stats.max_record)?;
        writeln!(
            out,
            "density      {density:.2} ({} B of records in {} B of flash)",
            health.record_bytes, stats.bytes_used
        )?;
        writeln!(out, "next upload  {}", stats.next_upload)?;
        writeln!(out, "damage       {}", summary(health.gaps).as_deref().unwrap_or("none"))?;
        Ok(context
            .iter()
            .try_for_each(|(key, value)| writeln!(out, "context      {key}={value}"))?)
    })?;
    verdict(&health, &located)
}
