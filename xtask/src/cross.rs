//! Builds for microcontrollers: with rustup's targets, or else with Debian's compiler and sources.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};

use crate::debian::Tree;
use crate::process::{cargo, output, target_dir, workspace};

/// The target of everything under `firmware/`.
pub const CORTEX_M4: &str = "thumbv7em-none-eabi";

const TARGETS: [&str; 3] = ["thumbv6m-none-eabi", CORTEX_M4, "riscv32imc-unknown-none-elf"];
const LIBRARIES: [&str; 9] = [
    "nor-hal",
    "nor-stm32",
    "norfat",
    "norfds",
    "norkv",
    "ringlog",
    "ringlog-recorder",
    "shadow",
    "txeeprom",
];

/// Set to `debian`, it skips rustup.
const CHOICE: &str = "NORKIT_CROSS";

/// A Rust compiler that has `core` for the targets it was asked for.
pub enum Toolchain {
    Rustup,
    /// It builds `core` from source.
    Debian(Tree),
}

fn rustc_prints(arguments: &[&str]) -> anyhow::Result<PathBuf> {
    Ok(output(Command::new("rustc").arg("--print").args(arguments))?.trim().into())
}

fn add_target(target: &str) -> anyhow::Result<()> {
    if !rustc_prints(&["target-libdir", "--target", target])?.exists() {
        eprintln!("adding the target {target}");
        output(Command::new("rustup").args(["target", "add", target]))?;
    }
    Ok(())
}

/// Puts `folders` at the front of the search path `variable`.
fn prepend(command: &mut Command, variable: &str, folders: &[PathBuf]) -> anyhow::Result<()> {
    let set = command.get_envs().find(|(name, _)| *name == variable).and_then(|(_, value)| value);
    let old = set.map(Into::into).or_else(|| env::var_os(variable));
    let old = old.iter().flat_map(env::split_paths);
    command.env(variable, env::join_paths(folders.iter().cloned().chain(old))?);
    Ok(())
}

/// Runs `command` with its messages on show.
pub fn finish(command: &mut Command) -> anyhow::Result<()> {
    let status = command.status().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(status.success(), "cargo {:?} failed", command.get_args().collect::<Vec<_>>());
    Ok(())
}

impl Toolchain {
    pub fn with_targets(targets: &[&str]) -> anyhow::Result<Self> {
        if env::var_os(CHOICE).is_none_or(|choice| choice != "debian") {
            match targets.iter().copied().try_for_each(add_target) {
                Ok(()) => return Ok(Self::Rustup),
                Err(error) => eprintln!("using Debian's compiler, since {error:#}"),
            }
        }
        let packages = ["rustc-web", "cargo-web", "rust-web-src", "rust-web-clippy"];
        // The compiler looks for its sources beside its shared library.
        Ok(Self::Debian(Tree::runnable_with("libstd-rust-web-dev", &packages)?))
    }

    pub fn target_dir(&self) -> anyhow::Result<PathBuf> {
        Ok(target_dir()?.join(match self {
            Self::Rustup => "firmware",
            Self::Debian(_) => "firmware-debian",
        }))
    }

    /// `cargo verb`, to be run in `folder`.
    pub fn cargo(&self, verb: &str, folder: &Path) -> anyhow::Result<Command> {
        let mut command = match self {
            Self::Rustup => cargo(),
            Self::Debian(tree) => debian_cargo(tree, verb)?,
        };
        command.args([verb, "--quiet", "--locked"]).current_dir(folder);
        if matches!(self, Self::Debian(_)) {
            command.arg("-Zbuild-std=core,alloc");
        }
        // Flags for the host would replace the linker script, and change the sizes.
        command.env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS");
        command.env("CARGO_TARGET_DIR", self.target_dir()?);
        Ok(command)
    }

    /// Builds the named `programs` of `firmware/`, and gives the folder that they are in.
    ///
    /// A build with a `feature` of `footprint` gets a folder of its own.
    pub fn build_programs(
        &self,
        programs: &[String],
        feature: Option<&str>,
    ) -> anyhow::Result<PathBuf> {
        let mut build = self.cargo("build", &workspace().join("firmware"))?;
        let mut folder = self.target_dir()?;
        build.args(["--release", "--target", CORTEX_M4, "--package", "footprint"]);
        if let Some(feature) = feature {
            folder.push(feature);
            build.args(["--features", feature]).env("CARGO_TARGET_DIR", &folder);
        }
        finish(build.args(programs.iter().map(|name| format!("--bin={name}"))))?;
        Ok(folder.join(CORTEX_M4).join("release"))
    }

    /// Builds one package of `firmware/`, and gives the folder with its programs.
    pub fn build_firmware(&self, package: &str) -> anyhow::Result<PathBuf> {
        let mut build = self.cargo("build", &workspace().join("firmware"))?;
        if package == "peers" {
            add_c_compiler(&mut build)?;
        }
        finish(build.args(["--release", "--target", CORTEX_M4, "--package", package]))?;
        Ok(self.target_dir()?.join(CORTEX_M4).join("release"))
    }
}

fn debian_cargo(tree: &Tree, verb: &str) -> anyhow::Result<Command> {
    let programs = tree.find(&["usr/bin"])?;
    // cargo would look for `cargo-clippy` among rustup's programs.
    let mut command =
        Command::new(programs.join(if verb == "clippy" { "cargo-clippy" } else { "cargo" }));
    command.env("CARGO", programs.join("cargo")).env("RUSTC", programs.join("rustc"));
    command.env("RUSTC_BOOTSTRAP", "1").env_remove("RUSTUP_TOOLCHAIN").env_remove("RUSTUP_HOME");
    command.env("LD_LIBRARY_PATH", env::join_paths(tree.libraries())?);
    // Debian's compiler has no `rust-lld`.
    let linker = rustc_prints(&["target-libdir"])?.with_file_name("bin");
    prepend(&mut command, "PATH", &[programs, linker])?;
    Ok(command)
}

/// Gives `cargo` what littlefs needs: clang, libclang and a C library's headers.
fn add_c_compiler(cargo: &mut Command) -> anyhow::Result<()> {
    let tree =
        Tree::runnable(&["clang-14", "libclang1-14", "libclang-common-14-dev", "libnewlib-dev"])?;
    let clang = tree.find(&["usr/lib/llvm-14/bin/clang"])?;
    let headers = tree.find(&["usr/include/newlib"])?;
    let target = CORTEX_M4.replace('-', "_");
    cargo.env(format!("CC_{target}"), &clang).env(format!("AR_{target}"), "ar");
    // Rust keeps frame pointers on this target, so the C code gets them too.
    cargo.env(format!("CFLAGS_{target}"), "-Oz -fno-omit-frame-pointer");
    cargo.env("C_INCLUDE_PATH", headers).env("CLANG_PATH", clang);
    cargo.env("LIBCLANG_PATH", &tree.libraries()[0]);
    prepend(cargo, "LD_LIBRARY_PATH", &tree.libraries())
}

/// Builds the libraries for every target, with and without their default features.
pub fn build_libraries() -> anyhow::Result<()> {
    let toolchain = Toolchain::with_targets(&TARGETS)?;
    for features in [None, Some("--no-default-features")] {
        let mut build = toolchain.cargo("build", workspace())?;
        build.args(LIBRARIES.map(|name| format!("--package={name}"))).args(features);
        build.args(TARGETS.map(|target| format!("--target={target}")));
        // The workspace's profile optimizes, which would only take time here.
        build.args([
            "--config=profile.dev.opt-level=0",
            "--config=profile.dev.package.'*'.opt-level=0",
        ]);
        finish(&mut build)?;
    }
    println!("the libraries build for {}", TARGETS.join(", "));
    Ok(())
}

/// `cargo xtask clippy-firmware`.
pub fn clippy_firmware() -> anyhow::Result<()> {
    let toolchain = Toolchain::with_targets(&[CORTEX_M4])?;
    let mut clippy = toolchain.cargo("clippy", &workspace().join("firmware"))?;
    add_c_compiler(&mut clippy)?;
    finish(clippy.args(["--release", "--workspace", "--", "--deny", "warnings"]))
}
