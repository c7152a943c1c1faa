//! Chooses and opens the FDS volume that a command works on.

use std::ops::Range;

use anyhow::ensure;
use norfds::{ConfigError, CrcMode};

use super::find::{DEFAULT_PAGE, MIN_PAGE, count_tags, find_volumes, volume_at};
use super::kind::{FdsKind, Store, mount, report};
use crate::image::{Access, Image, Target};
use crate::number::parse_size;
use crate::output;
use crate::store::{Found, Located, Report, StoreKind, only_store};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Crc {
    On,
    Off,
    Mixed,
}

#[derive(clap::Args)]
pub struct VolumeOptions {
    #[command(flatten)]
    target: Target,
    /// The virtual page size [default: the distance between the page tags]
    #[arg(long, value_parser = parse_size)]
    page: Option<u32>,
    /// Whether records carry CRCs [default: as those in the volume do, or else on]
    #[arg(long)]
    crc: Option<Crc>,
}

impl From<Crc> for CrcMode {
    fn from(crc: Crc) -> Self {
        match crc {
            Crc::On => Self::On,
            Crc::Off => Self::Off,
            Crc::Mixed => Self::Mixed,
        }
    }
}

/// A mounted volume.
pub struct Opened {
    pub located: Located,
    pub fds: Store,
    /// The state of the volume when it was opened, before any change.
    pub report: Report,
}

impl VolumeOptions {
    fn choose(&self, image: &Image, access: Access) -> anyhow::Result<Found> {
        let target = &self.target;
        ensure!(self.page.is_none_or(|page| page as usize >= MIN_PAGE), ConfigError::PageSize);
        let window = target.window(image)?;
        let all = find_volumes(image, 0..image.end(), self.page);
        if let Some(size) = target.size {
            let found = all.iter().find(|volume| volume.overlaps(&window));
            // Use the given bounds, unless they leave out pages of a complete volume.
            if let Some(Range { start, end }) =
                found.filter(|it| count_tags(image, it).is_complete_volume()).map(Found::range)
            {
                ensure!(
                    window.start <= start && end <= window.end,
                    "wrong size: the FDS volume is at --offset {start:#x} --size {:#x}",
                    end - start
                );
            }
            let page = self.page.or(found.map(|volume| volume.geometry.erase_size));
            return Ok(volume_at(window.start as u32, size, page.unwrap_or(DEFAULT_PAGE as u32)));
        }
        let mut volumes = all.clone();
        volumes.retain(|volume| target.offset.is_none_or(|offset| offset == volume.base));
        let found = only_store(target, &FdsKind, &volumes, || all)?;
        let Range { start, end } = found.range();
        if access == Access::Write && end <= image.end() {
            // If the guessed bounds are wrong, a write would erase an untagged page that holds
            // other data, or merge two adjacent volumes.
            let tags = count_tags(image, &found);
            ensure!(
                tags.swap < 2 && (found.range() == image.extent() || tags.untagged == 0),
                "the volume's bounds are unclear; confirm them, probably as \
                 --offset {start:#x} --size {:#x}",
                end - start
            );
        }
        Ok(found)
    }

    pub fn open(&self, access: Access) -> anyhow::Result<Opened> {
        let image = self.target.open(access)?;
        let found = self.choose(&image, access)?;
        let located = Located::new(&self.target, &image, FdsKind.labels(), found)?;
        located.check_access(access)?;
        let (mut fds, crc) = mount(&located, self.crc.map(CrcMode::from))?;
        let report = report(&located, &mut fds, crc)?;
        Ok(Opened { located, fds, report })
    }

    /// Makes one change, and waits until it is on the disk.
    pub fn change(
        &self,
        body: impl FnOnce(&mut Opened) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut opened = self.open(Access::Write)?;
        body(&mut opened)?;
        opened.report.damage_message(FdsKind.labels()).iter().for_each(output::note);
        opened.located.sync()
    }
}

impl Opened {
    /// A damage error if the volume is damaged or the image is truncated.
    pub fn verdict(&self) -> anyhow::Result<()> {
        self.located.verdict(self.report.damage_message(FdsKind.labels()))
    }

    /// A buffer that is large enough for any record.
    pub fn buffer(&self) -> Vec<u8> {
        vec![0; self.located.found.geometry.erase_size as usize]
    }
}
