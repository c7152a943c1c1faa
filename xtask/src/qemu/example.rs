//! Boots `firmware/example` on QEMU's own chip models, and has it and
//! `norkit` read each other's images.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::contents::Contents;
use super::machine::{Emulator, Machine};
use super::tool::{self, Tool};
use crate::cross::{CORTEX_M4, Toolchain};

const MIB: usize = 1 << 20;

/// QEMU's flash models. The driver knows the first two by their ids alone. It learns how to
/// address the third from SFDP, and everything about the fourth.
const CHIPS: [(&str, usize); 4] = [
    ("at25df321a", 4 * MIB),
    ("w25q64", 8 * MIB),
    ("w25q256", 32 * MIB),
    ("mx25l25635e", 32 * MIB),
];

/// The firmware's programs.
const BLOCKING: &str = "blocking";
const ASYNC: &str = "asynch";

/// What the runs on every chip need.
struct Rig {
    emulator: Emulator,
    programs: PathBuf,
    norkit: PathBuf,
}

pub fn run() -> anyhow::Result<()> {
    let programs = Toolchain::with_targets(&[CORTEX_M4])?.build_firmware("example")?;
    let rig = Rig { emulator: Emulator::fetch()?, programs, norkit: tool::build()? };
    std::thread::scope(|scope| {
        let rig = &rig;
        let runs = CHIPS.map(|(model, size)| {
            scope.spawn(move || rig.test(model, size).with_context(|| format!("on {model}")))
        });
        runs.into_iter().try_for_each(|run| run.join().expect("a run panicked"))
    })
}

impl Rig {
    fn test(&self, model: &str, size: usize) -> anyhow::Result<()> {
        let scenarios: [(_, Option<Contents>, &[_]); 3] = [
            ("blank-blocking", None, &[BLOCKING, ASYNC, BLOCKING, ASYNC]),
            ("blank-async", None, &[ASYNC, BLOCKING]),
            ("from-norkit", Some(Contents::factory()), &[BLOCKING, ASYNC]),
        ];
        let (mut boots, mut wrapped) = (0, false);
        for (name, preloaded, programs) in scenarios {
            let machine = self.emulator.machine(&format!("{model}-{name}"), model, size)?;
            let tool = Tool::new(&self.norkit, &machine.folder, size);
            if let Some(contents) = &preloaded {
                tool.create(contents)?;
            }
            let mut contents = preloaded.unwrap_or_default();
            for program in programs {
                boot(&machine, &self.programs.join(program), &tool, &mut contents).with_context(
                    || format!("booting {program} in {}", machine.folder.display()),
                )?;
                boots += 1;
            }
            wrapped |= contents.has_wrapped();
        }
        ensure!(wrapped, "the journal never wrapped");
        println!("{model}: {boots} boots agree with norkit, at {} MiB", tool::base(size) / MIB);
        Ok(())
    }
}

/// Boots on images that hold `contents`, which becomes what they hold afterwards.
fn boot(
    machine: &Machine<'_>,
    program: &Path,
    tool: &Tool<'_>,
    contents: &mut Contents,
) -> anyhow::Result<()> {
    let console = machine.boot(program)?;
    let mut lines: Vec<&str> = console.lines().collect();
    let verdict = lines.pop().unwrap_or("nothing");
    ensure!(verdict == "passed", "the firmware said: {verdict}");
    contents.compare_listing(&lines).context("the firmware read the wrong contents")?;

    contents.add_one_boot();
    let found = tool.read()?;
    contents.drop_overwritten(&found)?;
    contents.compare(&found).context("norkit read the wrong contents")?;
    tool.check()
}
