//! Runs the flight recorder's firmware.

pub fn run() -> anyhow::Result<()> {
    anyhow::bail!("this command is not written yet")
}
