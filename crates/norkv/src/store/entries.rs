//! Goes through the keys.

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv};
use super::read::Sink;
use crate::layout::Frame;
use crate::log::Cursor;
use crate::{Entry, Error, IndexEntry};

/// Gives each key that has a value once, in no particular order. See [`Kv::entries`].
pub struct Entries<'s, F, I> {
    store: &'s mut Kv<F, I>,
    /// `None` before the first call.
    cursor: Option<Cursor>,
    latest: Option<Entry>,
    /// Set once the store has failed to read its log again.
    is_over: bool,
}

impl<F, I> core::fmt::Debug for Entries<'_, F, I> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Entries").finish_non_exhaustive()
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Begins to go through the keys.
    pub fn entries(&mut self) -> Entries<'_, F, I> {
        Entries { store: self, cursor: None, latest: None, is_over: false }
    }

    /// Moves `cursor` to the next entry that is its key's present value, and reads its first frame.
    pub(super) async fn next_value(
        &mut self,
        cursor: &mut Cursor,
        frame: &mut Frame,
    ) -> Io<Option<Entry>, F> {
        while self.next_frame(cursor, frame).await? {
            if let Some(change) = frame.entry().filter(|change| change.value.is_some())
                && self.is_newest(&change.key, cursor).await?
                && let Some(entry) = Entry::new(change.key)
            {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Entries<'_, F, I> {
    /// The next key, or `None` after the last one.
    ///
    /// # Errors
    /// After [`Error::Device`], the next call tries the same key again. After
    /// [`Error::Corrupt`], it goes on to the one after.
    #[allow(clippy::should_implement_trait, reason = "the async form cannot be an `Iterator`")]
    pub async fn next(&mut self) -> Result<Option<Entry>, Error<F::Error>> {
        self.latest = None;
        if self.is_over {
            return Ok(None);
        }
        let refreshed = self.store.refresh().await.map_err(Error::from);
        // Without a log there is no next key, and a caller who skips damage must get to the end.
        self.is_over = matches!(refreshed, Err(Error::Corrupt));
        refreshed?;
        let mut cursor = self.cursor.unwrap_or(Cursor::newest(self.store.log.sectors));
        let (mut frame, mut sink) = (Frame::blank(), Sink::filling(&mut []));
        let mut found = self.store.next_value(&mut cursor, &mut frame).await.map_err(Error::from);
        if let Ok(Some(entry)) = &mut found {
            match self.store.read_value(cursor.at, &mut frame, &mut sink).await {
                Ok(_) => entry.value_len = sink.len,
                Err(error) => found = Err(error.into()),
            }
        } else if matches!(found, Err(Error::Corrupt)) {
            // A whole sector is missing, so there is no way to go on.
            cursor = Cursor::newest(0);
        }
        if !matches!(found, Err(Error::Device(_))) {
            self.cursor = Some(cursor);
        }
        self.latest = found?;
        Ok(self.latest)
    }

    /// Reads the value of the key that [`next`](Self::next) has just given. `None` if it gave none.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn value<'b>(
        &mut self,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, Error<F::Error>> {
        let (Some(entry), Some(cursor)) = (&self.latest, &self.cursor) else { return Ok(None) };
        let (mut frame, mut sink) = (Frame::blank(), Sink::filling(buffer));
        let key = crate::key::KeyRef::new(entry.key());
        if !self.store.read_entry_of(&key, cursor.at, &mut frame).await? {
            return Err(Error::Corrupt);
        }
        self.store.read_value(cursor.at, &mut frame, &mut sink).await?;
        sink.into_value().map(Some)
    }
}
