//! Runs the boards' tasks under Embassy's executor.

pub fn run() -> anyhow::Result<()> {
    anyhow::bail!("this command is not written yet")
}
