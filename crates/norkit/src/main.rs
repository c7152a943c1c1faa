//! `norkit`: creates, reads and checks flash images of the norkit stores.

mod demo;
mod eeprom;
mod fds;
mod fs;
mod image;
mod log;
mod number;
mod output;
mod shadow;

use std::process::ExitCode;

use clap::Parser;

/// Creates, reads and checks flash images of the norkit stores.
///
/// An image is a plain byte-for-byte dump. Exit codes: 0 success, 1 failure,
/// 2 wrong usage, 3 the image is damaged and what could be read was printed.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Run a simulated vending machine through many power cuts, and verify its data.
    Demo(demo::Options),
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
}

fn main() -> ExitCode {
    output::conclude(match Command::parse() {
        Command::Demo(options) => demo::run(&options),
        Command::Log(command) => log::run(command),
        Command::Fs(command) => fs::run(command),
        Command::Shadow(command) => shadow::run(command),
        Command::Eeprom(command) => eeprom::run(command),
        Command::Fds(command) => fds::run(command),
    })
}
