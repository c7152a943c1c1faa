//! Runs a board's soak test to its end, and shows that it can fail.

use std::fs;

use anyhow::{Context, ensure};

use super::rig::{Board, Rig, numbers};
use crate::qemu::Machine;

const POWER_CUTS: usize = 12;
/// Where `boards/qemu` puts its second store.
const SECOND_STORE: usize = 64 * 1024;

/// Gives a summary of what was checked.
pub fn test(rig: &Rig, board: Board) -> anyhow::Result<String> {
    let mut machine = rig.machine(board, "soak")?;
    let flash = machine.folder.join(Machine::FLASH);

    // At first the watchdog ends QEMU, so only the flash is left for the next boot.
    let mut lines = Vec::new();
    for _ in 0..POWER_CUTS {
        lines.extend(rig.boot(&machine)?);
    }
    let early = fs::read(&flash)?;
    machine.restarts = true;
    lines.extend(rig.boot(&machine)?);

    let verdict = lines.pop().unwrap_or_default();
    let [steps, _] = numbers(&verdict, "info: passed: verified # steps from # boots")
        .with_context(|| format!("it ended with {:?} and {verdict:?}", lines.last()))?;
    let mut verified = Vec::new();
    for (boot, line) in lines.iter().enumerate() {
        let cause = if boot <= POWER_CUTS { "power-up" } else { "a reset" };
        let [steps, _] =
            numbers(line, &format!("info: verified # steps from # boots, after {cause}"))
                .with_context(|| format!("boot {boot}, after {cause}, logged {line:?}"))?;
        verified.push(steps);
    }
    verified.push(steps);
    ensure!(verified.is_sorted(), "the verified steps went back: {verified:?}");
    let resets = lines.len().saturating_sub(POWER_CUTS);
    ensure!(resets >= 10 && verified[POWER_CUTS] > 0, "too little was interrupted: {verified:?}");

    if board.has_second_store() {
        let mut mixed = fs::read(&flash)?;
        mixed[SECOND_STORE..].copy_from_slice(&early[SECOND_STORE..]);
        fs::write(&flash, mixed)?;
        expect_failure(rig, &machine, "one store is behind the other")?;
    }
    let mut forgetful = rig.machine(board, "forgetful-soak")?;
    forgetful.restarts = true;
    expect_failure(rig, &forgetful, "the stores have lost steps that returned Ok")?;

    Ok(format!("{steps} soak steps verified through {POWER_CUTS} power cuts and {resets} resets"))
}

fn expect_failure(rig: &Rig, machine: &Machine<'_>, reason: &str) -> anyhow::Result<()> {
    let verdict = rig.boot(machine)?.pop().unwrap_or_default();
    let failed = numbers::<1>(&verdict, &format!("error: FAILED at step #: {reason}"));
    ensure!(failed.is_some(), "{reason}, but the test ended with {verdict:?}");
    Ok(())
}
