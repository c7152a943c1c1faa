//! `cargo xtask boards`: builds, lints and links the firmware for real boards.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use object::{Object, ObjectSection, ObjectSymbol};

use crate::cross::{CORTEX_M4, Toolchain, finish};
use crate::process::workspace;

const CORTEX_M0: &str = "thumbv6m-none-eabi";

struct Board {
    /// The package in `boards/`, and its example program.
    name: &'static str,
    target: &'static str,
    /// The address that the flash driver calls offset 0.
    flash_start: u64,
    flash_size: u64,
    sector_size: u64,
    /// The ranges that `memory.x` gives to stores.
    stores: &'static [&'static str],
}

const BOARDS: [Board; 3] = [
    Board {
        name: "nrf52840",
        target: CORTEX_M4,
        flash_start: 0,
        flash_size: 1 << 20,
        sector_size: 4096,
        stores: &["settings"],
    },
    Board {
        name: "stm32g071",
        target: CORTEX_M0,
        flash_start: 0x0800_0000,
        flash_size: 128 << 10,
        sector_size: 2048,
        stores: &["settings"],
    },
    Board {
        name: "rp2040",
        target: CORTEX_M0,
        flash_start: 0x1000_0000,
        flash_size: 2 << 20,
        sector_size: 4096,
        stores: &["files", "settings"],
    },
];

pub fn run() -> anyhow::Result<()> {
    let toolchain = Toolchain::with_targets(&[CORTEX_M0, CORTEX_M4])?;
    println!("{:<16}{:>8}{:>12}", "Program", "Flash", "Static RAM");
    for board in &BOARDS {
        let folder = build(&toolchain, board.name, board.target)?;
        for program in [board.name.to_owned(), format!("{}-soak", board.name)] {
            let bytes = fs::read(folder.join(&program))?;
            let elf = object::File::parse(&*bytes)?;
            let flash = flash_image(&bytes, board.flash_start)?.len() as u64;
            board.check_ranges(&elf, flash).with_context(|| format!("in {program}"))?;
            println!("{program:<16}{flash:>8}{:>12}", static_ram(&elf));
        }
    }
    Ok(())
}

/// Builds one package of `boards/`, and gives the folder with its programs.
///
/// Clippy takes the compiler's place for that workspace's own crates. A separate run of clippy
/// would compile each HAL a second time.
pub fn build(toolchain: &Toolchain, package: &str, target: &str) -> anyhow::Result<PathBuf> {
    let mut build = toolchain.cargo("build", &workspace().join("boards").join(package))?;
    build.env("RUSTC_WORKSPACE_WRAPPER", "clippy-driver").env("RUSTFLAGS", "-Dwarnings");
    // The tests read the log, whatever level the caller's environment asks for.
    build.env("DEFMT_LOG", "info").env("CARGO_PROFILE_RELEASE_DEBUG", "false");
    finish(build.arg("--release"))?;
    Ok(toolchain.target_dir()?.join(target).join("release"))
}

/// What a programmer writes for the ELF file `bytes`, from the address `start` on.
pub fn flash_image(bytes: &[u8], start: u64) -> anyhow::Result<Vec<u8>> {
    use object::read::elf::{ElfFile32, ProgramHeader};

    let elf = ElfFile32::<object::Endianness>::parse(bytes)?;
    let mut image = Vec::new();
    for segment in elf.elf_program_headers() {
        let data = segment.data(elf.endian(), bytes).ok().context("a segment is cut short")?;
        if segment.p_type(elf.endian()) == object::elf::PT_LOAD && !data.is_empty() {
            let offset = u64::from(segment.p_paddr(elf.endian())).checked_sub(start);
            let offset = offset.context("a segment lies below the flash")? as usize;
            image.resize(image.len().max(offset + data.len()), nor_hal::ERASED);
            image[offset..][..data.len()].copy_from_slice(data);
        }
    }
    Ok(image)
}

fn static_ram(elf: &object::File<'_>) -> u64 {
    const RAM_START: u64 = 0x2000_0000;
    elf.sections()
        .filter(|section| section.address() >= RAM_START)
        .map(|section| section.size())
        .sum()
}

impl Board {
    /// Checks that the stores get whole sectors of the flash, after the program and one another.
    fn check_ranges(&self, elf: &object::File<'_>, program_size: u64) -> anyhow::Result<()> {
        let mut used = program_size;
        for store in self.stores {
            let [start, end] = ["start", "end"].map(|edge| {
                let name = format!("__{store}_{edge}");
                let symbol = elf.symbol_by_name(&name).with_context(|| format!("no symbol {name}"));
                symbol.map(|symbol| symbol.address())
            });
            let (start, end) = (start?, end?);
            let is_aligned = start % self.sector_size == 0 && end % self.sector_size == 0;
            ensure!(
                is_aligned && used <= start && start < end && end <= self.flash_size,
                "the range of the {store}, {start:#x}..{end:#x}, is not free sectors of the flash"
            );
            used = end;
        }
        Ok(())
    }
}
