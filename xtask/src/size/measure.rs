//! Takes one program's figures, less the baseline's.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use nor_hal::ERASED;
use object::{Object, ObjectSection, ObjectSymbol};

use crate::qemu::{Emulator, Machine};

const FLASH_SIZE: usize = 8 << 20;

/// Where the programs look for log lines.
const LINES: usize = 4 << 20;

/// How the names of the programs that time their calls begin. On the host's clock, a busy
/// machine would overflow their counters.
const TIMED: &str = "ringlog";

pub struct Bench {
    emulator: Emulator,
    programs: PathBuf,
    flash: Vec<u8>,
    baseline: Figures,
}

/// What a program's file and its run tell.
#[derive(Default)]
struct Figures {
    code: u64,
    statics: u64,
    printed: BTreeMap<String, u64>,
}

pub struct Program {
    name: String,
    /// Instructions, constants and initial values, in bytes.
    pub code: u64,
    statics: u64,
    /// The stack that a phase takes when it does nothing.
    idle_stack: u64,
    figures: Figures,
}

#[derive(Clone, Copy)]
pub struct Ram {
    pub state: u64,
    /// The largest future, which a task would hold in static RAM.
    pub future: u64,
    pub stack: u64,
}

impl Ram {
    pub fn total(self) -> u64 {
        self.state + self.future + self.stack
    }
}

impl Figures {
    fn get(&self, name: &str) -> anyhow::Result<u64> {
        self.printed.get(name).copied().with_context(|| format!("the program printed no {name}"))
    }
}

impl Bench {
    pub fn new(emulator: Emulator, programs: PathBuf, lines: &[Vec<u8>]) -> anyhow::Result<Self> {
        let mut flash = vec![ERASED; LINES];
        for line in lines {
            flash.push(line.len().try_into()?);
            flash.extend(line);
        }
        flash.resize(FLASH_SIZE, ERASED);
        let mut bench = Self { emulator, programs, flash, baseline: Figures::default() };
        bench.baseline = bench.figures("baseline")?;
        Ok(bench)
    }

    pub fn measure(&self, name: &str) -> anyhow::Result<Program> {
        let figures = self.figures(name)?;
        let beyond = |own: u64, base| own.checked_sub(base).context("the baseline is larger");
        Ok(Program {
            name: name.to_owned(),
            code: beyond(figures.code, self.baseline.code)?,
            statics: beyond(figures.statics, self.baseline.statics)?,
            idle_stack: self.baseline.get("use.peak")?,
            figures,
        })
    }

    /// Whether the program `name` has a symbol whose mangled name contains `part`.
    pub fn links(&self, name: &str, part: &str) -> anyhow::Result<bool> {
        let bytes = fs::read(self.programs.join(name))?;
        let elf = object::File::parse(&*bytes)?;
        Ok(elf.symbols().any(|symbol| symbol.name().is_ok_and(|name| name.contains(part))))
    }

    fn figures(&self, name: &str) -> anyhow::Result<Figures> {
        let path = self.programs.join(name);
        let bytes = fs::read(&path)?;
        let elf = object::File::parse(&*bytes)?;
        let size = |names: &[&str]| {
            names.iter().filter_map(|name| elf.section_by_name(name)).map(|s| s.size()).sum()
        };

        let mut machine = self.emulator.machine(&format!("size-{name}"), "w25q64", FLASH_SIZE)?;
        machine.counts_instructions = name.starts_with(TIMED);
        fs::write(machine.folder.join(Machine::FLASH), &self.flash)?;
        let console = machine.boot(&path)?;
        ensure!(console.ends_with("done\n"), "{name} did not finish:\n{console}");
        let figure = |line: &str| {
            let (name, value) = line.split_once(' ')?;
            Some((name.to_owned(), u64::from_str_radix(value, 16).ok()?))
        };
        Ok(Figures {
            code: size(&[".text", ".rodata", ".data"]),
            statics: size(&[".data", ".bss", ".uninit"]),
            printed: console.lines().filter_map(figure).collect(),
        })
    }
}

impl Program {
    /// A phase keeps its state and its futures on the painted stack, so the three add up to the peak.
    pub fn ram(&self, phase: &str) -> anyhow::Result<Ram> {
        let state = self.figures.get(&format!("{phase}.state"))?;
        let peak = self.figures.get(&format!("{phase}.peak"))?;
        let future = self.figures.get(&format!("{phase}.future"))?;
        let stack = peak.saturating_sub(self.idle_stack + state + future);
        Ok(Ram { state: state + self.statics, future, stack })
    }

    /// The mean and the most instructions of the timed calls.
    pub fn instructions(&self) -> anyhow::Result<(u64, u64)> {
        let get = |name| self.figures.get(&format!("clock.{name}"));
        let (per_million, calls) = (get("calibration")?, get("calls")?);
        ensure!(per_million > 0 && calls > 0, "{} timed nothing", self.name);
        let instructions = |ticks: u64| ticks * 1_000_000 / per_million;
        Ok((instructions(get("total")?) / calls, instructions(get("worst")?)))
    }
}
