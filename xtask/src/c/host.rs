//! Runs the tests and the examples under the address sanitizer, and reads the examples' images.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};

use super::{STORES, cargo_in, folder, source, strict};
use crate::cross::finish;
use crate::process::{cargo, output, target_dir, workspace};

/// Enough for each store on flash to fill a sector and erase another.
const BOOTS: u32 = 300;

/// Builds the library with the sanitizer, and with Rust's checks of overflow and of pointers.
fn sanitized_library() -> anyhow::Result<PathBuf> {
    let host = output(Command::new("rustc").args(["--print", "host-tuple"]))?;
    let mut build = cargo_in("build", "sanitized")?;
    // With `--target`, the flags do not reach the procedural macros.
    build.args(["--release", "--target", host.trim()]).env_remove("CARGO_ENCODED_RUSTFLAGS");
    // The sanitizer is an unstable option of rustc. gcc links its runtime.
    build.env("RUSTC_BOOTSTRAP", "1");
    build.env("RUSTFLAGS", "-Zsanitizer=address -Zexternal-clangrt -Cdebug-assertions");
    finish(&mut build)?;
    Ok(folder("sanitized")?.join(host.trim()).join("release/libnorkit.a"))
}

/// Builds the program `name` from `sources` and the model of the chips.
fn build(name: &str, sources: &[&str], library: &Path) -> anyhow::Result<Command> {
    let program = folder("host")?.join(name);
    let mut gcc = strict(Command::new("gcc"));
    gcc.args(["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]);
    gcc.args(sources.iter().chain(&["examples/host/chips.c"]).map(|path| source(path)));
    output(gcc.arg(library).arg("-o").arg(&program))?;
    let mut run = Command::new(program);
    // Nothing here allocates, and the leak checker does not work in every container.
    run.env("ASAN_OPTIONS", "detect_leaks=0:detect_stack_use_after_return=1");
    Ok(run)
}

/// Checks with the `norkit` tool that `image` holds what the example of `store` has written.
fn read_back(norkit: &Path, store: &str, image: &Path) -> anyhow::Result<()> {
    let (count, previous) = (BOOTS.to_le_bytes(), (BOOTS - 1).to_le_bytes());
    let page = [&count[..], &[0xFF; 28]].concat();
    let settings = [&count[..], b"kitchen\0\0\0\0\0"].concat();
    let last_record = format!("log cat --from {}", BOOTS - 1);
    let expected: &[(&str, &[u8])] = match store {
        "norfat" => &[("fs get boots", &count), ("fs get boots.old", &previous)],
        "norkv" => &[("kv get boots", &count), ("kv get 1", &previous)],
        "ringlog" => &[(&last_record, b"booted\n"), ("log cat --pending", b"")],
        "shadow" => &[("shadow read", &settings)],
        _ => &[("eeprom read 0", &page)],
    };
    for (line, bytes) in expected {
        let mut words = line.split(' ');
        let mut tool = Command::new(norkit);
        let found = tool.args(words.by_ref().take(2)).arg(image).args(words).output()?;
        ensure!(found.status.success() && found.stdout == *bytes, "`norkit {line}` gave {found:?}");
    }
    output(Command::new(norkit).arg("inspect").arg(image)).map(drop)
}

pub fn run() -> anyhow::Result<()> {
    let library = sanitized_library()?;
    for test in STORES.iter().chain(&["misuse"]) {
        output(&mut build(&format!("test-{test}"), &[&format!("tests/{test}.c")], &library)?)?;
    }
    println!("the tests pass under the address sanitizer");

    let mut tool = cargo();
    tool.args(["build", "--quiet", "--package", "norkit", "--target-dir"]).arg(target_dir()?);
    finish(tool.current_dir(workspace()))?;
    let (norkit, images) = (target_dir()?.join("debug/norkit"), folder("host")?);
    for store in STORES {
        let [flash, eeprom] =
            ["flash", "eeprom"].map(|it| images.join(format!("{store}-{it}.img")));
        let sources = [&format!("examples/{store}.c"), "examples/host/main.c"];
        let mut example = build(store, &sources, &library)?;
        let report = output(example.arg(BOOTS.to_string()).args([&flash, &eeprom]))?;
        read_back(&norkit, store, if store == "txeeprom" { &eeprom } else { &flash })
            .with_context(|| format!("the image of the {store} example"))?;
        println!("{store}: {}; norkit reads its image", report.trim());
    }
    Ok(())
}
