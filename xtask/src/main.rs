//! `cargo xtask`: norkit's development commands.

mod debian;
mod fuzz;
mod mtd;
mod process;

use std::process::ExitCode;

use clap::Parser;

/// norkit's development commands.
#[derive(Parser)]
#[command(name = "cargo xtask", bin_name = "cargo xtask")]
enum Command {
    /// Cut power across every store, on all cores.
    Fuzz(fuzz::Options),
    /// Test the MTD back end and `norkit` against Debian's kernel, under QEMU.
    Mtd(mtd::Options),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Fuzz(options) => fuzz::run(&options),
        Command::Mtd(options) => mtd::run(&options),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
