//! `cargo xtask mtd`: boots Debian's kernel under QEMU, and runs [`guest`] in it.

mod guest;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, ensure};

use crate::debian::Tree;
use crate::process::{logged, output, target_dir, workspace};

const TIME_LIMIT: Duration = Duration::from_secs(600);

/// Starts each line that the guest has for the host.
const MARK: &str = "mtd: ";
const PASSED: &str = "all checks passed";

/// On the guest's kernel command line, and so in its environment.
const GUEST_FLAG: &str = "NORKIT_MTD_GUEST";

#[derive(clap::Args)]
pub struct Options {
    /// Run the checks, which erase /dev/mtd0. For the guest's own use.
    #[arg(long, hide = true)]
    guest: bool,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    if options.guest {
        ensure!(std::env::var_os(GUEST_FLAG).is_some(), "this is not the guest");
        let verdict = guest::run().map_or_else(|error| format!("{error:#}"), |()| PASSED.into());
        verdict.lines().for_each(|line| println!("{MARK}{line}"));
        return Ok(());
    }
    ensure!(
        cfg!(all(target_os = "linux", target_arch = "x86_64")),
        "the guest runs this machine's programs, so it must be x86-64 Linux"
    );
    let qemu = Tree::runnable(&["qemu-system-x86", "qemu-system-common"])?;
    let kernel = Tree::behind("linux-image-amd64")?;
    let busybox = Tree::runnable(&["busybox-static"])?.find(&["bin/busybox", "usr/bin/busybox"])?;
    let modules = kernel.find(&["lib/modules", "usr/lib/modules"])?.read_dir()?.next();
    let modules = modules.context("the kernel has no modules")??.path();
    let release = modules.file_name().unwrap_or_default().display().to_string();

    let work = target_dir()?.join("mtd");
    let initramfs = initramfs(&work, &busybox, &modules, &release)?;
    println!("booting Linux {release}");
    let mut machine = qemu.qemu("qemu-system-x86_64")?;
    machine.args(["-m", "768", "-cpu", "max", "-vga", "none", "-serial", "stdio"]);
    machine.arg("-kernel").arg(kernel.find(&[&format!("boot/vmlinuz-{release}")])?);
    machine.arg("-initrd").arg(initramfs);
    machine.arg("-append").arg(format!("console=ttyS0 loglevel=1 panic=-1 {GUEST_FLAG}=1"));
    let log = work.join("console.log");
    let console = logged(&mut machine, &log, TIME_LIMIT)?;
    let lines: Vec<&str> =
        console.lines().filter_map(|line| Some(line.split_once(MARK)?.1.trim_end())).collect();
    lines.iter().for_each(|line| println!("{line}"));
    ensure!(lines.last() == Some(&PASSED), "the guest did not pass; see {}", log.display());
    Ok(())
}

/// Packs the guest's whole file system.
fn initramfs(
    work: &Path,
    busybox: &Path,
    modules: &Path,
    release: &str,
) -> anyhow::Result<PathBuf> {
    let cargo = std::env::var_os("CARGO").unwrap_or("cargo".into());
    let mut build = Command::new(cargo);
    build.args(["build", "--package", "norkit", "--target-dir"]).arg(target_dir()?);
    output(build.current_dir(workspace()))?;

    let root = work.join("root");
    if root.exists() {
        fs::remove_dir_all(&root)?;
    }
    let drivers = root.join("lib/modules").join(release);
    for folder in ["bin", "dev", "proc", "tmp"].map(|name| root.join(name)).iter().chain([&drivers])
    {
        fs::create_dir_all(folder)?;
    }
    fs::write(root.join("init"), include_str!("init.sh"))?;
    output(Command::new("chmod").arg("+x").arg(root.join("init")))?;
    fs::copy(busybox, root.join("bin/busybox"))?;
    let mut copy = Command::new("cp");
    copy.args(["-r", "--parents", "kernel/drivers/mtd", "kernel/lib"]).arg(&drivers);
    output(copy.current_dir(modules))?;
    let programs =
        [("norkit", target_dir()?.join("debug/norkit")), ("xtask", std::env::current_exe()?)];
    for (name, program) in programs {
        fs::copy(&program, root.join("bin").join(name))?;
        let libraries = output(Command::new("ldd").arg(&program))?;
        let libraries = libraries.split_whitespace().filter(|word| word.starts_with('/'));
        output(Command::new("cp").args(["-L", "--parents"]).args(libraries).arg(&root))?;
    }

    let (names, archive) = (work.join("names"), work.join("initramfs.cpio"));
    fs::write(&names, output(Command::new(busybox).arg("find").current_dir(&root))?)?;
    let mut pack = Command::new(busybox);
    pack.args(["cpio", "-o", "-H", "newc"]).current_dir(&root);
    output(pack.stdin(File::open(names)?).stdout(File::create(&archive)?))?;
    Ok(archive)
}
