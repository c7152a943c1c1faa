//! The firmware in `boards/qemu`, and the machines that it runs on.

use std::fs;
use std::path::PathBuf;

use anyhow::ensure;

use super::defmt::Decoder;
use crate::boards;
use crate::cross::{CORTEX_M4, Toolchain};
use crate::qemu::{Emulator, Machine};

/// The board whose tasks run, on flash with that board's words and sectors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Board {
    Nrf52840,
    Stm32g071,
    Rp2040,
}

impl Board {
    pub const ALL: [Self; 3] = [Self::Nrf52840, Self::Stm32g071, Self::Rp2040];

    pub fn name(self) -> &'static str {
        match self {
            Self::Nrf52840 => "nrf52840",
            Self::Stm32g071 => "stm32g071",
            Self::Rp2040 => "rp2040",
        }
    }

    /// Whether it has ringlog or norfat, beside norkv.
    pub fn has_second_store(self) -> bool {
        self != Self::Stm32g071
    }
}

pub struct Rig {
    emulator: Emulator,
    /// The program as a plain image. From an ELF file, QEMU would clear the RAM at each reset.
    image: PathBuf,
    decoder: Decoder,
}

impl Rig {
    pub fn build() -> anyhow::Result<Self> {
        let folder = boards::build(&Toolchain::with_targets(&[CORTEX_M4])?, "qemu", CORTEX_M4)?;
        let (elf, image) = (fs::read(folder.join("qemu"))?, folder.join("qemu.bin"));
        fs::write(&image, boards::flash_image(&elf, 0)?)?;
        Ok(Self { emulator: Emulator::fetch()?, image, decoder: Decoder::new(&elf)? })
    }

    /// A machine with a blank flash, on which every run repeats exactly.
    pub fn machine(&self, board: Board, program: &'static str) -> anyhow::Result<Machine<'_>> {
        let name = format!("{}-{program}", board.name());
        let mut machine = self.emulator.machine(&name, "w25q80bl", 1 << 20)?;
        machine.counts_instructions = true;
        machine.arguments = vec![board.name(), program];
        Ok(machine)
    }

    /// Powers `machine` up, and gives the lines that it logs, each after its level.
    pub fn boot(&self, machine: &Machine<'_>) -> anyhow::Result<Vec<String>> {
        let console = machine.boot(&self.image)?;
        // The end of the run can cut the last line short.
        let whole = console.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
        let lines = whole.map(|line| self.decoder.line(line)).collect::<Result<Vec<_>, _>>()?;
        fs::write(machine.folder.join("defmt.log"), lines.join("\n") + "\n")?;
        ensure!(!lines.is_empty(), "the firmware logged nothing in {}", machine.folder.display());
        Ok(lines)
    }
}

/// The numbers in `line`, if the rest of it is `pattern`, which has a `#` for each.
pub fn numbers<const N: usize>(line: &str, pattern: &str) -> Option<[u32; N]> {
    let mut texts = pattern.split('#');
    let mut rest = line.strip_prefix(texts.next()?)?;
    let mut numbers = Vec::new();
    for text in texts {
        let after = rest.trim_start_matches(|character: char| character.is_ascii_digit());
        numbers.push(rest[..rest.len() - after.len()].parse().ok()?);
        rest = after.strip_prefix(text)?;
    }
    numbers.try_into().ok().filter(|_| rest.is_empty())
}
