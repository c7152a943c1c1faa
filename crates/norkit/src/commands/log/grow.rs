//! `norkit log grow`.

use anyhow::anyhow;
use ringlog::{ConfigError, Error};

use super::kind::{RingLogKind, mount};
use super::writer::Writer;
use crate::commands::grow::{Growth, Options};
use crate::number::show_size;
use crate::store::Catalog;

pub fn run(options: &Options, catalog: Catalog) -> anyhow::Result<()> {
    let growth = Growth::new(options, &RingLogKind, catalog)?;
    let (found, size) = (growth.located.found.geometry, growth.geometry.capacity);
    // A log whose move was interrupted may not mount at the size that was found.
    let stats = mount(&growth.located).ok().and_then(|mut log| log.stats().ok());
    let sealed = stats.map_or(found.word_size > 1, |stats| stats.sealed);
    // If such a log shows only its new size, the smallest old size that it accepts is the right one.
    let first = if stats.is_none() && found.capacity == size { 1 } else { found.capacity };
    let old_sizes = (first.next_multiple_of(found.erase_size)..=found.capacity)
        .step_by(found.erase_size as usize);
    growth.run(|flash| {
        let mut results = old_sizes.clone().map(|old| Writer::mount_or_grow(flash.clone(), old));
        let result = results.find(|result| !matches!(result, Err(Error::WrongGeometry)));
        let mut log = result.unwrap_or(Err(Error::WrongGeometry)).map_err(|error| {
            match (error, stats.map(|stats| stats.config.page_size())) {
                (
                    Error::Config(ConfigError::PageCount | ConfigError::TooFewAddedPages),
                    Some(page),
                ) => {
                    anyhow!(
                        "the log grows by 2 or more pages of {}, so --size must be a multiple of \
                         that, and at least {}",
                        show_size(page),
                        show_size(found.capacity.saturating_add(2 * page))
                    )
                }
                (error @ (Error::Corrupt | Error::WrongGeometry), _) => {
                    growth.located.mount_error(error)
                }
                (error, _) => error.into(),
            }
        })?;
        Ok(if sealed { log.seal() } else { Ok(()) }?)
    })
}
