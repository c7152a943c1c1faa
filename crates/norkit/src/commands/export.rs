//! `norkit export`: an image, or a partition of one, as Intel HEX or as raw bytes.

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, ensure};

use crate::image::hex::{self, BlankRecords};
use crate::image::{ADDRESS_SPACE, Access, Image, MAX_IMAGE, Overwrite, Target, has_extension};
use crate::number::{parse_size, show_size};
use crate::output::{self, Damaged};
use crate::store::Catalog;

/// How many bytes are copied at a time. It is a multiple of the length of a HEX record.
const CHUNK: u64 = 64 * 1024;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// The file to create, or - for standard output. It is Intel HEX, or raw bytes
    /// if the name ends in .bin or .img.
    out: PathBuf,
    /// The address of the first byte, such as 0x08000000 [default: its address in IMG]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_size)]
    base: Option<u32>,
    /// Leave out records that are all FF. The target must then be erased before flashing.
    #[arg(long)]
    skip_erased: bool,
    /// Replace OUT if it exists.
    #[arg(long)]
    force: bool,
}

/// The addresses to export, in order. They include the whole of each store, since
/// a HEX file may have left out a store's blank bytes.
fn selection(
    target: &Target,
    image: &Image,
    window: Range<u64>,
    catalog: Catalog,
) -> Vec<Range<u64>> {
    let mut pieces = match target.size {
        Some(_) => vec![window.clone()],
        None => image.runs(window.clone()),
    };
    if image.is_hex() && target.size.is_none() {
        let stores = catalog.find_all(image, window).stores;
        pieces.extend(stores.iter().flat_map(|(_, store)| store.parts()));
        pieces.extend(target.offset.map(|offset| offset.into()..offset.into()));
    }
    pieces.sort_by_key(|piece| piece.start);
    let mut merged: Vec<Range<u64>> = Vec::new();
    for Range { start, end } in pieces.into_iter().filter(|piece| piece.start < image.end()) {
        let end = end.min(image.end());
        match merged.last_mut() {
            Some(last) if start <= last.end => last.end = last.end.max(end),
            _ => merged.push(start..end),
        }
    }
    merged
}

pub fn run(options: &Options, catalog: Catalog) -> anyhow::Result<()> {
    let Options { target, out: path, .. } = options;
    let image = target.open(Access::Read)?;
    let window = target.window(&image)?;
    let mut pieces = selection(target, &image, window.clone(), catalog);
    let (first, last) = pieces.first().zip(pieces.last()).context("there is nothing to export")?;
    let whole = first.start..last.end;
    let raw = has_extension(path, &["bin", "img"]);
    if raw {
        ensure!(
            options.base.is_none() && !options.skip_erased,
            "--base and --skip-erased are for Intel HEX, and {} would be raw bytes",
            path.display()
        );
        pieces = vec![whole.clone()];
    }
    let total: u64 = pieces.iter().map(|piece| piece.end - piece.start).sum();
    ensure!(
        total <= MAX_IMAGE.into()
            && !(raw && target.size.is_none() && spans_distant_memories(&image, &whole)),
        "{:#x} to {:#x} is too wide to export; choose a part with --offset and --size \
         (at most {})",
        whole.start,
        whole.end,
        show_size(MAX_IMAGE)
    );
    let base = options.base.map_or(whole.start, u64::from);
    ensure!(
        base + (whole.end - whole.start) <= ADDRESS_SPACE,
        "at --base {base:#x} the data would pass 4 GiB"
    );

    let blank = if options.skip_erased { BlankRecords::Skip } else { BlankRecords::Write };
    let bar = output::progress(total);
    let write = |out: &mut dyn Write| {
        let chunks = pieces.iter().flat_map(|piece| {
            piece.clone().step_by(CHUNK as usize).map(|at| at..piece.end.min(at + CHUNK))
        });
        let mut chunks = chunks.map(|chunk| (chunk.start, image.copy(chunk)));
        if raw {
            return Ok(chunks.try_for_each(|(_, bytes)| out.write_all(&bytes))?);
        }
        let mut writer = hex::Writer::new(out);
        for (at, bytes) in chunks {
            writer.data(at - whole.start + base, &bytes, blank)?;
            bar.inc(bytes.len() as u64);
        }
        writer.finish()
    };
    let result = match path.to_str() {
        Some("-") => output::print(|out| write(out)),
        _ => target.save_output(path, Overwrite::if_forced(options.force), write),
    };
    bar.finish_and_clear();
    result?;
    if raw && image.is_hex() {
        output::note(format_args!("{} starts at address {:#x}", path.display(), whole.start));
    }
    let wanted = if target.size.is_some() { window } else { whole };
    target
        .truncation(&image, "partition", wanted)
        .map_or(Ok(()), |cause| Err(Damaged(cause).into()))
}

/// Whether `range` joins memories that lie far apart, as flash and an nRF52's UICR do.
fn spans_distant_memories(image: &Image, range: &Range<u64>) -> bool {
    image.runs(range.clone()).windows(2).any(|pair| pair[1].start - pair[0].end > 128 << 20)
}
