//! A file that is open to be changed anywhere.

use nor_hal::for_stores::bytes;

use super::commit::{Action, Edit};
use super::fetch::ReadState;
use super::handle::NorFat;
use super::place::{Coming, OpenMode};
use super::volume::{Explain, Outcome, Volume};
use super::writer::Writer;
use super::{Flash, flavor, io, own_frame};
use crate::chain::Chain;
use crate::error::Failure;
use crate::index::{Lease, Leases};
use crate::layout::{CHUNK_DATA, Content};
use crate::shared::LeaseGuard;
use crate::{Error, SeekFrom, seek};

/// Overwrites, extends and truncates a file. Nobody sees the changes until [`sync`](Self::sync)
/// or [`close`](Self::close), which make them all at once. Dropping it, like a power cut, leaves
/// the file as last synced and gives the space back.
///
/// The blocks before the first change are kept, and all that follows it is written anew. Going
/// back to an earlier position does that again, so make changes in rising order where you can.
///
/// It implements `Write` and `Seek` of `embedded-io`, where `flush` is `sync`. After any error,
/// or a dropped future, it can be used again. It counts as two open files.
///
/// ```
/// # use norfat::{Config, SeekFrom, blocking::NorFat};
/// # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(64 * 1024)?;
/// # let fs = NorFat::format(flash, .., Config::new(), [0; 512])?;
/// fs.write("state", b"door shut, lamp on")?;
/// let mut state = fs.edit("state")?;
/// state.seek(SeekFrom::Start(5))?;
/// state.write_all(b"open")?;
/// state.truncate(9)?;
/// state.close()?;
/// assert_eq!(fs.read("state", &mut [0; 32])?, b"door open");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the changes are lost unless `sync` or `close` is called"]
pub struct Editor<'a, F, M, N = &'a str> {
    /// Its draft is the start of the new version.
    pub(super) writer: Writer<'a, F, M, N>,
    /// After the draft, the new version has the bytes of `source` up to `source_end`, and then
    /// zeros up to `len`.
    source: ReadState,
    source_lease: LeaseGuard<'a>,
    source_end: u32,
    len: u32,
    position: u32,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> NorFat<F, M> {
    /// Opens an editor at the start of a file. If there is none, it begins with an empty file,
    /// and creates that at its first `sync` or `close`.
    ///
    /// # Errors
    /// As [`create`](Self::create).
    pub async fn edit<'a>(&'a self, name: &'a str) -> Result<Editor<'a, F, M>, Error<F::Error>> {
        self.edit_owned(name).await
    }

    /// As [`edit`](Self::edit), but the editor owns its name.
    ///
    /// # Errors
    /// As [`create`](Self::create).
    pub async fn edit_owned<N: AsRef<str>>(
        &self,
        name: N,
    ) -> Result<Editor<'_, F, M, N>, Error<F::Error>> {
        let writer = own_frame(|| Writer::open(self, name, OpenMode::Append)).await?;
        let mut volume = self.lock().await?;
        Ok(Editor {
            source: ReadState::with_chain(Content::EMPTY, Chain::default()),
            source_lease: self.lease(&mut volume).or_explain(&volume)?,
            source_end: 0,
            len: writer.position(),
            position: 0,
            writer,
        })
    }

    /// Cuts a file to `len` bytes, or extends it with zeros. After a power cut it has its old
    /// length or the new one. Cutting copies no data unless a reader has the file open.
    ///
    /// # Errors
    /// [`Error::NotFound`], or those of [`edit`](Self::edit) and [`Editor::sync`].
    pub async fn truncate(&self, name: &str, len: u32) -> Result<(), Error<F::Error>> {
        let mut editor = self.edit(name).await?;
        if editor.writer.draft.committed.is_none() {
            return Err(Error::NotFound);
        }
        editor.truncate(len).await?;
        editor.sync().await
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>, N: AsRef<str>> Editor<'_, F, M, N> {
    /// The file's length, with the changes so far.
    pub fn len(&self) -> u32 {
        self.len
    }

    /// Whether that length is 0.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Where the next write goes.
    pub fn position(&self) -> u32 {
        self.position
    }

    /// Moves to `to`, and returns the new position. A write past the end fills the gap with zeros.
    ///
    /// # Errors
    /// [`Error::InvalidSeek`].
    pub async fn seek(&mut self, to: SeekFrom) -> Result<u64, Error<F::Error>> {
        self.position = seek::resolve(to, self.position, self.len).ok_or(Error::InvalidSeek)?;
        Ok(self.position.into())
    }

    /// Writes up to 256 bytes from the start of `bytes` at the position, and returns how many.
    ///
    /// # Errors
    /// As [`sync`](Self::sync). It has then taken none.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<usize, Error<F::Error>> {
        if bytes.is_empty() {
            return Ok(0);
        }
        let fs = self.writer.fs;
        let mut volume = fs.lock().await?;
        let end = self.position.saturating_add(bytes.len().try_into().unwrap_or(u32::MAX));
        self.writer.draft.refused = None;
        let result = self.overwrite(&mut volume, bytes, end).await;
        self.writer.draft.refused = matches!(result, Err(Failure::Full)).then_some(end);
        result.or_explain(&volume)
    }

    /// Writes all of `bytes`.
    ///
    /// # Errors
    /// As [`write`](Self::write). [`position`](Self::position) tells how much it took.
    pub async fn write_all(&mut self, mut bytes: &[u8]) -> Result<(), Error<F::Error>> {
        while !bytes.is_empty() {
            bytes = bytes::after(bytes, self.write(bytes).await?);
        }
        Ok(())
    }

    /// Cuts the file to `len` bytes, or extends it with zeros. The position does not move.
    ///
    /// # Errors
    /// As [`sync`](Self::sync). The length is then unchanged.
    pub async fn truncate(&mut self, len: u32) -> Result<(), Error<F::Error>> {
        self.writer.draft.refused = None;
        if len < self.writer.position() {
            let fs = self.writer.fs;
            let mut volume = fs.lock().await?;
            self.rewind(&mut volume, len).await.or_explain(&volume)?;
        }
        (self.len, self.source_end) = (len, self.source_end.min(len));
        Ok(())
    }

    /// Commits all the changes. After a power cut the file is as it was at the last sync, or as
    /// it is now.
    ///
    /// # Errors
    /// [`Error::Damaged`] if a piece that must be copied fails its checksum, or as
    /// [`Writer::sync`]. After a write that gave [`Error::Full`], call
    /// [`truncate`](Self::truncate) with the length that you want to keep. If the volume is too
    /// full even for that, drop the editor, which leaves the file as it was at the last sync.
    pub async fn sync(&mut self) -> Result<(), Error<F::Error>> {
        if self.writer.is_synced() && self.writer.position() == self.len {
            return Ok(());
        }
        let fs = self.writer.fs;
        let mut volume = fs.lock().await?;
        self.commit(&mut volume).await.or_explain(&volume)
    }

    /// Syncs, and closes the file.
    ///
    /// # Errors
    /// As [`sync`](Self::sync).
    pub async fn close(mut self) -> Result<(), Error<F::Error>> {
        self.sync().await
    }

    /// Takes the start of `bytes`, all of which would reach to `end`.
    async fn overwrite(
        &mut self,
        volume: &mut Volume<F, M>,
        bytes: &[u8],
        end: u32,
    ) -> Outcome<usize, F> {
        let len = self.len.max(end);
        if self.position < self.writer.position() {
            self.copy_up_to(volume, self.len, self.len).await?;
            self.rewind(volume, self.position).await?;
        }
        self.copy_up_to(volume, self.position, len).await?;
        let coming = Coming { at_least: (len - self.position) as usize, is_all: end <= self.len };
        let Writer { draft, name, .. } = &mut self.writer;
        let taken = volume.accept(draft, name.as_ref().len(), bytes, coming).await?;
        self.position += taken as u32;
        self.len = self.len.max(self.position);
        Ok(taken)
    }

    /// Extends the draft to `end`, on its way to `len`, with the bytes that were not changed.
    async fn copy_up_to(
        &mut self,
        volume: &mut Volume<F, M>,
        end: u32,
        len: u32,
    ) -> Outcome<(), F> {
        let Writer { draft, name, .. } = &mut self.writer;
        while draft.content.len < end {
            let (chunk, mut buffer) = (draft.content.len / CHUNK_DATA, [0; CHUNK_DATA as usize]);
            let (start, mut stop) = (chunk * CHUNK_DATA, end);
            if draft.content.len < self.source_end {
                let data = bytes::front_mut(&mut buffer, self.source.chunk_len(chunk));
                volume.read_chunk(&mut self.source, chunk, data).await?;
                stop = stop.min(self.source_end);
            }
            let data = bytes::front(&buffer, (stop - start) as usize);
            let mut data = bytes::after(data, (draft.content.len - start) as usize);
            while !data.is_empty() {
                let coming = Coming { at_least: (len - draft.content.len) as usize, is_all: true };
                let taken = volume.accept(draft, name.as_ref().len(), data, coming).await?;
                data = bytes::after(data, taken);
            }
        }
        Ok(())
    }

    /// Makes the draft the source, and cuts the draft back to `len` bytes or fewer.
    async fn rewind(&mut self, volume: &mut Volume<F, M>, len: u32) -> Outcome<(), F> {
        self.writer.finish(volume).await?;
        let Writer { draft, name, .. } = &mut self.writer;
        self.source = volume.rewind(draft, name.as_ref(), len).await?;
        self.source_end = self.source.content.len.min(self.len);
        let lease = Lease::new(&self.source.chain, &self.source.content, Some(draft.name));
        volume.index().set_lease(self.source_lease.number, lease);
        Ok(())
    }

    /// Puts the whole new version on flash, and returns the action that commits it.
    pub(super) async fn finish(
        &mut self,
        volume: &mut Volume<F, M>,
    ) -> Outcome<Action<'static>, F> {
        // Refuse what cannot fit before anything is written, as `write` does.
        let Writer { draft, name, .. } = &mut self.writer;
        if let rest @ 1.. = self.len.saturating_sub(draft.content.len) {
            volume.ensure_room(draft, name.as_ref().len(), rest as usize).await?;
        }
        loop {
            self.copy_up_to(volume, self.len, self.len).await?;
            let draft = &self.writer.draft;
            // A write that failed may have left zeros beyond the end. And if a reader has opened
            // the file since the draft forked, the draft must do without the blocks that it shares.
            let is_in_the_way =
                draft.fork.is_some() && volume.is_read_beyond(draft.content.first, draft.chained);
            if !is_in_the_way && draft.content.len == self.len {
                break;
            }
            self.rewind(volume, if is_in_the_way { 0 } else { self.len }).await?;
        }
        volume.index().set_lease(self.source_lease.number, Lease::default());
        self.source_end = 0;
        self.writer.finish(volume).await
    }

    async fn commit(&mut self, volume: &mut Volume<F, M>) -> Outcome<(), F> {
        let action = self.finish(volume).await?;
        let Writer { draft, name, lease, .. } = &mut self.writer;
        let is_no_larger = volume.is_no_larger(name.as_ref(), &draft.content).await?;
        let edit = Edit { is_no_larger, ..Edit::new(name.as_ref(), action) };
        volume.edit(&mut [edit], Leases::default().with(lease.number)).await?;
        draft.mark_committed(&volume.shape);
        Ok(())
    }
}

impl<F: Flash, M, N> io::ErrorType for Editor<'_, F, M, N> {
    type Error = Error<F::Error>;
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>, N: AsRef<str>> io::Write for Editor<'_, F, M, N> {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, Self::Error> {
        Self::write(self, bytes).await
    }

    async fn flush(&mut self) -> Result<(), Self::Error> {
        self.sync().await
    }
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>, N: AsRef<str>> io::Seek for Editor<'_, F, M, N> {
    async fn seek(&mut self, to: SeekFrom) -> Result<u64, Self::Error> {
        Self::seek(self, to).await
    }
}
