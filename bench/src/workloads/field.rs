//! norfat where users really run it: on full volumes, on a microcontroller's own flash, with one
//! hot file, and with files that change in place.

use nor_hal::blocking::Flash;

use super::journal::appends;
use super::{Job, MIB_4, Values};
use crate::contenders::{Append, Edit, Fat, Littlefs, Put, chip};
use crate::measure::{Mean, Run, content, ms};
use crate::report::{Row, Target};

const KIB_256: u32 = 256 * 1024;

fn against_littlefs(workload: String, unit: &'static str, [ours, peer]: [f64; 2]) -> Row {
    Row::new(workload, unit, ours, &[("littlefs", peer)], Target::RatioAtMost(1.0))
}

/// The three writes that are measured on each kind of volume.
#[derive(Clone, Copy)]
enum Write {
    Replace { len: usize, size: &'static str },
    Append,
}

impl Write {
    const ALL: [Self; 3] = [
        Self::Replace { len: 64, size: "64 B" },
        Self::Replace { len: 1000, size: "1,000 B" },
        Self::Append,
    ];

    fn name(self) -> String {
        match self {
            Self::Replace { size, .. } => format!("replace one of 32 × {size}"),
            Self::Append => "append 30 B and sync".into(),
        }
    }

    fn mean(self, store: impl Put + Append) -> Mean {
        match self {
            Self::Replace { len, .. } => Values { keys: 32, len }.replace(store).0,
            Self::Append => appends(store),
        }
    }
}

/// Fills `percent` of the flash with files of 60,000 bytes, which take 15 sectors in either store.
fn filled<C: Put>(mut store: C, percent: usize) -> C {
    const LEN: usize = 60_000;
    let count = (store.flash().geometry().capacity as usize * percent / 100).div_ceil(LEN);
    (100..100 + count).for_each(|key| store.put(key, &content(key, LEN)));
    store
}

fn on_a_full_volume(write: Write, percent: usize) -> Vec<Row> {
    let ours = write.mean(filled(Fat::new(MIB_4), percent));
    let peer = write.mean(filled(Littlefs::<1024>::new(), percent));
    vec![against_littlefs(format!("{}, {percent}% full", write.name()), "ms", [ours.ms, peer.ms])]
}

fn on_internal_flash(write: Write) -> Vec<Row> {
    let ours = write.mean(Fat::on(chip(KIB_256, 2048, 8)));
    let peer = write.mean(Littlefs::<128, 2048, 8>::new());
    let name = format!("{}, 128 × 2 KiB, 8 B words", write.name());
    vec![against_littlefs(name, "erases per 1,000", [ours, peer].map(|mean| mean.erases * 1e3))]
}

fn most_worn(mut store: impl Put) -> f64 {
    (0..1_000_000).for_each(|n| store.put(0, &content(n, 16)));
    store.flash().wear().into_iter().max().unwrap_or(0).into()
}

fn hot_file<const SECTORS: usize>(size: &str) -> Vec<Row> {
    let wear = [most_worn(Fat::new(SECTORS as u32 * 4096)), most_worn(Littlefs::<SECTORS>::new())];
    let name = format!("most worn sector, 16 B replaced 1,000,000 times on {size}");
    vec![against_littlefs(name, "erases", wear)]
}

/// The mean times to change 16 bytes in the middle of a file of 100 KiB, and to halve the file.
fn edit_times<C: Edit>(store: C) -> [f64; 2] {
    const LEN: usize = 100 * 1024;
    // Enough for each store to rewrite its metadata several times.
    const ROUNDS: usize = 1000;
    let (middle, mut total) = (LEN / 2, [0.0; 2]);
    let mut run = Run::wrapped(store, &|store, n| store.put(0, &content(n, LEN)));
    for round in 0..ROUNDS {
        let (mut expected, patch) = (content(round, LEN), content(round + ROUNDS, 16));
        run.contender.put(0, &expected);
        total[0] += ms(run.peek(&|store, _| store.overwrite(0, middle as u32 - 8, &patch)).time);
        total[1] += ms(run.peek(&|store, _| store.truncate(0, middle as u32)).time);
        expected.splice(middle - 8.., patch.into_iter().take(8));
        let mut found = vec![0; middle];
        run.contender.get(0, &mut found);
        assert!(found == expected, "an edit gave wrong bytes");
    }
    total.map(|total| total / ROUNDS as f64)
}

fn edits() -> Vec<Row> {
    let (ours, peer) = (edit_times(Fat::new(MIB_4)), edit_times(Littlefs::<1024>::new()));
    let names = ["change 16 B in the middle of 100 KiB", "truncate 100 KiB by half"];
    (0..2).map(|at| against_littlefs(names[at].into(), "ms", [ours[at], peer[at]])).collect()
}

pub fn jobs() -> Vec<Job<'static>> {
    let mut jobs = Vec::new();
    for percent in [50, 85] {
        jobs.extend(
            Write::ALL.map(|write| Job::new("norfat", move || on_a_full_volume(write, percent))),
        );
    }
    jobs.extend(Write::ALL.map(|write| Job::new("norfat", move || on_internal_flash(write))));
    jobs.push(Job::new("norfat", || hot_file::<64>("256 KiB")));
    jobs.push(Job::new("norfat", || hot_file::<256>("1 MiB")));
    jobs.push(Job::new("norfat", edits));
    jobs
}
