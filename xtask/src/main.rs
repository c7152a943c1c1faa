//! `cargo xtask`: norkit's development commands.

mod fuzz;

use std::process::ExitCode;

use clap::Parser;

/// norkit's development commands.
#[derive(Parser)]
#[command(name = "cargo xtask", bin_name = "cargo xtask")]
enum Command {
    /// Cut power across every store, on all cores.
    Fuzz(fuzz::Options),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Fuzz(options) => fuzz::run(&options),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
