//! `norkit log upload`.

use std::io::Write;

use ringlog::upload::{Cause, MAX_PIECE, MIN_PIECE, RECEIVER_MEMORY, Received, Receiver, Upload};

use super::kind::{RingLogKind, mount, start_at};
use crate::image::{Access, Target};
use crate::number::{parse_number, parse_size};
use crate::output;
use crate::store::locate;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// The most bytes in one piece: 40 to 4KiB.
    #[arg(long, value_name = "SIZE", value_parser = parse_piece_size, default_value = "1KiB")]
    piece: usize,
    /// Start at this sequence number, and not after the upload mark.
    #[arg(long, value_name = "N", value_parser = parse_number::<u64>)]
    from: Option<u64>,
    /// Leave out the history of the first record, for a receiver that has had the earlier pieces.
    #[arg(long, conflicts_with = "from")]
    resume: bool,
}

fn parse_piece_size(text: &str) -> Result<usize, String> {
    Some(parse_size(text)? as usize)
        .filter(|size| (MIN_PIECE..=MAX_PIECE).contains(size))
        .ok_or_else(|| format!("a piece has {MIN_PIECE} to {MAX_PIECE} bytes"))
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let located = locate(&options.target, &RingLogKind, Access::Read)?;
    let mut log = mount(&located)?;
    let mut upload = match options.from {
        Some(from) => Upload::at(start_at(from, &log.stats()?)),
        None if options.resume => Upload::resume(),
        None => Upload::new(),
    };
    let mut buffer = vec![0; options.piece];
    // Word of damage is inside the pieces, so only a receiver can tell which exit code is due.
    let (mut receiver, mut damage) = (Receiver::new(vec![0; RECEIVER_MEMORY]), None);
    output::print(|out| {
        while let Some(piece) = log.upload(&mut upload, &mut buffer)? {
            out.write_all(piece.bytes)?;
            let mut delivery = receiver.receive(piece.bytes)?;
            while let Some(item) = delivery.next_item() {
                if matches!(item, Received::Missing(run) if run.cause == Cause::DamagedFlash) {
                    damage = Some("the ring log is damaged; the pieces say which records are lost");
                }
            }
        }
        located.verdict(damage.map(Into::into))
    })
}
