//! `cargo xtask c`: checks the C library in `c/`.

mod cortex_m4;
mod guide;
mod header;
mod host;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use clap::ValueEnum;

use crate::cross::finish;
use crate::process::{cargo, target_dir, workspace};

/// Each is a feature of the library, and has an example and a test of that name.
const STORES: [&str; 5] = ["norfat", "norkv", "ringlog", "shadow", "txeeprom"];

const WARNINGS: [&str; 5] = ["-Wall", "-Wextra", "-Werror", "-Wpedantic", "-Wconversion"];

/// The parts of the command, in the order in which they run.
#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// The header is what cbindgen makes, and its macros give enough memory.
    Header,
    /// The library passes clippy, with all stores and with each alone.
    Clippy,
    /// The tests and the examples run under the address sanitizer.
    Host,
    /// CMake builds the program in the guide, and it runs.
    Guide,
    /// The examples link for a Cortex-M4.
    CortexM4,
}

#[derive(clap::Args)]
pub struct Options {
    /// Run only this part.
    #[arg(long)]
    only: Option<Part>,
    /// Make c/include/norkit.h again, in place of checking it.
    #[arg(long)]
    write_header: bool,
}

/// A path under `c/`.
fn source(path: &str) -> PathBuf {
    workspace().join("c").join(path)
}

/// A folder under `target/c`, which it creates.
fn folder(name: &str) -> anyhow::Result<PathBuf> {
    let folder = target_dir()?.join("c").join(name);
    fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// `cargo verb` in `c/`, with its files in the folder `name`.
fn cargo_in(verb: &str, name: &str) -> anyhow::Result<Command> {
    let mut command = cargo();
    command.args([verb, "--quiet", "--locked"]).current_dir(source(""));
    command.env("CARGO_TARGET_DIR", folder(name)?);
    Ok(command)
}

/// Gives a C compiler the flags that every program here is built with.
fn strict(mut compiler: Command) -> Command {
    compiler.arg("-std=c99").args(WARNINGS).arg("-I").arg(source("include"));
    compiler
}

fn clippy() -> anyhow::Result<()> {
    let alone = STORES.map(|store| format!("--no-default-features --features={store}"));
    for choice in alone.iter().map(String::as_str).chain(["--workspace"]) {
        let mut clippy = cargo_in("clippy", "plain")?;
        finish(clippy.args(choice.split(' ')).args(["--", "--deny", "warnings"]))?;
    }
    println!("clippy passes, with all stores and with each alone");
    Ok(())
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    if options.write_header {
        return header::write();
    }
    for &part in options.only.as_ref().map_or(Part::value_variants(), std::slice::from_ref) {
        match part {
            Part::Header => header::check()?,
            Part::Clippy => clippy()?,
            Part::Host => host::run()?,
            Part::Guide => guide::run()?,
            Part::CortexM4 => cortex_m4::link()?,
        }
    }
    Ok(())
}
