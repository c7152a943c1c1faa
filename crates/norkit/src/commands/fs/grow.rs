//! `norkit fs grow`.

use anyhow::anyhow;
use norfat::Error;
use norfat::blocking::NorFat;

use super::kind::{MEMORY, NorFatKind, mount};
use crate::commands::grow::{Growth, Options};
use crate::store::Catalog;

pub fn run(options: &Options, catalog: Catalog) -> anyhow::Result<()> {
    let growth = Growth::new(options, &NorFatKind, catalog)?;
    // A volume whose growth was interrupted may not mount at the size that was found.
    let sealed = mount(&growth.located).and_then(|it| Ok(it.stats()?.sealed)).unwrap_or(true);
    growth.run(|flash| {
        let volume = NorFat::grow(flash, .., vec![0; MEMORY]).map_err(|error| match error {
            Error::Full => {
                anyhow!("the volume is too full to grow by so little; give a larger --size")
            }
            Error::Corrupt => growth.located.mount_error(error),
            error => error.into(),
        })?;
        if sealed && !volume.stats()?.sealed {
            volume.seal()?;
        }
        Ok(())
    })
}
