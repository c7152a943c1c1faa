//! Builds the program in `docs/c.md` with that page's CMake snippet, and runs it.

use std::process::Command;
use std::{env, fs};

use anyhow::ensure;

use super::{WARNINGS, folder, source};
use crate::debian::Tree;
use crate::process::{output, workspace};

/// The lines of all the blocks of `language` in `page`.
fn code(page: &str, language: &str) -> String {
    let blocks = page.split("```").skip(1).step_by(2);
    blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

pub fn run() -> anyhow::Result<()> {
    let page = fs::read_to_string(workspace().join("docs/c.md"))?;
    fs::remove_dir_all(folder("guide")?)?;
    let project = &folder("guide")?;
    fs::write(project.join("CMakeLists.txt"), code(&page, "cmake"))?;
    fs::write(project.join("storage.c"), code(&page, "c"))?;
    fs::copy(source("tests/guide/board.c"), project.join("board.c"))?;
    output(Command::new("ln").arg("-s").arg(source("")).arg(folder("guide/norkit")?.join("c")))?;

    let tree = Tree::runnable(&["cmake", "cmake-data", "make"])?;
    let cmake = || -> anyhow::Result<Command> {
        let mut cmake = Command::new(tree.find(&["usr/bin/cmake"])?);
        cmake.env("LD_LIBRARY_PATH", env::join_paths(tree.libraries())?).current_dir(project);
        Ok(cmake)
    };
    output(cmake()?.args([
        "-Bbuild".into(),
        format!("-DCMAKE_MAKE_PROGRAM={}", tree.find(&["usr/bin/make"])?.display()),
        format!("-DCMAKE_C_FLAGS=-std=c99 {}", WARNINGS.join(" ")),
        format!("-DNORKIT_BUILD_DIR={}", folder("plain")?.display()),
    ]))?;
    output(cmake()?.args(["--build", "build"]))?;

    let printed = output(&mut Command::new(project.join("build/firmware")))?;
    let mut lines: Vec<&str> = printed.lines().collect();
    lines.sort_unstable();
    ensure!(
        lines == ["booted", "booted", "booted", "net/password has 6 bytes", "net/ssid has 8 bytes"],
        "the guide's program printed {printed:?}"
    );
    println!("CMake builds the guide's program, and it runs");
    Ok(())
}
