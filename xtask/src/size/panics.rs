//! Finds the panics that a program links.
//!
//! With the feature `find-panics`, a program's panic handler looks at its argument. The linker
//! then keeps a `core::panic::Location` for each place that can panic, and this module reads them.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, ensure};
use object::{Object, ObjectSection};

use crate::process::workspace;

/// A file, a line and a column.
type Location = (String, usize, usize);

/// The locations in `rodata`, which is loaded at `base`. Each is four words: the address and
/// length of a file name, a line and a column.
fn locations(rodata: &[u8], base: usize) -> BTreeSet<Location> {
    let words: Vec<usize> =
        rodata.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word) as usize).collect();
    let decode = |fields: &[usize]| {
        let name = rodata.get(fields[0].checked_sub(base)?..)?.get(..fields[1])?;
        let name = str::from_utf8(name).ok().filter(|name| name.ends_with(".rs"))?;
        Some((name.to_owned(), fields[2], fields[3]))
    };
    words.windows(4).filter_map(decode).collect()
}

/// Whether `location` is the start of an async function or block. The compiler puts a panic
/// there for an executor that polls a finished future, and no stable option removes it.
fn starts_a_future((file, line, column): &Location) -> bool {
    let source = fs::read_to_string(workspace().join("firmware").join(file)).unwrap_or_default();
    let line = source.lines().nth(line.wrapping_sub(1)).unwrap_or_default();
    let text: String = line.chars().skip(column.wrapping_sub(1)).collect();
    ["{", "async", "#[flavor"].iter().any(|start| text.starts_with(start))
}

/// Whether `file` is postcard's encoder of integers. It indexes an array with a loop counter that
/// stays in bounds, which the compiler does not prove at `opt-level = "z"`.
fn is_in_postcard(file: &str) -> bool {
    file.contains("/postcard-") && file.ends_with("/src/varint.rs")
}

/// Each place outside `firmware/` where the program at `path` can panic.
pub fn find(path: &Path) -> anyhow::Result<Vec<String>> {
    let bytes = fs::read(path)?;
    let elf = object::File::parse(&*bytes)?;
    let rodata = elf.section_by_name(".rodata").context("the program has no .rodata")?;
    let all = locations(rodata.data()?, rodata.address() as usize);
    let is_firmware = |file: &str| ["board/", "footprint/"].iter().any(|it| file.starts_with(it));
    // The board's SPI port has a panic, so finding none would mean that the search is broken.
    ensure!(all.iter().any(|(file, ..)| is_firmware(file)), "cannot find any panic's location");
    let root = format!("{}/", workspace().display());
    Ok(all
        .iter()
        .filter(|location| !is_firmware(&location.0) && !starts_a_future(location))
        .filter(|(file, ..)| !is_in_postcard(file))
        .map(|(file, line, column)| format!("{}:{line}:{column}", file.trim_start_matches(&root)))
        .collect())
}
