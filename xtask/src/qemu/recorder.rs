//! Boots `firmware/recorder`, which crashes and restarts, and reads its log with `norkit`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use anyhow::{Context, ensure};
use object::Object;

use super::machine::{Emulator, Machine};
use super::tool;
use crate::boards::flash_image;
use crate::cross::{CORTEX_M4, Toolchain};
use crate::size::panics;

/// What the firmware logs before it crashes. Its driver's lines are not among them.
const BEFORE_THE_CRASH: [&str; 7] = [
    "INFO open, with 2 drinks",
    "INFO interrupt: coin of 50 cents",
    "INFO sold Tea",
    "INFO interrupt: coin of 50 cents",
    "INFO sold Coffee",
    "INFO interrupt: coin of 50 cents",
    "WARN button 2 is not on the menu",
];

/// Each way to crash, and the lines that it adds. A `*` stands for any text.
const CRASHES: [(&str, &[&str]); 4] = [
    ("hard-fault", &["hard fault at 0x*"]),
    ("watchdog", &["ERROR recorder::rig: waiting for a motor that never stops"]),
    ("driver-panic", &["ERROR panicked at 'the SPI bus is stuck'", "panicked at *"]),
    (
        "panic",
        &[
            "panicked at recorder/src/machine.rs:*: index out of bounds: the len is 2 but the index is 2",
        ],
    ),
];

struct Rig {
    emulator: Emulator,
    norkit: PathBuf,
    elf: PathBuf,
    /// The program as a plain image. From an ELF file, QEMU would clear the RAM at each reset.
    image: PathBuf,
}

pub fn run() -> anyhow::Result<()> {
    let elf = Toolchain::with_targets(&[CORTEX_M4])?.build_firmware("recorder")?.join("recorder");
    let mut linked = panics::find(&elf)?;
    linked.retain(|place| place.contains("ringlog-recorder"));
    ensure!(linked.is_empty(), "the recorder links panics: {linked:?}");

    let image = elf.with_extension("bin");
    fs::write(&image, flash_image(&fs::read(&elf)?, 0)?)?;
    let rig = Rig { emulator: Emulator::fetch()?, norkit: tool::build()?, elf, image };
    let mut log = String::new();
    for (crash, last_lines) in CRASHES {
        log = rig.test(crash, last_lines).with_context(|| format!("after the {crash}"))?;
    }
    println!("the recorder kept every line through {} kinds of crash; the last:", CRASHES.len());
    print!("$ norkit log cat {} --elf recorder\n{log}", Machine::FLASH);
    Ok(())
}

fn matches(line: &str, pattern: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => line.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => line == pattern,
    }
}

impl Rig {
    /// Gives the log as `norkit` prints it.
    fn test(&self, crash: &str, last_lines: &[&str]) -> anyhow::Result<String> {
        let mut machine =
            self.emulator.machine(&format!("recorder-{crash}"), "w25q80bl", 1 << 20)?;
        (machine.restarts, machine.arguments) = (true, vec![crash]);
        let console = machine.boot(&self.image)?;
        ensure!(console.ends_with("done"), "the firmware said: {console}");

        let output = self.cat(&machine, &self.elf)?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let log = String::from_utf8(output.stdout)?;
        let expected = [&BEFORE_THE_CRASH, last_lines].concat();
        ensure!(
            log.lines().count() == expected.len()
                && log.lines().zip(&expected).all(|(line, pattern)| matches(line, pattern)),
            "expected {expected:#?}, but the log is:\n{log}"
        );
        self.check_another_build(&machine)?;
        Ok(log)
    }

    /// An ELF file that differs only in its build ID must give a message, and no defmt line.
    fn check_another_build(&self, machine: &Machine<'_>) -> anyhow::Result<()> {
        let mut bytes = fs::read(&self.elf)?;
        let id = object::File::parse(&*bytes)?.build_id()?.context("there is no build ID")?;
        let offset = id.as_ptr().addr() - bytes.as_ptr().addr();
        bytes[offset] ^= 1;
        let other = machine.folder.join("another-build");
        fs::write(&other, bytes)?;
        let output = self.cat(machine, &other)?;
        let [lines, message] =
            [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        ensure!(
            !output.status.success()
                && message.contains("wrong firmware")
                && !lines.contains("INFO"),
            "another build's ELF file gave:\n{lines}{message}"
        );
        Ok(())
    }

    fn cat(&self, machine: &Machine<'_>, elf: &Path) -> anyhow::Result<Output> {
        let mut command = Command::new(&self.norkit);
        command.args(["log", "cat", Machine::FLASH, "--elf"]).arg(elf);
        Ok(command.current_dir(&machine.folder).output()?)
    }
}
