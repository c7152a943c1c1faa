//! `cargo xtask bench`: runs the crate in `bench/`, which has the peers as dependencies.

use std::ffi::OsString;
use std::process::Command;

use anyhow::ensure;

use crate::process::workspace;

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Options {
    /// See `cargo xtask bench --help`.
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo
        .args(["run", "--quiet", "--release", "--manifest-path"])
        .arg(workspace().join("bench/Cargo.toml"));
    let status = cargo.arg("--").args(&options.arguments).status()?;
    ensure!(
        status.success(),
        "the benchmarks failed; building them takes a C compiler and libclang"
    );
    Ok(())
}
