//! ringlog on real logs.

use std::path::Path;

use anyhow::{Context, ensure};
use flate2::{Compress, Compression, FlushCompress};
use rayon::prelude::*;
use ringlog::Config;
use ringlog::upload::{RECEIVER_MEMORY, Received, Receiver, Upload};

use super::{Job, MIB_4, tenfold_row};
use crate::contenders::{Append, Ring, SsQueue};
use crate::measure::{Run, geometric_mean};
use crate::report::{Row, Target};

const PAGE: usize = 32 * 1024;
/// A peer keeps a record within one 4 KiB sector.
const LONGEST_RECORD: usize = 4000;

type Log = Vec<Vec<u8>>;

/// Logs, each a list of records.
pub struct Corpus(Vec<Log>);

impl Corpus {
    /// Every file in `folder`, but for licences and READMEs.
    pub fn load(folder: &Path) -> anyhow::Result<Self> {
        let entries =
            folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
        let mut paths =
            entries.map(|entry| Ok(entry?.path())).collect::<anyhow::Result<Vec<_>>>()?;
        paths.sort();
        let mut logs = Vec::new();
        for path in paths.iter().filter(|path| path.is_file()) {
            let name = path.file_name().unwrap_or_default().to_string_lossy().to_uppercase();
            let text = std::fs::read(path)?;
            if text.is_empty()
                || ["LICENSE", "README", "."].iter().any(|start| name.starts_with(start))
            {
                continue;
            }
            let log: Log = text
                .strip_suffix(b"\n")
                .unwrap_or(&text)
                .split(|&byte| byte == b'\n')
                .map(<[u8]>::to_vec)
                .collect();
            ensure!(
                log.iter().all(|record| record.len() <= LONGEST_RECORD),
                "{} has a line above {LONGEST_RECORD} bytes",
                path.display()
            );
            logs.push(log);
        }
        ensure!(!logs.is_empty(), "{} holds no logs", folder.display());
        Ok(Self(logs))
    }

    /// The geometric mean over the logs of each figure.
    fn mean<const N: usize>(&self, figures: impl Fn(&Log) -> [f64; N] + Send + Sync) -> [f64; N] {
        let all: Vec<[f64; N]> = self.0.par_iter().map(figures).collect();
        std::array::from_fn(|at| geometric_mean(all.iter().map(|figures| figures[at])))
    }
}

fn raw_len(log: &Log) -> f64 {
    log.iter().map(Vec::len).sum::<usize>() as f64
}

/// The density of the article's method: zlib at level 9 with a sync flush after each
/// record, less 4 to 6 bytes of its tail, plus a header of 1 to 3 bytes and a CRC.
fn article_density(log: &Log) -> f64 {
    const PAGE_HEADER: usize = 8;
    let mut zlib = Compress::new(Compression::best(), false);
    let stored = |zlib: &mut Compress, record: &[u8]| {
        let mut out = Vec::with_capacity(2 * LONGEST_RECORD);
        zlib.compress_vec(record, &mut out, FlushCompress::Sync).ok();
        let body = &out[..out.len().saturating_sub(4)];
        let zeros = body.iter().rev().take(2).take_while(|&&byte| byte == 0).count();
        let len = body.len() - zeros;
        let header = if len < [0, 64, 32][zeros] {
            1
        } else if len < [4096, 2048, 1024][zeros] {
            2
        } else {
            3
        };
        header + len + 4
    };
    let (mut closed, mut used) = (0, PAGE_HEADER);
    for record in log {
        used += stored(&mut zlib, record);
        if used > PAGE {
            zlib.reset();
            (closed, used) = (closed + PAGE, PAGE_HEADER + stored(&mut zlib, record));
        }
    }
    raw_len(log) / (closed + used) as f64
}

/// A ring that holds all of `log`.
fn filled(log: &Log, window: u32) -> Ring {
    let mut ring = Ring::new(
        (2 * raw_len(log) as usize + 8 * log.len() + 3 * PAGE).next_multiple_of(PAGE) as u32,
        Config::new().with_window_size(window),
    );
    log.iter().for_each(|record| ring.append(record));
    ring
}

fn our_density(log: &Log, window: u32) -> f64 {
    raw_len(log) / f64::from(filled(log, window).store.stats().unwrap().bytes_used)
}

/// The bytes of the pieces that bring all of `log` to a receiver, from the default configuration.
fn uploaded_len(log: &Log, piece_size: usize) -> f64 {
    let mut ring = filled(log, Config::new().window_size() as u32);
    let (mut upload, mut buffer) = (Upload::new(), vec![0; piece_size]);
    let (mut receiver, mut due, mut sent) =
        (Receiver::new(vec![0; RECEIVER_MEMORY]), log.iter(), 0);
    while let Some(piece) = ring.store.upload(&mut upload, &mut buffer).unwrap() {
        sent += piece.bytes.len();
        let mut delivery = receiver.receive(piece.bytes).unwrap();
        while let Some(item) = delivery.next_item() {
            assert!(matches!(item, Received::Record { data, .. } if data == due.next().unwrap()));
        }
    }
    assert_eq!(due.len(), 0, "the upload left records out");
    sent as f64
}

/// The time of an append, and the records kept, in a wrapped journal that repeats `log`.
fn wrapped<C: Append>(journal: C, log: &Log, count: impl Fn(&mut C) -> usize) -> [f64; 2] {
    let append = |journal: &mut C, n: usize| journal.append(&log[n % log.len()]);
    let mut run = Run::wrapped(journal, &append);
    [run.steady(&append).ms, count(&mut run.contender) as f64]
}

fn ours_wrapped(size: u32, window: u32, log: &Log) -> [f64; 2] {
    wrapped(Ring::new(size, Config::new().with_window_size(window)), log, |ring| {
        ring.store.stats().map(|stats| stats.next_seq.since(stats.first_seq) as usize).unwrap()
    })
}

pub fn jobs(corpus: &Corpus) -> Vec<Job<'_>> {
    let density = move || {
        let [article, large, small] = corpus.mean(|log| {
            [article_density(log), our_density(log, 32 * 1024), our_density(log, 4096)]
        });
        let least = corpus.0.iter().map(|log| (our_density(log, 32 * 1024), article_density(log)));
        let (ours, theirs) =
            least.min_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1))).unwrap_or_default();
        vec![
            Row::new(
                "corpus, 32 KiB window",
                "density",
                large,
                &[("zlib -9", article)],
                Target::RatioAtLeast(1.1),
            ),
            Row::new(
                "its worst log",
                "density",
                ours,
                &[("zlib -9", theirs)],
                Target::RatioAtLeast(0.97),
            ),
            Row::new(
                "corpus, 4 KiB window",
                "density",
                small,
                &[("zlib -9", article)],
                Target::RatioAtLeast(1.0),
            ),
        ]
    };
    let journal = move || {
        let [ms, kept] = corpus.mean(|log| ours_wrapped(MIB_4, 32 * 1024, log));
        let [peer_ms, peer_kept] =
            corpus.mean(|log| wrapped(SsQueue::new(MIB_4), log, SsQueue::count));
        vec![
            Row::new(
                "corpus, 4 MiB wrapped",
                "records kept",
                kept.round(),
                &[("ss", peer_kept.round())],
                Target::RatioAtLeast(5.0),
            ),
            Row::new(
                "corpus append, 4 MiB wrapped",
                "ms",
                ms,
                &[("ss", peer_ms)],
                Target::RatioAtMost(0.2),
            ),
        ]
    };
    // One log stands for all here: ten times the flash is ten times the run.
    let tenfold = move || {
        let [[ms, _], [tenfold, _]] =
            [MIB_4, 10 * MIB_4].map(|size| ours_wrapped(size, 4096, &corpus.0[0]));
        vec![tenfold_row("append of the first log", "ms", ms, tenfold)]
    };
    let upload = move || {
        let [raw, small, large] =
            corpus.mean(|log| [raw_len(log), uploaded_len(log, 64), uploaded_len(log, 1024)]);
        let row = |pieces, sent: f64| {
            let name = format!("upload the corpus in pieces of {pieces}");
            let peers = [("raw", raw.round())];
            Row::new(name, "bytes", sent.round(), &peers, Target::RatioAtMost(0.25))
        };
        vec![row("64 B", small), row("1 KiB", large)]
    };
    vec![
        Job::new("ringlog", upload),
        Job::new("ringlog", density),
        Job::new("ringlog", journal),
        Job::new("ringlog", tenfold),
    ]
}
