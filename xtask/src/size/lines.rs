//! The log lines that ringlog's appends are timed on.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, ensure};
use fastrand::Rng;

const TYPICAL: RangeInclusive<usize> = 100..=120;

/// Enough to wrap the program's ring.
const COUNT: usize = 6000;

/// Far more than the window holds, so that repeating them does not help the encoder.
const FEWEST: usize = 100;

/// The typical lines of the log at `path`, repeated as needed.
pub fn read(path: &Path) -> anyhow::Result<Vec<Vec<u8>>> {
    let log = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let lines = log.split(|&byte| byte == b'\n').filter(|line| TYPICAL.contains(&line.len()));
    ensure!(
        lines.clone().count() >= FEWEST,
        "{} has fewer than {FEWEST} lines of 100 to 120 bytes",
        path.display()
    );
    Ok(lines.cycle().take(COUNT).map(Vec::from).collect())
}

/// A vending machine's log, the same every time.
pub fn generated() -> Vec<Vec<u8>> {
    let (mut rng, mut ms) = (Rng::with_seed(1), 0);
    let lines = std::iter::repeat_with(|| {
        ms += rng.u32(1..8000);
        let (hours, minutes, seconds) = (ms / 3_600_000 % 24, ms / 60_000 % 60, ms / 1000 % 60);
        let time = format!("{hours:02}:{minutes:02}:{seconds:02}.{:03}", ms % 1000);
        format!("2025-03-14 {time} {}", message(&mut rng)).into_bytes()
    });
    lines.filter(|line| TYPICAL.contains(&line.len())).take(COUNT).collect()
}

fn message(rng: &mut Rng) -> String {
    let (small, medium, large, id) = (rng.u8(1..40), rng.u16(..900), rng.u16(..), rng.u32(..));
    match rng.u8(..8) {
        0 => format!(
            "INFO  payment: card session {id:08x} authorised for {medium} cents after {small} polls of the reader"
        ),
        1 => format!(
            "INFO  dispenser: spiral {small} turned for {medium} ms, drop sensor confirmed, sale number {large}"
        ),
        2 => format!(
            "DEBUG cooling: cabinet at 4.{small} C, evaporator at -{small}.5 C, compressor ran for {medium} seconds"
        ),
        3 => format!(
            "WARN  modem: signal fell to -{} dBm on cell {large}, next attempt to attach in {medium} s",
            70 + small
        ),
        4 => format!(
            "INFO  uplink: sent {small} records ({large} bytes) in {medium} ms, the server replied with {id:08x}"
        ),
        5 => format!(
            "DEBUG coins: tube {} now holds {medium} coins, validator reports status 0x{large:04x}, escrow empty",
            small % 6
        ),
        6 => format!(
            "ERROR dispenser: motor {small} stalled at {medium} mA, refunding the customer, ticket {id:08x}"
        ),
        _ => format!(
            "DEBUG power: mains at 2{small:02} V, backup battery at 12{medium:03} mV, up for {large} minutes so far"
        ),
    }
}
