//! Self-checks for `cargo xtask qemu`. The machine works without them.

use core::fmt::Arguments;

use norfds::Filter;
use ringlog::{Cursor, Item};

use super::{Machine, flavor};
use crate::layout::{JOURNAL_CONFIG, SALES, TAKINGS};
use crate::{Error, console};

fn print(label: Arguments<'_>, bytes: &[u8]) {
    console::line(format_args!("{label} {}", bytes.escape_ascii()));
}

fn require(healthy: bool, store: &'static str) -> Result<(), Error> {
    if healthy { Ok(()) } else { Err(Error::Damage(store)) }
}

#[flavor]
impl Machine<'_, '_> {
    /// Prints what the stores hold, for the host to compare with what it knows.
    pub(super) async fn print_contents(&mut self) -> Result<(), Error> {
        let mut buffer = [0; 256];

        let mut cursor = Cursor::oldest([0; JOURNAL_CONFIG.window_size()]);
        while let Some(item) = self.journal.read(&mut cursor, &mut buffer).await? {
            let Item::Record { data, .. } = item else { return Err(Error::Damage("journal")) };
            print(format_args!("journal"), data);
        }

        let mut listing = self.files.list("");
        while let Some(entry) = listing.next_entry().await? {
            let mut file = self.files.open(entry.name()).await?;
            while let len @ 1.. = file.read(&mut buffer).await? {
                print(format_args!("file:{}", entry.name()), &buffer[..len]);
            }
        }

        if let Some(payload) = self.settings.load(&mut buffer).await? {
            print(format_args!("settings"), payload);
        }

        let mut cursor = norfds::Cursor::new(Filter::ALL);
        while let Some(record) = self.records.find(&mut cursor).await? {
            let data = self.records.read(&record, &mut buffer).await?;
            print(format_args!("record:{}:{}", record.file().0, record.key().0), data);
        }

        let mut entries = self.state.entries();
        while let Some(entry) = entries.next().await? {
            let value = entries.value(&mut buffer).await?.ok_or(Error::Damage("state"))?;
            print(format_args!("state:{}", entry.key()), value);
        }

        for offset in [SALES, TAKINGS] {
            let value = self.counter(offset).await?;
            print(format_args!("counter:{offset}"), &value.to_le_bytes());
        }
        Ok(())
    }

    /// Has each store verify all of itself.
    pub(super) async fn check(&mut self) -> Result<(), Error> {
        let mut window = [0; JOURNAL_CONFIG.window_size()];
        require(self.journal.check(&mut window).await?.is_healthy(), "journal")?;
        require(self.files.check().await?.is_healthy(), "files")?;
        require(self.settings.check().await?.is_healthy(), "settings")?;
        require(self.records.check().await?.is_healthy(), "records")?;
        require(self.state.check().await?.is_healthy(), "state")?;
        require(self.counters.check().await?.is_healthy(), "counters")
    }
}
