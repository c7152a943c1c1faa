//! norkv under the harness, with and without an index, under both write policies.
//!
//! `subject` drives the store, `model` judges what it shows, and `spy` notices the coincidences
//! that docs/norkv-format.md lists as limits.

mod model;
mod spy;
mod subject;

use nor_sim::{FlashConfig, Harness, Rng};

use super::flavor::Flavor;
use super::runner::{Outcome, Target};
use subject::Settings;

pub const TARGET: Target = Target { name: "norkv", rows: MATRIX.len(), quota: 60_000, run };

/// Read size, word size, erase size and sectors.
const MATRIX: &[(u32, u32, u32, u32)] = &[
    (1, 1, 512, 2),
    (4, 1, 512, 3),
    (1, 2, 512, 8),
    (4, 4, 512, 4),
    (1, 4, 1024, 2),
    (1, 8, 512, 5),
    (1, 8, 2048, 2),
    (4, 16, 512, 3),
    (1, 16, 768, 2),
    (1, 32, 512, 2),
    (1, 32, 1024, 4),
];

pub const ON_CHIP: Target = Target { name: "norkv-spi", rows: 2, quota: 300, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(80)).with_steps(2).with_tears(1);
    let subject = Settings::new(FlashConfig::new(3 * 4096), 0..3 * 4096, flavor, rng);
    Outcome::on_chip(harness, &subject, rng.u64())
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let (read, word, erase, sectors) = MATRIX[case as usize % MATRIX.len()];
    let start = erase * rng.below(3) as u32;
    let flash = FlashConfig::new(erase * sectors + 2 * start)
        .with_read_size(read)
        .with_word_size(word)
        .with_erase_size(erase)
        .with_aligned_buffers(true);
    let flavor = Flavor::of_case(case, MATRIX.len());
    let subject = Settings::new(flash, start..start + erase * sectors, flavor, rng);
    let warm_up = [0, rng.below(20), rng.below(150)][rng.below(3)];
    let harness = Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(8).with_tears(2);
    Outcome::of(harness, &subject)
}
