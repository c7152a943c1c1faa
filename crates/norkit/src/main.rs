//! `norkit`: creates, reads and checks flash images of the norkit stores.

mod commands;
mod demo;
mod image;
mod input;
mod kind;
mod number;
mod output;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use commands::{eeprom, export, fds, fs, inspect, log, shadow};

const EXIT_CODES: &str = "Exit codes:
  0  Success, or the reader of a pipe closed it
  1  Failure; the message names the cause
  2  Wrong usage
  3  The image is damaged or truncated; what could be read was printed";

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
    /// Work with a ring log.
    #[command(subcommand)]
    Log(log::Command),
    /// Work with a norfat file system.
    #[command(subcommand)]
    Fs(fs::Command),
    /// Work with a shadow-paged settings block.
    #[command(subcommand)]
    Shadow(shadow::Command),
    /// Work with a transactional EEPROM.
    #[command(subcommand)]
    Eeprom(eeprom::Command),
    /// Work with Nordic FDS records.
    #[command(subcommand)]
    Fds(fds::Command),
    /// Print a completion script for a shell.
    Completions {
        /// The shell.
        shell: clap_complete::Shell,
    },
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // Not straight to standard output: the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "norkit", &mut script);
    output::print(|out| Ok(out.write_all(&script)?))
}

fn main() -> ExitCode {
    output::conclude(match Command::parse() {
        Command::Demo(options) => demo::run(&options),
        Command::Inspect(options) => inspect::run(&options),
        Command::Export(options) => export::run(&options),
        Command::Completions { shell } => completions(shell),
        Command::Log(command) => log::run(command),
        Command::Fs(command) => fs::run(command),
        Command::Shadow(command) => shadow::run(command),
        Command::Eeprom(command) => eeprom::run(command),
        Command::Fds(command) => fds::run(command),
    })
}
