//! Boots a board's tasks several times, and checks what they log.

use anyhow::{bail, ensure};

use super::rig::{Board, Rig, numbers};

const BOOTS: u32 = 3;
/// The firmware runs for 25 minutes, and saves its running time every ten.
const MINUTES_SAVED_PER_BOOT: u32 = 20;

/// A reading's boot, and its number in that boot.
type Reading = (u32, u32);

/// Gives a summary of what was checked.
pub fn test(rig: &Rig, board: Board) -> anyhow::Result<String> {
    let machine = rig.machine(board, "tasks")?;
    let (mut recorded, mut uploaded) = (Vec::new(), Vec::new());
    for boot in 1..=BOOTS {
        let lines = rig.boot(&machine)?;
        ensure!(lines[0] == format!("info: boot {boot}"), "boot {boot} began with {:?}", lines[0]);
        let mut minutes = Vec::new();
        for line in &lines[1..] {
            if let Some([number, boot]) = numbers(line, "info: recorded reading # of boot #") {
                recorded.push((boot, number));
            } else if let Some([number, boot]) = numbers(line, "info: uploaded reading # of boot #")
            {
                uploaded.push((boot, number));
            } else if let Some([total]) = numbers(line, "info: running for # minutes in all") {
                minutes.push(total);
            } else {
                bail!("boot {boot} logged {line:?}");
            }
        }
        if !board.has_second_store() {
            minutes.dedup();
            let before = (boot - 1) * MINUTES_SAVED_PER_BOOT;
            ensure!(
                minutes == [before, before + 10, before + 20],
                "boot {boot} counted {minutes:?}"
            );
        }
    }
    Ok(if board.has_second_store() {
        format!("{} readings uploaded in {BOOTS} boots", check_uploads(&recorded, &uploaded)?)
    } else {
        format!("{} minutes counted in {BOOTS} boots", BOOTS * MINUTES_SAVED_PER_BOOT)
    })
}

/// Checks that the readings were uploaded in order and with none left out, and counts them.
fn check_uploads(recorded: &[Reading], uploaded: &[Reading]) -> anyhow::Result<usize> {
    // A cut can repeat an upload, or come after a reading is stored and before that is logged.
    let mut sent: Vec<Reading> = Vec::new();
    let mut restarts = 0;
    for (index, &reading) in uploaded.iter().enumerate() {
        restarts += u32::from(index > 0 && reading <= uploaded[index - 1]);
        let was_unlogged = !recorded.contains(&reading)
            && recorded.contains(&(reading.0, reading.1.wrapping_sub(1)));
        if !sent.contains(&reading) && !was_unlogged {
            sent.push(reading);
        }
    }
    ensure!(restarts < BOOTS, "uploads were repeated {restarts} times in {BOOTS} boots");
    ensure!(recorded.starts_with(&sent), "it recorded {recorded:?} and uploaded {uploaded:?}");
    ensure!(sent.last().is_some_and(|&(boot, _)| boot == BOOTS), "the uploads stopped early");
    Ok(sent.len())
}
