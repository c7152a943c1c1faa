//! `norkit`: creates, reads and checks flash images of the norkit stores.
//!
//! The tool has layers, and each imports only from those before it: helpers for the terminal
//! (`input`, `number`, `output`), file formats (`image`), finding and describing stores (`store`),
//! and the commands (`commands`, `demo`). The test in `layers` enforces that order.

mod commands;
mod demo;
mod image;
mod input;
#[cfg(test)]
mod layers;
mod number;
mod output;
mod store;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use commands::{CATALOG, StoreCommand, export, inspect};

const EXIT_CODES: &str = "Exit codes:
  0  Success, or the reader of a pipe closed it
  1  Failure; the message names the cause
  2  Wrong usage
  3  The image or upload is damaged or truncated; what could be read was printed";

/// Creates, reads and checks flash images of the norkit stores.
///
/// An image is a byte-for-byte dump or an Intel HEX file, of up to 512 MiB.
#[derive(Parser)]
#[command(version, after_help = EXIT_CODES)]
enum Command {
    /// Run a simulated vending machine through many power cuts, and verify its data.
    Demo(demo::Options),
    /// Find every store in a dump, verify each, and draw a sector map.
    Inspect(inspect::Options),
    /// Convert an image to Intel HEX for flashing, or Intel HEX to raw bytes.
    Export(export::Options),
    #[command(flatten)]
    Store(StoreCommand),
    /// Print a completion script for a shell.
    Completions {
        /// The shell.
        shell: clap_complete::Shell,
    },
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The script goes to a buffer first, because the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "norkit", &mut script);
    output::print(|out| Ok(out.write_all(&script)?))
}

fn main() -> ExitCode {
    output::exit_code(match Command::parse() {
        Command::Demo(options) => demo::run(&options),
        Command::Inspect(options) => inspect::run(&options, CATALOG),
        Command::Export(options) => export::run(&options, CATALOG),
        Command::Store(command) => command.run(),
        Command::Completions { shell } => completions(shell),
    })
}
