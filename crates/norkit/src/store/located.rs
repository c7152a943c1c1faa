//! A store that has been found in an image, and the errors that a command reports about it.

use std::fmt::Display;

use anyhow::{anyhow, bail, ensure};

use super::scan::Found;
use crate::image::{Access, Image, ImageFlash, MAX_IMAGE, Target};
use crate::number::show_size;
use crate::output::{self, Damaged};

/// How the tool names and draws one kind of store.
#[derive(Clone, Copy)]
pub struct Labels {
    /// The name of the store's crate.
    pub name: &'static str,
    /// What messages call one such store.
    pub noun: &'static str,
    /// Its capital letter on the sector map in a terminal.
    pub letter: char,
    /// Its colour on the sector map in SVG.
    pub colour: &'static str,
}

/// A store, ready to mount.
pub struct Located {
    pub labels: Labels,
    pub found: Found,
    pub flash: ImageFlash,
    /// A message that says what is missing, if the image is truncated.
    pub truncation: Option<String>,
    /// A warning that the rest of the store is assumed to be blank, if a HEX file ends inside it.
    pub assumption: Option<String>,
}

impl Located {
    /// Prepares the store that was `found` in `image`, and works out whether all of it is there.
    pub fn new(
        target: &Target,
        image: &Image,
        labels: Labels,
        found: Found,
    ) -> anyhow::Result<Self> {
        let (name, noun, end) = (target.name(), labels.noun, image.extent().end);
        ensure!(
            found.geometry.capacity <= MAX_IMAGE,
            "the {noun} in {name} claims {}, above the limit of {}",
            show_size(found.geometry.capacity),
            show_size(MAX_IMAGE)
        );
        let truncation = target.truncation(image, noun, found.range());
        let assumption = (truncation.is_none() && found.range().end > end).then(|| {
            format!("{name} ends at {end:#x}, inside the {noun}: unless the rest is erased, it is truncated")
        });
        let flash = ImageFlash::new(image.clone(), found.base, found.geometry);
        Ok(Self { labels, found, flash, truncation, assumption })
    }

    /// Checks that a command may go ahead. It prints any warning, and refuses to write to a
    /// truncated image.
    pub fn check_access(&self, access: Access) -> anyhow::Result<()> {
        self.assumption.iter().for_each(output::note);
        if let (Access::Write, Some(cause)) = (access, &self.truncation) {
            bail!("{cause}; nothing was written");
        }
        Ok(())
    }

    /// The image's address for `offset` in the store.
    pub fn address(&self, offset: u32) -> u64 {
        u64::from(self.found.base) + u64::from(offset)
    }

    /// The result of a command that has printed what it could read: a [`Damaged`] error if the
    /// image is truncated or the command met `damage`.
    pub fn verdict(&self, damage: Option<String>) -> anyhow::Result<()> {
        self.truncation.clone().or(damage).map_or(Ok(()), |cause| Err(Damaged(cause).into()))
    }

    /// Returns `error`, unless the image is truncated. Then that is reported as the likely cause.
    pub fn blame_truncation(&self, error: impl Into<anyhow::Error>) -> anyhow::Error {
        self.truncation.clone().map_or_else(|| error.into(), |cause| Damaged(cause).into())
    }

    /// The error for a failed mount. The store was found, so any `cause` counts as damage.
    pub fn mount_error(&self, cause: impl Display) -> anyhow::Error {
        let (noun, base) = (self.labels.noun, self.found.base);
        self.blame_truncation(
            anyhow!("{cause}").context(Damaged(format!("the {noun} at {base:#x} is damaged"))),
        )
    }

    /// Waits until every change so far is on the disk.
    pub fn sync(&self) -> anyhow::Result<()> {
        Ok(self.flash.image.sync()?)
    }
}
