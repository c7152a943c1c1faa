//! Finds, mounts and describes a ring log.

use std::ops::Range;

use ringlog::blocking::RingLog;
use ringlog::{Cursor, Gap, Item, Loss, Probe, Seq, Stats, WhenFull};
use serde_json::json;

use super::writer::{MEMORY, Writer};
use crate::image::{Image, ImageFlash};
use crate::output::{count, printable};
use crate::store::{Finding, Header, Labels, Located, Report, Scan, StoreKind, scan};

pub type Log = RingLog<ImageFlash, Vec<u8>>;

/// Finds and describes ringlog stores.
pub struct RingLogKind;

impl StoreKind for RingLogKind {
    fn labels(&self) -> Labels {
        Labels { name: "ringlog", noun: "ring log", letter: 'L', colour: "#0072b2" }
    }

    fn find(&self, image: &Image, window: Range<u64>) -> Scan {
        scan(image, window, probe)
    }

    fn examine(&self, located: &Located) -> anyhow::Result<Report> {
        examine(located)
    }
}

fn probe(bytes: &[u8]) -> Option<Result<Header, u8>> {
    match ringlog::probe(bytes)? {
        Probe::Page { geometry, offset, version, .. } => {
            Some(Ok(Header { geometry, offset, version, gap: 0 }))
        }
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    }
}

pub fn mount(located: &Located) -> anyhow::Result<Log> {
    RingLog::mount(located.flash.clone(), .., vec![0; MEMORY])
        .map_err(|error| located.mount_error(error))
}

/// Changes the log, leaves a sealed image file sealed, and waits until all is on the disk.
pub fn edit(
    located: &Located,
    body: impl FnOnce(&mut Writer) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut log = match Writer::mount_uncompressed(located.flash.clone()) {
        Some(log) => log,
        None => Writer::Compressed(mount(located)?),
    };
    // No programmer has touched the blank bytes of a file, so its sealed page can take more.
    let stays_sealed = log.stats()?.sealed && !located.flash.image.is_device();
    if stays_sealed {
        log.ignore_seal();
    }
    let result = body(&mut log);
    let sealed = if stays_sealed { log.seal() } else { Ok(()) };
    located.sync()?;
    result.and(sealed.map_err(Into::into))
}

/// Where to start for `--from`. Sequence numbers wrap, so the log would take a huge one for a
/// number in the past. The user means one past the end, so it is limited to the next record.
pub fn start_at(from: u64, stats: &Stats) -> Seq {
    Seq(if stats.first_seq.0 <= stats.next_seq.0 { from.min(stats.next_seq.0) } else { from })
}

/// Names the records from `start` up to `end`, for a message.
pub fn name_records(start: Seq, end: Seq) -> String {
    match end.since(start) {
        1 => format!("record {start}"),
        _ => format!("records {start} to {}", end.0.wrapping_sub(1)),
    }
}

/// Names the records that are missing in `gap`, for a message.
pub fn lost_records(gap: &Gap) -> String {
    format!("records {} to {}", gap.start, gap.end.0.wrapping_sub(1))
}

/// The damage behind `gap`, or `None` if its records were only overwritten or cleared.
pub fn gap_damage(gap: &Gap, located: &Located) -> Option<Finding> {
    let Loss::Damaged { offset } = gap.loss else { return None };
    Some(Finding {
        address: located.address(offset),
        what: format!("{} cannot be read", lost_records(gap)),
    })
}

/// One key of the context and its value, safe to print on a terminal.
pub fn context_line((key, value): (&[u8], &[u8])) -> String {
    format!("{}={}", printable(key), printable(value))
}

fn examine(located: &Located) -> anyhow::Result<Report> {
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
            Item::Gap(gap) => findings.extend(gap_damage(&gap, located)),
        }
    }
    let is_compressed = Writer::mount_uncompressed(located.flash.clone()).is_none();
    let density = record_bytes as f64 / f64::from(stats.bytes_used);
    let text = |bytes| str::from_utf8(bytes).map_or_else(|_| printable(bytes), String::from);
    let context: serde_json::Map<_, _> =
        log.context()?.map(|(key, value)| (text(key), text(value).into())).collect();
    let context_lines = log.context()?.map(context_line).collect();
    let warning =
        "the newest page is damaged, so the context and the upload mark may be out of date";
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
            "compressed": is_compressed,
            "memory": if is_compressed { config.memory() } else { config.memory_uncompressed() },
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
        detail_lines: vec![("context", context_lines)],
        damage: findings,
        notes: Vec::from_iter(stats.head_damaged.then(|| warning.into())),
        ..Report::default()
    })
}
