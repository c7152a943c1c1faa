//! The checks, which run inside the guest on the kernel's `mtdram` and `nandsim`.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, ensure};
use nor_hal::blocking::Flash;
use nor_hal::mtd::{Mtd, OpenError};
use nor_hal::{Geometry, is_erased};
use nor_sim::Rng;
use ringlog::Config;
use ringlog::blocking::RingLog;

use super::MARK;
use crate::process::output;

const DEVICE: &str = "/dev/mtd0";
const SIZE: u32 = 1 << 20;

const RAM_4K: &str = "mtdram total_size=1024 erase_size=4";
const RAM_64K: &str = "mtdram total_size=1024 erase_size=64";
const NO_SECTORS: &str = "mtdram total_size=1024 erase_size=0";
const RAGGED: &str = "mtdram total_size=1026 erase_size=4";
const NAND: &str = "nandsim";

type Check = fn() -> anyhow::Result<()>;

/// Each gets a new device from the module beside it.
const CHECKS: &[(&str, &str, Check)] = &[
    ("the library reads, programs and erases", RAM_4K, library),
    ("the library and norkit read each other's log", RAM_4K, library_and_tool),
    ("every log command works, and the ring wraps", RAM_4K, log_commands),
    ("the same with 64 KiB sectors", RAM_64K, log_commands),
    ("the other stores' commands work", RAM_4K, other_stores),
    ("the geometry is the kernel's", RAM_64K, geometry),
    ("format erases its partition and nothing else", RAM_4K, partition),
    ("format programs no blank words", RAM_4K, blank_words),
    ("a second writer and a read-only node are refused", RAM_4K, writers),
    ("a device with no erase behaves as flash", NO_SECTORS, library),
    ("every log command works on it", NO_SECTORS, log_commands),
    ("bytes after the last whole sector are left alone", RAGGED, ragged_end),
    ("NAND and a missing device are refused", NAND, nand),
];

pub fn run() -> anyhow::Result<()> {
    for &(name, module, check) in CHECKS {
        shell(&format!("modprobe {module}"))?;
        check().with_context(|| format!("FAILED {name}"))?;
        shell(&format!("rmmod {}", module.split(' ').next().unwrap_or(module)))?;
        println!("{MARK}ok {name}");
    }
    Ok(())
}

fn shell(script: &str) -> anyhow::Result<String> {
    output(Command::new("sh").args(["-ec", script]))
}

fn prints(script: &str, expected: &str) -> anyhow::Result<()> {
    let found = shell(script)?;
    ensure!(found.contains(expected), "`{script}` printed {found:?}, without {expected:?}");
    Ok(())
}

/// Checks that `script` fails with exit code 1, and says `why`.
fn refused(script: &str, why: &str) -> anyhow::Result<()> {
    prints(&format!("code=0; {script} 2>&1 || code=$?; test $code = 1"), why)
}

fn library() -> anyhow::Result<()> {
    let mut flash = Mtd::open(DEVICE)?;
    let expected = Geometry { read_size: 1, word_size: 1, erase_size: 4096, capacity: SIZE };
    ensure!(flash.geometry() == expected, "the geometry is {:?}", flash.geometry());
    flash.program(4095, &[0x0F, 0x0F])?;
    flash.program(4095, &[0xF3])?;
    ensure!(
        fs::read(DEVICE)?[4094..4098] == [0xFF, 0x03, 0x0F, 0xFF],
        "wrong bytes after a program"
    );
    flash.erase_sectors(4096, 8192)?;
    let mut found = [0; 2];
    flash.read_aligned(4095, &mut found)?;
    ensure!(found == [0x03, 0xFF], "wrong bytes after an erase");
    let bad =
        [flash.erase_sectors(1, 4096), flash.erase_sectors(4096, 0), flash.program(SIZE, &[0])];
    for result in bad {
        ensure!(result.map_err(|error| error.kind()) == Err(ErrorKind::InvalidInput));
    }
    ensure!(Mtd::open_read_only(DEVICE)?.erase_sectors(0, 4096).is_err());
    ensure!(matches!(Mtd::open("/dev/null"), Err(OpenError::NotMtd)));
    Ok(())
}

fn other_stores() -> anyhow::Result<()> {
    let script = "
    norkit fs format /dev/mtd0 --offset 0 --size 256k
    norkit shadow format /dev/mtd0 --offset 256k --size 8k --slot 100
    norkit fds format /dev/mtd0 --offset 512k --pages 3
    echo one | norkit fs put /dev/mtd0 --offset 0 name -
    echo two | norkit shadow write /dev/mtd0 --offset 256k -
    echo six | norkit fds set /dev/mtd0 --offset 512k 1 2 -
    norkit fs get /dev/mtd0 name; norkit shadow read /dev/mtd0; norkit fds get /dev/mtd0 1 2";
    prints(script, "one\ntwo\nsix\n")?;
    prints("norkit inspect /dev/mtd0", "norfds")
}

fn library_and_tool() -> anyhow::Result<()> {
    let config = Config::new();
    let memory = || vec![0; config.memory()];
    RingLog::format(&mut Mtd::open(DEVICE)?, .., config, memory())?.append(b"library")?;
    shell("echo tool | norkit log append /dev/mtd0; norkit log context /dev/mtd0 from tool")?;
    let mut log = RingLog::mount(Mtd::open(DEVICE)?, .., memory())?;
    ensure!(log.context()?.get(b"from") == Some(b"tool"), "the context is missing");
    log.append(b"again")?;
    prints("norkit log cat /dev/mtd0", "library\ntool\nagain\n")
}

fn log_commands() -> anyhow::Result<()> {
    // Twice what the device holds, even compressed.
    let mut rng = Rng::new(1);
    let mut line = || (0..125).map(|_| format!("{:016x}", rng.u64())).collect::<String>() + "\n";
    let lines: String = (0..2000).map(|_| line()).collect();
    fs::write("/tmp/lines", &lines)?;
    shell("norkit log format /dev/mtd0; norkit log context /dev/mtd0 device pi")?;
    shell("norkit log append /dev/mtd0 /tmp/lines --hex; norkit log check /dev/mtd0")?;
    let kept = shell("norkit log cat /dev/mtd0 --hex")?;
    ensure!(lines.ends_with(&kept), "the log is not the end of the input");
    ensure!((700..1100).contains(&kept.lines().count()), "{} records", kept.lines().count());
    let dumped = shell("cat /dev/mtd0 >/tmp/dump; norkit log cat /tmp/dump --hex")?;
    ensure!(dumped == kept, "a dump reads differently");
    prints(
        "norkit log mark /dev/mtd0 1997; norkit log cat /dev/mtd0 --pending --hex | wc -l",
        "2\n",
    )?;
    shell("norkit log clear /dev/mtd0; test -z \"$(norkit log cat /dev/mtd0)\"")?;
    prints("norkit log context /dev/mtd0", "device=pi")
}

fn geometry() -> anyhow::Result<()> {
    refused("norkit log format /dev/mtd0 --erase-size 4KiB", "the device has 64")?;
    refused("norkit log format /dev/mtd0 --offset 4KiB --size 256KiB", "whole sectors")?;
    refused("norkit log format /dev/mtd0 --size 2MiB", "whole sectors")?;
    refused("norkit log format /dev/mtd0 --offset 1MiB", "past the end")?;
    ensure!(is_erased(&fs::read(DEVICE)?), "a refused format wrote");
    shell("norkit log format /dev/mtd0")?;
    prints(
        "norkit log info /dev/mtd0 --json | tr -d ' \\n'",
        r#""size":1048576,"erase_size":65536"#,
    )?;
    // An image for another chip can be read, but not written.
    shell("norkit log format /tmp/other --size 1MiB; echo old | norkit log append /tmp/other")?;
    prints("cat /tmp/other >/dev/mtd0; norkit log cat /dev/mtd0", "old")?;
    refused("echo new | norkit log append /dev/mtd0", "the device has 64")
}

fn partition() -> anyhow::Result<()> {
    let (noise, inside) = (Rng::new(2).bytes(SIZE as usize), 256 << 10..384 << 10);
    Mtd::open(DEVICE)?.program(0, &noise)?;
    let format = "norkit log format /dev/mtd0 --offset 256KiB --size 128KiB";
    refused(format, "--force")?;
    ensure!(fs::read(DEVICE)? == noise, "a refused format wrote");
    shell(&format!("{format} --force; norkit log format /tmp/fresh --size 128KiB"))?;
    ensure!(fs::read(DEVICE)?[inside.clone()] == fs::read("/tmp/fresh")?, "noise is left");
    refused("echo a | norkit log append /dev/mtd0", "--offset 0x40000")?;
    prints(
        "echo a | norkit log append /dev/mtd0 --offset 256KiB; norkit log cat /dev/mtd0",
        "a\n",
    )?;
    let mut found = fs::read(DEVICE)?;
    found[inside.clone()].copy_from_slice(&noise[inside]);
    ensure!(found == noise, "bytes outside the partition changed");
    Ok(())
}

fn blank_words() -> anyhow::Result<()> {
    // The kernel adds what a child wrote to the count of the shell that waited for it.
    // With the default window it would print a warning, which counts too.
    let format = "norkit log format /dev/mtd0 --window 4KiB";
    let count = shell(&format!("{format}; sed -n 's/wchar: //p' /proc/$$/io; true"))?;
    let written: usize = count.trim().parse()?;
    let used = fs::read(DEVICE)?.iter().filter(|&&byte| byte != 0xFF).count();
    ensure!(used > 0 && written == used, "{written} bytes were written, and {used} are not blank");
    Ok(())
}

fn writers() -> anyhow::Result<()> {
    shell("norkit log format /dev/mtd0; echo a | norkit log append /dev/mtd0")?;
    refused("norkit log clear /dev/mtd0ro", "Permission denied")?;
    let _writer = Mtd::open(DEVICE)?;
    ensure!(matches!(Mtd::open(DEVICE), Err(OpenError::Locked)));
    refused("norkit log clear /dev/mtd0", "locked by another writer")?;
    prints("norkit log cat /dev/mtd0; norkit log cat /dev/mtd0ro", "a\na\n")
}

fn ragged_end() -> anyhow::Result<()> {
    shell("printf kept | dd of=/dev/mtd0 bs=1024 seek=1024 conv=notrunc")?;
    library()?;
    shell("norkit log format /dev/mtd0 --force; echo a | norkit log append /dev/mtd0")?;
    prints("norkit log cat /dev/mtd0", "a\n")?;
    ensure!(fs::read(DEVICE)?[SIZE as usize..].starts_with(b"kept"), "the end has changed");
    Ok(())
}

fn nand() -> anyhow::Result<()> {
    ensure!(matches!(Mtd::open(DEVICE), Err(OpenError::Nand)));
    refused("norkit log format /dev/mtd0 --force", "NAND")?;
    refused("norkit log cat /dev/mtd0", "NAND")?;
    refused("norkit log format /dev/mtd9 --size 1MiB", "No such file")?;
    ensure!(!Path::new("/dev/mtd9").exists(), "a file was made in /dev");
    Ok(())
}
