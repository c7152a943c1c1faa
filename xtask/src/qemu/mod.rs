//! `cargo xtask qemu`: runs firmware on an emulated Cortex-M4.

mod contents;
mod embassy;
mod example;
mod machine;
mod recorder;
mod tool;

use crate::cross;
pub use machine::{Emulator, Machine};

/// The parts of the command, in the order in which they run.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Part {
    /// The example firmware and `norkit` read each other's images.
    Example,
    /// The boards' tasks and the soak test run under Embassy's executor.
    Embassy,
    /// Firmware logs through defmt and crashes, and `norkit` reads its last words.
    Recorder,
    /// The libraries build for three microcontrollers.
    Libraries,
}

#[derive(clap::Args)]
pub struct Options {
    /// Run only this part.
    #[arg(long)]
    part: Option<Part>,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let parts = <Part as clap::ValueEnum>::value_variants().iter();
    parts.filter(|&&part| options.part.is_none_or(|only| only == part)).try_for_each(|part| {
        match part {
            Part::Example => example::run(),
            Part::Embassy => embassy::run(),
            Part::Recorder => recorder::run(),
            Part::Libraries => cross::build_libraries(),
        }
    })
}
