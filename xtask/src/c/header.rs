//! Makes and checks `norkit.h`.

use std::fs;
use std::process::Command;

use anyhow::ensure;

use super::{WARNINGS, cargo_in, folder, source};
use crate::process::output;

const HEADER: &str = "include/norkit.h";

fn generate() -> anyhow::Result<String> {
    output(cargo_in("run", "plain")?.args(["--package", "header"]))
}

pub fn write() -> anyhow::Result<()> {
    Ok(fs::write(source(HEADER), generate()?)?)
}

/// The names of the header's functions.
pub fn functions() -> anyhow::Result<Vec<String>> {
    let header = fs::read_to_string(source(HEADER))?;
    let name = |line: &str| {
        let starts = ["int ", "const char *", "struct norkit_error_t "];
        let rest = starts.iter().find_map(|start| line.strip_prefix(start))?;
        Some(rest.split_once('(')?.0.to_owned())
    };
    let names: Vec<String> = header.lines().filter_map(name).collect();
    ensure!(names.iter().any(|name| name == "norkv_last_error"), "cannot find the functions");
    Ok(names)
}

/// Uses of the macros for memory, each with the bytes that its store needs.
fn memory_needs() -> Vec<(String, usize)> {
    let mut needs = Vec::new();
    for (size, sector, files) in [(32 << 10, 4096, 0), (4 << 20, 4096, 3000), (1 << 20, 128, 32)] {
        let needed = norfat::Config::new().memory(size, sector, files);
        needs.push((format!("NORFAT_MEMORY_SIZE({size}, {sector}, {files})"), needed));
    }
    for (window, context) in (9..=15).flat_map(|bits| [(1 << bits, 1), (1 << bits, 65_535)]) {
        let config = ringlog::Config::new().with_window_size(window).with_context_capacity(context);
        needs.push((format!("RINGLOG_MEMORY_SIZE({window}, {context})"), config.memory()));
    }
    for page in [8, 32, 256] {
        needs.push((format!("TXEEPROM_MEMORY_SIZE({page})"), txeeprom::Config::new().memory(page)));
    }
    needs
}

pub fn check() -> anyhow::Result<()> {
    ensure!(
        generate()? == fs::read_to_string(source(HEADER))?,
        "c/{HEADER} is out of date: run `cargo xtask c --write-header`"
    );
    let mut text = String::from("#include \"norkit.h\"\n");
    for (given, needed) in memory_needs() {
        text += &format!("static_assert({given} >= {needed}, \"too little memory\");\n");
    }
    // As C++, this also shows that C++ can include the header.
    let file = folder("header")?.join("macros.cpp");
    fs::write(&file, text)?;
    let mut compiler = Command::new("g++");
    compiler.args(["-std=c++11", "-fsyntax-only"]).args(WARNINGS).arg("-I").arg(source("include"));
    output(compiler.arg(file))?;
    println!("the header is up to date, with {} functions", functions()?.len());
    Ok(())
}
