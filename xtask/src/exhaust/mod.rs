//! `cargo xtask exhaust`: walks every short sequence of operations and cuts.

#[derive(clap::Args)]
pub struct Options {}

pub fn run(_: &Options) -> anyhow::Result<()> {
    anyhow::bail!("this command is not written yet")
}
