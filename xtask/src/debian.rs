//! Unpacks Debian packages under `target/debian`. It needs no root, and installs nothing.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Context;

use crate::process::{output, target_dir};

/// The files of some packages, under one folder.
pub struct Tree(PathBuf);

/// apt with package lists of our own, since the system's may be missing or stale.
struct Apt(PathBuf);

impl Apt {
    fn updated(folder: PathBuf) -> anyhow::Result<Self> {
        fs::create_dir_all(folder.join("lists/partial"))?;
        let apt = Self(folder);
        output(apt.command("apt-get").arg("update"))?;
        Ok(apt)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env("LC_ALL", "C").arg("-oDebug::NoLocking=1").arg("-oAcquire::Retries=3");
        command.arg(format!("-oDir::State::Lists={}/lists", self.0.display()));
        command.arg(format!("-oDir::Cache={}", self.0.display()));
        command
    }

    /// `packages`, and whatever they need that this machine lacks.
    fn to_install(&self, packages: &[&str]) -> anyhow::Result<Vec<String>> {
        let simulate = ["--simulate", "install", "--reinstall", "--no-install-recommends"];
        Ok(labelled(&output(self.command("apt-get").args(simulate).args(packages))?, "Inst "))
    }

    fn needed_by(&self, package: &str) -> anyhow::Result<Vec<String>> {
        Ok(labelled(&output(self.command("apt-cache").args(["depends", package]))?, "Depends:"))
    }
}

/// The second word of each line of `text` whose first word is `label`.
fn labelled(text: &str, label: &str) -> Vec<String> {
    let name =
        |line: &str| Some(line.trim().strip_prefix(label)?.split_whitespace().next()?.into());
    text.lines().filter_map(name).collect()
}

impl Tree {
    /// `packages`, and whatever they need that this machine lacks.
    pub fn runnable(packages: &[&str]) -> anyhow::Result<Self> {
        Self::fetch(&packages.join("+"), |apt| apt.to_install(packages))
    }

    /// Like [`Self::runnable`], but with the packages that `parent` needs even if this machine
    /// has them. That is for those whose names change with their version.
    pub fn runnable_with(parent: &str, packages: &[&str]) -> anyhow::Result<Self> {
        Self::fetch(&packages.join("+"), |apt| {
            let needed = apt.needed_by(parent)?;
            let needed = needed.iter().map(String::as_str);
            apt.to_install(&needed.chain([parent]).chain(packages.to_vec()).collect::<Vec<_>>())
        })
    }

    /// The packages that `metapackage` stands for, and none that they need.
    pub fn behind(metapackage: &str) -> anyhow::Result<Self> {
        Self::fetch(metapackage, |apt| apt.needed_by(metapackage))
    }

    /// The tree called `name`, unpacked from the packages that `list` gives unless it is there.
    fn fetch(
        name: &str,
        list: impl FnOnce(&Apt) -> anyhow::Result<Vec<String>>,
    ) -> anyhow::Result<Self> {
        let cache = target_dir()?.join("debian");
        fs::create_dir_all(&cache)?;
        let lock = File::create(cache.join("lock"))?;
        lock.lock()?;
        let tree = cache.join(name);
        if !tree.exists() {
            eprintln!("fetching {name} into {}", cache.display());
            let work = cache.join("unpacking");
            let fetched = (|| {
                let apt = Apt::updated(cache.join("apt"))?;
                let packages = list(&apt)?;
                anyhow::ensure!(!packages.is_empty(), "apt does not offer it");
                unpack(&apt, &packages, &work)
            })();
            fetched.with_context(|| format!("cannot fetch {name}, which takes Debian's apt"))?;
            // Only a whole tree gets the name.
            fs::rename(work.join("tree"), &tree)?;
            fs::remove_dir_all(work)?;
        }
        Ok(Self(tree))
    }

    /// The first of `paths` that is in the tree.
    pub fn find(&self, paths: &[&str]) -> anyhow::Result<PathBuf> {
        let found = paths.iter().map(|path| self.0.join(path)).find(|path| path.exists());
        found.with_context(|| format!("{} has no {}", self.0.display(), paths.join(" or ")))
    }

    /// The folders with the tree's shared libraries.
    pub fn libraries(&self) -> [PathBuf; 3] {
        let libraries = format!("lib/{}-linux-gnu", std::env::consts::ARCH);
        [self.0.join("usr").join(&libraries), self.0.join(libraries), self.0.join("usr/lib")]
    }

    /// The QEMU `program` of this tree, with no network, display or monitor.
    pub fn qemu(&self, program: &str) -> anyhow::Result<Command> {
        let libraries = self.libraries();
        let mut command = Command::new(self.find(&[&format!("usr/bin/{program}")])?);
        command.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
        command.env("LD_LIBRARY_PATH", std::env::join_paths(libraries)?);
        for root in [&self.0, Path::new("/")] {
            for firmware in ["usr/share/qemu", "usr/share/seabios"] {
                command.arg("-L").arg(root.join(firmware));
            }
        }
        command.args(["-nic", "none", "-display", "none", "-monitor", "none", "-no-reboot"]);
        Ok(command)
    }
}

fn unpack(apt: &Apt, packages: &[String], work: &Path) -> anyhow::Result<()> {
    if work.exists() {
        fs::remove_dir_all(work)?;
    }
    let archives = work.join("archives");
    fs::create_dir_all(&archives)?;
    output(apt.command("apt-get").arg("download").args(packages).current_dir(&archives))?;
    for archive in fs::read_dir(archives)? {
        output(Command::new("dpkg").arg("-x").arg(archive?.path()).arg(work.join("tree")))?;
    }
    Ok(())
}
