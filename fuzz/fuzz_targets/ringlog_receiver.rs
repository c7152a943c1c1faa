//! Gives a receiver real pieces in any order, changed pieces and arbitrary bytes.
//!
//! Every checksum is the same here, so changed pieces reach the decoder.
#![no_main]

use std::sync::LazyLock;

use nor_sim::{FlashConfig, SimFlash};
use ringlog::blocking::RingLog;
use ringlog::upload::{MAX_PIECE, Pieces, Received, Receiver, Upload};
use ringlog::{Config, Seq};

/// An upload with a gap, history, tables, and records of every kind.
static PIECES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let config = Config::new().with_page_size(4096).with_window_size(512);
    let flash = SimFlash::new(FlashConfig::new(4 * 4096)).unwrap();
    let mut log = RingLog::format(flash, .., config, vec![0; config.memory()]).unwrap();
    for n in 0..400u64 {
        let line = format!("reading {n} is {}", n * n * 7919).into_bytes();
        let record = match n % 100 {
            20 => nor_sim::Rng::new(n).bytes(70),
            30 => nor_sim::Rng::new(n).bytes(1100).iter().map(|byte| byte % 4).collect(),
            _ => line,
        };
        log.append(&record).unwrap();
        if n == 10 {
            log.clear().unwrap();
        }
    }
    let (mut upload, mut buffer) = (Upload::new(), [0; 100]);
    std::iter::from_fn(|| Some(log.upload(&mut upload, &mut buffer).unwrap()?.bytes.to_vec()))
        .collect()
});

#[derive(Debug, arbitrary::Arbitrary)]
enum Part<'a> {
    /// The next `count` pieces, after passing over `skip`.
    Real {
        skip: i8,
        count: u8,
    },
    /// The next piece, with `bytes` written over it from `at` on.
    Changed {
        at: u8,
        bytes: &'a [u8],
    },
    Other(&'a [u8]),
}

libfuzzer_sys::fuzz_target!(|input: (Option<u64>, u16, Vec<Part<'_>>)| {
    let (start, memory, parts) = input;
    let (mut stream, mut index) = (Vec::new(), 0usize);
    for part in parts.iter().take(64) {
        let (skip, count) = match *part {
            Part::Real { skip, count } => (skip, count % 32),
            Part::Changed { .. } => (0, 1),
            Part::Other(_) => (0, 0),
        };
        let from = stream.len();
        index = index.saturating_add_signed(skip.into());
        for _ in 0..count {
            stream.extend(&PIECES[index % PIECES.len()]);
            index += 1;
        }
        match *part {
            Part::Changed { at, bytes } => {
                let old = stream.iter_mut().skip(from + usize::from(at) % 100);
                old.zip(bytes).for_each(|(old, new)| *old = *new);
            }
            Part::Other(bytes) => stream.extend(bytes),
            Part::Real { .. } => {}
        }
    }

    let mut so_far = Pieces::so_far(&stream);
    let yielded: usize = so_far.by_ref().map(<[u8]>::len).sum();
    assert!(yielded + so_far.rest().len() == stream.len() && so_far.rest().len() < MAX_PIECE);

    let memory = vec![0; memory.into()];
    let mut receiver = match start {
        Some(seq) => Receiver::at(Seq(seq), memory),
        None => Receiver::new(memory),
    };
    // Whatever arrives, each number is accounted for once and in order.
    let mut next = receiver.position();
    for piece in Pieces::new(&stream) {
        let Ok(mut delivery) = receiver.receive(piece) else { continue };
        let mut items = 0;
        while let Some(received) = delivery.next_item() {
            items += 1;
            assert!(items <= 2 * piece.len());
            let (start, end) = match received {
                Received::Record { seq, .. } => (seq, seq.plus(1)),
                Received::Missing(run) => (run.start, run.end),
                Received::Repeated | Received::MissedStart => continue,
            };
            assert!(start.precedes(end) && next.replace(end).is_none_or(|next| next == start));
        }
    }
});
