//! What the demo prints.

use std::io::Write;
use std::path::Path;

use nor_sim::Fault;

use super::board::Place;
use super::run::{Summary, Tally};

pub fn summarize(out: &mut impl Write, summary: &Summary) -> anyhow::Result<()> {
    writeln!(
        out,
        "A vending machine ran six stores: four on a model of an AT25DF321A flash and the"
    )?;
    writeln!(out, "counters on one of a 24C64 EEPROM, through the real drivers, and the options")?;
    writeln!(out, "on two simulated sectors of its microcontroller's own flash.\n")?;
    writeln!(out, "                                      writes that were cut or failed")?;
    writeln!(out, "                       acknowledged        kept whole        absent")?;
    for (store, Tally { acknowledged, kept, absent }) in &summary.tallies {
        let (what, name) = store.names();
        writeln!(out, "  {what:<10}{name:<9}{acknowledged:>14}{kept:>18}{absent:>14}")?;
    }
    let count = |fault| summary.faults.get(&fault).copied().unwrap_or(0);
    let cuts: u32 = summary.faults.keys().filter(|it| it.cuts_power()).map(|&it| count(it)).sum();
    let faint = count(Fault::FaintTear);
    writeln!(out, "\n  power cuts  {cuts}, each inside a write; faint tears among them: {faint}")?;
    writeln!(
        out,
        "  also        supply sags: {}, bad reads: {}, dead sectors: {}, flipped bits: {}",
        count(Fault::SupplySag),
        count(Fault::BadRead),
        count(Fault::DeadSector),
        count(Fault::BitRot)
    )?;
    let ((records, bytes), compared) = (summary.records, summary.ledger.compared);
    writeln!(
        out,
        "  verified    every value at every boot ({compared} reads), and {records} journal records;"
    )?;
    writeln!(out, "              nothing acknowledged was lost")?;
    writeln!(
        out,
        "  overwritten {} older records, as the ring wrapped",
        summary.journal.first_seq
    )?;
    let density = bytes as f64 / f64::from(summary.journal.bytes_used);
    writeln!(out, "  density     {density:.2} in the journal, the cost of the faults included")?;
    let boot_time = summary.boot_time;
    writeln!(out, "  recovery    {boot_time:.1?} a boot, in modelled time on the two buses")?;
    Ok(())
}

/// `path` as one word for a shell.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    shlex::try_quote(&text).map_or_else(|_| text.to_string(), Into::into)
}

pub fn suggest(
    out: &mut impl Write,
    [flash, eeprom, mcu]: [&Path; 3],
    summary: &Summary,
) -> anyhow::Result<()> {
    // Under `cargo run` the tool is not on the PATH, so it is named as it was started.
    let program = std::env::args_os().next().unwrap_or("norkit".into());
    let [norkit, flash, eeprom, mcu] = [program.as_ref(), flash, eeprom, mcu].map(quoted);
    let settings = if summary.ledger.has(Place::Settings) { "read" } else { "info" };
    writeln!(out, "\nExplore the images:")?;
    for command in [
        format!("inspect {flash}"),
        format!("log cat {flash} | tail"),
        format!("fs ls {flash}"),
        format!("shadow {settings} {flash}"),
        format!("fds ls {flash}"),
        format!("inspect {eeprom}"),
        format!("kv ls {mcu}"),
    ] {
        writeln!(out, "  {norkit} {command}")?;
    }
    Ok(())
}
