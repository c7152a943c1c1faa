//! Links the examples for a Cortex-M4, and prints their sizes.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::Context;
use object::{Object, ObjectSection, SectionKind};

use super::{STORES, folder, header, source, strict};
use crate::cross::{CORTEX_M4, Toolchain, finish};
use crate::debian::Tree;
use crate::process::output;

fn build_library() -> anyhow::Result<PathBuf> {
    let toolchain = Toolchain::with_targets(&[CORTEX_M4])?;
    let mut build = toolchain.cargo("build", &source(""))?;
    // Builds with rustup's compiler share their procedural macros.
    let folder = folder(if matches!(toolchain, Toolchain::Rustup) { "plain" } else { "debian" })?;
    finish(build.args(["--release", "--target", CORTEX_M4]).env("CARGO_TARGET_DIR", &folder))?;
    Ok(folder.join(CORTEX_M4).join("release/libnorkit.a"))
}

/// The command that links the example of `store` into `program`. There is no C library, so a call
/// to `malloc` or `abort` fails the link.
fn linker(tree: &Tree, store: &str, library: &Path, program: &Path) -> anyhow::Result<Command> {
    let mut gcc = strict(Command::new(tree.find(&["usr/bin/arm-none-eabi-gcc"])?));
    gcc.env("LD_LIBRARY_PATH", env::join_paths(tree.libraries())?);
    gcc.arg("-B").arg(tree.find(&["usr/lib/arm-none-eabi/bin/"])?);
    gcc.arg("-isystem").arg(tree.find(&["usr/include/newlib"])?);
    gcc.args(["-mcpu=cortex-m4", "-mthumb", "-Os", "-ffunction-sections", "-fdata-sections"]);
    gcc.args(["-nostdlib", "-Wl,--gc-sections,--entry=main,--fatal-warnings,-z,noexecstack"]);
    gcc.args([source(&format!("examples/{store}.c")), source("examples/cortex-m4/main.c")]);
    gcc.arg(library).arg("-o").arg(program);
    Ok(gcc)
}

/// The bytes of flash and of static RAM that `program` takes.
fn sizes(program: &Path) -> anyhow::Result<(u64, u64)> {
    let bytes = fs::read(program)?;
    let (mut flash, mut ram) = (0, 0);
    for section in object::File::parse(&*bytes)?.sections() {
        match section.kind() {
            SectionKind::Text | SectionKind::ReadOnlyData => flash += section.size(),
            SectionKind::Data => (flash, ram) = (flash + section.size(), ram + section.size()),
            SectionKind::UninitializedData => ram += section.size(),
            _ => {}
        }
    }
    Ok((flash, ram))
}

pub fn link() -> anyhow::Result<()> {
    let library = build_library()?;
    let tree = Tree::runnable(&["gcc-arm-none-eabi", "binutils-arm-none-eabi", "libnewlib-dev"])?;
    let programs = folder("cortex-m4")?;
    println!("| Example | Code and constants | Static RAM |\n|---|--:|--:|");
    for store in STORES {
        let program = programs.join(format!("{store}.elf"));
        output(&mut linker(&tree, store, &library, &program)?)?;
        let (flash, ram) = sizes(&program)?;
        println!("| {store} | {flash} B | {ram} B |");
    }

    let program = programs.join("everything.elf");
    let kept = programs.join("functions");
    let flag = |name: &String| format!("--require-defined={name}\n");
    fs::write(&kept, header::functions()?.iter().map(flag).collect::<String>())?;
    output(linker(&tree, "shadow", &library, &program)?.arg(format!("-Wl,@{}", kept.display())))
        .context("cannot link every function; if `abort` is missing, one of them can panic")?;
    println!("every function links, in {} B, and none can panic", sizes(&program)?.0);
    Ok(())
}
