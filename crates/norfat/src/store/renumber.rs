//! Loads a table whose file ids are too high for the index.
//!
//! A file's id is its row in the index, so a volume that once held many files can have a few
//! with high ids. Those are given the lowest rows instead, and the next snapshot stores the rows
//! as their new ids.

use super::table::Cache;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::layout::{FileId, RECORDS_START};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Builds the index anew from the records before `end`, with no unused row between the files.
    /// If the files do not fit, it returns their number.
    ///
    /// Each pass over the table loads as many ids as there are unused rows.
    pub async fn renumber(&mut self, cache: &mut Cache) -> Outcome<Result<(), usize>, F> {
        let (mut files, mut next) = (0, Some(0));
        self.index_len = 0;
        self.forget_sweep();
        while let Some(lowest) = next.take() {
            let (first_row, mut at) = (self.index_len, RECORDS_START);
            let rows = self.index().rows_below_leases().saturating_sub(first_row);
            if rows == 0 {
                return Ok(Err(files + 1));
            }
            while at < self.end {
                let record = self.record(cache, at).await?;
                if let Some(FileId(id)) = record.file().filter(|id| id.0 >= lowest) {
                    if usize::from(id - lowest) < rows {
                        self.index().apply(FileId(first_row as u16 + id - lowest), &record, at);
                    } else {
                        next = Some(next.unwrap_or(id).min(id));
                    }
                }
                at = self.after_record(cache, at);
            }
            self.index().close_gaps(first_row);
            files += self.index_len - first_row;
            if files > 0 && !self.index().has_room_for(FileId(files as u16 - 1)) {
                // From here on the files are only counted.
                self.index_len = 0;
            }
        }
        Ok(if self.index_len == files { Ok(()) } else { Err(files) })
    }
}
