//! `check` and `stats`.

use nor_hal::for_stores::bytes;

use super::fetch::ReadState;
use super::table::Cache;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::error::Failure;
use crate::layout::{CHUNK_DATA, Content, RECORDS_START, TableCopy};
use crate::map::Usage;
use crate::{Damage, Health, Stats};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Where one copy of the table first fails, if it does.
    async fn check_table(&mut self) -> Outcome<Option<u32>, F> {
        let table = self.table;
        for copy in [TableCopy::A, TableCopy::B] {
            let address = copy.anchor_address(table.pair, &self.shape);
            if !self.has_exact_header(&table, copy).await? {
                // A power cut can leave B's header unfinished, but then no commit follows it.
                if copy == TableCopy::A || self.end > self.shape.padded(table.snapshot_end) {
                    return Ok(Some(address));
                }
            }
            // A cut can also leave the last commit unfinished in B, so that part is not checked.
            let end = if copy == TableCopy::A { self.end } else { self.last_commit };
            let (mut cache, mut at) = (Cache::sequential(), RECORDS_START);
            while at < end {
                if !self.fetch_from(&mut cache, copy, at).await? {
                    let spot = self.table_spot(&table, copy, at)?;
                    return Ok(Some(self.shape.address(spot)));
                }
                at = self.after_record(&cache, at);
            }
        }
        Ok(None)
    }

    pub async fn check(&mut self, mut report: impl FnMut(Damage<'_>)) -> Outcome<Health, F> {
        let mut health = Health::default();
        if let Some(offset) = self.check_table().await? {
            (self.degraded, health.table_degraded) = (true, true);
            report(Damage { file: None, offset });
        }
        self.sweep().await?;
        let mut buffer = [0; CHUNK_DATA as usize];
        'files: for id in self.index().ids() {
            let Some(entry) = self.entry(id).await? else { continue };
            let mut content = Content::EMPTY;
            self.load(id, &mut content).await?;
            let mut source = ReadState::new(content, &self.shape);
            for chunk in 0..content.len.div_ceil(CHUNK_DATA) {
                let len = source.chunk_len(chunk);
                match self.read_chunk(&mut source, chunk, bytes::front_mut(&mut buffer, len)).await
                {
                    Err(Failure::Damaged) => {
                        let offset = self.failure_number;
                        health.damaged_files += 1;
                        report(Damage { file: Some(entry.name()), offset });
                        continue 'files;
                    }
                    other => other?,
                };
            }
            health.files += 1;
        }
        Ok(health)
    }

    pub async fn stats(&mut self) -> Outcome<Stats, F> {
        let budget = self.sweep().await?;
        let (mut files, mut file_bytes, mut content) = (0, 0u32, Content::EMPTY);
        for id in self.index().ids() {
            if self.load(id, &mut content).await?.is_some() {
                (files, file_bytes) = (files + 1, file_bytes.saturating_add(content.len));
            }
        }
        Ok(Stats {
            files,
            file_bytes,
            free: self.certain_room(budget).await?,
            block_size: self.shape.block_size,
            blocks: self.shape.blocks.into(),
            blocks_free: budget.free + self.swap_share() + self.map().count(Usage::Idle),
            blocks_retired: self.map().count(Usage::Retired),
            data_wear: self.space.laps.saturating_add(1),
            table_wear: self.anchor_wear().saturating_add(1),
            swaps: self.table.generation,
            collections: self.space.collections,
            sealed: self.table.sealed,
        })
    }
}
