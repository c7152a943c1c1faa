//! `cargo xtask boards`: builds the firmware for real boards.

pub fn run() -> anyhow::Result<()> {
    anyhow::bail!("this command is not written yet")
}
