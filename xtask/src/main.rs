//! `cargo xtask`: norkit's development commands.

mod bench;
mod boards;
mod c;
mod cross;
mod debian;
mod exhaust;
mod fuzz;
mod mtd;
mod process;
mod qemu;
mod size;

use std::process::ExitCode;

use clap::Parser;

/// norkit's development commands.
#[derive(Parser)]
#[command(name = "cargo xtask", bin_name = "cargo xtask")]
enum Command {
    /// Cut power across every store, on all cores.
    Fuzz(fuzz::Options),
    /// Walk every short sequence of operations and cuts on a tiny flash.
    Exhaust(exhaust::Options),
    /// Run every workload on our stores and on their peers.
    Bench(bench::Options),
    /// Test the MTD back end and `norkit` against Debian's kernel, under QEMU.
    Mtd(mtd::Options),
    /// Measure each store's code and RAM on a Cortex-M4, beside its peers.
    Size(size::Options),
    /// Run the example firmware under QEMU, and build the libraries for three microcontrollers.
    Qemu(qemu::Options),
    /// Build and link the firmware for real boards, and print its sizes.
    Boards,
    /// Check the C library: its header, its examples under power cuts, and a Cortex-M4 link.
    C(c::Options),
    /// Run clippy on everything under firmware/.
    ClippyFirmware,
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Fuzz(options) => fuzz::run(&options),
        Command::Bench(options) => bench::run(&options),
        Command::Mtd(options) => mtd::run(&options),
        Command::Size(options) => size::run(&options),
        Command::Exhaust(options) => exhaust::run(&options),
        Command::Qemu(options) => qemu::run(&options),
        Command::Boards => boards::run(),
        Command::C(options) => c::run(&options),
        Command::ClippyFirmware => cross::clippy_firmware(),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
