//! `norkit`: creates, reads and checks flash images of the norkit stores.

mod demo;
mod fds;
mod image;
mod log;
mod number;
mod output;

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
    /// Work with Nordic FDS records.
    #[command(subcommand)]
    Fds(fds::Command),
}

fn main() -> ExitCode {
    output::conclude(match Command::parse() {
        Command::Demo(options) => demo::run(&options),
        Command::Log(command) => log::run(command),
        Command::Fds(command) => fds::run(command),
    })
}
