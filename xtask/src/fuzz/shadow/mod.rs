//! shadow under the harness: both modes and both write policies, on flash and on EEPROM.
//!
//! `subject` drives the store, `model` judges what it shows, and `history` keeps the facts about
//! faults on which the limits in docs/shadow-format.md depend.

mod chip;
mod history;
mod model;
mod setup;
mod subject;

use nor_sim::{FlashConfig, Harness, Rng};
use shadow::Config;

use super::flavor::Flavor;
use super::runner::{Outcome, Target};
use chip::Eeprom;
use setup::{Modes, Setup, Tears};
use subject::Pair;

/// Each row of the tables runs in both modes. The rows of flash run again with faint tears.
pub const TARGET: Target = Target {
    name: "shadow",
    rows: 2 * (2 * FLASH.len() + EEPROM.len()),
    quota: 60_000,
    run: |case, rng| run(case, Modes::One, rng),
};

/// Read size, word size, erase size, block size, gap and a slot's payload.
const FLASH: &[(u32, u32, u32, u32, u32, u16)] = &[
    (1, 1, 64, 64, 0, 4),
    (1, 1, 256, 256, 256, 40),
    (4, 1, 128, 384, 0, 100),
    (1, 2, 128, 256, 0, 21),
    (4, 4, 256, 512, 512, 70),
    (1, 8, 128, 128, 0, 10),
    (4, 16, 256, 512, 0, 58),
    (1, 32, 256, 256, 0, 20),
    (1, 1, 4096, 4096, 0, 600),
];

/// Page size, block size, gap and a slot's payload.
const EEPROM: &[(u32, u32, u32, u16)] =
    &[(8, 128, 0, 10), (16, 256, 48, 30), (32, 448, 0, 70), (256, 2048, 0, 150)];

pub const ON_CHIP: Target = Target { name: "shadow-chips", rows: 2, quota: 300, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(12)).with_steps(2).with_tears(1);
    let config = if rng.one_in(2) { Config::new() } else { Config::new().with_slots(100) };
    if case % 4 < 2 {
        let setup = Setup::new(FlashConfig::new(8192), 0..8192, config.with_block_size(4096));
        Outcome::on_chip(harness, &Pair::new(setup, flavor, Tears::Firm, rng), rng.u64())
    } else {
        let chip = Eeprom { capacity: 512, page: 16 };
        let setup = Setup::new(chip, 0..512, config.with_block_size(256));
        Outcome::on_chip(harness, &Pair::new(setup, flavor, Tears::Firm, rng), rng.u64())
    }
}

/// The same rows, with firmware that changes the mode or the slot size.
pub const MIGRATING: Target = Target {
    name: "shadow-migrate",
    quota: 15_000,
    run: |case, rng| run(case, Modes::Several, rng),
    ..TARGET
};

fn run(case: u64, modes: Modes, rng: &mut Rng) -> Outcome {
    let row = case as usize % TARGET.rows;
    let flavor = Flavor::of_case(case, TARGET.rows);
    let config = |block, slot| {
        let classic = Config::new().with_block_size(block);
        if row.is_multiple_of(2) { classic } else { classic.with_slots(slot) }
    };
    let warm_up = if rng.one_in(3) { 0 } else { rng.below(30) };
    let harness = Harness::strict(rng.u64()).with_warm_up(warm_up);
    // How many sectors lie before the partition, and after it.
    let margin = rng.below(3) as u32;
    // Each step of a large block takes many more reads.
    let steps = |block| if block > 512 || modes == Modes::Several { 3 } else { 8 };
    if row / 2 < 2 * FLASH.len() {
        let (read, word, erase, block, gap, slot) = FLASH[row / 2 % FLASH.len()];
        let tears = if row / 2 < FLASH.len() { Tears::Firm } else { Tears::Faint };
        let range = margin * erase..margin * erase + 2 * block + gap;
        let chip = FlashConfig::new(range.end + range.start)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_aligned_buffers(true);
        let setup = Setup::new(chip, range, config(block, slot)).with_modes(modes, slot);
        Outcome::of(harness.with_steps(steps(block)), &Pair::new(setup, flavor, tears, rng))
    } else {
        let (page, block, gap, slot) = EEPROM[row / 2 - 2 * FLASH.len()];
        let range = margin * page..margin * page + 2 * block + gap;
        let chip = Eeprom { capacity: range.end + range.start, page };
        let setup = Setup::new(chip, range, config(block, slot)).with_modes(modes, slot);
        Outcome::of(harness.with_steps(steps(block)), &Pair::new(setup, flavor, Tears::Firm, rng))
    }
}
