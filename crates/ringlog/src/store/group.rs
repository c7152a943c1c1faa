//! Writes entries that commit together.

use nor_hal::for_stores::{Aligned, IoError, bytes, stuck};

use super::hal::Programmer;
use super::pages::{BLANK_PIECE, Pages};
use super::state::{Ending, State};
use super::{Flash, MAX_TABLE, RingLog, divide, flavor};
use crate::error::InnerError;
use crate::layout::{
    Kind, MAX_CHUNK, PageNo, Position, Prefix, Progress, TALLY_COUNT_LEN, encode_count,
};

/// One atomic change.
#[derive(Clone, Copy)]
pub(super) enum Change<'a> {
    Append(&'a [&'a [u8]]),
    /// The context, as it now is in memory.
    Context {
        grows: bool,
    },
    Uploaded(crate::Seq),
    /// As `Uploaded`, and the rest of the head becomes a tally.
    StartTally(crate::Seq),
    Clear,
    /// The first page of a new log.
    Create,
    /// An anchor with a higher number than any page of the log, which `format` is about to erase.
    Retire,
    /// A page of a growing log, whose entries have been written already.
    Copied,
}

impl Change<'_> {
    /// Whether this change adds data. In refuse mode, such changes must leave the last free page to
    /// those that make room, such as upload marks.
    pub fn grows(&self) -> bool {
        matches!(self, Self::Append(_) | Self::Context { grows: true })
    }

    /// How far the records are uploaded and cleared after this change.
    pub fn progress(&self, state: &State) -> Progress {
        match *self {
            Self::Uploaded(upload) | Self::StartTally(upload) => {
                Progress { upload, ..state.progress }
            }
            Self::Clear => Progress { first_uncleared: state.next_seq, ..state.progress },
            _ => state.progress,
        }
    }
}

/// Why a group was not written.
pub(super) enum Abort<E> {
    NoRoom,
    NotStuck,
    /// An error came before the commit, so the group is absent.
    Failed(InnerError<E>),
    /// An error came during the commit, so the group may be there.
    Undecided(InnerError<E>),
}

impl<E> From<IoError<E>> for Abort<E> {
    fn from(error: IoError<E>) -> Self {
        match error {
            IoError::Verify => Self::NotStuck,
            error => Self::Failed(error.into()),
        }
    }
}

/// Consecutive entries that commit together. All their bytes are written as they come, except for
/// the first entry's tag, which is written last and is the commit.
pub(super) struct Group {
    programmer: Programmer<MAX_CHUNK>,
    page: PageNo,
    start: u32,
    limit: u32,
    /// Where the resume marker goes, until it has been written.
    marker: Option<Position>,
    first_tag: Option<u8>,
    /// After the last entry.
    pub position: Position,
    /// The flash from here on has read blank only once, at mount.
    pub checked_end: u32,
    /// The end of junk that the mount did not see.
    found_junk: Option<u32>,
    /// Whether the first tag kept only some of its bits.
    pub has_torn_tag: bool,
}

#[flavor]
impl Group {
    /// A group that starts at `position`. Unless `ending` is blank, junk ends there, and the group
    /// starts behind a resume marker.
    pub fn new<F>(pages: &Pages<F>, page: PageNo, position: Position, ending: Ending) -> Self {
        let after_junk = ending != Ending::Blank;
        let shape = &pages.shape;
        let limit = shape.entries_end(page);
        let marker =
            after_junk.then(|| Position { offset: shape.boundary(position.offset), ..position });
        let start = marker
            .map_or(position.offset, |marker| marker.offset.saturating_add(shape.marker_len()))
            .min(limit);
        let programmer = Programmer::with_chunk(start + shape.word, shape.chunk());
        Self {
            programmer,
            page,
            start,
            limit,
            marker,
            first_tag: None,
            position: Position { offset: start, ..position },
            checked_end: limit,
            found_junk: None,
            has_torn_tag: false,
        }
    }

    pub fn room(&self) -> u32 {
        self.limit - self.position.offset
    }

    /// Where the junk ends if the group is given up, or `None` if it wrote nothing.
    pub fn junk_end(&self) -> Option<u32> {
        self.first_tag.map(|_| self.programmer.position().min(self.limit)).max(self.found_junk)
    }

    /// Reads a second time the flash that the next `len` bytes will take. It reads on to the
    /// end of their chunk, since a torn write may have used up words anywhere in its chunk.
    async fn check_blank<F: Flash>(
        &mut self,
        pages: &mut Pages<F>,
        len: u32,
    ) -> Result<(), Abort<F::Error>> {
        let end = pages.shape.boundary(self.position.offset + len).min(self.limit);
        let start = self.marker.unwrap_or(self.position).offset.max(self.checked_end);
        if !pages.scans_blank(start..end, &mut Aligned([0; BLANK_PIECE]).0).await? {
            self.found_junk = pages.region.programmed_end(start..end).await?;
        }
        self.checked_end = self.checked_end.max(end);
        if self.found_junk.is_some() { Err(Abort::NotStuck) } else { Ok(()) }
    }

    async fn add<F: Flash>(
        &mut self,
        pages: &mut Pages<F>,
        kind: Kind,
        body: &[u8],
    ) -> Result<(), Abort<F::Error>> {
        let len = pages.shape.entry_len(kind, body.len());
        if len > self.room() {
            return Err(Abort::NoRoom);
        }
        self.check_blank(pages, len).await?;
        let (prefix, region) = (Prefix::new(kind, body.len()), &mut pages.region);
        if self.first_tag.is_some() {
            self.programmer.push(region, &[prefix.tag]).await?;
            self.programmer.pad(region).await?;
        } else {
            self.first_tag = Some(prefix.tag);
        }
        if let Some(marker) = self.marker.take() {
            region.write(marker.offset, &marker.marker()).await?;
        }
        let crc = prefix.crc(self.position.chain).update(body);
        for part in [prefix.length(), body, &crc.to_le_bytes()] {
            self.programmer.push(region, part).await?;
        }
        self.programmer.pad(region).await?;
        self.position = Position { offset: self.position.offset + len, chain: crc };
        Ok(())
    }

    async fn commit<F: Flash>(&mut self, pages: &mut Pages<F>) -> Result<(), Abort<F::Error>> {
        let Some(tag) = self.first_tag else { return Ok(()) };
        self.programmer.flush(&mut pages.region).await?;
        // COMMIT POINT. Before it the tag is blank, and every mount ignores the
        // group. Once one bit of it is cleared, every mount finds the whole group.
        let written = stuck(pages.region.write(self.start, &[tag]).await);
        self.has_torn_tag = !written.map_err(|error| Abort::Undecided(error.into()))?;
        if self.has_torn_tag && !pages.is_word_set(self.start).await.map_err(Abort::Undecided)? {
            return Err(Abort::NotStuck);
        }
        Ok(())
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Writes and commits `change`, after the context if the group starts a page.
    pub(super) async fn write_group(
        &mut self,
        group: &mut Group,
        change: Change<'_>,
    ) -> Result<(), Abort<F::Error>> {
        let new_page = group.page != self.state.head.number;
        if new_page && !matches!(change, Change::Copied) || matches!(change, Change::Context { .. })
        {
            group
                .add(
                    &mut self.pages,
                    Kind::Context,
                    bytes::front(self.memory.as_mut(), self.state.context_len),
                )
                .await?;
        }
        let is_witness =
            !new_page && self.state.needs_witness && matches!(change, Change::Append(_));
        if is_witness || matches!(change, Change::Uploaded(_) | Change::StartTally(_)) {
            let mut count = [0; TALLY_COUNT_LEN];
            let age = self.state.age(change.progress(&self.state).upload);
            let mut len = encode_count(age, &mut count).len();
            if matches!(change, Change::StartTally(_)) {
                len = TALLY_COUNT_LEN;
            }
            group.add(&mut self.pages, Kind::Uploaded, bytes::front(&count, len)).await?;
        }
        match change {
            Change::Append(records) => {
                let shape = self.pages.shape;
                let (_, mut arena) = divide(self.memory.as_mut(), &shape.config);
                let mut reserve: u32 =
                    records.iter().map(|record| shape.entry_len(Kind::Raw, record.len())).sum();
                // Opening a page and learning codes are each a lot of work, so a single record
                // that may open a page leaves the learning to the next one.
                let may_learn = reserve <= group.room() && !(new_page && records.len() == 1);
                let room = may_learn.then_some(group.room());
                self.encoder.review(&mut arena, shape.config.page_size, room);
                for record in records {
                    reserve -= shape.entry_len(Kind::Raw, record.len());
                    self.write_record(group, record, reserve).await?;
                }
            }
            Change::Clear => group.add(&mut self.pages, Kind::Cleared, &[]).await?,
            _ => {}
        }
        group.commit(&mut self.pages).await
    }

    /// Adds `record` in its smallest form. `reserve` is what the group's later
    /// records take raw: a table must not crowd them out of a new page.
    async fn write_record(
        &mut self,
        group: &mut Group,
        record: &[u8],
        reserve: u32,
    ) -> Result<(), Abort<F::Error>> {
        let shape = self.pages.shape;
        let (_, mut arena) = divide(self.memory.as_mut(), &shape.config);
        let encoded = self.encoder.encode(&mut arena, record);
        let (kind, body) = encoded
            .and_then(|(kind, len)| Some((kind, arena.into_output().get(..len)?)))
            .unwrap_or((Kind::Raw, record));
        #[cfg(feature = "alloc")]
        if super::COMPRESSES
            && let Some(blocks) =
                crate::codec::bulk::compress(record, shape.config.window_size(), body.len())
        {
            return group.add(&mut self.pages, Kind::Blocks, &blocks).await;
        }
        let mut buffer = [0; MAX_TABLE];
        if kind == Kind::Learned
            && let Some(table) = self.encoder.unstored_table(&mut buffer)
        {
            if shape.entry_len(Kind::Table, table.len())
                + shape.entry_len(kind, body.len())
                + reserve
                > group.room()
            {
                return group.add(&mut self.pages, Kind::Raw, record).await;
            }
            group.add(&mut self.pages, Kind::Table, table).await?;
            self.encoder.table_stored();
        }
        group.add(&mut self.pages, kind, body).await
    }
}
